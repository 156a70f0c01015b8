//! Solves a sparse quasi-definite system whose pattern stays, by LDLᵀ factors or, where those would
//! fill, by conjugate gradients. Costs are predicted from the pattern, so results repeat.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::ldlt::factor::LdltRegularization;
use faer::sparse::linalg::cholesky::{
    LdltRef, SymbolicCholesky, SymbolicCholeskyRaw, factorize_symbolic_cholesky,
};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

use super::{ConjugateGradients, axpy, difference, dot, norm};

/// The most entries of a factor, which are 4 GB.
const LARGEST_FACTOR: usize = 1 << 29;
/// A dense kernel does about this many multiplications in the time of one with a sparse entry.
const DENSE_SPEED: f64 = 12.0;
/// Conjugate gradients are tried if this many steps cost less than the factors,
const FEWEST_STEPS: usize = 300;
/// and end at this share of the right side, or for a rough solve at this.
const CONVERGED: f64 = 1e-9;
const ROUGH: f64 = 1e-3;
/// With a unit diagonal, a pivot that rounding has taken below the first of these becomes the second.
/// A true one can be as small as the square of the regularization.
const LEAST_PIVOT: [f64; 2] = [1e-30, 1e-12];
const MOST_REFINEMENTS: usize = 4;
/// Refinement ends at this share of the right side.
const REFINED: f64 = 1e-12;

pub(crate) struct SparseSystem {
    /// The upper triangle by columns, each of which ends with its diagonal.
    starts: Vec<usize>,
    rows: Vec<usize>,
    /// Scaled to a diagonal of ±1.
    values: Vec<f64>,
    scales: Vec<f64>,
    symbolic: SymbolicCholesky<usize>,
    /// Empty until they are needed for these values.
    factors: Vec<f64>,
    /// The steps of conjugate gradients that cost half as much as the factors; 0 once they have failed.
    most_steps: usize,
}

impl SparseSystem {
    /// The system with a full diagonal and these `entries`, in either triangle, which may repeat.
    /// Also gives the slot of each diagonal entry, and then of each of those.
    pub(crate) fn new(size: usize, entries: &[[usize; 2]]) -> Option<(Self, Vec<usize>)> {
        let all = (0..size).map(|k| [k, k]).chain(entries.iter().copied());
        let mut sorted = Vec::from_iter(
            all.enumerate()
                .map(|(index, [a, b])| ((a.max(b) as u64) << 32 | a.min(b) as u64, index)),
        );
        sorted.sort_unstable();
        let (mut starts, mut rows, mut slots) =
            (vec![0; size + 1], Vec::new(), vec![0; sorted.len()]);
        for same in sorted.chunk_by(|a, b| a.0 == b.0) {
            same.iter()
                .for_each(|&(_, index)| slots[index] = rows.len());
            rows.push(same[0].0 as u32 as usize);
            starts[(same[0].0 >> 32) as usize + 1] = rows.len();
        }
        let pattern = SymbolicSparseColMatRef::new_checked(size, size, &starts, None, &rows);
        let symbolic = factorize_symbolic_cholesky(
            pattern,
            Side::Upper,
            Default::default(),
            Default::default(),
        )
        .ok()?;
        let step = (2 * rows.len() + 6 * size) as f64;
        let system = Self {
            most_steps: (multiplications(&symbolic) / DENSE_SPEED / step / 2.0) as usize,
            starts,
            rows,
            values: Vec::new(),
            scales: Vec::new(),
            symbolic,
            factors: Vec::new(),
        };
        Some((system, slots))
    }

    /// Takes the terms of the entries, each with its slot.
    pub(crate) fn fill(&mut self, terms: impl Iterator<Item = (usize, f64)>) {
        let mut values = vec![0.0; self.rows.len()];
        terms.for_each(|(slot, term)| values[slot] += term);
        self.scales = Vec::from_iter(
            self.starts[1..]
                .iter()
                .map(|end| 1.0 / values[end - 1].abs().sqrt()),
        );
        for (j, ends) in self.starts.windows(2).enumerate() {
            (ends[0]..ends[1])
                .for_each(|at| values[at] *= self.scales[self.rows[at]] * self.scales[j]);
        }
        self.values = values;
        self.factors.clear();
    }

    /// `None` if the numbers have broken down, or neither way is open.
    pub(crate) fn solve(&mut self, rhs: &[f64]) -> Option<Vec<f64>> {
        self.solve_to(rhs, CONVERGED, MOST_REFINEMENTS)
    }

    /// The same for a caller whose next solve makes up for this one's error.
    pub(crate) fn solve_roughly(&mut self, rhs: &[f64]) -> Option<Vec<f64>> {
        self.solve_to(rhs, ROUGH, 0)
    }

