//! A worker's frames are not trusted.

use std::cell::Cell;

use async_trait::async_trait;
use bytes::Bytes;
use prost::Message;
use quorate_net::Halt;
use quorate_net::collective::{Collective, Coordinator};
use quorate_net::wire::{Body, BoundCurvature, Finish, Frame, REVISION, Reply};

use crate::fixture::Trial;

/// Spoils worker 2's replies, and checks that every node ends with a fault that names it.
#[track_caller]
fn assert_named(method: &str, spoil: fn(Reply) -> Bytes, reason: &str) {
    let mut trial = Trial::new(method, 4, 10.0);
    trial.spoil = Box::new(
        move |worker, frame| match Frame::decode(frame.clone()).unwrap().body {
            Some(Body::Reply(reply)) if worker == 2 => spoil(reply),
            _ => frame,
        },
    );
    for ending in trial.simulate(&trial).0 {
        let message = ending.unwrap_err().to_string();
        assert!(
            message.starts_with("worker w2: ") && message.contains(reason),
            "{message}"
        );
    }
}

fn encode(body: Body) -> Bytes {
    Frame { body: Some(body) }.encode_to_vec().into()
}

#[test]
fn a_node_knows_only_the_revision_that_all_below_it_have() {
    struct Ask(Cell<u32>);

    #[async_trait(?Send)]
    impl Coordinator for Ask {
        async fn coordinate(&self, net: &mut Collective<'_>) -> Result<String, Halt> {
            net.sum(BoundCurvature {}).await?;
            self.0.set(net.revision());
            Ok(String::new())
        }
    }

    for (old_worker, revision) in [(None, REVISION), (Some(2), 0)] {
        let mut trial = Trial::new("cadmm", 4, 10.0);
        trial.spoil =
            Box::new(
                move |worker, frame| match Frame::decode(frame.clone()).unwrap().body {
                    Some(Body::Reply(reply)) if Some(worker) == old_worker => {
                        encode(Body::Reply(Reply {
                            revision: 0,
                            ..reply
                        }))
                    }
                    _ => frame,
                },
            );
        let ask = Ask(Cell::new(u32::MAX));
        trial.simulate(&ask);
        assert_eq!(ask.0.get(), revision);
    }
}

#[test]
fn a_bad_reply_ends_the_run_everywhere_and_names_its_worker() {
    let with_nan = |mut reply: Reply| {
        reply.tallies[0].sums[1] = f64::NAN;
        encode(Body::Reply(reply))
    };
    let too_short = |mut reply: Reply| {
        reply.tallies[0].sums.pop();
        encode(Body::Reply(reply))
    };
    for method in ["newton", "async-newton", "async-cadmm"] {
        assert_named(method, with_nan, "NaN");
        assert_named(method, too_short, "numbers in place of");
        assert_named(
            method,
            |_| encode(Body::Reply(Reply::default())),
            "does not fit",
        );
        assert_named(method, |_| Bytes::from_static(&[0xff; 9]), "malformed");
        assert_named(
            method,
            |_| encode(Body::Finish(Finish::default())),
            "out of place",
        );
    }
}
