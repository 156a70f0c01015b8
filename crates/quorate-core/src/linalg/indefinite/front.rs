//! A dense symmetric matrix, of which the first unknowns are eliminated by pivots of order 1 or 2.

/// A pivot is at least this share of the rest of its columns (Duff and Reid 1983).
const THRESHOLD: f64 = 1e-3;
/// The same where there is no later front to leave a pivot to.
const LAST_THRESHOLD: f64 = 0.1;

/// The inverse of a pivot. One of order 2 is [a b; b c].
#[derive(Clone, Copy)]
enum Inverse {
    Single(f64),
    Pair([f64; 3]),
}

pub(super) struct Front {
    /// The eliminated ones come first.
    pub unknowns: Vec<usize>,
    /// The lower triangle, in whole columns. Eliminated columns are not divided by their pivots.
    matrix: Vec<f64>,
    inverses: Vec<Inverse>,
    pub eliminated: usize,
    /// The pivots' negative eigenvalues.
    pub negative: usize,
}

impl Front {
    pub fn zeros(unknowns: Vec<usize>) -> Self {
        Self {
            matrix: vec![0.0; unknowns.len().pow(2)],
            unknowns,
            inverses: Vec::new(),
            eliminated: 0,
            negative: 0,
        }
    }

    fn index(&self, i: usize, j: usize) -> usize {
        i.min(j) * self.unknowns.len() + i.max(j)
    }

    pub fn get(&self, i: usize, j: usize) -> f64 {
        self.matrix[self.index(i, j)]
    }

    pub fn add(&mut self, i: usize, j: usize, value: f64) {
        let index = self.index(i, j);
        self.matrix[index] += value;
    }

    /// Column `j`, from row `i` down.
    fn column(&self, j: usize, i: usize) -> &[f64] {
        let size = self.unknowns.len();
        &self.matrix[j * size + i..(j + 1) * size]
    }

    /// Takes over what is left of `child`, whose unknowns have these `places` here.
    pub fn absorb(&mut self, child: &mut Self, places: &[usize]) {
        for j in child.eliminated..child.unknowns.len() {
            let column = places[child.unknowns[j]];
            for (&unknown, &value) in child.unknowns[j..].iter().zip(child.column(j, j)) {
                self.add(places[unknown], column, value);
            }
        }
        child
            .matrix
            .truncate(child.eliminated * child.unknowns.len());
        child.matrix.shrink_to_fit();
    }

    /// Eliminates as many of the first `summed` unknowns as have stable pivots.
    pub fn eliminate_stable(&mut self, summed: usize) {
        self.eliminate(summed, self.unknowns.len(), THRESHOLD);
    }

    /// Eliminates all the first `summed` unknowns, unless their matrix is singular.
    pub fn eliminate_all(&mut self, summed: usize) {
        self.eliminate_stable(summed);
        self.eliminate(summed, summed, LAST_THRESHOLD);
    }

    /// Pivots are measured against the first `rows`.
    fn eliminate(&mut self, summed: usize, rows: usize, threshold: f64) {
        while let Some((first, second)) =
            (self.eliminated..summed).find_map(|j| self.pivot_at(j, summed, rows, threshold))
        {
            let k = self.eliminated;
            self.swap(k, second.map_or(first, |second| first.min(second)));
            let inverse = match second {
                None => {
                    self.negative += usize::from(self.get(k, k) < 0.0);
                    Inverse::Single(1.0 / self.get(k, k))
                }
                Some(second) => {
                    self.swap(k + 1, first.max(second));
                    let (a, b, c) = (self.get(k, k), self.get(k + 1, k), self.get(k + 1, k + 1));
                    let determinant = a * c - b * b;
                    self.negative += if determinant < 0.0 {
                        1
                    } else {
                        2 * usize::from(a < 0.0)
                    };
                    Inverse::Pair([c, -b, a].map(|entry| entry / determinant))
                }
            };
            self.update(inverse);
        }
    }

