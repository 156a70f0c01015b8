//! A run on a thread of its own. Python waits for it in short spells, and so hears Ctrl-C.

use std::ffi::OsString;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::prelude::*;
use quorate::embed::{self, Fault, Held, Host, Source, Stop};

use crate::block::Described;
use crate::outcome::Outcome;
use crate::rows::Rows;
use crate::{raise, refuse};

type Ending = Result<embed::Outcome, Stop>;

#[derive(Default)]
struct State {
    address: Option<String>,
    has_ended: bool,
    ending: Option<Ending>,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

impl Shared {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn update(&self, change: impl FnOnce(&mut State)) {
        change(&mut self.state());
        self.changed.notify_all();
    }

    fn wait(&self, limit: Duration, is_done: fn(&State) -> bool) -> MutexGuard<'_, State> {
        let waited = (self.changed).wait_timeout_while(self.state(), limit, |now| !is_done(now));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }
}

#[pyclass(frozen, module = "quorate._native")]
pub(crate) struct Run {
    host: Host,
    shared: Arc<Shared>,
}

impl Run {
    fn start(
        host: Host,
        work: impl FnOnce(&Host, &Shared) -> Ending + Send + 'static,
    ) -> PyResult<Self> {
        embed::collect_messages();
        let (own, shared) = (host.clone(), Arc::<Shared>::default());
        let told = Arc::clone(&shared);
        let spawned = std::thread::Builder::new().spawn(move || {
            let ending =
                catch_unwind(AssertUnwindSafe(|| work(&own, &told))).unwrap_or_else(|_| {
                    Err(Fault::new("an internal error stopped the run. Please report it.").into())
                });
            told.update(|state| (state.has_ended, state.ending) = (true, Some(ending)));
        });
        spawned.map_err(|error| refuse(format!("cannot start a thread: {error}")))?;
        Ok(Self { host, shared })
    }
}

#[pymethods]
impl Run {
    /// Whether the run ended within `seconds`.
    fn wait(&self, py: Python<'_>, seconds: f32) -> PyResult<bool> {
        let limit = Duration::try_from_secs_f32(seconds).map_err(refuse)?;
        Ok(py.detach(|| self.shared.wait(limit, |state| state.has_ended).has_ended))
    }

    /// Where a master listens, or `None` if it ended before that.
    fn address(&self, py: Python<'_>) -> Option<String> {
        let is_known = |state: &State| state.has_ended || state.address.is_some();
        py.detach(|| self.shared.wait(Duration::MAX, is_known).address.clone())
    }

    fn interrupt(&self) {
        self.host.interrupt();
    }

    /// The outcome of a run that has ended, once.
    fn outcome(&self) -> PyResult<Outcome> {
        let ending = self.shared.state().ending.take();
        let ending = ending.ok_or_else(|| refuse("the run has no outcome to give"))?;
        ending.map(Outcome).map_err(raise)
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.host.interrupt();
    }
}

/// What a worker is given.
#[derive(FromPyObject)]
pub(crate) enum Data<'py> {
    Rows(PyRef<'py, Rows>),
    File(PathBuf),
    Block(#[pyo3(from_py_with = boxed)] Box<Described>),
}

fn boxed(block: &Bound<'_, PyAny>) -> PyResult<Box<Described>> {
    block.extract().map(Box::new)
}

impl Data<'_> {
    fn held(&self) -> Option<Held> {
        match self {
            Self::Rows(rows) => Some(rows.held()),
            Self::File(_) => None,
            Self::Block(block) => Some(block.held()),
        }
    }

    pub(crate) fn into_source(self, name: String) -> Source {
        let whole = match &self {
            Self::File(path) => Source::whole(path),
            _ => Source::whole(name.as_ref()),
        };
        let held = self.held();
        Source {
            name,
            held,
            ..whole
        }
    }
}

/// Starts `quorate`.
#[pyfunction]
pub(crate) fn launch(
    arguments: Vec<OsString>,
    workers: Vec<(String, Data<'_>)>,
    threads: Option<usize>,
) -> PyResult<Run> {
    let sources = Vec::from_iter(
        workers
            .into_iter()
            .map(|(name, data)| data.into_source(name)),
    );
    Run::start(Host::guest(threads, None), |host, _| {
        embed::launch(arguments, sources, host)
    })
}

/// Starts `quorate-master`.
#[pyfunction]
pub(crate) fn lead(arguments: Vec<OsString>, secret: [u8; 32]) -> PyResult<Run> {
    Run::start(Host::guest(Some(1), Some(secret)), |host, shared| {
        embed::lead(arguments, host, |address| {
            shared.update(|state| state.address = Some(address.to_string()));
        })
    })
}

/// Starts `quorate-worker`.
#[pyfunction]
pub(crate) fn serve(
    arguments: Vec<OsString>,
    data: Data<'_>,
    threads: Option<usize>,
    secret: Option<[u8; 32]>,
) -> PyResult<Run> {
    let held = data.held();
    Run::start(Host::guest(threads, secret), |host, _| {
        embed::serve(arguments, held, host)
    })
}