    /// Whether it has given up on conjugate gradients, and will use factors. The caller may set it.
    pub(crate) fn insist_on_factors(&mut self, insists: bool) -> bool {
        self.most_steps *= usize::from(!insists);
        self.most_steps == 0
    }

    fn solve_to(&mut self, rhs: &[f64], accuracy: f64, refinements: usize) -> Option<Vec<f64>> {
        let scaled = |vector: &[f64], scales: &[f64]| {
            Vec::from_iter(vector.iter().zip(scales).map(|(x, scale)| x * scale))
        };
        let rhs = scaled(rhs, &self.scales);
        let iterated = (self.most_steps >= FEWEST_STEPS).then(|| self.iterate(&rhs, accuracy));
        let x = iterated.flatten().or_else(|| {
            self.most_steps = 0;
            self.solve_directly(&rhs, refinements)
        })?;
        Some(scaled(&x, &self.scales))
    }

    fn diagonal(&self, k: usize) -> f64 {
        self.values[self.starts[k + 1] - 1]
    }

    fn off_diagonal(&self) -> impl Iterator<Item = (usize, usize, f64)> {
        let columns = self.starts.windows(2).enumerate();
        columns.flat_map(move |(j, ends)| {
            (ends[0]..ends[1] - 1).map(move |at| (self.rows[at], j, self.values[at]))
        })
    }

    fn multiply(&self, x: &[f64]) -> Vec<f64> {
        let mut product = Vec::from_iter((0..x.len()).map(|k| self.diagonal(k) * x[k]));
        self.off_diagonal().for_each(|(i, j, value)| {
            product[i] += value * x[j];
            product[j] += value * x[i];
        });
        product
    }

    fn factor(&mut self) -> Option<()> {
        let size = self.scales.len();
        (self.symbolic.len_val() <= LARGEST_FACTOR).then_some(())?;
        let signs = Vec::from_iter((0..size).map(|k| self.diagonal(k).signum() as i8));
        let regularization = LdltRegularization {
            dynamic_regularization_signs: Some(&signs),
            dynamic_regularization_delta: LEAST_PIVOT[1],
            dynamic_regularization_epsilon: LEAST_PIVOT[0],
        };
        let pattern =
            SymbolicSparseColMatRef::new_checked(size, size, &self.starts, None, &self.rows);
        let scratch = self
            .symbolic
            .factorize_numeric_ldlt_scratch::<f64>(Par::Seq, Default::default());
        self.factors.resize(self.symbolic.len_val(), 0.0);
        let mut scratch = MemBuffer::try_new(scratch).ok()?;
        let factored = self.symbolic.factorize_numeric_ldlt(
            &mut self.factors,
            SparseColMatRef::new(pattern, &self.values),
            Side::Upper,
            regularization,
            Par::Seq,
            MemStack::new(&mut scratch),
            Default::default(),
        );
        factored.ok().map(drop)
    }

    /// Solves with the factors, and refines the answer while that pays.
    fn solve_directly(&mut self, rhs: &[f64], refinements: usize) -> Option<Vec<f64>> {
        if self.factors.is_empty() {
            self.factor()?;
        }
        let mut scratch = MemBuffer::new(self.symbolic.solve_in_place_scratch::<f64>(1, Par::Seq));
        let (mut x, mut residual, mut error) = (vec![0.0; rhs.len()], rhs.to_vec(), f64::INFINITY);
        for _ in 0..=refinements {
            let (mut refined, before) = (residual, error);
            let column = MatMut::from_column_major_slice_mut(&mut refined, rhs.len(), 1);
            LdltRef::new(&self.symbolic, &self.factors).solve_in_place_with_conj(
                Conj::No,
                column,
                Par::Seq,
                MemStack::new(&mut scratch),
            );
            if refinements == 0 {
                return Some(refined);
            }
            axpy(1.0, &x, &mut refined);
            residual = difference(rhs, &self.multiply(&refined));
            error = norm(&residual);
            error.is_finite().then_some(())?;

            if error < before {
                x = refined;
            }
            if error <= REFINED * norm(rhs) || error > before / 5.0 {
                break;
            }
        }
        Some(x)
    }

