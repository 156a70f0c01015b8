//! Messages on standard error.

use std::fmt;
use std::io::Write;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;
use tracing::field::Field;
use tracing::level_filters::LevelFilter;
use tracing::span::{Attributes, Id, Record};
use tracing::subscriber::set_global_default;
use tracing::{Event, Level, Metadata, Subscriber};

/// Logging starts before the options are read.
static JSON: AtomicBool = AtomicBool::new(false);

/// From now on, whether each message is a line of JSON.
pub(crate) fn use_json(json: bool) {
    JSON.store(json, Ordering::Relaxed);
}

pub(crate) fn uses_json() -> bool {
    JSON.load(Ordering::Relaxed)
}

/// The present moment, in RFC 3339.
pub(crate) fn timestamp() -> String {
    OffsetDateTime::now_utc()
        .format(&Rfc3339)
        .unwrap_or_default()
}

/// Shows Quorate's messages up to `level`, one plain line each.
pub(crate) fn init(level: Level) {
    send_to(level, show);
}

/// Messages that wait for the embedding program, and whether each is a warning.
static COLLECTED: Mutex<Vec<(bool, String)>> = Mutex::new(Vec::new());

/// From now on, keeps Quorate's messages for [`take`] in place of showing them.
pub fn collect() {
    send_to(Level::INFO, |level, message| {
        let mut collected = COLLECTED.lock().unwrap_or_else(PoisonError::into_inner);
        collected.push((level <= Level::WARN, message));
    });
}

/// The messages since the last call, and whether each is a warning.
pub fn take() -> Vec<(bool, String)> {
    std::mem::take(&mut COLLECTED.lock().unwrap_or_else(PoisonError::into_inner))
}

fn show(level: Level, message: String) {
    let line = if uses_json() {
        let level = level.as_str().to_lowercase();
        serde_json::json!({ "time": timestamp(), "level": level, "message": message }).to_string()
    } else {
        let prefix = match level {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        };
        let lines: Vec<String> = message.lines().map(super::inert).collect();
        format!("{prefix}{}", lines.join("\n  "))
    };
    // One write keeps the lines of several processes apart. A closed stream stops no run.
    let _ = std::io::stderr().write_all((line + "\n").as_bytes());
}

fn send_to(level: Level, sink: fn(Level, String)) {
    // It fails only if messages go somewhere already.
    let _ = set_global_default(Messages { level, sink });
}

/// Hands Quorate's own events up to a level to a function. It takes no spans.
struct Messages {
    level: Level,
    sink: fn(Level, String),
}

impl Subscriber for Messages {
    fn enabled(&self, about: &Metadata<'_>) -> bool {
        about.is_event() && *about.level() <= self.level && about.target().starts_with("quorate")
    }

    fn max_level_hint(&self) -> Option<LevelFilter> {
        Some(self.level.into())
    }

    fn event(&self, event: &Event<'_>) {
        let mut message = String::new();
        event.record(&mut |field: &Field, value: &dyn fmt::Debug| {
            if field.name() == "message" {
                message = format!("{value:?}");
            }
        });
        (self.sink)(*event.metadata().level(), message);
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
