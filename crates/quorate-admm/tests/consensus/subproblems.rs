//! A subproblem that is not convex joins the sharing code with nothing but the trait.

use std::cell::RefCell;
use std::rc::Rc;

use async_trait::async_trait;
use futures::FutureExt;
use quorate_admm::driver::solve;
use quorate_admm::problems::sharing::{
    Coupling, Party, PortPlan, Quantity, SharingProblem, Stationarity,
};
use quorate_admm::worker::{Site, Worker};
use quorate_admm::{Settings, Status};
use quorate_core::Function;
use quorate_core::subproblem::program::Interval;
use quorate_core::subproblem::{PointSummary, PortTerm, SolveError, Subproblem};
use quorate_net::collective::{Collective, Coordinator, Responder, run_node};
use quorate_net::link::sim::{Conditions, simulate};
use quorate_net::query::Query;
use quorate_net::topology::{Graph, Placement};
use quorate_net::wire::{Tally, Task};
use quorate_net::{Fault, Halt};
use serde::{Deserialize, Serialize};

/// What each x should be on average. Each cost has its wells near −1 and 1, and a hump between.
const MEAN: f64 = 1.25;
const TILTS: [f64; 3] = [-0.5, 0.1, 0.7];

/// The cost (x² − 1)² + tilt·x, and the excess x − MEAN in one shared row.
#[derive(Serialize, Deserialize)]
struct DoubleWell {
    tilt: f64,
    x: f64,
}

fn slope(tilt: f64, x: f64) -> f64 {
    4.0 * x * (x * x - 1.0) + tilt
}

impl Subproblem for DoubleWell {
    /// Descends to the nearest local minimum.
    fn respond(&mut self, terms: &[PortTerm]) -> Result<Vec<f64>, SolveError> {
        let PortTerm {
            price,
            weight,
            centre,
        } = terms[0];
        for _ in 0..2000 {
            let pull = price + weight * (self.x - MEAN - centre);
            self.x -= (slope(self.tilt, self.x) + pull) / (60.0 + weight);
        }
        Ok(vec![self.x - MEAN])
    }

    fn advance(&mut self, prices: &[f64], weights: &[f64]) -> Result<Vec<f64>, SolveError> {
        self.respond(&[PortTerm {
            price: prices[0],
            weight: weights[0],
            centre: self.x - MEAN,
        }])
    }

    fn summary(&self) -> PointSummary {
        let (well, tilted) = ((self.x * self.x - 1.0).powi(2), self.tilt * self.x);
        PointSummary {
            objective: well + tilted,
            objective_size: well + tilted.abs(),
            activity: vec![self.x],
            quantity: vec![self.x - MEAN],
            size: vec![self.x.abs()],
            ..PointSummary::default()
        }
    }

    fn copy_point(&self, saved: &mut Vec<f64>) {
        *saved = vec![self.x];
    }

    fn set_point(&mut self, saved: Vec<f64>) {
        self.x = saved[0];
    }
}

struct WellSite(Party<DoubleWell>, Rc<RefCell<Vec<(f64, f64)>>>);

impl Site for WellSite {
    fn answer(&mut self, task: &Task) -> Result<Tally, Fault> {
        let Task::Deliver(query) = task else {
            return self.0.answer(task);
        };
        let well = self.0.settle(query);
        self.1.borrow_mut().push((well.tilt, well.x));
        Ok(query.reply(Vec::new()))
    }

    fn function(&mut self) -> Option<&mut dyn Function> {
        Some(&mut self.0)
    }
}

/// Gives the row's price.
struct Share(Settings);

#[async_trait(?Send)]
impl Coordinator for Share {
    async fn coordinate(&self, net: &mut Collective<'_>) -> Result<String, Halt> {
        let row = Quantity {
            range: Some(Interval::new(3.0 * MEAN, 3.0 * MEAN)),
            parties: 3.0,
            mass: 3.0,
            unit: 1.0,
            price_unit: 1.0,
        };
        let mut problem = SharingProblem::new(
            Stationarity(Coupling::new(vec![row], Some(1.0), false)),
            1e-9,
        );
        let (outcome, _) = solve(net, &mut problem, &self.0, None).await?;
        assert_eq!(outcome.status, Status::Stationary);
        problem.deliver(net, outcome.status, 0).await?;
        Ok(problem.finding().prices[0].to_string())
    }
}

/// The price, and each worker's tilt and x.
fn run(method: Option<&str>, graph: Option<Graph>) -> Result<(f64, Vec<(f64, f64)>), Fault> {
    let names = ["a", "b", "c"].map(String::from);
    let Placement { positions, peers } = Placement::new(&names, graph.as_ref());
    let job = &Share(Settings {
        method: method.map(String::from),
        ..Settings::default()
    });
    let delivered = Rc::new(RefCell::new(Vec::new()));
    let attempt = |node: usize, mut link| {
        let mut worker = TILTS.get(node).map(|&tilt| {
            let ports = vec![PortPlan {
                coordinate: 0,
                mass: 1.0,
                unit: 1.0,
            }];
            let party = Party::new(
                DoubleWell { tilt, x: 1.0 },
                &names[node],
                Vec::new(),
                ports,
                0,
                &[3.0],
            );
            Worker::new(Box::new(WellSite(party.unwrap(), delivered.clone())))
        });
        let position = positions[node].clone();
        async move {
            let responder = worker.as_mut().map(|worker| worker as &mut dyn Responder);
            run_node(&mut link, position, None, responder, job, &mut |_| {}).await
        }
        .boxed_local()
    };
    let (mut endings, _) = simulate(Conditions::default(), &peers, names.len(), attempt).unwrap();
    Ok((endings.remove(0)?.parse().unwrap(), delivered.take()))
}

#[test]
fn double_wells_that_share_a_row_end_at_a_point_that_meets_the_kkt_conditions() {
    for (method, graph) in [
        (None, None),
        (Some("async-cadmm"), None),
        (Some("dadmm-s"), Graph::family("path", 3)),
    ] {
        let (price, wells) = run(method, graph).unwrap();
        let total: f64 = wells.iter().map(|(_, x)| x).sum();
        assert!((total - 3.0 * MEAN).abs() < 1e-7, "{method:?}: {wells:?}");
        for (tilt, x) in wells {
            assert!(
                (slope(tilt, x) + price).abs() < 1e-7,
                "{method:?}: {x} at {price}"
            );
        }
    }
}

#[test]
fn methods_that_need_more_of_a_subproblem_are_refused() {
    for (method, need) in [
        ("interior", "linear or quadratic programs"),
        ("cladmm-ps", "a convex problem"),
        ("mb-admm", "a convex problem"),
    ] {
        let refusal = run(Some(method), None).unwrap_err().message;
        assert!(refusal.contains(need), "{refusal}");
    }
}
