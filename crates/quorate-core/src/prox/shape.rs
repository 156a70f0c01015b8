//! What a built-in function tells of itself besides its prox: its subgradients, the support of its
//! domain, and how it grows along a ray (Rockafellar 1970, sections 8 and 13).

use crate::Term;
use crate::linalg::{axpy, dot, norm, sum_over};

/// The formula of an h. Nothing is known of an `Opaque` one.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub enum Shape<'a> {
    Opaque,
    Net {
        l1: f64,
        l2: f64,
    },
    Groups {
        weight: f64,
        sizes: &'a [usize],
    },
    Box {
        lower: &'a [f64],
        upper: &'a [f64],
    },
    Ball {
        centre: &'a [f64],
        radius: f64,
    },
    Simplex {
        total: f64,
    },
    /// Orthonormal rows with their right sides.
    Affine(&'a [(Vec<f64>, f64)]),
}

impl Shape<'_> {
    /// h = 0.
    pub(crate) const ABSENT: Self = Self::Net { l1: 0.0, l2: 0.0 };

    pub(crate) fn is_separable(&self) -> bool {
        matches!(self, Self::Net { .. } | Self::Box { .. })
    }

    /// hₖ of a separable h. Any other counts as 0.
    pub(crate) fn term(&self, k: usize) -> Term {
        match *self {
            Self::Net { l1, l2 } => Term {
                l1,
                l2,
                ..Term::FREE
            },
            Self::Box { lower, upper } => Term {
                lower: lower[k],
                upper: upper[k],
                ..Term::FREE
            },
            _ => Term::FREE,
        }
    }

    /// Drops the part of y along which yᵀx has no bound on the domain. Gives the greatest yᵀx for
    /// what is left, and the size of its terms. An unknown domain counts as the whole space.
    pub(crate) fn support(&self, y: &mut [f64], spare: &mut [f64]) -> [f64; 2] {
        let add = |[value, size]: [f64; 2], term: f64| [value + term, size + term.abs()];
        match *self {
            Self::Box { lower, upper } => {
                let terms = y.iter_mut().enumerate().map(|(k, y)| {
                    let end = if *y > 0.0 { upper[k] } else { lower[k] };
                    if end.is_finite() {
                        return *y * end;
                    }
                    *y = 0.0;
                    0.0
                });
                terms.fold([0.0; 2], add)
            }
            Self::Ball { centre, radius } => {
                let size = sum_over(y, centre, |y, c| (y * c).abs());
                add([dot(y, centre), size], radius * norm(y))
            }
            Self::Simplex { total } => add(
                [0.0; 2],
                total * y.iter().fold(f64::MIN, |top, y| y.max(top)),
            ),
            Self::Affine(basis) => {
                spare.copy_from_slice(y);
                y.fill(0.0);
                basis.iter().fold([0.0; 2], |[value, size], (axis, side)| {
                    let along = dot(axis, spare);
                    axpy(along, axis, y);
                    let terms = sum_over(axis, spare, |a, y| (a * y).abs());
                    [value + along * side, size + terms * side.abs()]
                })
            }
            Self::Opaque | Self::Net { .. } | Self::Groups { .. } => {
                y.fill(0.0);
                [0.0; 2]
            }
        }
    }

    /// Drops the part of d along which h may grow faster than linearly. Gives its rate of growth
    /// along what is left.
    pub(crate) fn recession(&self, d: &mut [f64]) -> f64 {
        match *self {
            Self::Net { l1, l2: 0.0 } => return l1 * d.iter().map(|d| d.abs()).sum::<f64>(),
            Self::Groups { weight, sizes } => {
                let mut rest = &*d;
                let lengths = sizes
                    .iter()
                    .filter_map(|&size| rest.split_off(..size).map(norm));
                return weight * lengths.sum::<f64>();
            }
            Self::Box { lower, upper } => {
                for (k, d) in d.iter_mut().enumerate() {
                    if (if *d > 0.0 { upper[k] } else { lower[k] }).is_finite() {
                        *d = 0.0;
                    }
                }
            }
            Self::Affine(basis) => {
                // With as many rows as columns, the projection would leave only its own rounding.
                if basis.len() >= d.len() {
                    d.fill(0.0);
                }
                // A second pass removes what rounding left of the first.
                for (axis, _) in basis.iter().chain(basis) {
                    axpy(-dot(axis, d), axis, d);
                }
            }
            Self::Opaque | Self::Net { .. } | Self::Ball { .. } | Self::Simplex { .. } => {
                d.fill(0.0)
            }
        }
        0.0
    }
}
