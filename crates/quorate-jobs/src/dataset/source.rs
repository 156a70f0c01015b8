//! Which data each local worker gets.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use quorate_core::subproblem::composite::Block;
use quorate_formats::table::memory::Memory;
use quorate_formats::table::{Part, Request, Rows};
use quorate_formats::{FileError, Snapshot, table};
use quorate_net::topology::natural_order;
use quorate_net::{Fault, FaultKind};
use serde::{Deserialize, Serialize};

use super::allowed::Allowed;

/// Data that a worker has in memory, in place of a file.
#[derive(Clone)]
pub enum Held {
    /// A table, or sparse rows.
    Rows(Memory),
    /// What makes a user's own block from the worker's path, each time that a run starts.
    Block(Arc<MakeBlock>),
}

type MakeBlock = dyn Fn(&Path) -> Result<Block, String> + Send + Sync;

impl std::fmt::Debug for Held {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("Held")
    }
}

/// What a worker keeps of its file from one job to the next.
pub struct Kept {
    /// How a cell is parsed depends on the job, so only the bytes can serve every job.
    snapshot: Option<Snapshot>,
    /// The last rows that were parsed, and what was asked of them.
    parsed: Mutex<Option<(Request, Rows)>>,
}

impl std::fmt::Debug for Kept {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("Kept")
    }
}

impl Kept {
    /// A copy of the rows, since a design uses up those that it is built from.
    fn rows(
        &self,
        request: &Request,
        parse: impl FnOnce() -> Result<Rows, FileError>,
    ) -> Result<Rows, FileError> {
        let mut parsed = self.parsed.lock().unwrap_or_else(PoisonError::into_inner);
        let reusable = parsed.take().filter(|(asked, _)| asked == request);
        let rows = reusable.map_or_else(parse, |(_, rows)| Ok(rows))?;
        *parsed = Some((request.clone(), rows.clone()));
        Ok(rows)
    }
}

/// What a worker withholds unless its owner allows it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize, Deserialize)]
pub enum Consent {
    /// A sparse block of its program, with scaled private coefficients, for interior-sparse
    Structure,
    /// When its events happened, and sums over the rows at risk then, for a common baseline and for curves
    EventTimes,
}

/// A worker's part of a stochastic program.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Scenarios {
    /// The time file and the stochastic file.
    pub files: [PathBuf; 2],
    /// Its place, from 0.
    pub index: usize,
    /// The number of parts.
    pub count: usize,
}

/// One worker's data. It never crosses the network.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    /// The worker's name.
    pub name: String,
    /// Its file.
    pub path: PathBuf,
    /// Its part of the file.
    pub part: Part,
    /// Or its block of the file's model: a `.dec` file, and the block's place in it from 0.
    pub block: Option<(PathBuf, usize)>,
    /// Or its scenarios, if the file is the core of a stochastic program.
    pub scenarios: Option<Scenarios>,
    /// The folder of an earlier answer to start from.
    pub warm: Option<PathBuf>,
    /// The folder for its private answer.
    pub out: Option<PathBuf>,
    /// The folder within `out` where that answer waits until the run has ended well.
    pub drafts: Option<String>,
    /// The folder for its checkpoints.
    pub checkpoint: Option<PathBuf>,
    /// The fewest rows on which anything that it sends may rest.
    pub min_rows: usize,
    /// The only columns that may be read, if its policy lists any.
    #[serde(skip)]
    pub columns: Option<Vec<String>>,
    /// The most coefficients that a model may have for each of its rows.
    #[serde(skip)]
    pub coefficients_per_row: Option<f64>,
    /// What it discloses beyond sums.
    pub consents: Vec<Consent>,
    /// Whether it leaves its name and its own counts out of what it says of its rows.
    #[serde(skip)]
    pub hides_own_figures: bool,
    /// Whether the job has secure sums.
    #[serde(skip)]
    pub masks_sums: bool,
    /// The job's seed.
    #[serde(skip)]
    pub seed: u64,
    /// Its data, if that is in memory. `path` then only names it.
    #[serde(skip)]
    pub held: Option<Held>,
    /// Set by [`Source::keep`], and shared by its clones.
    #[serde(skip)]
    pub kept: Option<Arc<Kept>>,
}

