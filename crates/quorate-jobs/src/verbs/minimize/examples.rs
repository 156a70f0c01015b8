//! Small problems for `minimize`, each of a form that some methods are made for.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::{Value, json};

type Files = Vec<(String, String)>;

/// Writes a file with one key to a line.
fn file(name: &str, keys: Value) -> (String, String) {
    let lines = keys
        .as_object()
        .into_iter()
        .flatten()
        .map(|(key, value)| format!(",\n  \"{key}\": {value}"));
    (
        format!("{name}.json"),
        format!("{{\n  \"format\": 1{}\n}}\n", String::from_iter(lines)),
    )
}

fn diagonal(entries: &[f64]) -> Vec<Vec<f64>> {
    let row = |i: usize| {
        Vec::from_iter((0..entries.len()).map(|j| if i == j { entries[i] } else { 0.0 }))
    };
    (0..entries.len()).map(row).collect()
}

/// (‖x − centre‖² − radius²)/2.
fn distance_from(centre: &[f64], radius: f64) -> Value {
    let squares: f64 = centre.iter().map(|x| x * x).sum();
    json!({
        "matrix": diagonal(&vec![1.0; centre.len()]),
        "linear": Vec::from_iter(centre.iter().map(|x| 0.0 - x)),
        "constant": (squares - radius * radius) / 2.0,
    })
}

fn noise(seed: u64) -> impl FnMut() -> f64 {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    move || (100.0 * rng.sample::<f64, _>(StandardNormal)).round() / 100.0
}

pub(crate) fn discs() -> Files {
    let town = |(name, wish, centre): (&str, [f64; 2], [f64; 2])| {
        file(
            name,
            json!({ "variables": 2, "quadratic": distance_from(&wish, 0.0), "inequalities": [distance_from(&centre, 3.0)] }),
        )
    };
    let towns = [
        ("east", [6.0, 3.0], [2.0, 0.0]),
        ("north", [3.0, 7.0], [0.0, 2.0]),
        ("west", [0.0, 2.0], [-1.0, 0.0]),
    ];
    let road = file("road", json!({ "matrix": [[1, -1]], "right": [0] }));
    towns.map(town).into_iter().chain([road]).collect()
}

pub(crate) fn lens() -> Files {
    let party = |name, wish: [f64; 2], centre: [f64; 2], sign: f64| {
        let (cost, disc) = (distance_from(&wish, 0.0), distance_from(&centre, 5.0));
        file(
            name,
            json!({ "variables": 2, "quadratic": cost, "inequalities": [disc], "map": { "scaled": sign } }),
        )
    };
    vec![
        party("left", [-1.0, 9.0], [-3.0, 0.0], 1.0),
        party("right", [2.0, 7.0], [3.0, 0.0], -1.0),
    ]
}

pub(crate) fn markets() -> Files {
    let plant = |(name, slopes, costs, demand): (&str, [f64; 2], [f64; 2], [f64; 2])| {
        let keys = json!({
            "variables": 2,
            "quadratic": { "matrix": diagonal(&slopes), "linear": costs },
            "proximal": { "box": { "lower": [0, 0], "upper": [8, 6] } },
            "map": { "dense": [[1, 0], [0.5, 1]] },
            "right": demand,
        });
        file(name, keys)
    };
    let plants = [
        ("coast", [1.0, 2.0], [2.0, 5.0], [6.0, 4.0]),
        ("hills", [2.0, 1.0], [4.0, 1.0], [3.0, 7.0]),
        ("plain", [0.5, 3.0], [1.0, 3.0], [5.0, 5.0]),
        ("river", [3.0, 1.5], [6.0, 2.0], [4.0, 6.0]),
    ];
    plants.map(plant).into()
}

pub(crate) fn portfolio() -> Files {
    let keys = json!({
        "variables": 4,
        "quadratic": { "matrix": [[4, 1, 0, 0], [1, 9, 2, 0], [0, 2, 16, 3], [0, 0, 3, 25]] },
        "proximal": { "box": { "lower": [0, 0, 0, 0], "upper": [0.4, 0.4, 0.4, 0.4] } },
        "map": { "dense": [[1, 1, 1, 1], [1, 2, 3, 5]] },
        "right": [1, 2.2],
    });
    vec![file("fund", keys)]
}

pub(crate) fn denoise() -> Files {
    let mut noise = noise(5);
    let signal = Vec::from_iter((0..24).map(|k| [0.0, 5.0, 2.0][k / 8] + noise() / 2.0));
    let differences = Vec::from_iter((0..23).flat_map(|k| [(k, k, -1), (k, k + 1, 1)]));
    let map = json!({ "sparse": { "rows": 23, "entries": differences } });
    vec![
        file(
            "estimate",
            json!({ "variables": 24, "quadratic": distance_from(&signal, 0.0), "map": map }),
        ),
        file(
            "jumps",
            json!({ "variables": 23, "proximal": { "l1": 1.5 }, "map": { "scaled": -1 } }),
        ),
    ]
}

/// Chen, He, Ye and Yuan (2016).
pub(crate) fn three_blocks() -> Files {
    let block = |(name, column): (&str, [u8; 3])| {
        file(
            name,
            json!({ "variables": 1, "map": { "dense": column.map(|a| [a]) }, "right": column }),
        )
    };
    [("x1", [1, 1, 1]), ("x2", [1, 1, 2]), ("x3", [1, 2, 2])]
        .map(block)
        .into()
}

pub(crate) fn sparse_signal() -> Files {
    let mut noise = noise(6);
    let matrices = [0; 2].map(|_| [0; 24].map(|_| [0; 6].map(|_| noise())));
    let measured = Vec::from_iter(
        (0..24).map(|k| 3.0 * matrices[0][k][1] - 2.0 * matrices[1][k][4] + noise() / 10.0),
    );
    let band = |name, matrix| {
        file(
            name,
            json!({ "variables": 6, "proximal": { "l0": 0.5 }, "map": { "dense": matrix } }),
        )
    };
    vec![
        band("band1", matrices[0]),
        band("band2", matrices[1]),
        file(
            "sensor",
            json!({ "variables": 24, "quadratic": distance_from(&measured, 0.0), "map": { "scaled": -1 } }),
        ),
    ]
}

pub(crate) fn saddle() -> Files {
    let bent = json!({
        "variables": 3,
        "quadratic": { "matrix": [[-2, 1, 0], [1, 1, 0], [0, 0, -1]], "linear": [-0.5, 1, 0.25] },
        "proximal": { "box": { "lower": [-1, -1, -1], "upper": [1, 1, 1] } },
        "map": { "dense": [[1, 1, 0], [0, 1, 1]] },
    });
    let price = json!({ "variables": 2, "quadratic": distance_from(&[1.0, -2.0], 0.0), "map": { "scaled": -1 } });
    vec![file("bent", bent), file("price", price)]
}

pub(crate) fn ellipse() -> Files {
    let half = |name, cost: [[f64; 2]; 2], axes: [f64; 2]| {
        let keys = json!({
            "variables": 2,
            "start": [0.5, 0.25],
            "quadratic": { "matrix": cost },
            "proximal": { "ball": { "centre": [0, 0], "radius": 2 } },
            "map": { "quadratic": [{ "matrix": diagonal(&axes) }] },
            "right": [0.5],
        });
        file(name, keys)
    };
    vec![
        half("first", [[2.0, 1.0], [1.0, -1.0]], [2.0, 4.0]),
        half("second", [[-3.0, 0.0], [0.0, 1.0]], [2.0, 1.0]),
    ]
}
