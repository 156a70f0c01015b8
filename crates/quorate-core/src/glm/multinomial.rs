//! Softmax cross-entropy: log Σₖ e^ηₖ − η_y. x holds one vector per class, class after class.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

use super::gram::gram;
use super::lanes::{self, BLOCK};
use super::{Evidence, Model, Weighted};
use crate::linalg::{Symmetric, dot, largest_eigenvalue};
use crate::{Curved, Function, Smooth};

/// From so many classes, and up to so many features, a Gram matrix for each pair of classes is
/// mostly overhead.
const MANY_CLASSES: usize = 4;
const FEW_FEATURES: usize = 64;
/// The rows of one product hold about so many numbers.
const PANEL: usize = 1 << 20;

/// A site's rows under the multinomial loss.
pub struct Multinomial {
    pub(super) data: Weighted,
    classes: usize,
    /// Each row's probabilities at `chances_at`.
    chances: Vec<f64>,
    chances_at: Vec<f64>,
}

/// From a row, its probabilities and a class k, gives [uₖ, vₖ, wₖ]. The row weighs u_a·v_b = u_b·v_a
/// for two classes, and wₖ for one.
trait Size: Fn(usize, &[f64], usize) -> [f64; 3] + Sync {}
impl<F: Fn(usize, &[f64], usize) -> [f64; 3] + Sync> Size for F {}

/// Replaces η by the probabilities, and gives the loss of class `y`.
pub fn softmax(eta: &mut [f64], y: usize) -> f64 {
    let top = eta.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let shortfall = top - eta[y];
    eta.iter_mut().for_each(|eta| *eta = (*eta - top).exp());
    let (own, rest) = (eta[y], others(eta, y));
    eta.iter_mut().for_each(|eta| *eta /= own + rest);
    shortfall + ((own - 1.0) + rest).ln_1p()
}

/// The sum of all but one entry. As 1 − pₖ, it keeps its digits when pₖ is near 1.
fn others(chances: &[f64], class: usize) -> f64 {
    chances[..class].iter().chain(&chances[class + 1..]).sum()
}

impl Multinomial {
    /// The targets must be below `classes`.
    pub fn new(data: Weighted, classes: usize) -> Self {
        Self {
            chances: vec![0.0; data.count() * classes],
            chances_at: Vec::new(),
            data,
            classes,
        }
    }

    fn find_chances(&mut self, x: &[f64]) {
        if self.chances_at != x {
            self.value(x);
        }
    }

    /// Forms X·v for each class. `visit` gets a row, those products and its stored probabilities,
    /// and gives a number. Returns Σ w·number, and then Σ w·xᵀ(what `visit` left in the products).
    fn pass(
        &mut self,
        v: &[f64],
        visit: impl Fn(usize, &mut [f64], &mut [f64]) -> f64 + Sync,
    ) -> Vec<f64> {
        let (data, classes, design) = (&self.data, self.classes, self.data.design());
        let mut rows_of_chances = Vec::from_iter(self.chances.chunks_mut(classes));
        lanes::sum(
            design,
            &mut rows_of_chances,
            1 + v.len(),
            |lane, chances, sums| {
                let mut images = vec![0.0; BLOCK * classes];
                for (rows, chances) in lanes::blocks(lane, chances) {
                    let images = &mut images[..rows.len() * classes];
                    design.multiply_each(rows.clone(), classes, v, images);
                    for ((row, image), chances) in
                        rows.clone().zip(images.chunks_mut(classes)).zip(chances)
                    {
                        let weight = data.unit * data.weight(row);
                        sums[0] += weight * visit(row, image, chances);
                        image.iter_mut().for_each(|entry| *entry *= weight);
                    }
                    design.add_each_transposed(rows, classes, images, &mut sums[1..]);
                }
            },
        )
    }

    /// The matrix on `columns` whose block for two classes is XᵀWX, where W holds each row's
    /// `size` for those classes. That may have either sign.
    fn blocks(&self, columns: &[usize], size: impl Size) -> Symmetric {
        let width = self.data.design().width();
        let [classes, features] = [usize::div_euclid, usize::rem_euclid].map(|part| {
            let mut parts: Vec<usize> = columns.iter().map(|&k| part(k, width)).collect();
            parts.sort_unstable();
            parts.dedup();
            parts
        });
        let is_full = classes.len() * features.len() <= 2 * columns.len();
        if !(is_full && classes.len() >= MANY_CLASSES && features.len() <= FEW_FEATURES) {
            return self.blocks_in_turn(columns, size);
        }
        let sums = self.all_blocks(&classes, &features, size);
        let place = |all: &[usize], k: usize| all.partition_point(|&other| other < k);
        let places = columns
            .iter()
            .map(|k| [place(&classes, k / width), place(&features, k % width)]);
        let places = Vec::from_iter(places);
        Symmetric::from_fn(columns.len(), |i, j| {
            let [block, entry] = [0, 1].map(|part| {
                let (a, b) = (places[i][part], places[j][part]);
                Symmetric::packed_length(a.max(b)) + a.min(b)
            });
            sums[block * Symmetric::packed_length(features.len()) + entry]
        })
    }

