//! A network in virtual time. One seed decides every delay and fault, and all nodes run on one
//! thread.

mod conditions;
mod faults;
mod world;

use std::cell::RefCell;
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::LocalBoxFuture;

use super::sessions::farewell;
use super::{Delivery, Link};
use crate::Fault;
pub use conditions::Conditions;
pub use faults::Damage;
use world::World;

/// Runs every node to its ending. Each is joined to the nodes that `peers` lists for it, and the
/// first `workers` may be slow. `attempt` gives a node's work, and is called again after each crash.
pub fn simulate<'a, T>(
    conditions: Conditions,
    peers: &[Vec<usize>],
    workers: usize,
    mut attempt: impl FnMut(usize, SimLink) -> LocalBoxFuture<'a, Result<T, Fault>>,
) -> Result<(Vec<Result<T, Fault>>, Damage), Fault> {
    let world = Rc::new(RefCell::new(World::new(conditions, peers)));
    let mut tasks: Vec<_> = peers.iter().map(|_| None).collect();
    let mut endings: Vec<_> = peers.iter().map(|_| None).collect();
    let mut context = Context::from_waker(Waker::noop());
    loop {
        let mut state = world.borrow_mut();
        let Some(node) = state.advance() else { break };
        let machine = &mut state.machines[node];
        if !machine.alive || machine.ended {
            tasks[node] = None;
            continue;
        }
        if tasks[node].is_none() || machine.sessions.is_superseded() {
            machine.sessions.begin();
            tasks[node] = None;
        }
        drop(state);
        let task = tasks[node].get_or_insert_with(|| {
            let world = Rc::clone(&world);
            attempt(
                node,
                SimLink {
                    world,
                    node,
                    workers,
                },
            )
        });
        if let Poll::Ready(ending) = task.as_mut().poll(&mut context) {
            let mut state = world.borrow_mut();
            state.machines[node].sessions.leave(&farewell(&ending));
            state.machines[node].ended = true;
            state.flush(node);
            (tasks[node], endings[node]) = (None, Some(ending));
        }
    }
    let world = world.borrow();
    let seed = world.conditions.seed;
    let stuck = || Fault::new(format!("the simulation deadlocked, with seed {seed}"));
    let endings = endings.into_iter().collect::<Option<_>>();
    Ok((endings.ok_or_else(stuck)?, world.damage))
}

/// One node's links in a simulation.
pub struct SimLink {
    world: Rc<RefCell<World>>,
    node: usize,
    workers: usize,
}

impl SimLink {
    async fn sleep(&self, seconds: f64) {
        let end = self.seconds() + seconds;
        let alarm = self.world.borrow_mut().wake_at(end, self.node);
        poll_fn(|_| match self.world.borrow().is_due(alarm) {
            true => Poll::Pending,
            false => Poll::Ready(()),
        })
        .await;
    }
}

#[async_trait(?Send)]
impl Link for SimLink {
    fn send(&mut self, port: usize, frame: Bytes) {
        let mut world = self.world.borrow_mut();
        world.machines[self.node].sessions.send(port, frame);
        world.flush(self.node);
    }

    async fn receive(&mut self) -> Delivery {
        let delivery = poll_fn(|_| self.try_receive().map_or(Poll::Pending, Poll::Ready)).await;
        // Frames that arrive at the same instant are seen together.
        self.sleep(0.0).await;
        delivery
    }

    fn try_receive(&mut self) -> Option<Delivery> {
        let mut world = self.world.borrow_mut();
        world.machines[self.node].sessions.take(|_| true)
    }

    async fn before_work(&mut self) {
        let seconds = {
            let world = self.world.borrow();
            (world.conditions).work_time(self.node, self.workers, world.now)
        };
        self.sleep(seconds).await;
    }

    fn seconds(&self) -> f64 {
        self.world.borrow().now
    }
}
