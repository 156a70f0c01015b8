//! Quorate's side of `bench/papers.py`, written against the public API.
//!
//! Usage: `experiments NAME FILE`. FILE has the instance as JSON, and the answer goes to standard output.

mod tensor;

use std::cell::RefCell;
use std::error::Error;
use std::rc::Rc;
use std::time::Instant;

use quorate::prox::{Ball, ElasticNet, Orthonormal};
use quorate::{Block, Map, Quadratic, Smooth, Solver};
use quorate_core::components::Unexplained;
use quorate_core::linalg::Symmetric;
use serde_json::{Value, json};

/// Named numbers and flat arrays.
struct Instance(Value);

impl Instance {
    fn number(&self, name: &str) -> f64 {
        self.0[name].as_f64().unwrap_or(f64::NAN)
    }

    fn array(&self, name: &str) -> Vec<f64> {
        let entries = self.0[name].as_array().into_iter().flatten();
        entries.filter_map(Value::as_f64).collect()
    }
}

fn sparse_pca(given: &Instance) -> Vec<Block> {
    let (start, covariance, rows) = (
        given.array("start"),
        given.array("covariance"),
        given.number("rows") as usize,
    );
    let loss = Unexplained::new(
        Symmetric::from_fn(rows, |i, j| covariance[i * rows + j]),
        given.number("largest"),
    );
    let block = |sign| {
        Block::new(start.len())
            .start(start.clone())
            .coupled(Map::scaled(start.len(), sign), Vec::new())
    };
    vec![
        block(1.0).proximal(Orthonormal::new(rows)),
        block(-1.0)
            .smooth(loss)
            .proximal(ElasticNet::l1(given.number("l1"))),
    ]
}

fn qcqp(given: &Instance) -> Vec<Block> {
    let (start, zeros) = (given.array("start"), vec![0.0; given.array("start").len()]);
    let mut shape = Quadratic::new(&given.array("shape"), zeros.clone());
    // The Jacobian is asked for where the value was last, so its product is kept.
    let kept = Rc::new(RefCell::new((zeros.clone(), zeros.clone(), 0.0)));
    let mut twin = (shape.clone(), Rc::clone(&kept));
    let refresh = |shape: &mut Quadratic,
                   (point, slope, value): &mut (Vec<f64>, Vec<f64>, f64),
                   x: &[f64]| {
        if point != x {
            point.copy_from_slice(x);
            *value = shape.gradient(x, slope);
        }
    };
    let apply = move |x: &[f64], out: &mut [f64]| {
        refresh(&mut shape, &mut kept.borrow_mut(), x);
        out[0] = kept.borrow().2;
    };
    let transpose = move |x: &[f64], y: &[f64], out: &mut [f64]| {
        refresh(&mut twin.0, &mut twin.1.borrow_mut(), x);
        (out.iter_mut().zip(&twin.1.borrow().1)).for_each(|(out, slope)| *out = y[0] * slope);
    };
    let block = Block::new(start.len())
        .coupled(Map::nonlinear(1, start.len(), apply, transpose), vec![1.0]);
    let cost = Quadratic::new(&given.array("cost"), zeros.clone());
    vec![
        block
            .start(start)
            .smooth(cost)
            .proximal(Ball::new(zeros, given.number("radius"))),
    ]
}

fn udd(given: &Instance) -> Vec<Block> {
    let zeros = vec![0.0; given.array("x").len()];
    let block = |name, sign| {
        Block::new(zeros.len())
            .start(given.array(name))
            .coupled(Map::scaled(zeros.len(), sign), Vec::new())
    };
    let x = block("x", 1.0).smooth(Quadratic::new(&given.array("cost"), zeros.clone()));
    vec![
        x.proximal(Ball::new(zeros.clone(), 1.0)),
        block("z", -1.0).proximal(ElasticNet::l1(1.0)),
    ]
}

fn main() -> Result<(), Box<dyn Error>> {
    let [_, name, file] = &Vec::from_iter(std::env::args())[..] else {
        return Err("usage: experiments NAME FILE".into());
    };
    let given = Instance(serde_json::from_slice(&std::fs::read(file)?)?);
    let blocks = match &**name {
        "sparse-pca" => sparse_pca(&given),
        "qcqp" => qcqp(&given),
        "tensor" => tensor::blocks(&given),
        _ => udd(&given),
    };
    let options = given.0["options"].as_object().into_iter().flatten();
    let options =
        Vec::from_iter(options.filter_map(|(name, value)| Some((&**name, value.as_f64()?))));
    let mut solver = Solver::new(
        blocks,
        given.0["method"].as_str().unwrap_or("auto"),
        &options,
    )?;

    // The clock stands still while a point is noted.
    let (mut notes, mut seconds, mut done) = (Vec::new(), 0.0, 0);
    for mark in given.array("marks") {
        let (started, mut has_ended) = (Instant::now(), false);
        while done < mark as u64 && !has_ended {
            has_ended = solver.step()?.is_some() && given.0["stops"] == true;
            done += 1;
        }
        seconds += started.elapsed().as_secs_f64();
        let residual = quorate_core::linalg::norm(solver.residual());
        let point = solver.point(given.number("watched") as usize);
        notes.push(
            json!({ "iteration": done, "seconds": seconds, "point": point, "residual": residual }),
        );
        if has_ended {
            break;
        }
    }
    println!("{}", Value::from(notes));
    Ok(())
}
