//! The JSON files of `minimize`. `docs/reference/files.md` describes them.

use std::path::Path;

use quorate_admm::problems::composite::Equalities;
use quorate_core::prox;
use quorate_core::subproblem::composite::{Block, LeastSquares, Map, Quadratic};
use quorate_formats::read_text;
use quorate_net::Fault;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use super::values::{Count, Matrix, Version, bounded};
use crate::dataset::file_fault;

const MOST_BYTES: u64 = 1 << 30;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct BlockFile {
    #[serde(rename = "format")]
    _format: Version,
    variables: Count,
    start: Option<Vec<f64>>,
    quadratic: Option<QuadraticEntry>,
    least_squares: Option<System>,
    proximal: Option<ProximalEntry>,
    map: Option<MapEntry>,
    right: Option<Vec<f64>>,
    #[serde(default)]
    inequalities: Vec<QuadraticEntry>,
    names: Option<Vec<Option<String>>>,
    rows: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EqualitiesFile {
    #[serde(rename = "format")]
    _format: Version,
    matrix: Matrix,
    right: Vec<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct System {
    matrix: Matrix,
    right: Vec<f64>,
}

impl System {
    /// The matrix row by row, or nothing, which no function accepts, if it does not fit.
    fn entries(&self) -> Vec<f64> {
        if self.matrix.0.len() == self.right.len() {
            self.matrix.0.concat()
        } else {
            Vec::new()
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct QuadraticEntry {
    matrix: Option<Matrix>,
    linear: Option<Vec<f64>>,
    #[serde(default)]
    constant: f64,
}

impl QuadraticEntry {
    fn build(self, size: usize) -> Result<Quadratic, String> {
        let (matrix, linear) = (
            self.matrix.map_or(Vec::new(), |matrix| matrix.0),
            self.linear.unwrap_or(vec![0.0; size]),
        );
        match linear.len() == size
            && matrix
                .first()
                .is_none_or(|row| [row.len(), matrix.len()] == [size; 2])
        {
            true => Ok(Quadratic::new(&matrix.concat(), linear).plus(self.constant)),
            false => Err(format!(
                "a quadratic needs a {size} by {size} `matrix` and {size} numbers in `linear`, as `variables` says."
            )),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
enum ProximalEntry {
    L1(f64),
    ElasticNet {
        l1: f64,
        l2: f64,
    },
    GroupL2 {
        weight: f64,
        sizes: Vec<Count>,
    },
    L0(f64),
    TopK(Count),
    Mcp {
        weight: f64,
        concavity: f64,
    },
    Scad {
        weight: f64,
        concavity: f64,
    },
    /// `null` leaves an end open.
    Box {
        lower: Vec<Option<f64>>,
        upper: Vec<Option<f64>>,
    },
    Ball {
        centre: Vec<f64>,
        radius: f64,
    },
    Simplex(f64),
    Affine(System),
    Nuclear {
        weight: f64,
        rows: Count,
    },
    Orthonormal {
        rows: Count,
    },
}

impl ProximalEntry {
    fn add_to(self, block: Block) -> Block {
        let ends =
            |ends: Vec<Option<f64>>, open| ends.iter().map(|end| end.unwrap_or(open)).collect();
        match self {
            Self::L1(weight) => block.proximal(prox::ElasticNet::l1(weight)),
            Self::ElasticNet { l1, l2 } => block.proximal(prox::ElasticNet::new(l1, l2)),
            Self::GroupL2 { weight, sizes } => block.proximal(prox::GroupL2::new(
                weight,
                sizes.iter().map(|size| size.0).collect(),
            )),
            Self::L0(weight) => block.proximal(prox::Concave::l0(weight)),
            Self::TopK(count) => block.proximal(prox::TopK::new(count.0)),
            Self::Mcp { weight, concavity } => {
                block.proximal(prox::Concave::mcp(weight, concavity))
            }
            Self::Scad { weight, concavity } => {
                block.proximal(prox::Concave::scad(weight, concavity))
            }
            Self::Box { lower, upper } => block.proximal(prox::Bounds::new(
                ends(lower, f64::NEG_INFINITY),
                ends(upper, f64::INFINITY),
            )),
            Self::Ball { centre, radius } => block.proximal(prox::Ball::new(centre, radius)),
            Self::Simplex(total) => block.proximal(prox::Simplex::new(total)),
            Self::Affine(system) => {
                block.proximal(prox::Affine::new(&system.entries(), &system.right))
            }
            Self::Nuclear { weight, rows } => block.proximal(prox::Nuclear::new(weight, rows.0)),
            Self::Orthonormal { rows } => block.proximal(prox::Orthonormal::new(rows.0)),
        }
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields, rename_all = "snake_case")]
enum MapEntry {
    Scaled(f64),
    Dense(Matrix),
    Sparse {
        rows: Count,
        entries: Vec<(Count, Count, f64)>,
    },
    Quadratic(Vec<QuadraticEntry>),
}

impl MapEntry {
    fn build(self, size: usize) -> Result<Map, String> {
        Ok(match self {
            Self::Scaled(factor) => Map::scaled(size, factor),
            Self::Dense(Matrix(rows)) => Map::dense(rows.len(), rows[0].len(), rows.concat()),
            Self::Sparse { rows, entries } => Map::sparse(
                bounded("rows", rows)?,
                size,
                entries.iter().map(|(i, j, a)| (i.0, j.0, *a)).collect(),
            ),
            Self::Quadratic(rows) => Map::quadratic(
                size,
                rows.into_iter()
                    .map(|row| row.build(size))
                    .collect::<Result<_, _>>()?,
            ),
        })
    }
}

impl BlockFile {
    fn build(self) -> Result<Block, String> {
        let size = bounded("variables", self.variables)?;
        let mut block = Block::new(size).start(self.start.unwrap_or(vec![0.0; size]));
        block = match (self.quadratic, self.least_squares) {
            (Some(_), Some(_)) => {
                return Err("give `quadratic` or `least_squares`, not both.".into());
            }
            (Some(quadratic), None) => block.smooth(quadratic.build(size)?),
            (None, Some(system)) => block.smooth(LeastSquares::new(system.entries(), system.right)),
            (None, None) => block,
        };
        block = self
            .proximal
            .into_iter()
            .fold(block, |block, h| h.add_to(block));
        block = self.names.into_iter().fold(block, Block::names);
        block = self.rows.into_iter().fold(block, Block::rows);
        for inequality in self.inequalities {
            block = block.inequality(inequality.build(size)?);
        }
        match (self.map, self.right) {
            (Some(map), right) => Ok(block.coupled(map.build(size)?, right.unwrap_or_default())),
            (None, Some(_)) => Err("`right` needs a `map`.".into()),
            (None, None) => Ok(block),
        }
    }
}

/// The parser's message may quote the file, so other nodes only learn the place.
fn parse<T: DeserializeOwned>(path: &Path) -> Result<T, Fault> {
    let text = read_text(path, MOST_BYTES).map_err(file_fault)?;
    serde_json::from_str(&text).map_err(|error| {
        let place = format!("line {}, column {}", error.line(), error.column());
        let reason = error.to_string();
        let reason = reason
            .rsplit_once(" at line")
            .map_or(&*reason, |(reason, _)| reason);
        let file = path.file_name().unwrap_or_default().display();
        Fault {
            private: Some(format!(
                "{}, {place}: {reason}. See docs/reference/files.md.",
                path.display()
            )),
            ..Fault::new(format!(
                "{file}, {place}: this is not a file of `minimize`. See docs/reference/files.md."
            ))
        }
    })
}

pub(super) fn read_block(path: &Path) -> Result<Block, Fault> {
    let file = path.file_name().unwrap_or_default().display();
    parse::<BlockFile>(path)?
        .build()
        .map_err(|what| Fault::new(format!("{file}: {what}")))
}

pub(super) fn read_equalities(path: &Path) -> Result<Equalities, Fault> {
    let EqualitiesFile { matrix, right, .. } = parse(path)?;
    Ok(Equalities {
        matrix: matrix.0,
        right,
    })
}
