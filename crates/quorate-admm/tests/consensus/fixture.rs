//! Quadratics with a known answer, and a simulated run that records what happens to them.

use std::cell::RefCell;
use std::rc::Rc;

use async_trait::async_trait;
use bytes::Bytes;
use futures::FutureExt;
use prost::Message;
use quorate_admm::Settings;
use quorate_admm::Status;
use quorate_admm::driver::{Outcome, solve};
use quorate_admm::problems::Definition;
use quorate_admm::problems::smooth::SmoothProblem;
use quorate_admm::worker::{Site, Worker};
use quorate_core::linalg::{Cholesky, Symmetric, axpy, difference, dot};
use quorate_core::{Curved, Function, FunctionError, Metric, Prox, Separable, Smooth};
use quorate_net::checkpoint::{MemoryStore, Store};
use quorate_net::collective::{Collective, Coordinator, run_node};
use quorate_net::link::sim::{Conditions, simulate};
use quorate_net::link::{Delivery, Link};
use quorate_net::topology::{Graph, Placement};
use quorate_net::wire::{Body, Frame, Tally, Task};
use quorate_net::{Fault, Halt};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub const DIMENSION: usize = 10;

/// f(x) = ‖x − centre‖²_A/2. It records each x that its prox returns.
#[derive(Clone)]
pub struct Bowl {
    pub a: Symmetric,
    pub centre: Vec<f64>,
    share: f64,
    metric: Metric,
    pub iterates: Rc<RefCell<Vec<Vec<f64>>>>,
}

/// The bowls share their axes, so that each and their sum has a condition number near `kappa`.
pub fn bowls(count: usize, kappa: f64) -> Vec<Bowl> {
    let mut rng = ChaCha8Rng::seed_from_u64(3);
    let mirror: Vec<f64> = (0..DIMENSION)
        .map(|_| rng.random_range(-1.0..1.0))
        .collect();
    let axis = |k: usize, i: usize| {
        f64::from(k == i) - 2.0 * mirror[k] * mirror[i] / dot(&mirror, &mirror)
    };
    let bowl = |_| {
        let curvature = |k: usize| kappa.powf(k as f64 / 9.0) * rng.random_range(0.5..1.5);
        let curvatures: Vec<f64> = (0..DIMENSION).map(curvature).collect();
        let entry = |i, j| {
            (0..DIMENSION)
                .map(|k| curvatures[k] * axis(k, i) * axis(k, j))
                .sum()
        };
        Bowl {
            a: Symmetric::from_fn(DIMENSION, entry),
            centre: (0..DIMENSION)
                .map(|_| rng.random_range(-1.0..3.0))
                .collect(),
            share: 1.0 / count as f64,
            metric: Metric::scalar(DIMENSION, 0.0),
            iterates: Rc::default(),
        }
    };
    (0..count).map(bowl).collect()
}

/// (A + M)⁻¹(A·centre + pull), summed over `bowls`.
pub fn minimizer(bowls: &[Bowl], metric: &Metric, pull: &[f64]) -> Vec<f64> {
    let (mut matrix, mut x) = (Symmetric::from_fn(DIMENSION, |_, _| 0.0), pull.to_vec());
    metric.add_to(1.0, &mut matrix);
    for bowl in bowls {
        matrix.add(1.0, &bowl.a);
        axpy(1.0, &bowl.a.apply(&bowl.centre), &mut x);
    }
    Cholesky::new(matrix).unwrap().solve(&mut x);
    x
}

pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    let gap = difference(a, b);
    (dot(&gap, &gap) / dot(b, b)).sqrt()
}

impl Site for Bowl {
    fn answer(&mut self, _: &Task) -> Result<Tally, Fault> {
        Err(Fault::new("a bowl needs no set-up"))
    }
    fn function(&mut self) -> Option<&mut dyn Function> {
        Some(self)
    }
}

impl Function for Bowl {
    fn dimension(&self) -> usize {
        DIMENSION
    }
    fn share(&self) -> f64 {
        self.share
    }
    fn smooth(&mut self) -> Option<&mut dyn Smooth> {
        Some(self)
    }
    fn curved(&mut self) -> Option<&mut dyn Curved> {
        Some(self)
    }
    fn prox(&mut self) -> Option<&mut dyn Prox> {
        Some(self)
    }
}

