//! Tests that start the real programs as separate processes. They share one binary to build quickly.
//!
//! Those marked `ignore` need the reference data or Docker. Run them with `-- --ignored`.

mod reference_cases;
mod support;
