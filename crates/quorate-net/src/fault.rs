//! The ways in which a node stops what it is doing.

use std::fmt;

use quorate_core::FunctionError;

/// What went wrong, for code that must tell faults apart. It does not cross the network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// Options are not valid, or contradict each other.
    Usage,
    /// A file or table cannot be used.
    Input,
    /// A worker never joined its master, so the master has not heard of this.
    NotJoined,
    /// A peer left, or was out of reach for too long.
    LostPeer,
    /// A peer sent what it should not have.
    Protocol,
    /// Anything else, and whatever another node reported.
    Other,
}

/// An error that ends the run on every node.
#[derive(Clone, Debug, thiserror::Error)]
pub struct Fault {
    /// What went wrong.
    pub kind: FaultKind,
    /// The worker at fault, if there is one.
    pub worker: Option<String>,
    /// What other nodes are told.
    pub message: String,
    /// A fuller message that quotes private data. It never leaves this node.
    pub private: Option<String>,
}

impl Fault {
    /// A fault that all may read.
    pub fn new(message: impl Into<String>) -> Self {
        Self {
            kind: FaultKind::Other,
            worker: None,
            message: message.into(),
            private: None,
        }
    }

    /// A message that breaks the protocol.
    pub fn protocol(what: impl fmt::Display) -> Self {
        Self::new(format!(
            "{what}, which breaks the protocol. Check that all sides run the same version."
        ))
        .of_kind(FaultKind::Protocol)
    }

    /// The same fault, as one of this kind.
    pub fn of_kind(self, kind: FaultKind) -> Self {
        Self { kind, ..self }
    }

    /// Names the worker, unless one is named already.
    pub fn at(mut self, worker: &str) -> Self {
        self.worker.get_or_insert_with(|| worker.to_owned());
        self
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        if let Some(worker) = &self.worker {
            write!(f, "worker {worker}: ")?;
        }
        f.write_str(self.private.as_ref().unwrap_or(&self.message))
    }
}

impl From<FunctionError> for Fault {
    fn from(error: FunctionError) -> Self {
        Self::new(error.0)
    }
}

/// Why a round was not completed.
#[derive(Debug)]
pub enum Halt {
    /// The run failed, here or elsewhere.
    Fault(Fault),
    /// The round would pass the limit.
    RoundLimit,
    /// The coordinator has ended the run with this result.
    Finished(String),
}

impl From<Fault> for Halt {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl From<FunctionError> for Halt {
    fn from(error: FunctionError) -> Self {
        Self::Fault(error.into())
    }
}
