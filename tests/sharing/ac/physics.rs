//! Checks a written answer against its case by complex currents. It shares nothing with the solver or
//! its reader.

use std::collections::HashMap;

use serde_json::Value;

use crate::sharing::{number, numbers};

type Complex = [f64; 2];

fn times([a, b]: Complex, [c, d]: Complex) -> Complex {
    [a * c - b * d, a * d + b * c]
}

fn over(z: Complex, [c, d]: Complex) -> Complex {
    times(z, [c, -d]).map(|part| part / (c * c + d * d))
}

fn polar(magnitude: f64, degrees: f64) -> Complex {
    [
        magnitude * degrees.to_radians().cos(),
        magnitude * degrees.to_radians().sin(),
    ]
}

fn table(case: &str, name: &str) -> Vec<Vec<f64>> {
    let text = String::from_iter(case.lines().flat_map(|line| line.split('%').next()));
    let body = text
        .split_once(&format!("mpc.{name} = ["))
        .map_or("", |(_, rest)| rest.split_once(']').unwrap().0);
    let row = |row: &str| Vec::from_iter(row.split_whitespace().map(|cell| cell.parse().unwrap()));
    body.split(';')
        .map(row)
        .filter(|row| !row.is_empty())
        .collect()
}

fn cost(row: &[f64], output: f64) -> f64 {
    let numbers = &row[4..4 + row[3] as usize * if row[0] == 1.0 { 2 } else { 1 }];
    if row[0] == 2.0 {
        return numbers
            .iter()
            .fold(0.0, |sum, coefficient| sum * output + coefficient);
    }
    let line = |p: &[f64]| p[1] + (p[3] - p[1]) * (output - p[0]) / (p[2] - p[0]);
    numbers
        .windows(4)
        .step_by(2)
        .map(line)
        .fold(f64::MIN, f64::max)
}

/// Asserts every limit, the flows, the cost and `violation`. The balance must hold to `megawatts`.
#[track_caller]
pub fn assert_obeys(case: &str, result: &Value, megawatts: f64) {
    let base: f64 = case
        .split_once("mpc.baseMVA = ")
        .unwrap()
        .1
        .split_once(';')
        .unwrap()
        .0
        .parse()
        .unwrap();
    let within = |value: f64, least: f64, most: f64, slack: f64| {
        assert!(
            least - slack <= value && value <= most + slack,
            "{value} is outside {least} to {most}"
        )
    };
    let (mut voltages, mut surplus, mut worst) = (HashMap::new(), HashMap::new(), 0.0_f64);
    for bus in table(case, "bus").iter().filter(|bus| bus[1] != 4.0) {
        let [magnitude, angle] =
            ["magnitude", "angle"].map(|key| number(&result["voltages"][bus[0].to_string()][key]));
        within(magnitude, bus[12], bus[11], megawatts / base);
        within(if bus[1] == 3.0 { angle } else { 0.0 }, 0.0, 0.0, megawatts);
        voltages.insert(bus[0] as u64, (polar(magnitude, angle), angle));
        surplus.insert(
            bus[0] as u64,
            [
                -bus[2] - bus[4] * magnitude.powi(2),
                -bus[3] + bus[5] * magnitude.powi(2),
            ],
        );
    }
    let mut inject = |bus: f64, [p, q]: Complex| {
        surplus
            .entry(bus as u64)
            .and_modify(|sum| *sum = [sum[0] + p, sum[1] + q])
            .or_default()[0]
    };

    let (generators, costs, mut total) = (table(case, "gen"), table(case, "gencost"), 0.0);
    let [real, reactive, flows] =
        ["generation", "reactive_generation", "flows"].map(|key| numbers(&result[key]));
    for (k, generator) in generators.iter().enumerate() {
        if generator[7] == 0.0 || !voltages.contains_key(&(generator[0] as u64)) {
            assert_eq!([real[k], reactive[k]], [0.0; 2]);
            continue;
        }
        within(real[k], generator[9], generator[8], 0.0);
        within(reactive[k], generator[4], generator[3], 0.0);
        inject(generator[0], [real[k], reactive[k]]);
        total += cost(&costs[k], real[k])
            + costs
                .get(generators.len() + k)
                .map_or(0.0, |row| cost(row, reactive[k]));
    }
    for (k, line) in table(case, "dcline").iter().enumerate() {
        let (flow, converters) = (
            number(&result["dc_flows"][k]),
            numbers(&result["dc_reactive"][k]),
        );
        within(flow, line[9], line[10], megawatts);
        within(converters[0], line[11], line[12], 0.0);
        within(converters[1], line[13], line[14], 0.0);
        inject(line[0], [-flow, converters[0]]);
        inject(line[1], [flow * (1.0 - line[16]) - line[15], converters[1]]);
    }
    for (k, branch) in table(case, "branch").iter().enumerate() {
        let ends = [0, 1].map(|end| voltages.get(&(branch[end] as u64)));
        let ([Some(&(from, from_angle)), Some(&(to, to_angle))], true) = (ends, branch[10] > 0.0)
        else {
            assert_eq!(flows[k], 0.0);
            continue;
        };
        // An ideal transformer passes the power on unchanged.
        let inner = over(
            from,
            polar(if branch[8] == 0.0 { 1.0 } else { branch[8] }, branch[9]),
        );
        let series = over([inner[0] - to[0], inner[1] - to[1]], [branch[2], branch[3]]);
        let powers = [(inner, 1.0), (to, -1.0)].map(|(voltage, sign)| {
            let charging = times(voltage, [0.0, branch[4] / 2.0]);
            times(
                voltage,
                [
                    sign * series[0] + charging[0],
                    -sign * series[1] - charging[1],
                ],
            )
            .map(|part| base * part)
        });
        (0..2).for_each(|end| _ = inject(branch[end], powers[end].map(|part| -part)));
        within(flows[k], powers[0][0], powers[0][0], 1e-7);
        within(
            from_angle - to_angle,
            branch[11],
            branch[12],
            (megawatts / base).to_degrees(),
        );
        let apparent = powers
            .map(|[p, q]| p.hypot(q))
            .into_iter()
            .fold(0.0, f64::max);
        if branch[5] > 0.0 {
            worst = worst.max(apparent - branch[5]);
            within(
                number(&result["loading"][k]),
                apparent / branch[5],
                apparent / branch[5],
                1e-8,
            );
        } else {
            assert!(result["loading"][k].is_null());
        }
    }
    worst = surplus
        .values()
        .flatten()
        .fold(worst, |worst, part| worst.max(part.abs()));
    within(number(&result["violation"]), worst, megawatts, 1e-7);
    within(
        number(&result["objective"]),
        total,
        total,
        1e-5 * total.abs(),
    );
}
