//! The readers of users' files. Where one reads several, a form feed parts them in the input.

use std::path::PathBuf;

use quorate_formats::model::StochasticProgram;
use quorate_formats::table::Request;
use quorate_formats::{edges, matpower, model, schedule, table};

/// Written to the working folder.
fn files<const N: usize>(input: &[u8]) -> [PathBuf; N] {
    let mut parts = input.splitn(N, |&byte| byte == b'\x0c');
    std::array::from_fn(|k| {
        let path = PathBuf::from(format!("input-{k}"));
        std::fs::write(&path, parts.next().unwrap_or_default()).expect("the folder can be written");
        path
    })
}

/// Delimited text, LIBSVM and lists of edges.
pub fn table(input: &[u8]) {
    // Other crates decode Parquet and workbooks, and the reader catches their panics.
    if input.starts_with(b"PAR1") || input.starts_with(b"PK") {
        return;
    }
    let [path] = &files(input);
    let request = Request {
        categorical: vec!["g".into()],
        labels: vec!["y".into()],
        missing: vec![".".into(), "-99".into()],
        ..Request::default()
    };
    let by_value = table::split_by(path, &request, "g")
        .into_iter()
        .flatten()
        .take(1);
    let parts = table::split(path, &request, 2).into_iter().flatten();
    for part in parts.chain(by_value.map(|(_, part)| part)) {
        let _ = table::read(path, &request, &part);
    }
    let _ = edges::read(path);
}

/// MPS or LP, and its blocks.
pub fn model(input: &[u8]) {
    let [program, blocks] = &files(input);
    if let Ok(model) = model::read(program)
        && let Ok(blocks) = model::read_blocks(blocks, &model)
    {
        (0..blocks.count()).for_each(|block| drop(blocks.cut(&model, block)));
    }
}

pub fn stochastic(input: &[u8]) {
    let [core, time, chance] = &files(input);
    if let Ok(program) = StochasticProgram::read([core, time, chance]) {
        program.share(0, program.scenarios().div_ceil(20));
    }
}

pub fn matpower(input: &[u8]) {
    let [case] = &files(input);
    let _ = matpower::read(case);
    let _ = matpower::read_ac(case);
}

pub fn schedule(input: &[u8]) {
    let [grid, loads] = &files(input);
    for zone in [None, Some("Europe/Berlin")] {
        if let Ok(slots) = schedule::read_slots(grid, zone, &[]) {
            let _ = schedule::read_loads(loads, &slots.axis, &[], |_| {});
        }
    }
}
