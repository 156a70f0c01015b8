//! `--audit`: one line of JSON for each message that a worker sends, written before it leaves.

use std::fmt;
use std::fmt::Write as _;
use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::Path;

use bytes::Bytes;
use prost::Message;
use quorate_net::Fault;
use quorate_net::wire::{Body, Frame, Tally};
use serde_json::{Value, json};

use crate::output::log::timestamp;

pub(crate) struct Audit(File);

impl Audit {
    /// Appends, so that a restart loses nothing.
    pub(crate) fn open(path: &Path) -> Result<Self, Fault> {
        let opened = OpenOptions::new().create(true).append(true).open(path);
        let failed = |error| Fault::new(format!("{}: {error}. Check --audit.", path.display()));
        opened.map(Self).map_err(failed)
    }

    pub(super) fn record(&mut self, to: &str, kind: &str, bytes: usize) -> Result<(), String> {
        self.write(entry(to, kind, bytes))
    }

    /// Also counts what the frame holds.
    pub(super) fn record_frame(&mut self, to: &str, frame: &Bytes) -> Result<(), String> {
        let body = Frame::decode(frame.clone())
            .ok()
            .and_then(|frame| frame.body);
        let kind = body.as_ref().map_or("unknown".into(), variant_name);
        let mut entry = entry(to, &kind, frame.len());
        match &body {
            Some(Body::Reply(reply)) => {
                let count = |of: fn(&Tally) -> usize| reply.tallies.iter().map(of).sum::<usize>();
                entry["sums"] = count(|tally| tally.sums.len()).into();
                entry["maxima"] = count(|tally| tally.maxima.len()).into();
                entry["facts"] = count(|tally| tally.facts.len()).into();
                entry["indices"] = count(|tally| tally.indices.len()).into();
            }
            Some(Body::Gossip(gossip)) => {
                entry["numbers"] = (gossip.vector.len() + gossip.metric.len()).into();
            }
            _ => {}
        }
        self.write(entry)
    }

    fn write(&mut self, entry: Value) -> Result<(), String> {
        let written = self.0.write_all(format!("{entry}\n").as_bytes());
        written.map_err(|error| {
            format!(
                "this worker cannot write its --audit file ({error}), so it sends nothing more."
            )
        })
    }
}

fn entry(to: &str, kind: &str, bytes: usize) -> Value {
    json!({ "time": timestamp(), "to": to, "kind": kind, "bytes": bytes })
}

/// The name comes from `Debug`, so that no new kind of frame can be left out of the log.
fn variant_name(body: &Body) -> String {
    struct FirstWord(String);
    impl fmt::Write for FirstWord {
        fn write_str(&mut self, word: &str) -> fmt::Result {
            self.0 = word.to_lowercase();
            Err(fmt::Error)
        }
    }
    let mut name = FirstWord(String::new());
    let _ = write!(name, "{body:?}");
    name.0
}
