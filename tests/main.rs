//! Tests that start the real programs as separate processes. They share one binary to build quickly.
//!
//! Those marked `ignore` need the reference data or Docker. Run them with `-- --ignored`.

mod analysis;
mod architecture;
mod by_hand;
mod checkpoints;
mod command_line;
mod compose;
mod data_across_sites;
mod docs;
mod graphs;
mod help;
mod job_lists;
mod launcher;
mod limits;
mod losses;
mod meaning;
mod minimize;
mod minimize_names;
mod minimize_units;
mod networks;
mod nonconvex;
mod output_folder;
mod pca;
mod pooled_answer;
mod reference_cases;
mod released;
mod replanning;
mod report;
mod rounds;
mod secure_sums;
mod sharing;
mod support;