impl Smooth for Bowl {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let offset = difference(x, &self.centre);
        gradient.copy_from_slice(&self.a.apply(&offset));
        dot(gradient, &offset) / 2.0
    }
    fn lipschitz(&mut self) -> f64 {
        self.a.eigenvalues()[DIMENSION - 1]
    }
}

impl Curved for Bowl {
    fn hessian(&mut self, _: &[f64], columns: &[usize]) -> Symmetric {
        self.a.restricted(columns)
    }
    fn hessian_diagonal(&mut self, _: &[f64]) -> Vec<f64> {
        self.a.diagonal()
    }
    fn hessian_product(&mut self, _: &[f64], v: &[f64]) -> Vec<f64> {
        self.a.apply(v)
    }
    fn is_quadratic(&self) -> bool {
        true
    }
}

impl Prox for Bowl {
    fn set_metric(
        &mut self,
        metric: &Metric,
        extra: Option<&Separable>,
    ) -> Result<(), FunctionError> {
        assert!(extra.is_none_or(|extra| *extra == Separable::free(DIMENSION)));
        self.metric = metric.clone();
        Ok(())
    }
    fn prox(&mut self, pull: &[f64], x: &mut [f64]) -> Result<(), FunctionError> {
        x.copy_from_slice(&minimizer(std::slice::from_ref(self), &self.metric, pull));
        self.iterates.borrow_mut().push(x.to_vec());
        Ok(())
    }
}

/// A frame on one of the master's links.
pub struct Sighting {
    pub worker: usize,
    pub body: Body,
}

/// The master's link, which notes every frame and may spoil those that arrive.
struct Tap<'a, L> {
    link: L,
    seen: &'a mut Vec<Sighting>,
    spoil: &'a dyn Fn(usize, Bytes) -> Bytes,
}

impl<L> Tap<'_, L> {
    fn note(&mut self, worker: usize, frame: &Bytes) {
        let body = Frame::decode(frame.clone()).unwrap().body.unwrap();
        self.seen.push(Sighting { worker, body });
    }

    fn pass(&mut self, Delivery { port, frame }: Delivery) -> Delivery {
        let frame = frame
            .inspect(|frame| self.note(port, frame))
            .map(|frame| (self.spoil)(port, frame));
        Delivery { port, frame }
    }
}

#[async_trait(?Send)]
impl<L: Link> Link for Tap<'_, L> {
    fn send(&mut self, port: usize, frame: Bytes) {
        self.note(port, &frame);
        self.link.send(port, frame);
    }
    async fn receive(&mut self) -> Delivery {
        let delivery = self.link.receive().await;
        self.pass(delivery)
    }
    fn try_receive(&mut self) -> Option<Delivery> {
        self.link.try_receive().map(|delivery| self.pass(delivery))
    }
    fn seconds(&self) -> f64 {
        self.link.seconds()
    }
}

/// A run to be simulated.
pub struct Trial {
    pub bowls: Vec<Bowl>,
    pub settings: Settings,
    pub graph: Option<Graph>,
    pub conditions: Conditions,
    pub tolerance: f64,
    /// Each worker's and then the master's, or none.
    pub stores: Rc<Vec<MemoryStore>>,
    pub spoil: Box<dyn Fn(usize, Bytes) -> Bytes>,
    ended: RefCell<Option<(Outcome, u64, f64)>>,
}

pub struct Run {
    pub outcome: Outcome,
    pub rounds: u64,
    pub seconds: f64,
    pub at_master: Vec<Sighting>,
}

impl Trial {
    pub fn new(method: &str, count: usize, kappa: f64) -> Self {
        // A head start would solve the bowls at once, and leave nothing for the iterations to show.
        let plain = ("accelerate".into(), 0.0);
        Self {
            bowls: bowls(count, kappa),
            settings: Settings {
                method: Some(method.into()),
                parameters: [plain]
                    .into_iter()
                    .filter(|_| method.contains("dadmm"))
                    .collect(),
                ..Settings::default()
            },
            graph: None,
            conditions: Conditions::default(),
            tolerance: 1e-14,
            stores: Rc::default(),
            spoil: Box::new(|_, frame| frame),
            ended: RefCell::default(),
        }
    }

    pub fn on(mut self, family: &str) -> Self {
        self.graph = Graph::family(family, self.bowls.len());
        self
    }

    pub fn with_rho(mut self, rho: f64) -> Self {
        self.settings.rho = Some(rho);
        self
    }

