//! Each operator against a search that knows only the function's definition.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::linalg::distance;
use crate::prox::Proximal;

/// Checks `h` against a grid over [−4, 4]^N that zooms in on its best point. `place` takes a grid
/// point to a point of the domain, and `value` is h there.
fn check<const N: usize, const D: usize>(
    mut h: impl Proximal,
    place: impl Fn([f64; N]) -> [f64; D],
    value: impl Fn([f64; D]) -> f64,
) {
    assert!(h.accepts(D));
    let mut rng = ChaCha8Rng::seed_from_u64(5);
    let half: i32 = [0, 200, 40, 10, 5][N];
    for _ in 0..12 {
        let weight = rng.random_range(0.2..3.0);
        let point: [f64; D] = std::array::from_fn(|_| rng.random_range(-2.5..2.5));
        let cost = |x: [f64; D]| value(x) + weight * distance(&x, &point).powi(2) / 2.0;
        let (mut best, mut spacing) = ([0.0; N], 4.0 / f64::from(half));
        for _ in 0..14 {
            let side = 2 * half + 1;
            let node = |index: i32| {
                std::array::from_fn(|k| {
                    best[k] + spacing * f64::from(index / side.pow(k as u32) % side - half)
                })
            };
            let costs = (0..side.pow(N as u32))
                .map(node)
                .map(|node| (cost(place(node)), node));
            best = costs.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap().1;
            spacing /= 2.0;
        }
        let mut found = point;
        let reported = h.prox(weight, &mut found);
        assert!(
            (reported - value(found)).abs() < 1e-9,
            "{reported} at {found:?}"
        );
        assert!(
            cost(found) <= cost(place(best)) + 1e-12,
            "{point:?} gave {found:?}, not {:?}",
            place(best)
        );
        assert!(
            distance(&found, &place(best)) < 0.05,
            "{point:?} gave {found:?}, not {:?}",
            place(best)
        );
    }
}

fn inside(holds: bool) -> f64 {
    if holds { 0.0 } else { f64::INFINITY }
}

fn same<const N: usize>(x: [f64; N]) -> [f64; N] {
    x
}

/// ∫ slope from 0 to |x|, by the midpoint rule on the stretches between `corners`.
fn integral(x: f64, corners: [f64; 3], slope: impl Fn(f64) -> f64) -> f64 {
    let ends = corners.map(|corner| corner.min(x.abs()));
    ends.windows(2)
        .map(|pair| (pair[1] - pair[0]) * slope((pair[0] + pair[1]) / 2.0))
        .sum()
}

#[test]
fn convex_penalties() {
    check(ElasticNet::l1(0.7), same, |[a, b]| {
        0.7 * (a.abs() + b.abs())
    });
    check(ElasticNet::new(0.7, 2.0), same, |[a]| 0.7 * a.abs() + a * a);
    check(GroupL2::new(0.9, vec![2, 1]), same, |[a, b, c]| {
        0.9 * (a.hypot(b) + c.abs())
    });
}

#[test]
fn nonconvex_penalties() {
    let count = |x: [f64; 2]| x.iter().filter(|&&x| x != 0.0).count();
    check(Concave::l0(0.8), same, |x| 0.8 * count(x) as f64);
    check(TopK::new(1), same, |x| inside(count(x) <= 1));
    for shape in [1.3, 3.0] {
        check(Concave::mcp(0.8, shape), same, |[x]| {
            integral(x, [0.0, 0.0, 0.8 * shape], |t| 0.8 - t / shape)
        });
        let slope = |t: f64| ((0.8 * shape - t) / (shape - 1.0)).min(0.8);
        check(Concave::scad(0.8, shape), same, |[x]| {
            integral(x, [0.0, 0.8, 0.8 * shape], slope)
        });
    }
}

