//! Multifrontal LDLᵀ factors of a sparse symmetric matrix that need not be definite (Duff and Reid 1983).
//!
//! A pivot that is too small is put off to a later front, so the count of negative eigenvalues can be
//! trusted. The last unknowns may be left standing, with their Schur complement. faer's sparse
//! factorizations offer neither.

mod front;
mod tree;

use front::Front;
use tree::{Node, assembly_tree};

const EQUILIBRATIONS: usize = 3;

/// A row, a column and a value. Entries in one place add up.
pub type Entry = (usize, usize, f64);

/// The factors of one matrix after another. The analysis is kept while the pattern stays the same.
#[derive(Default)]
pub(crate) struct Indefinite {
    pattern: Vec<[usize; 2]>,
    /// How many unknowns are eliminated.
    free: usize,
    tree: Vec<Node>,
    scales: Vec<f64>,
    fronts: Vec<Front>,
}

impl Indefinite {
    /// Eliminates the first `free` of `size` unknowns. An entry stands for its mirror image too.
    /// Gives the number of their negative eigenvalues, or `None` if they are singular.
    pub fn factor(&mut self, size: usize, free: usize, entries: &[Entry]) -> Option<usize> {
        let pattern = || entries.iter().map(|&(i, j, _)| [i, j]);
        let is_known = (self.scales.len(), self.free) == (size, free)
            && pattern().eq(self.pattern.iter().copied());
        if !is_known || self.tree.is_empty() {
            (self.pattern, self.free) = (pattern().collect(), free);
            self.tree = assembly_tree(size, free, &self.pattern);
        }
        self.scales = equilibrate(size, entries);
        self.fronts.clear();
        let (mut places, mut left) = (vec![0; size], 0);
        for (k, node) in self.tree.iter().enumerate() {
            let mut unknowns = node.summed.clone();
            for &child in &node.children {
                let front = &self.fronts[child];
                let end = front.unknowns.len() - self.tree[child].rest.len();
                unknowns.extend(&front.unknowns[front.eliminated..end]);
            }
            let summed = unknowns.len();
            unknowns.extend(&node.rest);
            (0..)
                .zip(&unknowns)
                .for_each(|(place, &j)| places[j] = place);
            let mut front = Front::zeros(unknowns);
            for &entry in &node.entries {
                let (i, j, value) = entries[entry];
                front.add(
                    places[i],
                    places[j],
                    self.scales[i] * value * self.scales[j],
                );
            }
            (node.children.iter())
                .for_each(|&child| front.absorb(&mut self.fronts[child], &places));
            match k + 1 == self.tree.len() {
                true => front.eliminate_all(summed),
                false => front.eliminate_stable(summed),
            }
            left = summed - front.eliminated;
            self.fronts.push(front);
        }
        (left == 0).then(|| self.fronts.iter().map(|front| front.negative).sum())
    }

    /// The Schur complement on the unknowns that are left, row by row.
    pub fn complement(&self) -> Vec<f64> {
        let scales = &self.scales[self.free..];
        let entries = |root: &Front| {
            let entry = |i: usize, j: usize| {
                root.get(root.eliminated + i, root.eliminated + j) / (scales[i] * scales[j])
            };
            Vec::from_iter(
                (0..scales.len().pow(2)).map(|k| entry(k / scales.len(), k % scales.len())),
            )
        };
        self.fronts.last().map(entries).unwrap_or_default()
    }

    /// The first half of a solve. The last entries become the complement's right side.
    pub fn forward(&self, x: &mut [f64]) {
        x.iter_mut()
            .zip(&self.scales)
            .for_each(|(x, scale)| *x *= scale);
        self.fronts.iter().for_each(|front| front.forward(x));
        (x.iter_mut().zip(&self.scales).skip(self.free)).for_each(|(x, scale)| *x /= scale);
    }

    /// The second half, once the last entries have been replaced by the complement's solution.
    pub fn backward(&self, x: &mut [f64]) {
        (x.iter_mut().zip(&self.scales).skip(self.free)).for_each(|(x, scale)| *x /= scale);
        self.fronts.iter().rev().for_each(|front| front.backward(x));
        x.iter_mut()
            .zip(&self.scales)
            .for_each(|(x, scale)| *x *= scale);
    }
}

/// Scales that bring each row's largest entry near 1 (Ruiz 2001).
fn equilibrate(size: usize, entries: &[Entry]) -> Vec<f64> {
    let mut scales = vec![1.0; size];
    for _ in 0..EQUILIBRATIONS {
        let mut largest = vec![0.0_f64; size];
        for &(i, j, value) in entries {
            let scaled = (scales[i] * value * scales[j]).abs();
            (largest[i], largest[j]) = (largest[i].max(scaled), largest[j].max(scaled));
        }
        let known = scales
            .iter_mut()
            .zip(largest)
            .filter(|(_, most)| most.is_normal());
        known.for_each(|(scale, most)| *scale /= most.sqrt());
    }
    scales
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    /// [H Jᵀ; J 0] with J = [I R] and H positive on the rest has as many negative eigenvalues as rows,
    /// though most of its diagonal is 0.
    #[test]
    fn saddle_points_are_solved_through_the_complement_with_their_inertia() {
        for seed in 0..200 {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let (rows, others) = (random.random_range(1..40), random.random_range(0..20));
            let (size, left) = (2 * rows + others, random.random_range(0..=others));
            let mut entries = Vec::from_iter(
                (0..rows).map(|i| (i, rows + i, 10f64.powf(random.random_range(-2.0..2.0)))),
            );
            for j in 2 * rows..size {
                entries.push((j, j, random.random_range(0.1..2.0)));
                entries.extend((0..3).map(|_| {
                    (
                        random.random_range(0..rows),
                        j,
                        random.random_range(-1.0..1.0),
                    )
                }));
            }
            let wanted = Vec::from_iter((0..size).map(|_| random.random_range(-1.0..1.0)));
            let mut x = vec![0.0; size];
            for &(i, j, value) in &entries {
                x[i] += value * wanted[j];
                x[j] += if i == j { 0.0 } else { value * wanted[i] };
            }

            let (mut inner, mut outer) = (Indefinite::default(), Indefinite::default());
            assert_eq!(inner.factor(size, size - left, &entries), Some(rows));
            let complement = inner.complement();
            let lower = (0..left).flat_map(|i| (0..=i).map(move |j| (i, j)));
            let lower = Vec::from_iter(lower.map(|(i, j)| (i, j, complement[i * left + j])));
            assert_eq!(outer.factor(left, left, &lower), Some(0));
            inner.forward(&mut x);
            outer.forward(&mut x[size - left..]);
            outer.backward(&mut x[size - left..]);
            inner.backward(&mut x);
            assert!(
                x.iter()
                    .zip(&wanted)
                    .all(|(x, wanted)| (x - wanted).abs() < 1e-9),
                "seed {seed}"
            );
        }
    }

    #[test]
    fn a_singular_matrix_has_no_inertia() {
        let ones = [(0, 0, 1.0), (1, 0, 1.0), (1, 1, 1.0)];
        assert_eq!(Indefinite::default().factor(2, 2, &ones), None);
        assert_eq!(Indefinite::default().factor(3, 3, &ones[..1]), None);
    }
}
