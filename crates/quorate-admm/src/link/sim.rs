//! A network in virtual time. One seed decides every delay, and all nodes run on one thread.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::future::poll_fn;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};

use async_trait::async_trait;
use bytes::Bytes;
use futures::future::LocalBoxFuture;
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{CLOSED, Delivery, Link, far_ends};
use crate::Fault;

/// The simulated network and machines. Times are in seconds.
#[derive(Clone, Debug)]
pub struct Conditions {
    /// Decides jitter, losses and which workers are slow.
    pub seed: u64,
    /// One-way delay of every frame.
    pub latency: f64,
    /// Each frame takes up to this much longer, uniformly.
    pub jitter: f64,
    /// Bytes per second that a node can send, over all its links together.
    pub bandwidth: f64,
    /// The chance that a frame is lost. It is sent again after two round trips, as often as needed.
    pub loss: f64,
    /// The time of one local computation.
    pub work: f64,
    /// How many workers are slow at any time.
    pub slow: usize,
    /// How many times longer their computations take.
    pub slowdown: f64,
    /// How often the slow workers are drawn again. `None` keeps them.
    pub reshuffle: Option<f64>,
}

impl Default for Conditions {
    fn default() -> Self {
        Self {
            seed: 0,
            latency: 0.01,
            jitter: 0.0,
            bandwidth: 125e6,
            loss: 0.0,
            work: 0.01,
            slow: 0,
            slowdown: 10.0,
            reshuffle: None,
        }
    }
}

struct World {
    conditions: Conditions,
    rng: ChaCha8Rng,
    now: f64,
    /// By time, then in order of creation. An event wakes a node, perhaps with a delivery.
    events: BTreeMap<(u64, u64), (usize, Option<Delivery>)>,
    created: u64,
    inboxes: Vec<VecDeque<Delivery>>,
    workers: usize,
}

impl World {
    fn schedule(&mut self, time: f64, node: usize, delivery: Option<Delivery>) -> (u64, u64) {
        self.created += 1;
        // Non-negative floats sort like their bits.
        let key = (time.to_bits(), self.created);
        self.events.insert(key, (node, delivery));
        key
    }

    fn travel_time(&mut self) -> f64 {
        let Conditions {
            latency,
            jitter,
            loss,
            ..
        } = self.conditions;
        let mut time = latency + jitter * self.rng.random::<f64>();
        while self.rng.random::<f64>() < loss {
            time += 4.0 * (latency + jitter);
        }
        time
    }

    fn work_time(&self, node: usize) -> f64 {
        let conditions = &self.conditions;
        let mut rng = ChaCha8Rng::seed_from_u64(conditions.seed);
        let period = conditions
            .reshuffle
            .map_or(0, |every| (self.now / every) as u64);
        rng.set_stream(period.wrapping_add(1));
        let slow = sample(&mut rng, self.workers, conditions.slow.min(self.workers));
        let is_slow = slow.iter().any(|worker| worker == node);
        conditions.work * if is_slow { conditions.slowdown } else { 1.0 }
    }
}

/// A simulation that has not run yet.
pub struct Simulation(Rc<RefCell<World>>);

impl Simulation {
    /// Joins each node to the nodes that `peers` lists for it. The first `workers` may be slow.
    pub fn new(
        conditions: Conditions,
        peers: &[Vec<usize>],
        workers: usize,
    ) -> (Self, Vec<SimLink>) {
        let world = Rc::new(RefCell::new(World {
            rng: ChaCha8Rng::seed_from_u64(conditions.seed),
            conditions,
            now: 0.0,
            events: BTreeMap::new(),
            created: 0,
            inboxes: peers.iter().map(|_| VecDeque::new()).collect(),
            workers,
        }));
        let link = |(node, ends): (usize, Vec<(usize, usize)>)| SimLink {
            world: Rc::clone(&world),
            node,
            last_arrival: vec![0.0; ends.len()],
            ends,
            busy_until: 0.0,
        };
        let links = far_ends(peers).into_iter().enumerate().map(link).collect();
        (Self(world), links)
    }

    /// Runs one task per node until all have ended.
    pub fn run<T>(self, tasks: Vec<LocalBoxFuture<'_, T>>) -> Result<Vec<T>, Fault> {
        let mut tasks: Vec<_> = tasks.into_iter().map(Some).collect();
        let mut results: Vec<Option<T>> = tasks.iter().map(|_| None).collect();
        for node in 0..tasks.len() {
            self.0.borrow_mut().schedule(0.0, node, None);
        }
        let mut context = Context::from_waker(Waker::noop());
        while let Some(node) = self.advance() {
            let poll = tasks[node]
                .as_mut()
                .map(|task| task.as_mut().poll(&mut context));
            if let Some(Poll::Ready(result)) = poll {
                (tasks[node], results[node]) = (None, Some(result));
            }
        }
        let seed = self.0.borrow().conditions.seed;
        let stuck = || Fault::new(format!("the simulation deadlocked, with seed {seed}"));
        results.into_iter().collect::<Option<_>>().ok_or_else(stuck)
    }

    /// Moves to the next event, and gives the node that it wakes.
    fn advance(&self) -> Option<usize> {
        let mut world = self.0.borrow_mut();
        let ((time, _), (node, delivery)) = world.events.pop_first()?;
        world.now = f64::from_bits(time);
        world.inboxes[node].extend(delivery);
        Some(node)
    }
}

/// One node's links in a [`Simulation`].
pub struct SimLink {
    world: Rc<RefCell<World>>,
    node: usize,
    ends: Vec<(usize, usize)>,
    /// Frames on one link never overtake each other.
    last_arrival: Vec<f64>,
    /// When this node's last frame has left it.
    busy_until: f64,
}

impl SimLink {
    fn deliver(&mut self, port: usize, frame: Result<Bytes, String>) {
        let mut world = self.world.borrow_mut();
        let size = frame.as_ref().map_or(0, Bytes::len) as f64;
        self.busy_until = self.busy_until.max(world.now) + size / world.conditions.bandwidth;
        let arrival = self.last_arrival[port].max(self.busy_until + world.travel_time());
        self.last_arrival[port] = arrival;
        let (peer, port) = self.ends[port];
        world.schedule(arrival, peer, Some(Delivery { port, frame }));
    }

    async fn sleep(&self, seconds: f64) {
        let end = self.seconds() + seconds;
        let alarm = self.world.borrow_mut().schedule(end, self.node, None);
        poll_fn(|_| match self.world.borrow().events.contains_key(&alarm) {
            true => Poll::Pending,
            false => Poll::Ready(()),
        })
        .await;
    }
}

#[async_trait(?Send)]
impl Link for SimLink {
    fn send(&mut self, port: usize, frame: Bytes) {
        self.deliver(port, Ok(frame));
    }

    async fn receive(&mut self) -> Delivery {
        let delivery = poll_fn(|_| self.try_receive().map_or(Poll::Pending, Poll::Ready)).await;
        // Frames that arrive at the same instant are seen together.
        self.sleep(0.0).await;
        delivery
    }

    fn try_receive(&mut self) -> Option<Delivery> {
        self.world.borrow_mut().inboxes[self.node].pop_front()
    }

    async fn before_work(&mut self) {
        let seconds = self.world.borrow().work_time(self.node);
        self.sleep(seconds).await;
    }

    fn seconds(&self) -> f64 {
        self.world.borrow().now
    }
}

impl Drop for SimLink {
    fn drop(&mut self) {
        (0..self.ends.len()).for_each(|port| self.deliver(port, Err(CLOSED.into())));
    }
}
