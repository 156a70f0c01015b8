//! A release's checkpoints go on to its answer, whichever arithmetic has changed since.

use super::{assert_same_objective, cases, copy_folder, sample, scratch_with_inputs, text};

fn assert_all_resume(folder: &str) {
    let scratch = scratch_with_inputs();
    for case in cases(folder) {
        let (name, command) = (text(&case, "name"), text(&case, "command"));
        let saves = format!("saves/{name}");
        copy_folder(&sample(folder).join(name), &scratch.path(&saves));
        eprintln!("{folder}/{name}, saved at round {}", case["round"]);
        let finished = scratch.run(&format!("{command} --json --checkpoint {saves}"));
        let says = |words: &str| finished.stderr.contains(words);
        // With no iterate to go on from, a run may say so and solve again.
        let starts_again = case["has_iterate"] == false && says("holds no iterate");
        assert!(
            says("resuming from checkpoint") || starts_again,
            "{name} did not resume:\n{}",
            finished.stderr
        );
        assert_same_objective(name, &case, &finished.result(text(&case, "status")));
    }
}

#[test]
fn checkpoints_of_format_1_resume() {
    assert_all_resume("checkpoints-1");
}

#[test]
fn checkpoints_of_format_2_resume() {
    assert_all_resume("checkpoints-2");
}

#[test]
fn checkpoints_from_builds_with_other_solver_constants_resume() {
    assert_all_resume("checkpoints-1-retuned");
    assert_all_resume("checkpoints-2-retuned");
}

#[test]
fn a_state_whose_details_are_unknown_goes_on_from_its_iterates() {
    assert_all_resume("checkpoints-2-other-details");
}
