//! Encodes, counts and sorts one node's frames.

use std::cell::LazyCell;
use std::collections::VecDeque;

use bytes::Bytes;
use prost::Message;

use crate::link::{Delivery, Link};
use crate::topology::{MASTER, Position};
use crate::wire::{Body, Failure, Finish, Frame, Gossip, Progress};
use crate::{Fault, Halt};

/// No honest peer is this many frames ahead.
const MOST_QUEUED: usize = 8;

pub(super) struct Mailbox<'a> {
    pub(super) link: &'a mut dyn Link,
    pub(super) position: Position,
    /// Calls and replies that wait to be read, by port.
    pub(super) control: Vec<VecDeque<Body>>,
    pub(super) gossip: Vec<VecDeque<Gossip>>,
    /// Only a watching master accepts progress.
    pub(super) progress: Option<Vec<Progress>>,
    pub(super) bytes_received: u64,
    pub(super) bytes_sent: u64,
    /// The peers that need not be sent the result, by port.
    has_result: Vec<bool>,
}

pub(super) fn encode(body: Body) -> Bytes {
    Frame { body: Some(body) }.encode_to_vec().into()
}

impl<'a> Mailbox<'a> {
    pub(super) fn new(link: &'a mut dyn Link, position: Position) -> Self {
        let is_spared = |port| position.spares_observer && position.observer == Some(port);
        Self {
            link,
            has_result: (0..position.peers.len()).map(is_spared).collect(),
            control: vec![VecDeque::new(); position.peers.len()],
            gossip: vec![VecDeque::new(); position.peers.len()],
            progress: None,
            bytes_received: 0,
            bytes_sent: 0,
            position,
        }
    }

    pub(super) fn send(&mut self, port: usize, body: Body) {
        let frame = encode(body);
        self.bytes_sent += frame.len() as u64;
        self.link.send(port, frame);
    }

    /// Waits for one frame and files it.
    pub(super) async fn wait(&mut self) -> Result<(), Halt> {
        let delivery = self.link.receive().await;
        self.file(delivery)
    }

    /// Files the frames that have arrived already.
    pub(super) fn collect(&mut self) -> Result<(), Halt> {
        while let Some(delivery) = self.link.try_receive() {
            self.file(delivery)?;
        }
        Ok(())
    }

    pub(super) fn file(&mut self, Delivery { port, frame }: Delivery) -> Result<(), Halt> {
        let frame = frame.map_err(|reason| self.blame(port, Fault::new(reason)))?;
        let size = frame.len() as u64;
        let body = Frame::decode(frame).ok().and_then(|frame| frame.body);
        let position = &self.position;
        let may_finish = position.parent.is_some() || self.progress.is_some();
        match (body, &mut self.progress) {
            (Some(Body::Failure(failure)), _) => return Err(Halt::Fault(failure.into())),
            (Some(Body::Finish(finish)), _) if may_finish => {
                self.has_result[port] = true;
                return Err(Halt::Finished(finish.result));
            }
            (Some(Body::Progress(progress)), Some(log)) => log.push(progress),
            (Some(Body::Gossip(gossip)), None) => self.gossip[port].push_back(gossip),
            (Some(body @ (Body::Call(_) | Body::Reply(_))), None) => {
                self.control[port].push_back(body)
            }
            _ => {
                return Err(self.blame(
                    port,
                    Fault::protocol("a frame is malformed or out of place"),
                ));
            }
        }
        self.bytes_received += size;
        if self.control[port].len() + self.gossip[port].len() > MOST_QUEUED {
            return Err(self.blame(port, Fault::protocol("frames arrive unasked")));
        }
        Ok(())
    }

    /// Lays a fault at the peer on `port`.
    pub(super) fn blame(&self, port: usize, fault: Fault) -> Halt {
        Halt::Fault(match &*self.position.peers[port] {
            MASTER => Fault::new(format!("lost the master: {fault}")),
            worker => fault.at(worker),
        })
    }

    /// Tells every peer how the run ended, so that none takes the closing link for a fault.
    pub(super) fn announce(&mut self, ending: &Result<String, Fault>) {
        let ports = self.position.peers.len();
        match ending {
            Ok(result) => {
                let finish = |result: &str| {
                    encode(Body::Finish(Finish {
                        result: result.into(),
                    }))
                };
                let (whole, bare) = (LazyCell::new(|| finish(result)), finish(""));
                for (port, &has_result) in self.has_result.iter().enumerate() {
                    let frame = if has_result { &bare } else { &*whole };
                    self.link.send(port, frame.clone());
                }
            }
            Err(fault) => withdraw(self.link, ports, fault),
        }
    }
}

pub(super) fn send_to_all(link: &mut dyn Link, ports: usize, body: Body) {
    let frame = encode(body);
    (0..ports).for_each(|port| link.send(port, frame.clone()));
}

/// Ends the run for the peers on all `ports`, with the public part of `fault`.
pub fn withdraw(link: &mut dyn Link, ports: usize, fault: &Fault) {
    let failure = Failure {
        worker: fault.worker.clone().unwrap_or_default(),
        message: fault.message.clone(),
    };
    send_to_all(link, ports, Body::Failure(failure));
}

impl From<Failure> for Fault {
    fn from(Failure { worker, message }: Failure) -> Self {
        let worker = Some(worker).filter(|name| !name.is_empty());
        Self {
            worker,
            ..Self::new(message)
        }
    }
}
