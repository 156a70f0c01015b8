//! No choice of units changes what `minimize` finds. Each problem is built from its answer or its ray.

use quorate_core::linalg::dot;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::support::cohort::assert_close;
use crate::support::{Finished, Scratch};

const BLOCKS: usize = 3;
const SEEDS: u64 = 4;
const OPEN: f64 = f64::INFINITY;

#[derive(Clone)]
struct Variable {
    /// Its row of Q, up to the diagonal.
    curvature: Vec<f64>,
    slope: f64,
    ends: [f64; 2],
    /// Its column of the map. Missing entries are 0.
    column: Vec<f64>,
    answer: f64,
    /// What its value is multiplied by in the files.
    unit: f64,
}

impl Variable {
    fn alone(index: usize, curvature: f64, slope: f64, ends: [f64; 2], answer: f64) -> Self {
        let curvature = [vec![0.0; index], vec![curvature]].concat();
        Self {
            curvature,
            slope,
            ends,
            column: Vec::new(),
            answer,
            unit: 1.0,
        }
    }
}

#[derive(Clone)]
struct Problem {
    blocks: Vec<Vec<Variable>>,
    /// Each row's right side, price and unit. Blocks with no rows agree.
    rows: Vec<[f64; 3]>,
    cost_unit: f64,
    status: &'static str,
}

fn curvature(block: &[Variable], i: usize, j: usize) -> f64 {
    block[i.max(j)].curvature[i.min(j)]
}

fn entry(variable: &Variable, row: usize) -> f64 {
    variable.column.get(row).copied().unwrap_or(0.0)
}

fn power(rng: &mut ChaCha8Rng) -> f64 {
    10_f64.powf(rng.random_range(-6.0..6.0))
}

fn signed(rng: &mut ChaCha8Rng) -> f64 {
    rng.random_range(0.5..2.0) * if rng.random() { 1.0 } else { -1.0 }
}

fn run(scratch: &Scratch, blocks: Vec<Value>, options: &str) -> Finished {
    let mut command = format!("quorate minimize {options} --transport sim --json --out out");
    for (index, mut block) in blocks.into_iter().enumerate() {
        block["format"] = json!(1);
        scratch.write(&format!("b{index}.json"), block.to_string());
        command += &format!(" b{index}.json");
    }
    scratch.run(&command)
}

impl Problem {
    /// Quadratics on boxes. Some variables are at a bound, and some of them and of the prices are 0.
    fn planted(rng: &mut ChaCha8Rng, rows: usize) -> Self {
        let size = 8;
        let sparse = |rng: &mut ChaCha8Rng| signed(rng) * f64::from(rng.random_bool(0.7));
        let prices = Vec::from_iter((0..rows).map(|_| sparse(rng)));
        let mut answer = Vec::from_iter((0..size).map(|_| sparse(rng)));
        let (mut blocks, mut left_over) = (Vec::new(), vec![0.0; size]);
        for index in 0..BLOCKS {
            if rows > 0 {
                answer.fill_with(|| sparse(rng));
            }
            let mut block = Vec::from_iter((0..size).map(|j| {
                let mut variable =
                    Variable::alone(j, rng.random_range(2.0..4.0), 0.0, [-OPEN, OPEN], answer[j]);
                variable.curvature[..j].fill_with(|| sparse(rng) / 8.0);
                variable.column = Vec::from_iter((0..rows).map(|_| sparse(rng)));
                variable
            }));
            for j in 0..size {
                let mut slope: f64 = (0..rows).map(|k| entry(&block[j], k) * prices[k]).sum();
                if rows == 0 {
                    slope = if index + 1 < BLOCKS {
                        sparse(rng)
                    } else {
                        -left_over[j]
                    };
                    left_over[j] += slope;
                }
                match rng.random_range(0..4) {
                    0 => (block[j].ends[0], slope) = (answer[j], slope + 1.0),
                    1 => block[j].ends = [answer[j] - 1.0, answer[j] + 2.0],
                    _ => {}
                }
                block[j].slope = slope
                    - (0..size)
                        .map(|i| curvature(&block, i, j) * answer[i])
                        .sum::<f64>();
            }
            blocks.push(block);
        }
        let right = |k: usize| {
            blocks
                .iter()
                .flatten()
                .map(|v| entry(v, k) * v.answer)
                .sum()
        };
        let rows = Vec::from_iter((0..rows).map(|k| [right(k), prices[k], 1.0]));
        Self {
            blocks,
            rows,
            cost_unit: 1.0,
            status: "converged",
        }
    }

    /// x₀ = 1 and each later variable is 1,000 times the one before, at a linear cost on the last.
    fn chain() -> Self {
        let (length, factor) = (4, 1e3_f64);
        let link = |k: usize| {
            let is_last = k + 1 == length;
            let mut variable = Variable::alone(
                0,
                0.0,
                f64::from(is_last),
                [0.0, OPEN],
                factor.powi(k as i32),
            );
            variable.column = [vec![0.0; k], vec![1.0, -factor]].concat();
            variable.column.truncate(length);
            vec![variable]
        };
        let row = |k: usize| [f64::from(k == 0), factor.powi((length - 1 - k) as i32), 1.0];
        Self {
            blocks: (0..length).map(link).collect(),
            rows: (0..length).map(row).collect(),
            cost_unit: 1.0,
            status: "converged",
        }
    }

