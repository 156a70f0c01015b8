//! Running the programs, and data with known answers.

pub mod cohort;
mod process;
pub mod study;

use std::path::{Path, PathBuf};

pub use process::{Finished, Running, eventually};

/// A scratch folder in which programs run.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    /// Starts a command line whose first word is one of the three programs.
    pub fn start(&self, command: &str) -> Running {
        let words = shlex::split(command).unwrap();
        let program = Path::new(env!("CARGO_BIN_EXE_quorate")).with_file_name(&words[0]);
        Running::start(&program, &words[1..], self.0.path())
    }

    /// Runs a command line to its end.
    pub fn run(&self, command: &str) -> Finished {
        self.start(command).wait()
    }
}

/// The root of the checkout.
pub fn project() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../..")
        .canonicalize()
        .unwrap()
}

/// A path in the reference data, which lies beside the checkout.
pub fn reference(name: &str) -> PathBuf {
    let path = project().join("../shared").join(name);
    assert!(path.exists(), "this test needs {}", path.display());
    path
}