    /// A packed block for each pair of `classes`, in packed order. They are one matrix product: of each
    /// row's sizes for all pairs of classes, and its products for all pairs of `features`.
    fn all_blocks(&self, classes: &[usize], features: &[usize], size: impl Size) -> Vec<f64> {
        let design = self.data.design();
        let [blocks, entries] = [classes, features].map(|all| Symmetric::packed_length(all.len()));
        let height = (PANEL / (blocks + entries)).clamp(8, BLOCK);
        let mut chances = Vec::from_iter(self.chances.chunks(self.classes));
        lanes::sum(
            design,
            &mut chances,
            blocks * entries,
            |lane, chances, sums| {
                let [mut sizes, mut products, mut right, mut x] =
                    [(); 4].map(|()| Vec::<f64>::new());
                for (first, chances) in lane.step_by(height).zip(chances.chunks(height)) {
                    sizes.clear();
                    products.clear();
                    for (row, &p) in (first..).zip(chances) {
                        right.clear();
                        for &k in classes {
                            let [u, v, own] = size(row, p, k);
                            sizes.extend(right.iter().map(|v| u * v));
                            sizes.push(own);
                            right.push(v);
                        }
                        x.clear();
                        x.resize(features.len(), 0.0);
                        for (k, value) in design.row(row) {
                            features
                                .binary_search(&k)
                                .into_iter()
                                .for_each(|place| x[place] = value);
                        }
                        for (index, left) in x.iter().enumerate() {
                            products.extend(x[..=index].iter().map(|right| left * right));
                        }
                    }
                    matmul(
                        MatMut::from_column_major_slice_mut(sums, entries, blocks),
                        Accum::Add,
                        MatRef::from_column_major_slice(&products, entries, chances.len()),
                        MatRef::from_row_major_slice(&sizes, chances.len(), blocks),
                        1.0,
                        Par::Seq,
                    );
                }
            },
        )
    }

    /// [`Self::blocks`], by a Gram matrix for each pair of classes and each sign.
    fn blocks_in_turn(&self, columns: &[usize], size: impl Size) -> Symmetric {
        let (design, width) = (self.data.design(), self.data.design().width());
        let size = |row: usize, p: &[f64], a: usize, b: usize| match a == b {
            true => size(row, p, a)[2],
            false => size(row, p, a)[0] * size(row, p, b)[1],
        };
        let mut lower = vec![0.0; columns.len() * columns.len()];
        let slots = Vec::from_iter(0..columns.len());
        let by_class =
            Vec::from_iter(slots.chunk_by(|&i, &j| columns[i] / width == columns[j] / width));
        for (index, &first) in by_class.iter().enumerate() {
            for &second in &by_class[..=index] {
                let mut features =
                    Vec::from_iter(first.iter().chain(second).map(|&i| columns[i] % width));
                features.sort_unstable();
                features.dedup();
                let place = |i: usize| features.partition_point(|&k| k < columns[i] % width);
                let (a, b) = (columns[first[0]] / width, columns[second[0]] / width);
                for sign in [1.0, -1.0] {
                    let rows = self.chances.chunks(self.classes).enumerate();
                    let mut weights =
                        Vec::from_iter(rows.map(|(row, p)| (sign * size(row, p, a, b)).max(0.0)));
                    if weights.iter().all(|&weight| weight == 0.0) {
                        continue;
                    }
                    let block = gram(design, &mut weights, &features);
                    for &i in first {
                        let row = block.row(place(i));
                        second
                            .iter()
                            .for_each(|&j| lower[i * columns.len() + j] += sign * row[place(j)]);
                    }
                }
            }
        }
        Symmetric::from_lower(columns.len(), lower)
    }
}

/// ∂²loss/∂ηₖ².
fn curvature(p: &[f64], k: usize) -> f64 {
    p[k] * if p[k] > 0.5 { others(p, k) } else { 1.0 - p[k] }
}