#[test]
fn convex_sets() {
    let bounds = Bounds::new(vec![-1.0, 0.5], vec![0.3, f64::INFINITY]);
    check(bounds, same, |[a, b]| {
        inside((-1.0..=0.3).contains(&a) && b >= 0.5)
    });
    let polar = |[r, angle]: [f64; 2]| {
        [
            0.5 + r.clamp(-1.5, 1.5) * angle.cos(),
            r.clamp(-1.5, 1.5) * angle.sin(),
        ]
    };
    check(Ball::new(vec![0.5, 0.0], 1.5), polar, |[a, b]| {
        inside((a - 0.5).hypot(b) < 1.5 + 1e-12)
    });
    let on_simplex = |x: [f64; 3]| {
        inside(x.iter().all(|&x| x > -1e-12) && (x.iter().sum::<f64>() - 2.0).abs() < 1e-12)
    };
    check(Simplex::new(2.0), |[a, b]| [a, b, 2.0 - a - b], on_simplex);
    let twice = Affine::new(&[1.0, 2.0, -1.0, 2.0, 4.0, -2.0], &[1.0, 2.0]);
    check(
        twice,
        |[a, b]| [a, b, a + 2.0 * b - 1.0],
        |[a, b, c]| inside((a + 2.0 * b - c - 1.0).abs() < 1e-12),
    );
}

#[test]
fn matrices() {
    // A 2 × 2 matrix is a scaled rotation plus a scaled reflection, and the larger of the two
    // scales is half the sum of its singular values.
    let nuclear = |[a, b, c, d]: [f64; 4]| (a + d).hypot(b - c).max((a - d).hypot(b + c));
    let parts = |[r, s, t, u]: [f64; 4]| [r + t, s + u, u - s, r - t];
    let mut rng = ChaCha8Rng::seed_from_u64(6);
    for _ in 0..20 {
        let point = parts(std::array::from_fn(|_| rng.random_range(-1.5..1.5)));
        let cost = |x: [f64; 4]| 0.8 * nuclear(x) + distance(&x, &point).powi(2);
        let mut found = point;
        assert!((Nuclear::new(0.8, 2).prox(2.0, &mut found) - 0.8 * nuclear(found)).abs() < 1e-12);
        for reach in (0..4000).map(|k| 0.1_f64.powi(k % 5)) {
            assert!(
                cost(found) <= cost(found.map(|x| x + reach * rng.random_range(-1.0..1.0))) + 1e-12
            );
        }
    }
    let frame = |[angle, sign]: [f64; 2]| {
        [
            angle.cos(),
            angle.sin(),
            -sign.signum() * angle.sin(),
            sign.signum() * angle.cos(),
        ]
    };
    let is_frame = |[a, b, c, d]: [f64; 4]| {
        (a.hypot(b) - 1.0).abs() + (c.hypot(d) - 1.0).abs() + (a * c + b * d).abs() < 1e-12
    };
    check(Orthonormal::new(2), frame, |x| inside(is_frame(x)));
}

#[test]
fn bad_parameters_are_refused() {
    let refused: [&dyn Proximal; 9] = [
        &ElasticNet::l1(-1.0),
        &GroupL2::new(1.0, vec![2, 2]),
        &Concave::scad(1.0, 1.0),
        &Bounds::new(vec![1.0; 3], vec![0.0; 3]),
        &Ball::new(vec![0.0; 3], f64::NAN),
        &Simplex::new(0.0),
        &Affine::new(&[1.0; 6], &[1.0, 2.0]),
        &Nuclear::new(1.0, 0),
        &Orthonormal::new(1),
    ];
    assert!(refused.iter().all(|h| !h.accepts(3)));
}

#[test]
fn the_short_cut_near_orthonormal_matrices_agrees_with_the_decomposition() {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    for reach in [1e-9, 1e-3, 0.1] {
        let entry = |k: usize| f64::from(k % 7 == k / 7) + rng.random_range(-reach..reach);
        let mut near = Vec::from_iter((0..21).map(entry));
        // A multiple has the same projection, and is too far for the short cut.
        let mut far = Vec::from_iter(near.iter().map(|x| 5.0 * x));
        assert!(polar::Polar::new(7, 3).project(&mut near));
        Orthonormal::new(7).prox(1.0, &mut far);
        assert!(distance(&near, &far) < 1e-14);
    }
}

#[test]
fn the_simplex_keeps_its_total_beside_a_huge_entry() {
    let mut point = [1e17, 0.0];
    Simplex::new(1.0).prox(1.0, &mut point);
    assert_eq!(point, [1.0, 0.0]);
}
