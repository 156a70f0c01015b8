use serde_json::{Value, json};

use super::{Report, page};

/// Each verb's keys, in their order. `null` stands for a number that is not finite.
fn verbs() -> Vec<Value> {
    let model = json!({ "loss": "logistic", "target": "y", "labels": ["no", "yes"], "levels": {},
        "columns": ["z", "a"], "libsvm": false, "offset": null, "exposure": null });
    vec![
        json!({ "rows": 9, "dropped_rows": 0, "intercept": 0.5, "coefficients": { "z": 1.0, "a": null },
            "model": model, "std_errors": { "z": 0.0 }, "intervals": { "z": [1.0, 1.0] },
            "p_values": { "z": null }, "ratios": { "z": [2.7, 0.0, null] },
            "inference": { "errors": "model", "distribution": "normal", "confidence": 0.95,
                "ratio": "odds ratio", "residual_degrees": 6, "deviance": 1.0, "dispersion": 1.0,
                "log_likelihood": null, "aic": null },
            "sites": [{ "name": "a", "rows": 9, "loss": 0.1, "auc": null }] }),
        json!({ "rows": 9, "dropped_rows": 0, "intercept": 0.5, "coefficients": {}, "model": model,
            "cv": { "folds": 2, "by_site": false, "loss": [1.0], "std_error": [null], "l1": 0.1,
                "l1_within_one_error": 0.1 },
            "l1": 0.1, "path": [{ "l1": 0.1, "objective": 1.0, "intercept": 0.5, "coefficients": {} }] }),
        json!({ "variables": {}, "prices": {}, "totals": {}, "violation": null, "at_fault": ["r"] }),
        json!({ "loads": 1, "peak_kw": null, "total_kw": [1.0], "prices": [null], "limit_prices": [0.0],
            "violation": 0.0 }),
        json!({ "ties": 1, "generation": [1.0], "flows": [1.0], "prices": { "2": 1.0, "1": 1.0 },
            "bus_areas": { "2": 1, "1": 2 }, "violation": 0.0, "generator_buses": [1],
            "branch_buses": [[1, 2]] }),
        json!({ "rows": 9, "dropped_rows": 0, "loadings": [{ "a": 1.0 }], "variances": [2.0],
            "explained": [1.0], "means": { "a": 0.0 }, "scales": { "a": 1.0 }, "violation": 0.0,
            "iterations": 1 }),
        json!({ "prices": [null], "violation": 0.0 }),
        json!({ "variables": [1.0], "violation": 0.0 }),
    ]
}

fn result(verb: &Value) -> Value {
    let head = json!({ "format": 1, "status": "converged", "method": "admm", "objective": 1.0,
        "optimality": 0.0, "tolerance": 1e-6, "rounds": 3, "bytes": 9, "seconds": 0.5, "workers": 2,
        "warnings": [] });
    let tail = json!({ "delays": { "max": 2, "mean": 0.5 },
        "graph": { "edges": 1, "tree_depth": 1, "root_bytes": 9, "links": [[0, 7]] },
        "usage": [{ "name": "a", "seconds": null, "sent": 1, "received": 2 }],
        "faults": { "drops": 1, "stalls": 0, "partitions": 0, "crashes": 0, "reconnections": 1 },
        "simulated_seconds": 0.5 });
    let parts = [&head, verb, &tail].map(|part| part.as_object().unwrap().clone());
    parts.into_iter().flatten().collect()
}

#[test]
fn a_result_is_written_as_it_was_read_less_unknown_keys() {
    for mut value in verbs().iter().map(result) {
        let text = serde_json::to_string_pretty(&value).unwrap();
        value["later"] = json!({ "release": [1] });
        let report = Report::from_json(&value.to_string()).unwrap();
        assert_eq!(report.to_json(), text);
        page::render("", None, maud::html! {}, &report, &[]);
    }
}

#[test]
fn a_malformed_result_is_refused_with_the_reason() {
    let verbs = verbs();
    let cases = [
        (
            0,
            "coefficients",
            json!([1.0]),
            "`fit`, invalid type: sequence",
        ),
        (0, "intervals", json!({ "z": [1.0] }), "invalid length 1"),
        (0, "model", json!({}), "missing field `loss`"),
        (1, "path", json!([]), "`path` and `cv.loss` differ"),
        (3, "prices", json!([]), "`total_kw` and `prices` differ"),
        (4, "flows", json!([]), "`flows` and `branch_buses` differ"),
        (
            5,
            "explained",
            json!([]),
            "`variances` and `explained` differ",
        ),
        (6, "usage", json!("none"), "invalid type: string"),
    ];
    let refusal = |value: Value| Report::from_json(&value.to_string()).unwrap_err().message;
    for (verb, key, damage, reason) in cases {
        let mut value = result(&verbs[verb]);
        value[key] = damage;
        let message = refusal(value);
        assert!(message.contains(reason), "{message}");
    }
    assert!(refusal(result(&json!({}))).contains("no verb's keys"));
}
