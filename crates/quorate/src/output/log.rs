//! Messages on standard error.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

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
    let lines = tracing_subscriber::fmt::layer()
        .event_format(Plain)
        .with_writer(std::io::stderr);
    let filter = Targets::new().with_target("quorate", level);
    tracing_subscriber::registry()
        .with(lines.log_internal_errors(false))
        .with(filter)
        .init();
}

/// Messages that wait for the embedding program, and whether each is a warning.
static COLLECTED: Mutex<Vec<(bool, String)>> = Mutex::new(Vec::new());

/// From now on, keeps Quorate's messages for [`take`] in place of showing them.
pub fn collect() {
    let filter = Targets::new().with_target("quorate", Level::INFO);
    // It fails only if messages go somewhere already.
    let _ = (tracing_subscriber::registry().with(Collector).with(filter)).try_init();
}

/// The messages since the last call, and whether each is a warning.
pub fn take() -> Vec<(bool, String)> {
    std::mem::take(&mut COLLECTED.lock().unwrap_or_else(PoisonError::into_inner))
}

struct Collector;

impl<S: Subscriber> Layer<S> for Collector {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        let is_warning = *event.metadata().level() <= Level::WARN;
        let mut collected = COLLECTED.lock().unwrap_or_else(PoisonError::into_inner);
        collected.push((is_warning, message_of(event)));
    }
}

fn message_of(event: &Event<'_>) -> String {
    let mut message = String::new();
    event.record(&mut |_: &Field, value: &dyn fmt::Debug| message = format!("{value:?}"));
    message
}

struct Plain;

impl<S, N> FormatEvent<S, N> for Plain
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(
        &self,
        _: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let prefix = match *event.metadata().level() {
            Level::ERROR => "error: ",
            Level::WARN => "warning: ",
            _ => "",
        };
        let message = message_of(event);
        if uses_json() {
            let level = event.metadata().level().as_str().to_lowercase();
            let line =
                serde_json::json!({ "time": timestamp(), "level": level, "message": message });
            return writeln!(writer, "{line}");
        }
        let lines: Vec<String> = message.lines().map(super::inert).collect();
        writeln!(writer, "{prefix}{}", lines.join("\n  "))
    }
}
