use ndarray::{Array1, Array2, s};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::loss::Logistic;
use super::*;
use crate::linalg::difference;
use crate::solvers::NewtonProx;
use crate::{Metric, Separable, Term};

/// A logistic model, with its matrix written out in full and its targets.
fn model(rows: usize, dense: usize, width: usize) -> (Glm, Array2<f64>, Array1<f64>) {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    let full = Array2::from_shape_fn((rows, width), |(_, k)| {
        f64::from(k < dense || rng.random_bool(0.2)) * rng.random_range(-1.0..1.0)
    });
    let targets = Array1::from_shape_fn(rows, |_| f64::from(rng.random_bool(0.4)));
    let mut sparse = SparseRows::empty(0);
    sparse.width = width - dense;
    for row in full.slice(s![.., dense..]).rows() {
        for (k, &x) in row.iter().enumerate().filter(|(_, x)| **x != 0.0) {
            sparse.columns.push(k as u32);
            sparse.values.push(x);
        }
        sparse.starts.push(sparse.values.len());
    }
    let design = Design::new(full.slice(s![.., ..dense]).to_owned(), sparse);
    let observations = Observations::new(design, targets.to_vec());
    let glm = Glm::new(
        Weighted::new(observations.into(), Vec::new(), rows as f64),
        Box::new(Logistic),
    );
    (glm, full, targets)
}

fn point(width: usize) -> Vec<f64> {
    (0..width).map(|k| (k as f64).cos() / 3.0).collect()
}

#[track_caller]
fn assert_close(got: &[f64], want: &[f64], tolerance: f64) {
    assert_eq!(got.len(), want.len());
    let misses = difference(got, want);
    assert!(misses.iter().all(|d| d.abs() < tolerance), "{misses:?}");
}

#[test]
fn kernels_match_the_plain_formulas() {
    for (rows, dense, width) in [(700, 5, 14), (300, 0, 9), (257, 11, 11)] {
        let (mut glm, full, y) = model(rows, dense, width);
        let (x, n) = (point(width), rows as f64);
        let eta = full.dot(&Array1::from(x.clone()));
        let p = eta.mapv(|eta| 1.0 / (1.0 + (-eta).exp()));
        let value = (eta.mapv(|eta| (1.0 + eta.exp()).ln()) - &y * &eta).sum() / n;
        let hessian = (&full.t() * &(&p * (1.0 - &p))).dot(&full) / n;

        let mut gradient = vec![0.0; width];
        assert_close(&[glm.evaluate(&x, &mut gradient)], &[value], 1e-13);
        assert_close(&gradient, &(full.t().dot(&(&p - &y)) / n).to_vec(), 1e-13);
        let along = glm.values_along(&vec![0.0; width], &x, &[0.0, 1.0]);
        assert_close(&along, &[2.0_f64.ln(), value], 1e-13);
        assert_close(&glm.hessian_diagonal(&x), &hessian.diag().to_vec(), 1e-13);
        let product = hessian.dot(&Array1::from(x.clone())).to_vec();
        assert_close(&glm.hessian_product(&x, &x), &product, 1e-13);
        for columns in [Vec::from_iter(0..width), vec![1, 3, 6, 8]] {
            let want = Symmetric::from_fn(columns.len(), |i, j| hessian[[columns[i], columns[j]]]);
            assert_close(&glm.hessian(&x, &columns).pack(), &want.pack(), 1e-13);
        }
        let steepest = glm.hessian(&vec![0.0; width], &Vec::from_iter(0..width));
        let ratio = glm.lipschitz() / steepest.eigenvalues()[width - 1];
        assert!((1.0..1.03).contains(&ratio), "{ratio}");
    }
}

