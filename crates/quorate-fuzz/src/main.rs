//! Feeds libFuzzer's inputs to the target that `QUORATE_FUZZ` names. `run`, beside this crate's manifest,
//! builds and starts it. Any error is a pass, and only a panic, a hang or a huge allocation is a find.

#![no_main]

mod decoders;
mod parsers;

use std::sync::LazyLock;

static TARGET: LazyLock<String> =
    LazyLock::new(|| std::env::var("QUORATE_FUZZ").expect("QUORATE_FUZZ names a target"));

libfuzzer_sys::fuzz_target!(|input: &[u8]| match TARGET.as_str() {
    "table" => parsers::table(input),
    "model" => parsers::model(input),
    "stochastic" => parsers::stochastic(input),
    "matpower" => parsers::matpower(input),
    "schedule" => parsers::schedule(input),
    "formulas" => decoders::formulas(input),
    "frames" => decoders::frames(input),
    "checkpoints" => decoders::checkpoints(input),
    other => panic!("there is no target {other}"),
});