    /// Adds a variable to each block, with these slopes and ends, and a row on them if there are rows.
    fn extended(mut self, parts: [(f64, [f64; 2], f64); BLOCKS], status: &'static str) -> Self {
        for (block, (slope, ends, entry)) in self.blocks.iter_mut().zip(parts) {
            let mut variable = Variable::alone(block.len(), 0.0, slope, ends, 0.0);
            variable.column = [vec![0.0; self.rows.len()], vec![entry]].concat();
            block.push(variable);
        }
        self.rows.extend(self.rows.first().map(|_| [0.5, 0.0, 1.0]));
        Self { status, ..self }
    }

    fn infeasible(self) -> Self {
        self.extended(
            [
                (1.0, [0.0, 1.0], 1.0),
                (-1.0, [2.0, OPEN], 2.0),
                (0.0, [-1.0, 5.0], 1.0),
            ],
            "infeasible",
        )
    }

    fn unbounded(self) -> Self {
        self.extended(
            [
                (-3.0, [0.0, OPEN], 1.0),
                (1.0, [1.0, OPEN], -2.0),
                (0.5, [0.0, OPEN], 1.0),
            ],
            "unbounded",
        )
    }

    fn rescaled(mut self, rng: &mut ChaCha8Rng) -> Self {
        let agreed = Vec::from_iter(self.blocks[0].iter().map(|_| power(rng)));
        for block in &mut self.blocks {
            for (variable, &agreed) in block.iter_mut().zip(&agreed) {
                variable.unit = if self.rows.is_empty() {
                    agreed
                } else {
                    power(rng)
                };
            }
        }
        self.rows.iter_mut().for_each(|row| row[2] = power(rng));
        Self {
            cost_unit: power(rng),
            ..self
        }
    }

    /// A variable that no row touches, held at its bound by a huge cost.
    fn with_private_cost(mut self) -> Self {
        for block in &mut self.blocks {
            block.push(Variable::alone(block.len(), 0.0, 1e9, [1.0, 2.0], 1.0));
        }
        self
    }

    /// Gives the blocks a second problem's variables and rows, with its costs times `size`.
    fn beside(mut self, other: Self, size: f64) -> Self {
        for (block, more) in self.blocks.iter_mut().zip(other.blocks) {
            let before = block.len();
            block.extend(more.into_iter().map(|v| {
                Variable {
                    curvature: [
                        vec![0.0; before],
                        v.curvature.iter().map(|q| size * q).collect(),
                    ]
                    .concat(),
                    slope: size * v.slope,
                    column: [vec![0.0; self.rows.len()], v.column].concat(),
                    ..v
                }
            }));
        }
        self.rows.extend(
            other
                .rows
                .iter()
                .map(|&[right, _, unit]| [right, f64::NAN, unit]),
        );
        self
    }

    fn file(&self, index: usize) -> Value {
        let (block, cost) = (&self.blocks[index], self.cost_unit);
        let each = |value: &dyn Fn(usize, &Variable) -> f64| {
            Vec::from_iter(block.iter().enumerate().map(|(j, v)| value(j, v)))
        };
        let matrix = (0..block.len())
            .map(|i| each(&|j, v| cost * curvature(block, i, j) / (v.unit * block[i].unit)));
        let [lower, upper] = [0, 1].map(|end| each(&|_, v| v.ends[end] * v.unit));
        let mut file = json!({
            "variables": block.len(),
            "quadratic": { "matrix": Vec::from_iter(matrix), "linear": each(&|_, v| cost * v.slope / v.unit) },
            "proximal": { "box": { "lower": lower, "upper": upper } },
        });
        if !self.rows.is_empty() {
            let rows = self.rows.iter().enumerate();
            file["map"] = json!({ "dense": Vec::from_iter(rows.map(|(k, row)| each(&|_, v| row[2] * entry(v, k) / v.unit))) });
            file["right"] = Value::from_iter(
                self.rows
                    .iter()
                    .map(|row| row[0] * row[2] * f64::from(index == 0)),
            );
        }
        file
    }

