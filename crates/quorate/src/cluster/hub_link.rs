//! A master's link to the workers of a hub. It makes one fault of all that they refuse or fail at.

use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use prost::Message;
use quorate_net::Fault;
use quorate_net::link::{Delivery, Link};
use quorate_net::topology::natural_order;
use quorate_net::wire::{Body, Failure, Frame};

use crate::grpc::{Endpoint, GrpcLink};

/// Once a worker has failed, how long the others have to answer the same call.
const TIME_TO_ANSWER: Duration = Duration::from_secs(3);

/// The key of the field `Frame.failure`. It spares decoding every reply twice.
const FAILURE_KEY: u8 = 6 << 3 | 2;

pub(super) struct HubLink<'a> {
    link: GrpcLink<'a>,
    /// Set while the workers have been called, but have not said that they are ready.
    ungathered: Option<&'a Endpoint>,
}

impl<'a> HubLink<'a> {
    pub(super) fn new(link: GrpcLink<'a>, ungathered: Option<&'a Endpoint>) -> Self {
        Self { link, ungathered }
    }

    fn with_other_failures(&mut self, delivery: Delivery) -> Delivery {
        let Some(first) = failure_in(&delivery) else {
            return delivery;
        };
        self.link.await_answers(TIME_TO_ANSWER);
        let others =
            std::iter::from_fn(|| self.link.try_receive()).filter_map(|other| failure_in(&other));
        let mut faults = Vec::from_iter(others.chain([first]));
        let name = |fault: &Fault| fault.worker.clone().unwrap_or_default();
        faults.sort_by(|a, b| natural_order(&name(a), &name(b)));
        Fault::together(faults).map_or(delivery, as_delivery)
    }
}

fn failure_in(delivery: &Delivery) -> Option<Fault> {
    let frame = delivery
        .frame
        .as_ref()
        .ok()
        .filter(|frame| frame.first() == Some(&FAILURE_KEY))?;
    match Frame::decode(frame.clone()).ok()?.body? {
        Body::Failure(failure) => Some(failure.into()),
        _ => None,
    }
}

fn as_delivery(fault: Fault) -> Delivery {
    let failure = Failure {
        worker: fault.worker.unwrap_or_default(),
        message: fault.message,
    };
    let frame = Frame {
        body: Some(Body::Failure(failure)),
    };
    Delivery {
        port: 0,
        frame: Ok(frame.encode_to_vec().into()),
    }
}

#[async_trait(?Send)]
impl Link for HubLink<'_> {
    fn send(&mut self, port: usize, frame: Bytes) {
        self.link.send(port, frame);
    }

    async fn receive(&mut self) -> Delivery {
        if let Some(endpoint) = self.ungathered.take()
            && let Err(fault) = endpoint.gather(None).await
        {
            return as_delivery(fault);
        }
        let delivery = self.link.receive().await;
        self.with_other_failures(delivery)
    }

    fn try_receive(&mut self) -> Option<Delivery> {
        let delivery = self
            .ungathered
            .is_none()
            .then(|| self.link.try_receive())??;
        Some(self.with_other_failures(delivery))
    }

    async fn before_work(&mut self) {
        self.link.before_work().await;
    }

    fn seconds(&self) -> f64 {
        self.link.seconds()
    }
}