    /// If one half of the system is diagonal, its Schur complement on the other is definite.
    fn iterate(&self, rhs: &[f64], accuracy: f64) -> Option<Vec<f64>> {
        let (size, sign) = (rhs.len(), |k: usize| self.diagonal(k).signum());
        let is_diagonal = |half: &f64| {
            self.off_diagonal()
                .all(|(i, j, _)| sign(i) != *half || sign(j) != *half)
        };
        let gone = [1.0, -1.0].into_iter().find(is_diagonal)?;
        // Times −gone the system is [I + N, B; Bᵀ, −I], whose complement is I + N + BBᵀ.
        let (mut inner, mut across, mut diagonal) = (Vec::new(), Vec::new(), vec![1.0; size]);
        for (i, j, value) in self.off_diagonal() {
            let (i, j) = if sign(i) == gone { (j, i) } else { (i, j) };
            let is_across = sign(j) == gone;
            if is_across { &mut across } else { &mut inner }.push((
                i as u32,
                j as u32,
                -gone * value,
            ));
            diagonal[i] += f64::from(is_across) * value * value;
        }
        let spread = |from: &[f64], to: &mut [f64]| {
            across
                .iter()
                .for_each(|&(i, j, b)| to[i as usize] += b * from[j as usize])
        };
        let collect = |from: &[f64], to: &mut [f64]| {
            across
                .iter()
                .for_each(|&(i, j, b)| to[j as usize] += b * from[i as usize])
        };
        let half = |half: f64| {
            Vec::from_iter((0..size).map(|k| if sign(k) == half { -gone * rhs[k] } else { 0.0 }))
        };
        let (mut residual, rest) = (half(-gone), half(gone));
        spread(&rest, &mut residual);

        let (mut x, mut search) = (vec![0.0; size], ConjugateGradients::new(vec![0.0; size]));
        let (mut image, mut spare, mut wanted) = (x.clone(), x.clone(), None);
        for _ in 0..self.most_steps {
            (0..size).for_each(|k| spare[k] = residual[k] / diagonal[k]);
            let energy = dot(&residual, &spare);
            if energy <= *wanted.get_or_insert(accuracy * accuracy * energy) {
                let mut other = Vec::from_iter(rest.iter().map(|entry| -entry));
                collect(&x, &mut other);
                axpy(1.0, &other, &mut x);
                return Some(x);
            }
            energy.is_finite().then(|| search.turn(&spare, energy))?;
            let direction = search.direction();
            image.copy_from_slice(direction);
            for &(i, j, value) in &inner {
                image[i as usize] += value * direction[j as usize];
                image[j as usize] += value * direction[i as usize];
            }
            spare.fill(0.0);
            collect(direction, &mut spare);
            spread(&spare, &mut image);
            search.advance(dot(direction, &image), &image, &mut x, &mut residual);
        }
        None
    }
}

/// Those of a factorization. One that is too sparse for dense kernels counts as free.
fn multiplications(symbolic: &SymbolicCholesky<usize>) -> f64 {
    let SymbolicCholeskyRaw::Supernodal(parts) = symbolic.raw() else {
        return 0.0;
    };
    let of_part = |k: usize| {
        let below = parts.supernode(k).pattern().len() as f64;
        let width = (parts.supernode_end()[k] - parts.supernode_begin()[k]) as f64;
        ((below + width).powi(3) - below.powi(3)) / 6.0
    };
    (0..parts.n_supernodes()).map(of_part).sum()
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::linalg::Elimination;

    #[test]
    fn elimination_with_either_solver_gives_the_solution_of_the_whole_system() {
        let (columns, size) = (150, 240);
        for (seed, most_steps) in (0..8).zip([0, 1000].into_iter().cycle()) {
            let rng = &mut ChaCha8Rng::seed_from_u64(seed);
            let entry = |_| {
                (
                    rng.random_range(0..columns),
                    rng.random_range(columns..size),
                    rng.random_range(-1.0..1.0),
                )
            };
            let entries = Vec::from_iter((0..500).map(entry));
            let added = Vec::from_iter(
                (0..size)
                    .map(|k| rng.random_range(0.1..2.0) * if k < columns { 1.0 } else { -1.0 }),
            );
            let answer = Vec::from_iter((0..size).map(|_| rng.random_range(-1.0..1.0)));
            let mut rhs = Vec::from_iter(added.iter().zip(&answer).map(|(d, x)| d * x));
            for &(i, j, value) in &entries {
                rhs[i] += value * answer[j];
                rhs[j] += value * answer[i];
            }

            // With all rows held, the columns stay apart, as conjugate gradients need.
            let held = Vec::from_iter(if most_steps > 0 { columns..size } else { 0..5 });
            let mut plan = Elimination::new(size, entries.iter().copied(), held);
            plan.factor(&added);
            assert!(plan.kept.len() < size * 3 / 4);
            let (mut system, slots) =
                SparseSystem::new(plan.kept.len(), &Vec::from_iter(plan.pattern())).unwrap();
            system.fill(slots.into_iter().zip(plan.complement()));
            system.most_steps = most_steps;
            let reduced = plan.forward(&rhs);
            let kept = system
                .solve(&Vec::from_iter(plan.kept.iter().map(|&k| reduced[k])))
                .unwrap();
            assert_eq!(system.factors.is_empty(), most_steps > 0);
            assert!(norm(&difference(&plan.complete(&rhs, kept.into_iter()), &answer)) < 1e-6);
        }
    }
}
