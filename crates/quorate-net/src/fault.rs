//! The ways in which a node stops what it is doing.

use std::fmt;

use quorate_core::FunctionError;

/// The most workers that one message lists.
const MOST_LISTED: usize = 200;

/// What went wrong, for code that must tell faults apart. It does not cross the network.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// Options are not valid, or contradict each other.
    Usage,
    /// A file or table cannot be used.
    Input,
    /// A site's own rule forbids the job. This is the rule's key in a policy.
    Rule(&'static str),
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

    /// A site's refusal under the rule with this key, which `message` names too.
    pub fn refusal(rule: &'static str, message: impl Into<String>) -> Self {
        Self::new(message).of_kind(FaultKind::Rule(rule))
    }

    /// Several workers' faults as one, which is laid at the first. Equal messages are given once.
    pub fn together(faults: impl IntoIterator<Item = Self>) -> Option<Self> {
        let mut groups: Vec<(Self, Vec<String>)> = Vec::new();
        let mut unlisted = 0;
        for (place, fault) in faults.into_iter().enumerate() {
            match groups
                .iter_mut()
                .find(|(first, _)| first.message == fault.message)
            {
                _ if place >= MOST_LISTED => unlisted += 1,
                Some((_, others)) => others.extend(fault.worker),
                None => groups.push((fault, Vec::new())),
            }
        }
        let mut lines = Vec::new();
        for (fault, others) in &groups {
            lines.push(match (&fault.worker, lines.is_empty()) {
                (Some(worker), false) => format!("worker {worker}: {}", fault.message),
                _ => fault.message.clone(),
            });
            lines.extend(
                (!others.is_empty()).then(|| format!("The same holds for {}.", others.join(", "))),
            );
        }
        lines.extend((unlisted > 0).then(|| format!("{unlisted} more workers failed.")));
        let (first, _) = groups.into_iter().next()?;
        Some(Self {
            message: lines.join("\n"),
            private: None,
            ..first
        })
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn faults_together_name_every_worker_and_each_message_once() {
        let faults = [("a", "no."), ("b", "never."), ("c", "no."), ("d", "no.")];
        let all = Fault::together(faults.map(|(worker, message)| Fault::new(message).at(worker)));
        assert_eq!(
            all.unwrap().to_string(),
            "worker a: no.\nThe same holds for c, d.\nworker b: never."
        );
        assert!(Fault::together([]).is_none());
    }
}