    /// Runs `coordinator` at the root. Gives every node's ending, and the master's frames.
    pub fn simulate(
        &self,
        coordinator: &dyn Coordinator,
    ) -> (Vec<Result<String, Fault>>, Vec<Sighting>) {
        let names: Vec<String> = (0..self.bowls.len()).map(|i| format!("w{i}")).collect();
        let Placement { positions, peers } = Placement::new(&names, self.graph.as_ref());
        let seen = &RefCell::new(Vec::new());
        let attempt = |node: usize, mut link| {
            let position = positions[node].clone();
            let store = self.stores.get(node).map(|store| store as &dyn Store);
            async move {
                let Some(bowl) = self.bowls.get(node) else {
                    let mut sightings = seen.take();
                    let mut tap = Tap {
                        link,
                        seen: &mut sightings,
                        spoil: &self.spoil,
                    };
                    let ending =
                        run_node(&mut tap, position, store, None, coordinator, &mut |_| {}).await;
                    seen.replace(sightings);
                    return ending;
                };
                let mut worker = Worker::new(Box::new(bowl.clone()));
                run_node(
                    &mut link,
                    position,
                    store,
                    Some(&mut worker),
                    coordinator,
                    &mut |_| {},
                )
                .await
            }
            .boxed_local()
        };
        let (endings, _) = simulate(self.conditions.clone(), &peers, names.len(), attempt).unwrap();
        (endings, seen.take())
    }

    pub fn run(&self) -> Run {
        let (endings, at_master) = self.simulate(self);
        assert!(
            endings.iter().all(Result::is_ok),
            "seed {}: {endings:?}",
            self.conditions.seed
        );
        let (outcome, rounds, seconds) = self.ended.take().unwrap();
        Run {
            outcome,
            rounds,
            seconds,
            at_master,
        }
    }

    /// Runs, and checks the answer against the closed form.
    #[track_caller]
    pub fn solve(&self) -> Run {
        let (run, seed) = (self.run(), self.conditions.seed);
        let answer = minimizer(
            &self.bowls,
            &Metric::scalar(DIMENSION, 0.0),
            &[0.0; DIMENSION],
        );
        assert_eq!(
            run.outcome.status,
            Status::Converged,
            "seed {seed}: {:?}",
            self.settings
        );
        let error = distance(&run.outcome.assessment.point, &answer);
        assert!(
            error < 100.0 * self.tolerance.sqrt(),
            "seed {seed}: off by {error}"
        );
        run
    }

    /// Checks that both trials' workers went through the same iterates, for at least `steps`.
    #[track_caller]
    pub fn assert_repeats(&self, other: &Self, steps: usize) {
        for (mine, theirs) in self.bowls.iter().zip(&other.bowls) {
            let (mine, theirs) = (mine.iterates.borrow(), theirs.iterates.borrow());
            assert!(mine.len().min(theirs.len()) >= steps);
            for (step, (a, b)) in mine.iter().zip(theirs.iter()).enumerate() {
                assert!(distance(a, b) < 1e-13, "step {step}: {}", distance(a, b));
            }
        }
    }
}

#[async_trait(?Send)]
impl Coordinator for Trial {
    fn masks_sums(&self) -> bool {
        self.settings.secure_sum
    }

    async fn coordinate(&self, net: &mut Collective<'_>) -> Result<String, Halt> {
        let (outcome, _) = solve(net, &mut problem(self.tolerance), &self.settings, None).await?;
        self.ended
            .replace(Some((outcome, net.rounds(), net.seconds())));
        Ok(String::new())
    }
}

/// The sum of the bowls.
pub fn problem(tolerance: f64) -> SmoothProblem {
    SmoothProblem::new(Definition {
        regularizer: Separable::free(DIMENSION),
        start: vec![0.0; DIMENSION],
        tolerance,
        quadratic: true,
        unbounded_below: None,
    })
}

/// Jitter, loss and slow workers, all drawn from `seed`.
pub fn rough(seed: u64) -> Conditions {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    Conditions {
        seed,
        jitter: rng.random_range(0.0..0.1),
        loss: rng.random_range(0.0..0.2),
        slow: rng.random_range(0..3),
        slowdown: rng.random_range(2.0..50.0),
        reshuffle: rng.random_bool(0.5).then_some(0.2),
        ..Conditions::default()
    }
}