/// The loss's second derivatives times a `weight`, as a [`Size`] gives them.
fn bends(weight: f64, p: &[f64], k: usize) -> [f64; 3] {
    [-weight * p[k], p[k], weight * curvature(p, k)]
}

/// ∂loss/∂ηₖ.
fn slope(p: &[f64], y: usize, k: usize) -> f64 {
    if k == y { -others(p, y) } else { p[k] }
}

impl Function for Multinomial {
    fn dimension(&self) -> usize {
        self.classes * self.data.design().width()
    }

    fn share(&self) -> f64 {
        self.data.share()
    }

    fn sampled(&mut self) -> Option<&mut dyn crate::Sampled> {
        Some(self)
    }

    fn smooth(&mut self) -> Option<&mut dyn Smooth> {
        Some(self)
    }

    fn curved(&mut self) -> Option<&mut dyn Curved> {
        Some(self)
    }
}

impl Smooth for Multinomial {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let rows = self.data.rows.clone();
        let sums = self.pass(x, |row, eta, chances| {
            let y = rows.targets[row] as usize;
            let loss = softmax(eta, y);
            chances.copy_from_slice(eta);
            eta[y] = slope(chances, y, y);
            loss
        });
        x.clone_into(&mut self.chances_at);
        gradient.copy_from_slice(&sums[1..]);
        sums[0]
    }

    /// The softmax's curvature is at most 1/2 (Böhning 1992).
    fn lipschitz(&mut self) -> f64 {
        0.51 * largest_eigenvalue(self.dimension(), |v| {
            self.pass(v, |_, _, _| 0.0).split_off(1)
        })
    }
}

impl Curved for Multinomial {
    fn hessian(&mut self, x: &[f64], columns: &[usize]) -> Symmetric {
        self.find_chances(x);
        let data = &self.data;
        self.blocks(columns, |row, p, k| {
            bends(data.unit * data.weight(row), p, k)
        })
    }

    fn hessian_diagonal(&mut self, x: &[f64]) -> Vec<f64> {
        self.find_chances(x);
        let (data, mut diagonal) = (&self.data, vec![0.0; x.len()]);
        for (class, out) in diagonal.chunks_mut(data.design().width()).enumerate() {
            let rows = self.chances.chunks(self.classes).enumerate();
            let weights = rows.map(|(row, p)| data.unit * data.weight(row) * curvature(p, class));
            data.design()
                .add_squares(0..data.count(), &Vec::from_iter(weights), out);
        }
        diagonal
    }

    fn hessian_product(&mut self, x: &[f64], v: &[f64]) -> Vec<f64> {
        self.find_chances(x);
        let bend = |_, image: &mut [f64], p: &mut [f64]| {
            let mean = dot(image, p);
            image
                .iter_mut()
                .zip(p)
                .for_each(|(u, p)| *u = *p * (*u - mean));
            0.0
        };
        self.pass(v, bend).split_off(1)
    }

    fn is_quadratic(&self) -> bool {
        false
    }
}

impl Model for Multinomial {
    fn value(&mut self, x: &[f64]) -> f64 {
        self.evaluate(x, &mut vec![0.0; x.len()])
    }

    fn evidence(&mut self, x: &[f64], sandwich: bool) -> Option<Evidence> {
        let deviance = 2.0 * self.value(x) / self.data.unit;
        let (data, all) = (&self.data, Vec::from_iter(0..x.len()));
        let score = |row: usize, p: &[f64], k| {
            data.weight(row) * slope(p, data.rows.targets[row] as usize, k)
        };
        Some(Evidence {
            deviance,
            pearson: 0.0,
            information: self.blocks(&all, |row, p, k| bends(data.weight(row), p, k)),
            scores: sandwich.then(|| match data.rows.groups.is_empty() {
                true => self.blocks(&all, |row, p, k| {
                    let score = score(row, p, k);
                    [score, score, score * score]
                }),
                false => data.score_products(x.len(), |row, sums| {
                    let p = &self.chances[row * self.classes..][..self.classes];
                    let slopes = Vec::from_iter((0..self.classes).map(|k| score(row, p, k)));
                    data.design()
                        .add_each_transposed(row..row + 1, self.classes, &slopes, sums);
                }),
            }),
        })
    }

    fn log_likelihood(&mut self, x: &[f64], _: f64) -> Option<f64> {
        Some(-self.value(x) / self.data.unit)
    }
}
