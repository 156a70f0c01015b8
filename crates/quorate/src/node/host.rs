//! What a program that embeds Quorate decides about a run.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use async_trait::async_trait;
use bytes::Bytes;
use quorate_net::Fault;
use quorate_net::link::{Delivery, Link};

use crate::grpc::Endpoint;

const INTERRUPTED: &str = "the run was interrupted.";

/// The surroundings of a run. The default is that of Quorate's own programs.
#[derive(Clone, Default)]
pub struct Host {
    /// Set if the run is a guest in another program: how many threads may compute.
    threads: Option<usize>,
    /// Only nodes with the same secret are let in, and it keys their TLS. They are one user's, and
    /// see each other's errors.
    pub(crate) secret: Option<[u8; 32]>,
    interrupted: Arc<AtomicBool>,
}

impl Host {
    /// For a run inside another program. With no `threads`, it computes on all cores.
    pub fn guest(threads: Option<usize>, secret: Option<[u8; 32]>) -> Self {
        crate::output::signals::leave_alone();
        Self {
            threads: Some(threads.unwrap_or_else(all_cores).max(1)),
            secret,
            interrupted: Arc::default(),
        }
    }

    /// Ends the run once the local computations that are under way are done.
    pub fn interrupt(&self) {
        self.interrupted.store(true, Relaxed);
    }

    pub(crate) fn check_interrupt(&self) -> Result<(), Fault> {
        match self.interrupted.load(Relaxed) {
            true => Err(Fault::new(INTERRUPTED)),
            false => Ok(()),
        }
    }

    /// The same surroundings, with an interrupt of their own.
    pub(crate) fn apart(&self) -> Self {
        Self {
            interrupted: Arc::default(),
            ..self.clone()
        }
    }

    pub(crate) fn is_guest(&self) -> bool {
        self.threads.is_some()
    }

    pub(crate) fn cores(&self) -> usize {
        self.threads.unwrap_or_else(all_cores)
    }

    /// Does the work of one of `nodes` nodes. A guest keeps off rayon's global pool, whose threads
    /// would outlive the run, and be missing after a fork.
    pub(crate) fn compute<T: Send, E: Send + From<Fault>>(
        &self,
        nodes: usize,
        work: impl FnOnce() -> Result<T, E> + Send,
    ) -> Result<T, E> {
        let Some(threads) = self.threads else {
            return work();
        };
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(threads.div_ceil(nodes))
            // A user's function may be interpreted, and expect a main thread's stack.
            .stack_size(8 << 20);
        pool.build_scoped(|thread| thread.run(), |pool| pool.install(work))
            .map_err(|error| Fault::new(format!("cannot start a thread: {error}")))?
    }

    /// Has an interrupt end the sessions of `endpoint`.
    pub(crate) fn watch(&self, endpoint: &Endpoint) {
        if self.is_guest() {
            endpoint.abandon_on(Arc::clone(&self.interrupted), INTERRUPTED);
        }
    }

    /// Has an interrupt end the next job of `endpoint`, and no more.
    pub(crate) fn watch_job(&self, endpoint: &Endpoint) {
        endpoint.interrupt_job_on(Arc::clone(&self.interrupted), INTERRUPTED);
    }

    /// Has an interrupt break `link`.
    pub(crate) fn guard<L: Link>(&self, link: L) -> Guarded<'_, L> {
        Guarded { link, host: self }
    }
}

fn all_cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Some node is always about to receive, and its fault then spreads to all.
pub(crate) struct Guarded<'a, L> {
    link: L,
    host: &'a Host,
}

impl<L> Guarded<'_, L> {
    fn screen(&self, delivery: Delivery) -> Delivery {
        match self.host.interrupted.load(Relaxed) {
            true => Delivery {
                frame: Err(INTERRUPTED.into()),
                ..delivery
            },
            false => delivery,
        }
    }
}

#[async_trait(?Send)]
impl<L: Link> Link for Guarded<'_, L> {
    fn send(&mut self, port: usize, frame: Bytes) {
        self.link.send(port, frame);
    }

    async fn receive(&mut self) -> Delivery {
        let delivery = self.link.receive().await;
        self.screen(delivery)
    }

    fn try_receive(&mut self) -> Option<Delivery> {
        let delivery = self.link.try_receive()?;
        Some(self.screen(delivery))
    }

    async fn before_work(&mut self) {
        self.link.before_work().await;
    }

    fn seconds(&self) -> f64 {
        self.link.seconds()
    }
}
