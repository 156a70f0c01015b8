//! A release's results still predict, and its commands still give their keys and answers.

use std::mem::discriminant;

use serde_json::Value;

use super::{assert_same_objective, cases, read, scratch_with_inputs, text};

/// A coefficient this small may be left out, as a zero is.
const NEGLIGIBLE: f64 = 1e-9;

/// Numbers may differ by rounding, and labels not at all.
fn is_same_cell(then: &str, now: &str) -> bool {
    match (then.parse::<f64>(), now.parse::<f64>()) {
        (Ok(then), Ok(now)) => (now - then).abs() <= 1e-12 * then.abs().max(1.0),
        _ => then == now,
    }
}

fn is_same_row(then: &str, now: &str) -> bool {
    let mut cells = then.split(',').zip(now.split(','));
    then.split(',').count() == now.split(',').count()
        && cells.all(|(then, now)| is_same_cell(then, now))
}

/// Checks that `now` has every key and item of `then`, with the same JSON type.
fn assert_covers(path: &str, then: &Value, now: &Value) {
    assert!(
        discriminant(then) == discriminant(now),
        "{path} was {then}, and is {now}"
    );
    if let (Value::Object(then), Value::Object(now)) = (then, now) {
        for (key, value) in then {
            let is_zero = value.as_f64().is_some_and(|x| x.abs() < NEGLIGIBLE);
            match now.get(key) {
                Some(found) => assert_covers(&format!("{path}.{key}"), value, found),
                None => assert!(
                    is_zero && path.ends_with("coefficients"),
                    "{path}.{key} is gone"
                ),
            }
        }
    }
    if let (Value::Array(then), Value::Array(now)) = (then, now) {
        assert!(
            then.len() == now.len() || path.ends_with("warnings") || path.ends_with("at_fault"),
            "{path} had {} items, and has {}",
            then.len(),
            now.len()
        );
        for (then, now) in then.iter().zip(now) {
            assert_covers(&format!("{path}[]"), then, now);
        }
    }
}

/// Whether `value` has something at `steps`: keys, `*` for any key, and `[]` for any item.
fn has(value: &Value, steps: &[&str]) -> bool {
    let Some((&step, rest)) = steps.split_first() else {
        return true;
    };
    match (step, value) {
        ("[]", Value::Array(items)) => items.iter().any(|item| has(item, rest)),
        ("*", Value::Object(items)) => items.values().any(|item| has(item, rest)),
        _ => value.get(step).is_some_and(|item| has(item, rest)),
    }
}

#[test]
fn stored_models_give_their_stored_predictions() {
    let scratch = scratch_with_inputs();
    for case in cases("results-1") {
        let Some(file) = case["predict"].as_str() else {
            continue;
        };
        let name = text(&case, "name");
        scratch.write("model.json", read(&format!("results-1/{name}/result.json")));
        let finished = scratch.run(&format!("quorate predict model.json {file}"));
        assert_eq!(finished.code, Some(0), "{name}: {}", finished.stderr);
        let then = read(&format!("results-1/{name}/predictions.csv"));
        let now = finished.stdout;
        let mut rows = then.lines().zip(now.lines());
        assert!(
            then.lines().count() == now.lines().count()
                && rows.all(|(then, now)| is_same_row(then, now)),
            "{name} predicted\n{then}\nand predicts\n{now}"
        );
    }
}

#[test]
fn stored_commands_give_their_keys_and_answers() {
    let scratch = scratch_with_inputs();
    let mut results: Vec<(String, Value)> = Vec::new();
    for case in cases("results-1") {
        let (name, command) = (text(&case, "name"), text(&case, "command"));
        let stored = read(&format!("results-1/{name}/result.json"));
        let released: Value = serde_json::from_str(&stored).unwrap();
        let status = text(&released, "status");
        eprintln!("{command}");
        let result = scratch.run(&format!("{command} --json")).result(status);
        assert_covers(name, &released, &result);
        if status != "infeasible" {
            assert_same_objective(name, &released, &result);
        }
        results.push((command.split(' ').nth(1).unwrap().to_owned(), result));
    }
    for line in read("names-1/result-keys.txt").lines() {
        let (verb, path) = line.split_once(' ').unwrap();
        let path = path.replace("[]", ".[]");
        let steps: Vec<&str> = path.split('.').collect();
        let is_given = results
            .iter()
            .any(|(other, result)| other.as_str() == verb && has(result, &steps));
        assert!(is_given, "no result has the key: {line}");
    }
}