impl Source {
    /// A whole file, under the name of its stem.
    pub fn whole(path: &Path) -> Self {
        let name = path.file_stem().unwrap_or(path.as_os_str());
        Self {
            name: name.to_string_lossy().into_owned(),
            path: path.to_owned(),
            part: Part::Whole,
            block: None,
            scenarios: None,
            warm: None,
            out: None,
            drafts: None,
            hides_own_figures: false,
            masks_sums: false,
            seed: 0,
            checkpoint: None,
            min_rows: 0,
            columns: None,
            coefficients_per_row: None,
            consents: Vec::new(),
            held: None,
            kept: None,
        }
    }

    /// Puts sources in worker order, and refuses a name that occurs twice.
    pub fn in_order(mut sources: Vec<Self>) -> Result<Vec<Self>, Fault> {
        sources.sort_by(|a, b| natural_order(&a.name, &b.name));
        match sources.windows(2).find(|pair| pair[0].name == pair[1].name) {
            Some(pair) => Err(Fault::new(format!(
                "two workers are named {}. Give each its own name.",
                pair[0].name
            ))),
            None => Ok(sources),
        }
    }

    /// From now on, a job that asks for the same rows as the last is spared the parsing. With
    /// `whole_file`, the file is read now and never again.
    pub fn keep(&mut self, whole_file: bool) {
        // If the file cannot be read, each job says why when it tries.
        let snapshot = || whole_file.then(|| Snapshot::take(&self.path).ok())?;
        self.kept = self.held.is_none().then(|| {
            Arc::new(Kept {
                snapshot: snapshot(),
                parsed: Mutex::default(),
            })
        });
    }

    /// Its file's name, which may leave the site.
    pub(crate) fn file_name(&self) -> String {
        self.path
            .file_name()
            .unwrap_or_default()
            .display()
            .to_string()
    }

    pub(crate) fn memory(&self) -> Option<&Memory> {
        let Some(Held::Rows(memory)) = &self.held else {
            return None;
        };
        Some(memory)
    }

    /// Its rows, from the file or from memory.
    pub(crate) fn read(&self, request: &Request) -> Result<Rows, Fault> {
        if self.held.is_some() && self.memory().is_none() {
            return Err(Fault::new(
                "this verb needs rows of data, but the worker has none.",
            ));
        }
        let read = |request: &Request| {
            let parse = || table::read(&self.path, request, &self.part);
            match (self.memory(), &self.kept) {
                (Some(memory), _) => memory.read(request),
                (None, Some(kept)) => kept.rows(request, parse),
                (None, None) => parse(),
            }
        };
        match &self.columns {
            Some(names) => Allowed::new(names).read(request, read),
            None => read(request).map_err(file_fault),
        }
    }

    /// A hash of the file's bytes and of this worker's part of it. It reads the whole file.
    pub fn fingerprint(&self) -> Result<[u8; 32], Fault> {
        let block = self.block.as_ref().map(|(_, block)| block);
        let mut hasher = blake3::Hasher::new();
        let part = self.part.in_text(&self.path).map_err(file_fault)?;
        hasher.update(&serde_json::to_vec(&(part, block)).unwrap_or_default());
        if let Some(own) = &self.scenarios {
            hasher.update(format!("{} of {}", own.index, own.count).as_bytes());
            for file in &own.files {
                hasher.update(&Self::whole(file).fingerprint()?);
            }
        }
        if self.memory().is_some() || (self.held.is_some() && !self.path.is_file()) {
            let rows = self.memory().into_iter();
            rows.for_each(|rows| rows.digest(|bytes| _ = hasher.update(bytes)));
            return Ok(hasher.finalize().into());
        }
        if let Some(snapshot) = self.kept.as_ref().and_then(|kept| kept.snapshot.as_ref()) {
            return Ok(hasher.update(snapshot.bytes()).finalize().into());
        }
        let read = std::fs::File::open(&self.path).and_then(|file| hasher.update_reader(file));
        let hasher = read.map_err(|error| Fault {
            private: Some(format!("{}: {error}.", self.path.display())),
            ..Fault::new(format!("its file cannot be read: {error}.")).of_kind(FaultKind::Input)
        })?;
        Ok(hasher.finalize().into())
    }

