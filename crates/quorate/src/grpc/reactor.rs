//! The async runtime under a node's sockets.
//!
//! The node's own thread drives it whenever it waits, so a frame is never handed between threads.
//! While that thread computes, a second one drives it briefly a few times a second, which keeps
//! pings answered however long a local solve takes.

use std::sync::Arc;
use std::time::Duration;

use quorate_net::Fault;
use tokio::runtime::{Builder, Runtime};

pub(crate) struct Reactor(Arc<Runtime>);

impl Reactor {
    pub(crate) fn start() -> Result<Self, Fault> {
        let failed = |error| Fault::new(format!("cannot start the network runtime: {error}"));
        let runtime = Arc::new(
            Builder::new_current_thread()
                .enable_all()
                .build()
                .map_err(failed)?,
        );
        let watched = Arc::downgrade(&runtime);
        let mind = move || {
            loop {
                std::thread::sleep(Duration::from_millis(100));
                let Some(runtime) = watched.upgrade() else {
                    return;
                };
                runtime.block_on(async { tokio::time::sleep(Duration::from_millis(1)).await });
            }
        };
        std::thread::Builder::new()
            .name("keep-alive".into())
            .spawn(mind)
            .map_err(failed)?;
        Ok(Self(runtime))
    }

    /// Starts a task, which runs whenever the sockets are driven.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.0.spawn(task);
    }

    /// Drives the sockets until `future` is done.
    pub(crate) fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        self.0.block_on(future)
    }
}
