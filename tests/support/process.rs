//! A child process that cannot hang a test or outlive it.

use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::NamedTempFile;

/// Only a guard against hangs: no test measures time.
const DEADLINE: Duration = Duration::from_secs(300);

pub struct Running {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

#[derive(Debug)]
pub struct Finished {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

fn text(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&std::fs::read(file).unwrap()).into_owned()
}

/// Polls until `check` gives something.
#[track_caller]
pub fn eventually<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(started.elapsed() < DEADLINE, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(3));
    }
}

impl Running {
    pub fn start(program: &Path, arguments: &[String], folder: &Path) -> Self {
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        let mut command = Command::new(program);
        command
            .args(arguments)
            .current_dir(folder)
            .stdin(Stdio::null());
        command
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap());
        Self {
            child: command.spawn().unwrap(),
            stdout,
            stderr,
        }
    }

    /// All that it has written to standard error so far.
    pub fn said(&self) -> String {
        text(&self.stderr)
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Waits until standard error has a line with `marker`, and gives the rest of that line.
    #[track_caller]
    pub fn says(&mut self, marker: &str) -> String {
        eventually(marker, || {
            let (ended, said) = (self.child.try_wait().unwrap().is_some(), text(&self.stderr));
            let rest = said
                .split_once(marker)
                .and_then(|(_, rest)| rest.split_once('\n'));
            assert!(
                rest.is_some() || !ended,
                "ended without saying {marker:?}:\n{said}"
            );
            rest.map(|(line, _)| line.to_owned())
        })
    }

    #[track_caller]
    pub fn wait(mut self) -> Finished {
        let code = eventually("a program to end", || self.child.try_wait().unwrap()).code();
        let finished = Finished {
            code,
            stdout: text(&self.stdout),
            stderr: text(&self.stderr),
        };
        assert!(!finished.stderr.contains("panicked"), "{}", finished.stderr);
        finished
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Finished {
    /// The result, which must have this status and the exit status that goes with it.
    #[track_caller]
    pub fn result(&self, status: &str) -> Value {
        assert_eq!(
            self.code,
            Some(if ["converged", "stationary"].contains(&status) {
                0
            } else {
                3
            }),
            "{self:#?}"
        );
        let result: Value = serde_json::from_str(&self.stdout).unwrap();
        assert_eq!(result["status"], status, "{self:#?}");
        result
    }

    /// Checks for exit status 1 and a message with all of `parts`.
    #[track_caller]
    pub fn fails_with(&self, parts: &[&str]) {
        assert_eq!(self.code, Some(1), "{self:#?}");
        self.mentions(parts);
    }

    /// Checks that standard error has all of `parts`.
    #[track_caller]
    pub fn mentions(&self, parts: &[&str]) {
        for part in parts {
            assert!(
                self.stderr.contains(part),
                "{part:?} is not in:\n{}",
                self.stderr
            );
        }
    }
}
