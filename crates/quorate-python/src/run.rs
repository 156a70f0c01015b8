//! A run on a thread of its own. Python waits for it in short spells, and so hears Ctrl-C.

use std::ffi::OsString;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use quorate::embed::{self, Fault, Host, Outcomes, Settings, Value};

use crate::data::Data;
use crate::outcome::Outcome;
use crate::{raise, refuse};

type Ending = Result<Outcomes, Fault>;

#[derive(Default)]
struct State {
    address: Option<String>,
    has_ended: bool,
    ending: Option<Ending>,
}

#[derive(Default)]
pub(crate) struct Shared {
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
    pub(crate) fn start(
        host: Host,
        work: impl FnOnce(&Host, &Shared) -> Ending + Send + 'static,
    ) -> PyResult<Self> {
        embed::collect_messages();
        let (own, shared) = (host.clone(), Arc::<Shared>::default());
        let told = Arc::clone(&shared);
        let spawned = std::thread::Builder::new().spawn(move || {
            let ending =
                catch_unwind(AssertUnwindSafe(|| work(&own, &told))).unwrap_or_else(|_| {
                    Err(Fault::new(
                        "an internal error stopped the run. Please report it.",
                    ))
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

    /// The outcome of a run that has ended, once. For a list, each job's name and its outcome or error.
    fn outcome(&self, py: Python<'_>) -> PyResult<Py<PyAny>> {
        let ending = self.shared.state().ending.take();
        let ending = ending.ok_or_else(|| refuse("the run has no outcome to give"))?;
        let entry = |(name, ending): (String, Result<_, _>)| match ending {
            Ok(outcome) => (name, Outcome(outcome)).into_py_any(py),
            Err(fault) => (name, raise(fault).into_value(py)).into_py_any(py),
        };
        match ending.map_err(raise)? {
            Outcomes::Lone(outcome) => Outcome(*outcome).into_py_any(py),
            Outcomes::List(jobs) => {
                (jobs.into_iter().map(entry).collect::<PyResult<Vec<_>>>()?).into_py_any(py)
            }
        }
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        self.host.interrupt();
    }
}

/// What a keyword is set to.
#[derive(FromPyObject)]
pub(crate) enum Keyword {
    Flag(bool),
    Words(Vec<OsString>),
}

pub(crate) type Keywords = Vec<(String, Keyword)>;

pub(crate) fn settings(keywords: Keywords) -> Settings {
    let setting = |(key, value)| match value {
        Keyword::Flag(on) => (key, Value::Flag(on)),
        Keyword::Words(words) => (key, Value::Words(words)),
    };
    keywords.into_iter().map(setting).collect()
}

/// Starts `quorate`.
#[pyfunction]
pub(crate) fn launch(
    verb: String,
    options: Keywords,
    files: Vec<PathBuf>,
    workers: Vec<(String, Data<'_>)>,
    threads: Option<usize>,
) -> PyResult<Run> {
    let sources = Vec::from_iter(
        workers
            .into_iter()
            .map(|(name, data)| data.into_source(name)),
    );
    Run::start(Host::guest(threads, None), move |host, _| {
        embed::launch(verb, settings(options), &files, sources, host)
    })
}

/// Starts `quorate run`.
#[pyfunction]
pub(crate) fn run_file(path: PathBuf, options: Keywords, threads: Option<usize>) -> PyResult<Run> {
    Run::start(Host::guest(threads, None), move |host, _| {
        embed::run_file(&path, &settings(options), host)
    })
}

/// Starts `quorate-master`.
#[pyfunction]
pub(crate) fn lead(
    own: Keywords,
    verb: String,
    options: Keywords,
    secret: [u8; 32],
) -> PyResult<Run> {
    Run::start(Host::guest(Some(1), Some(secret)), |host, shared| {
        embed::lead(&settings(own), verb, settings(options), host, |address| {
            shared.update(|state| state.address = Some(address.to_string()));
        })
    })
}

/// Starts `quorate-worker`.
#[pyfunction]
pub(crate) fn serve(
    options: Keywords,
    data: Data<'_>,
    threads: Option<usize>,
    secret: Option<[u8; 32]>,
) -> PyResult<Run> {
    let held = data.held();
    Run::start(Host::guest(threads, secret), |host, _| {
        embed::serve(&settings(options), held, host)
    })
}