    /// The largest entry of column `j` among the rows left before `end`, but for its own and `other`.
    fn largest(&self, j: usize, other: usize, end: usize) -> (usize, f64) {
        let rows = (self.eliminated..end).filter(|&i| i != j && i != other);
        rows.fold((j, 0.0), |most, i| match self.get(i, j).abs() {
            size if size > most.1 => (i, size),
            _ => most,
        })
    }

    fn pivot_at(
        &self,
        j: usize,
        summed: usize,
        rows: usize,
        threshold: f64,
    ) -> Option<(usize, Option<usize>)> {
        let a = self.get(j, j);
        if a.is_normal() && a.abs() >= threshold * self.largest(j, j, rows).1 {
            return Some((j, None));
        }
        let (partner, b) = self.largest(j, j, summed);
        let c = self.get(partner, partner);
        let determinant = (a * c - b * b).abs();
        // A determinant that has lost its digits would give a wrong sign.
        if partner == j || !determinant.is_normal() || determinant < threshold * b * b {
            return None;
        }
        let (own, other) = (
            self.largest(j, partner, rows).1,
            self.largest(partner, j, rows).1,
        );
        let growth = (c.abs() * own + b * other).max(b * own + a.abs() * other);
        (threshold * growth <= determinant).then_some((j, Some(partner)))
    }

    fn swap(&mut self, a: usize, b: usize) {
        if a == b {
            return;
        }
        for i in (0..self.unknowns.len()).filter(|&i| i != a && i != b) {
            let (first, second) = (self.index(i, a), self.index(i, b));
            self.matrix.swap(first, second);
        }
        let (first, second) = (self.index(a, a), self.index(b, b));
        self.matrix.swap(first, second);
        self.unknowns.swap(a, b);
    }

    /// Subtracts the next pivot's columns from the later ones.
    fn update(&mut self, inverse: Inverse) {
        let (size, k) = (self.unknowns.len(), self.eliminated);
        self.eliminated += inverse.order();
        let (pivots, rest) = self.matrix[k * size..].split_at_mut(inverse.order() * size);
        let (first, second) = (&pivots[..size], &pivots[pivots.len() - size..]);
        for (j, column) in (self.eliminated..).zip(rest.chunks_exact_mut(size)) {
            let weights = inverse.times([first[j], second[j]]);
            for (weight, pivot) in weights.into_iter().zip([first, second]) {
                if weight != 0.0 {
                    (column[j..].iter_mut().zip(&pivot[j..])).for_each(|(x, p)| *x -= weight * p);
                }
            }
        }
        self.inverses.push(inverse);
    }

    /// Removes the eliminated unknowns from the right sides of the others.
    pub fn forward(&self, x: &mut [f64]) {
        let mut k = 0;
        for inverse in &self.inverses {
            let next = k + inverse.order();
            let weights = inverse.times([x[self.unknowns[k]], x[self.unknowns[next - 1]]]);
            for (j, weight) in (k..next).zip(weights) {
                for (&i, entry) in self.unknowns[next..].iter().zip(self.column(j, next)) {
                    x[i] -= weight * entry;
                }
            }
            k = next;
        }
    }

    /// Finds the eliminated unknowns from the others.
    pub fn backward(&self, x: &mut [f64]) {
        let mut next = self.eliminated;
        for inverse in self.inverses.iter().rev() {
            let (k, mut left) = (next - inverse.order(), [0.0; 2]);
            for (j, left) in (k..next).zip(&mut left) {
                let later = self.unknowns[next..].iter().zip(self.column(j, next));
                *left = x[self.unknowns[j]] - later.map(|(&i, entry)| entry * x[i]).sum::<f64>();
            }
            (k..next)
                .zip(inverse.times(left))
                .for_each(|(j, value)| x[self.unknowns[j]] = value);
            next = k;
        }
    }
}

impl Inverse {
    fn order(self) -> usize {
        match self {
            Self::Single(_) => 1,
            Self::Pair(_) => 2,
        }
    }

    fn times(self, [x, y]: [f64; 2]) -> [f64; 2] {
        match self {
            Self::Single(a) => [a * x, 0.0],
            Self::Pair([a, b, c]) => [a * x + b * y, b * x + c * y],
        }
    }
}
