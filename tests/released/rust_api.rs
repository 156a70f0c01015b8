//! Every documented item of the crate `quorate`, with its released signature. A break fails to compile.

use std::fmt::Debug;
use std::path::Path;
use std::process::ExitCode;
use std::rc::Rc;

use quorate::prox::{
    Affine, Ball, Bounds, Concave, ElasticNet, GroupL2, Nuclear, Orthonormal, Simplex, TopK,
};
use quorate::{
    Block, Error, LeastSquares, Map, Proximal, Quadratic, Smooth, Solution, Solver, Status,
};

type Vector = Vec<f64>;
type Entries = Vec<(usize, usize, f64)>;
type Options<'a> = &'a [(&'a str, f64)];

/// ‖x‖²/2 and the origin, with only the methods that the traits require. It is not `Send`.
struct Least(Rc<f64>);

impl Smooth for Least {
    fn gradient(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        gradient.copy_from_slice(x);
        x.iter().map(|x| x * x / 2.0).sum()
    }
}

impl Proximal for Least {
    fn prox(&mut self, _weight: f64, point: &mut [f64]) -> f64 {
        point.fill(0.0);
        *self.0
    }
}

fn smooth<T: Smooth + Clone + Debug + Send + Sync>() {}
fn proximal<T: Proximal>() {}
fn plain_proximal<T: Proximal + Clone + Debug + Send + Sync>() {}
fn copyable<T: Copy + Debug>() {}

#[test]
fn the_traits_keep_their_methods() {
    let (mut least, mut x) = (Least(Rc::new(0.0)), [1.0]);
    let f: &mut dyn Smooth = &mut least;
    let _: f64 = f.gradient(&[1.0], &mut x);
    let _: Option<f64> = f.lipschitz();
    let _: Option<f64> = f.convexity();
    let _: Option<(usize, f64)> = f.rows();
    f.batch_gradient(&[1.0], &[0_usize], &mut x);
    assert!(f.is_convex() && f.accepts(1_usize) && !f.prox(1.0_f64, &mut x));

    let h: &mut dyn Proximal = &mut least;
    let _: f64 = h.prox(1.0_f64, &mut x);
    assert!(h.is_convex() && h.accepts(1_usize));
}

#[test]
fn the_functions_keep_their_constructors() {
    let _: fn(Vector, Vector) -> LeastSquares = LeastSquares::new;
    let _: fn(&[f64], Vector) -> Quadratic = Quadratic::new;
    let _: fn(Quadratic, f64) -> Quadratic = Quadratic::plus;
    smooth::<LeastSquares>();
    smooth::<Quadratic>();

    let _: fn(&[f64], &[f64]) -> Affine = Affine::new;
    let _: fn(Vector, f64) -> Ball = Ball::new;
    let _: fn(Vector, Vector) -> Bounds = Bounds::new;
    let _: fn(f64) -> Concave = Concave::l0;
    let _: fn(f64, f64) -> Concave = Concave::mcp;
    let _: fn(f64, f64) -> Concave = Concave::scad;
    let _: fn(f64, f64) -> ElasticNet = ElasticNet::new;
    let _: fn(f64) -> ElasticNet = ElasticNet::l1;
    let _: fn(f64, Vec<usize>) -> GroupL2 = GroupL2::new;
    let _: fn(f64, usize) -> Nuclear = Nuclear::new;
    let _: fn(usize) -> Orthonormal = Orthonormal::new;
    let _: fn(f64) -> Simplex = Simplex::new;
    let _: fn(usize) -> TopK = TopK::new;
    plain_proximal::<Affine>();
    plain_proximal::<Ball>();
    plain_proximal::<Bounds>();
    plain_proximal::<Concave>();
    plain_proximal::<ElasticNet>();
    plain_proximal::<GroupL2>();
    plain_proximal::<Simplex>();
    plain_proximal::<TopK>();
    proximal::<Nuclear>();
    proximal::<Orthonormal>();
    copyable::<Concave>();
    copyable::<ElasticNet>();
    copyable::<Simplex>();
}

#[test]
fn blocks_and_maps_keep_their_builders() {
    let _: fn(usize) -> Map = Map::identity;
    let _: fn(usize, f64) -> Map = Map::scaled;
    let _: fn(usize, usize, Vector) -> Map = Map::dense;
    let _: fn(usize, usize, Entries) -> Map = Map::sparse;
    let _: fn(usize, Vec<Quadratic>) -> Map = Map::quadratic;
    let copy = |x: &[f64], out: &mut [f64]| out.copy_from_slice(x);
    let transpose = |_: &[f64], y: &[f64], out: &mut [f64]| out.copy_from_slice(y);
    let _: Map = Map::linear(1_usize, 1_usize, copy, copy);
    let _: Map = Map::nonlinear(1_usize, 1_usize, copy, transpose);

    let _: fn(usize) -> Block = Block::new;
    let _: fn(Block, Least) -> Block = Block::smooth;
    let _: fn(Block, Least) -> Block = Block::proximal;
    let _: fn(Block, Least) -> Block = Block::inequality;
    let _: fn(Block, Map, Vector) -> Block = Block::coupled;
    let _: fn(Block, Vector) -> Block = Block::start;
    let _: Block = Block::new(1)
        .smooth(|x: &[f64], gradient: &mut [f64]| Least(Rc::new(0.0)).gradient(x, gradient))
        .proximal(|_: f64, _: &mut [f64]| 0.0_f64)
        .on_answer(|_: &[f64]| {});
}

#[test]
fn the_solver_keeps_its_methods_and_its_answer() {
    fn error<T: std::error::Error + Clone + Send + Sync + 'static>() {}
    fn status<T: Copy + Eq + Debug + serde::Serialize + serde::de::DeserializeOwned>() {}

    let _: fn(Vec<Block>, &str, Options) -> Result<Solver, Error> = Solver::new;
    let _: fn(&mut Solver) -> Result<Option<Status>, Error> = Solver::step;
    let _: fn(&mut Solver, u64) -> Result<Solution, Error> = Solver::solve;
    let _: fn(&Solver, usize) -> &[f64] = Solver::point;
    let _: fn(&Solver) -> &[f64] = Solver::multiplier;
    let _: fn(&Solver) -> &[f64] = Solver::residual;
    let _: fn(&Solver) -> f64 = Solver::penalty;
    let _: fn(&Solution) -> Solution = Solution::clone;
    let _: fn(Solution) = |solution| {
        let _: &dyn Debug = &solution;
        let _: (Status, &'static str, u64) =
            (solution.status, solution.method, solution.iterations);
        let _: [f64; 3] = [solution.objective, solution.error, solution.violation];
        let _: (Vec<Vector>, Vector) = (solution.points, solution.multiplier);
    };
    error::<Error>();
    status::<Status>();

    let statuses = [
        Status::Converged,
        Status::Stationary,
        Status::MaxRounds,
        Status::Infeasible,
        Status::Unbounded,
        Status::Diverged,
    ];
    let successes = [true, true, false, false, false, false];
    assert_eq!(statuses.map(Status::is_success), successes);
}

#[test]
fn a_worker_program_keeps_its_main() {
    type Make = fn(&Path) -> Result<Block, Box<dyn std::error::Error>>;
    let _: fn(Make) -> ExitCode = quorate::worker;
}

#[test]
fn this_file_names_all_that_was_released() {
    let is_separator = |c: char| !c.is_alphanumeric() && c != '_';
    let used: Vec<&str> = include_str!("rust_api.rs").split(is_separator).collect();
    for name in super::read("names-1/rust.txt").split(is_separator) {
        assert!(used.contains(&name), "{name}");
    }
}
