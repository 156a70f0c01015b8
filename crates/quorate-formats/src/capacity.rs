//! How much memory this process may have, so that a job is refused before the system kills it.

use std::fs::read_to_string;
use std::path::Path;
use std::sync::LazyLock;

use crate::FileError;

/// Something that cannot fit in memory.
#[derive(Debug, thiserror::Error)]
#[error("over {:.1} GB of memory, but {source_of_limit} allows {:.1} GB", needed / 1e9, limit / 1e9)]
pub struct Shortage {
    needed: f64,
    limit: f64,
    source_of_limit: &'static str,
}

#[derive(Debug, thiserror::Error)]
#[error("its rows need {0}.\nName fewer columns, or cut the file over more machines.")]
struct TooManyRows(Shortage);

/// The number after `label` in a file of the system's, if there is one.
fn stated(path: &str, label: &str) -> Option<f64> {
    let text = read_to_string(path).ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix(label))?;
    line.split_whitespace().next()?.parse().ok()
}

/// The least of the limits that the system states, in bytes, and what sets it.
static LIMIT: LazyLock<Option<(f64, &str)>> = LazyLock::new(|| {
    let installed = stated("/proc/meminfo", "MemTotal:").zip(stated("/proc/meminfo", "SwapTotal:"));
    let limits = [
        (
            installed.map(|(memory, swap)| 1024.0 * (memory + swap)),
            "this machine",
        ),
        (
            stated("/proc/self/limits", "Max address space"),
            "`ulimit -v`",
        ),
        (stated("/sys/fs/cgroup/memory.max", ""), "this container"),
        (
            stated("/sys/fs/cgroup/memory/memory.limit_in_bytes", ""),
            "this container",
        ),
    ];
    let known = limits
        .into_iter()
        .filter_map(|(bytes, source)| Some((bytes?, source)));
    known.min_by(|a, b| a.0.total_cmp(&b.0))
});

/// Refuses so many numbers of eight bytes, if they are known not to fit.
pub fn require(numbers: usize) -> Result<(), Shortage> {
    let needed = 8.0 * numbers as f64;
    match *LIMIT {
        Some((limit, source_of_limit)) if needed > limit => Err(Shortage {
            needed,
            limit,
            source_of_limit,
        }),
        _ => Ok(()),
    }
}

/// Like [`require`], for a table's cells. A list that grows, or is copied, holds them twice.
pub(crate) fn require_cells(path: &Path, cells: usize) -> Result<(), FileError> {
    require(cells.saturating_mul(2)).map_err(|shortage| FileError::new(path, TooManyRows(shortage)))
}