    /// Refuses `what` if it rests on fewer rows than the site allows. Only the site sees how few.
    pub(crate) fn require_rows(&self, count: usize, what: &str) -> Result<(), Fault> {
        let floor = self.min_rows;
        if count >= floor {
            return Ok(());
        }
        let message = format!(
            "{what} rests on fewer rows than this site's floor allows: --min-rows {floor}, by that option, a policy or the default."
        );
        Err(Fault {
            private: Some(format!("{message} It has {count}.")),
            ..Fault::refusal("min-rows", message)
        })
    }

    /// Refuses a model that has too many coefficients for the site's `rows`. Only the site sees how many those are.
    pub(crate) fn require_rows_for(&self, coefficients: usize, rows: usize) -> Result<(), Fault> {
        let Some(ratio) = self
            .coefficients_per_row
            .filter(|ratio| rows > 0 && coefficients as f64 > ratio * rows as f64)
        else {
            return Ok(());
        };
        let message = format!(
            "the model has more coefficients than its policy's `coefficients-per-row` of {ratio} allows. Use fewer terms, or more rows."
        );
        Err(Fault {
            private: Some(format!(
                "{message} It has at least {coefficients}, for {rows} rows."
            )),
            ..Fault::refusal("coefficients-per-row", message)
        })
    }

    /// One worker per file. Files with the same stem are named by their paths.
    pub(crate) fn per_file(files: &[PathBuf]) -> Result<Vec<Self>, Fault> {
        let mut seen = HashMap::new();
        for file in files {
            let identity = file.canonicalize().unwrap_or_else(|_| file.clone());
            if let Some(first) = seen.insert(identity, file) {
                let (first, second) = (first.display(), file.display());
                return Err(Fault::new(format!(
                    "{first} and {second} are the same file, which would count twice. Give it once."
                )));
            }
        }
        let mut sources: Vec<Self> = files.iter().map(|file| Self::whole(file)).collect();
        let mut uses: HashMap<String, usize> = HashMap::new();
        sources
            .iter()
            .for_each(|source| *uses.entry(source.name.clone()).or_default() += 1);
        for source in sources.iter_mut().filter(|source| uses[&source.name] > 1) {
            source.name = source.path.display().to_string();
        }
        Ok(sources)
    }
}

/// The owner sees the cell at fault; other nodes only learn where it is.
pub(crate) fn file_fault(error: FileError) -> Fault {
    Fault {
        private: Some(error.to_string()),
        ..Fault::new(error.redacted()).of_kind(FaultKind::Input)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn kept_rows_serve_an_equal_request_and_kept_bytes_any_other() {
        let other = Request {
            drop: vec!["x".into()],
            ..Request::default()
        };
        for whole_file in [false, true] {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, "x,y\n1,2\n").unwrap();
            let mut source = Source::whole(file.path());
            let (expected, hash) = (source.read(&other).ok(), source.fingerprint().ok());
            source.keep(whole_file);
            let first = source.read(&Request::default()).unwrap();
            drop(file);
            assert_eq!(source.read(&Request::default()).unwrap(), first);
            assert_eq!(source.read(&other).ok(), expected.filter(|_| whole_file));
            assert_eq!(source.fingerprint().ok(), hash.filter(|_| whole_file));
        }
    }
}
