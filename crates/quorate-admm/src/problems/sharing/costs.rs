//! What each method for coupled programs is predicted to cost. It follows from counts alone, and never
//! from a clock, so that the choice repeats. Costs are in passes over one entry of a program.

use quorate_net::query::sharing::Workload;

/// A dense matrix on more coupled quantities than this would be a message of over 64 MB.
pub const MOST_DENSE: usize = 4000;

/// A column of a dense complement takes this many passes, for its solve and its refinement.
const PER_COLUMN: f64 = 6.0;
/// Sending and adding a number takes this many,
const PER_NUMBER: f64 = 3.0;
/// and a dense kernel does this many multiplications in the time of one.
const DENSE_SPEED: f64 = 20.0;
/// What an iteration takes with either complement, and what a sparse one adds to that.
const PER_ITERATION: f64 = 40.0;
const PER_SPARSE_ITERATION: f64 = 40.0;
/// A round's latency. Where it outweighs the rest, nobody need disclose more than sums.
const PER_ROUND: f64 = 3e5;
/// Structure is asked for if that is this many times cheaper.
const WORTH_DISCLOSING: f64 = 1.5;
/// ADMM takes about this many rounds for each iteration of an interior-point method,
const ROUNDS_OF_ADMM: f64 = 100.0;
/// and this many passes in each.
const PER_ROUND_OF_ADMM: f64 = 5.0;
/// With exact local solves it takes this many times fewer rounds, and this many passes in each.
const CHEAP_PER_EXACT: f64 = 2.0;
const PER_EXACT_SOLVE: f64 = 150.0;
/// Exact solves have one penalty for all. If these rounds of them are not enough, that is the likely
/// cause, and cheap rounds adapt each weight. The second is for programs with few bounds.
const EXACT_ROUNDS: [u64; 2] = [300, 1500];
/// Workers of the first release take no larger dense complement.
const MOST_DENSE_AT_FIRST: usize = 1500;

/// What the prediction rests on.
#[derive(Clone, Copy)]
pub struct Costs {
    /// `None` if some worker cannot tell.
    pub workload: Option<Workload>,
    /// The number of coupled quantities.
    pub dimension: usize,
    /// The number of workers.
    pub workers: usize,
    /// Whether sums are masked, so that nothing else may be sent.
    pub is_masked: bool,
    /// Whether few bounds bind, as in a power network, so that exact local solves cost little.
    pub has_few_bounds: bool,
}

impl Costs {
    pub(crate) fn most_dense(&self) -> usize {
        if self.workload.is_some() {
            MOST_DENSE
        } else {
            MOST_DENSE_AT_FIRST
        }
    }

    /// The cheapest method that needs only sums, and its cost for one iteration's worth of progress.
    fn by_sums(&self) -> (&'static str, f64) {
        let (work, k) = (self.workload.unwrap_or_default(), self.dimension as f64);
        let dense = PER_ITERATION * work.size
            + PER_COLUMN * work.size_times_ports
            + PER_NUMBER * self.workers as f64 * k * k / 2.0
            + k.powi(3) / 6.0 / DENSE_SPEED
            + 3.0 * PER_ROUND;
        let admm = ROUNDS_OF_ADMM * (PER_ROUND_OF_ADMM * work.size + PER_ROUND);
        match (1..=self.most_dense()).contains(&self.dimension)
            && (dense <= admm || self.workload.is_none())
        {
            true => ("interior", dense),
            false => ("admm", admm),
        }
    }

    /// How many times cheaper `interior-sparse` would be, if that is worth it.
    fn gain(&self) -> Option<f64> {
        let work = self.workload.filter(|_| self.dimension > 0)?;
        let sparse = (PER_ITERATION + PER_SPARSE_ITERATION) * work.size + 3.0 * PER_ROUND;
        Some(self.by_sums().1 / sparse).filter(|&gain| gain > WORTH_DISCLOSING)
    }

    fn has_consent(&self) -> bool {
        !self.is_masked
            && self
                .workload
                .is_some_and(|work| work.consents == self.workers as f64)
    }

    /// How many rounds of exact local solves ADMM takes, before it turns to one linear solve in each.
    pub(crate) fn exact_rounds(&self) -> u64 {
        let size = self.workload.map_or(0.0, |work| work.size);
        match CHEAP_PER_EXACT * (PER_ROUND_OF_ADMM * size + PER_ROUND)
            < PER_EXACT_SOLVE * size + PER_ROUND
        {
            _ if self.has_few_bounds => EXACT_ROUNDS[1],
            true => 0,
            false => EXACT_ROUNDS[0],
        }
    }

    /// The method for `auto`.
    pub(crate) fn cheapest(&self) -> &'static str {
        match self.gain() {
            Some(_) if self.has_consent() => "interior-sparse",
            _ => self.by_sums().0,
        }
    }

    /// How many times cheaper the run would be if all workers disclosed structure.
    pub fn gain_of_consent(&self) -> Option<f64> {
        self.gain().filter(|_| !self.has_consent())
    }
}