    /// What is wrong with the result, if anything.
    fn fault(&self, options: &str) -> Option<String> {
        let (scratch, files) = (
            Scratch::new(),
            (0..self.blocks.len()).map(|index| self.file(index)),
        );
        let finished = run(
            &scratch,
            files.collect(),
            &format!("{options} --max-rounds 5000"),
        );
        let Ok(result) = serde_json::from_str::<Value>(&finished.stdout) else {
            return Some(finished.stderr);
        };
        if result["status"] != self.status {
            return Some(format!("{} in place of {}", result["status"], self.status));
        } else if self.status != "converged" {
            return None;
        }
        let mut pairs = Vec::new();
        for (index, block) in self.blocks.iter().enumerate() {
            let table = scratch.read(&format!("out/b{index}-variables.csv"));
            let values = table
                .lines()
                .skip(1)
                .map(|line| line.split_once(',').unwrap().1.parse::<f64>().unwrap());
            pairs.extend(values.zip(block).map(|(x, v)| (x / v.unit, v.answer)));
        }
        for (k, [_, price, unit]) in self.rows.iter().enumerate() {
            pairs.push((
                result["prices"][k].as_f64().unwrap() * unit / self.cost_unit,
                *price,
            ));
        }
        let wrong = pairs
            .iter()
            .find(|(found, wanted)| (found - wanted).abs() > 1e-4 * wanted.abs().max(1.0));
        wrong.map(|(found, wanted)| format!("{found} in place of {wanted}"))
    }
}

/// Runs each problem as it is and in each disguise.
fn check(rows: usize, methods: &[&str], make: impl Fn(Problem) -> Problem) {
    let mut faults = Vec::new();
    for seed in 0..SEEDS {
        let rng = &mut ChaCha8Rng::seed_from_u64(seed);
        let plain = make(Problem::planted(rng, rows));
        let disguises = [
            ("plain", plain.clone()),
            ("rescaled", plain.clone().rescaled(rng)),
            ("with a private cost", plain.clone().with_private_cost()),
            (
                "beside another",
                plain
                    .clone()
                    .beside(Problem::planted(rng, rows), power(rng)),
            ),
        ];
        for (disguise, problem) in disguises {
            for options in methods {
                faults.extend(
                    problem
                        .fault(options)
                        .map(|fault| format!("seed {seed}, {disguise}, {options}: {fault}")),
                );
            }
        }
    }
    assert!(faults.is_empty(), "{faults:#?}");
}

const COUPLED: [&str; 2] = ["", "--method admm --graph ring"];
const AGREEING: [&str; 3] = ["", "--method admm", "--method dadmm --graph ring"];

#[test]
fn coupled_blocks_reach_a_known_optimum() {
    check(4, &COUPLED, |problem| problem);
}

#[test]
fn agreeing_blocks_reach_a_known_optimum() {
    check(0, &AGREEING, |problem| problem);
}

#[test]
fn a_chain_of_multipliers_is_neither_infeasible_nor_mispriced() {
    check(4, &["", "--method admm"], |_| Problem::chain());
}

#[test]
fn basis_pursuit_takes_under_2000_rounds_in_each_form() {
    let (rng, columns) = (&mut ChaCha8Rng::seed_from_u64(0), 200);
    let matrix = Vec::from_iter(
        (0..50).map(|_| Vec::from_iter((0..columns).map(|_| rng.random_range(-1.0..1.0)))),
    );
    let signal = Vec::from_iter((0..columns).map(|k| signed(rng) * f64::from(k % 23 == 0)));
    let right = Vec::from_iter(matrix.iter().map(|row| dot(row, &signal)));
    let by_columns = |parts: usize| {
        let (width, right) = (
            columns / parts,
            Vec::from_iter(right.iter().map(|b| b / parts as f64)),
        );
        Vec::from_iter((0..parts).map(|k| {
            let part = Vec::from_iter(matrix.iter().map(|row| &row[k * width..][..width]));
            json!({ "variables": width, "proximal": { "l1": 1 }, "map": { "dense": part }, "right": right })
        }))
    };
    let agreeing = vec![
        json!({ "variables": columns, "proximal": { "l1": 1 } }),
        json!({ "variables": columns, "proximal": { "affine": { "matrix": matrix, "right": right } } }),
    ];
    for blocks in [by_columns(1), by_columns(4), agreeing] {
        let result = run(&Scratch::new(), blocks, "--max-rounds 2000").result("converged");
        assert_close(
            result["objective"].as_f64().unwrap(),
            signal.iter().map(|x| x.abs()).sum(),
            1e-5,
            "the least sum",
        );
    }
}

#[test]
fn a_ray_does_not_make_an_infeasible_problem_unbounded() {
    let block = |slope: f64, sign: f64, right: [f64; 2]| json!({ "variables": 1, "quadratic": { "linear": [slope] }, "map": { "dense": [[sign], [sign]] }, "right": right });
    let blocks = vec![block(-1.0, 1.0, [1.0, 2.0]), block(0.0, -1.0, [0.0; 2])];
    run(&Scratch::new(), blocks, "").result("infeasible");
}

#[test]
fn coupled_blocks_prove_infeasibility() {
    check(4, &COUPLED, Problem::infeasible);
}

#[test]
fn agreeing_blocks_prove_infeasibility() {
    check(0, &AGREEING, Problem::infeasible);
}

#[test]
fn coupled_blocks_prove_a_known_ray() {
    check(4, &COUPLED, Problem::unbounded);
}

#[test]
fn agreeing_blocks_prove_a_known_ray() {
    check(0, &AGREEING, Problem::unbounded);
}
