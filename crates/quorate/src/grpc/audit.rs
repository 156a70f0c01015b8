//! `--audit`: one line of JSON for each message that a worker sends, written before it leaves.
//!
//! A job's first line also says who asked and for what. Its last says what was sent in all.

use std::collections::BTreeMap;
use std::fmt;
use std::fmt::Write as _;
use std::fs::{File, OpenOptions};
use std::io::Write;
use std::path::{Path, PathBuf};

use bytes::Bytes;
use prost::Message;
use quorate_net::query::Disclosure;
use quorate_net::wire::{Body, Frame, Tally};
use quorate_net::{Fault, FaultKind};
use serde::Serialize;
use serde_json::{Map, Value, json};

use crate::output::log::timestamp;

/// How much was sent of one kind of disclosure.
#[derive(Clone, Copy, Default, PartialEq, Serialize)]
struct Amount {
    /// Numbers that the receiver can read.
    plain: usize,
    masked: usize,
    /// Names, levels and indices.
    words: usize,
}

/// By kind of disclosure.
type Amounts = BTreeMap<String, Amount>;

pub(crate) struct Audit {
    path: PathBuf,
    /// It is opened again for each connection and each job, so that the log can be rotated.
    file: Option<File>,
    /// What the job's next line says beside its message.
    notes: Map<String, Value>,
    /// What this site has put into its next reply, and into all of this job's.
    unsent: Amounts,
    total: Amounts,
    /// Whether a job has begun, and no line has ended it.
    has_job: bool,
}

impl Audit {
    /// Appends, so that a restart loses nothing.
    pub(crate) fn open(path: &Path) -> Result<Self, Fault> {
        let failed = |error| Fault::new(format!("{}: {error}. Check --audit.", path.display()));
        Ok(Self {
            path: path.into(),
            file: Some(append_to(path).map_err(failed)?),
            notes: Map::new(),
            unsent: Amounts::new(),
            total: Amounts::new(),
            has_job: false,
        })
    }

    /// `job` is the text that came, whether or not it can be read.
    pub(crate) fn begin_job(&mut self, asked_by: Value, name: Option<&str>, job: &str) {
        self.end_job(false);
        (self.has_job, self.file) = (true, None);
        self.notes.insert("asked_by".into(), asked_by);
        self.notes
            .extend(name.map(|name| ("name".into(), name.into())));
        self.notes.insert(
            "job".into(),
            serde_json::from_str(job).unwrap_or_else(|_| job.into()),
        );
    }

    /// Notes why this site ends its part in the job, in the words that others are told.
    pub(crate) fn note_fault(&mut self, fault: &Fault) {
        match fault.kind {
            _ if !self.has_job => {}
            FaultKind::Rule(rule) => self.notes.extend([
                ("rule".into(), rule.into()),
                ("refusal".into(), fault.message.clone().into()),
            ]),
            _ => self
                .notes
                .extend([("error".into(), fault.message.clone().into())]),
        }
    }

    /// Counts a tally that is this site's own.
    pub(crate) fn note_release(&mut self, disclosure: Disclosure, tally: &Tally) {
        // These two kinds spell numbers out.
        let spelled = tally
            .facts
            .iter()
            .flat_map(|fact| fact.words.iter().skip(2))
            .filter(|word| {
                matches!(disclosure, Disclosure::SiteFit | Disclosure::EventTimes)
                    && word.parse::<f64>().is_ok()
            });
        let plain = tally.sums.len() + tally.maxima.len() + parcelled(tally) + spelled.count();
        let words = tally.facts.len() + tally.indices.len();
        add(
            &mut self.unsent,
            disclosure.name(),
            Amount {
                plain,
                masked: tally.masked_numbers(),
                words,
            },
        );
    }

    /// Gives a last line to a job that no message has ended.
    pub(crate) fn end_job(&mut self, has_result: bool) {
        if self.has_job {
            // Nothing leaves with it, and the next message finds out whether the file can be written.
            let _ = self.record_of_job("nobody", if has_result { "ended" } else { "abandoned" }, 0);
        }
    }

    /// For a message that opens a connection.
    pub(super) fn record(&mut self, to: &str, kind: &str, bytes: usize) -> Result<(), String> {
        self.file = None;
        self.write(entry(to, kind, bytes))
    }

    pub(super) fn record_of_job(
        &mut self,
        to: &str,
        kind: &str,
        bytes: usize,
    ) -> Result<(), String> {
        let entry = self.with_notes(entry(to, kind, bytes));
        self.write(entry)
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
                entry["sums"] = count(|tally| tally.sums.len() + tally.masked_numbers()).into();
                entry["maxima"] = count(|tally| tally.maxima.len()).into();
                entry["facts"] = count(|tally| tally.facts.len()).into();
                entry["indices"] = count(|tally| tally.indices.len()).into();
                entry["masked"] = (count(Tally::masked_numbers) > 0).into();
                entry["discloses"] = json!(self.unsent);
                self.count_unsent();
            }
            Some(Body::Gossip(gossip)) => {
                let plain = gossip.vector.len() + gossip.metric.len();
                entry["numbers"] = plain.into();
                add(
                    &mut self.total,
                    Disclosure::Iterates.name(),
                    Amount {
                        plain,
                        ..Amount::default()
                    },
                );
            }
            // The root of a tree adds its own tallies to the others', and calls on with what follows from them.
            Some(Body::Call(_) | Body::Finish(_)) => self.count_unsent(),
            _ => {}
        }
        let entry = self.with_notes(entry);
        self.write(entry)
    }

    fn count_unsent(&mut self) {
        for (kind, amount) in std::mem::take(&mut self.unsent) {
            add(&mut self.total, &kind, amount);
        }
    }

    fn with_notes(&mut self, mut entry: Value) -> Value {
        let is_last = ["finish", "failure", "goodbye", "ended", "abandoned"]
            .iter()
            .any(|kind| entry["kind"] == *kind)
            || ["refusal", "error"]
                .iter()
                .any(|key| self.notes.contains_key(*key));
        for (key, value) in std::mem::take(&mut self.notes) {
            entry[key] = value;
        }
        if is_last && (std::mem::take(&mut self.has_job) || !self.total.is_empty()) {
            self.unsent.clear();
            entry["sent"] = json!(std::mem::take(&mut self.total));
        }
        entry
    }

    fn write(&mut self, entry: Value) -> Result<(), String> {
        let file = self.file.take().map_or_else(|| append_to(&self.path), Ok);
        let written = file.and_then(|file| {
            self.file
                .insert(file)
                .write_all(format!("{entry}\n").as_bytes())
        });
        written.map_err(|error| {
            format!(
                "this worker cannot write its --audit file ({error}), so it sends nothing more."
            )
        })
    }
}

fn append_to(path: &Path) -> std::io::Result<File> {
    OpenOptions::new().create(true).append(true).open(path)
}

fn entry(to: &str, kind: &str, bytes: usize) -> Value {
    json!({ "time": timestamp(), "to": to, "kind": kind, "bytes": bytes })
}

fn parcelled(tally: &Tally) -> usize {
    tally.parcels.iter().map(|parcel| parcel.values.len()).sum()
}

fn add(amounts: &mut Amounts, kind: &str, more: Amount) {
    if more != Amount::default() {
        let amount = amounts.entry(kind.into()).or_default();
        amount.plain += more.plain;
        amount.masked += more.masked;
        amount.words += more.words;
    }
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