#[test]
fn the_number_of_threads_changes_no_bit() {
    let results = [1, 3].map(|threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads);
        pool.build().unwrap().install(|| {
            let (mut glm, x) = (model(40_000, 20, 24).0, point(24));
            assert!(
                glm.data.design().entries() >> 18 > 2,
                "too small for several lanes"
            );
            let mut gradient = vec![0.0; 24];
            let value = glm.evaluate(&x, &mut gradient);
            (value, gradient, glm.hessian(&x, &Vec::from_iter(0..24)))
        })
    });
    assert_eq!(results[0], results[1]);
}

#[test]
fn the_newton_prox_is_optimal_on_narrow_and_wide_rows() {
    for (rows, width) in [(200, 12), (40, 600)] {
        let mut glm = model(rows, 3, width).0;
        let term = Term {
            l1: 0.004,
            ..Term::FREE
        };
        let (metric, terms) = (Metric::scalar(width, 0.01), vec![term; width]);
        let pull = metric.apply(&point(width));
        let mut solver = NewtonProx::new(metric, Separable { terms });
        let (mut x, mut gradient) = (vec![3.0; width], vec![0.0; width]);
        for _ in 0..2 {
            solver.prox(&mut glm, &pull, &mut x).unwrap();
        }
        glm.evaluate(&x, &mut gradient);
        let pulls = difference(&pull, &gradient);
        let fixed: Vec<f64> = pulls.iter().map(|&pull| term.prox(0.01, pull)).collect();
        assert_close(&x, &fixed, 1e-8);
        assert!(x.contains(&0.0) && x.iter().any(|&x| x != 0.0));
    }
}

#[test]
fn a_summary_agrees_with_the_rows_and_yields_to_them_near_an_exact_fit() {
    let ((logistic, full, _), truth) = (model(400, 5, 14), point(14));
    let mut data = logistic.data;
    let rows = std::sync::Arc::get_mut(&mut data.rows).unwrap();
    rows.targets = (full.dot(&Array1::from(truth.clone())) + 1e-9).to_vec();
    let [mut plain, mut quick] = [(); 2].map(|()| Glm::new(data.clone(), Box::new(loss::Squared)));
    quick.summarize();
    for (share, is_summarized) in [(0.0, true), (0.5, true), (-2.0, true), (1.0, false)] {
        let x = Vec::from_iter(truth.iter().map(|x| share * x));
        assert_eq!(
            quick.summary.as_ref().unwrap().at(&x).is_some(),
            is_summarized
        );
        let (mut want, mut got) = (vec![0.0; 14], vec![0.0; 14]);
        let value = plain.evaluate(&x, &mut want);
        let found = [quick.evaluate(&x, &mut got), quick.value(&x)];
        assert_close(&found, &[value; 2], 1e-13 * value);
        assert_close(&got, &want, 1e-13 * value.sqrt());
    }
}

/// Few classes take a Gram matrix for each pair, and many take one product for all.
#[test]
fn a_multinomial_hessian_agrees_with_its_products_for_few_classes_and_many() {
    for (classes, rows, dense, width) in [(3, 300, 2, 6), (9, 700, 3, 8), (40, 300, 4, 4)] {
        let mut function = Multinomial::new(model(rows, dense, width).0.data, classes);
        let (size, x) = (classes * width, point(classes * width));
        let unit = |k: usize| Vec::from_iter((0..size).map(|i| f64::from(i == k)));
        let whole = Vec::from_iter((0..size).map(|k| function.hessian_product(&x, &unit(k))));
        // All columns; without the first class; with holes; and one feature of each class.
        let choices: [&dyn Fn(&usize) -> bool; 4] = [
            &|_| true,
            &|k| *k >= width,
            &|k| k % 7 != 0 && k % width != 1,
            &|k| k % width == k / width % width,
        ];
        for is_chosen in choices {
            let columns = Vec::from_iter((0..size).filter(is_chosen));
            let want = Symmetric::from_fn(columns.len(), |i, j| whole[columns[i]][columns[j]]);
            assert_close(&function.hessian(&x, &columns).pack(), &want.pack(), 1e-14);
        }
    }
}
