//! Vector kernels. They are inlined so that a caller's run-time choice of vector instructions
//! reaches them, and they add in a fixed order so that the choice changes no bit.

/// aᵀb.
#[inline(always)]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    sum_over(a, b, |a, b| a * b)
}

/// Σ term(aₖ, bₖ).
#[inline(always)]
pub fn sum_over(a: &[f64], b: &[f64], term: impl Fn(f64, f64) -> f64) -> f64 {
    debug_assert_eq!(a.len(), b.len());
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut lanes = [0.0; 8];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        for lane in 0..8 {
            lanes[lane] += term(a[lane], b[lane]);
        }
    }
    let rest = a_rest
        .iter()
        .zip(b_rest)
        .fold(0.0, |s, (&a, &b)| s + term(a, b));
    let halves: [f64; 4] = std::array::from_fn(|lane| lanes[lane] + lanes[lane + 4]);
    (halves[0] + halves[2]) + (halves[1] + halves[3]) + rest
}

/// y += a·x.
#[inline(always)]
pub fn axpy(a: f64, x: &[f64], y: &mut [f64]) {
    debug_assert_eq!(x.len(), y.len());
    for (y, x) in y.iter_mut().zip(x) {
        *y += a * x;
    }
}

/// Adds factor·vvᵀ to the lower triangle of a row-major square.
pub(crate) fn add_outer(factor: f64, v: &[f64], lower: &mut [f64]) {
    for (i, entry) in v.iter().enumerate() {
        axpy(factor * entry, &v[..=i], &mut lower[i * v.len()..][..=i]);
    }
}

/// a − b.
pub fn difference(a: &[f64], b: &[f64]) -> Vec<f64> {
    debug_assert_eq!(a.len(), b.len());
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

/// ‖a‖.
pub fn norm(a: &[f64]) -> f64 {
    dot(a, a).sqrt()
}

/// ‖a − b‖.
pub fn distance(a: &[f64], b: &[f64]) -> f64 {
    sum_over(a, b, |a, b| (a - b) * (a - b)).sqrt()
}

/// Runs `work` with the widest vector instructions. Mark the closure `#[inline(always)]`.
#[inline(always)]
pub fn wide<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// yₖ = rule(yₖ, aₖ, bₖ).
#[inline]
pub fn update(y: &mut [f64], a: &[f64], b: &[f64], rule: impl Fn(f64, f64, f64) -> f64 + Copy) {
    // As arguments, the slices are known not to overlap.
    #[inline(always)]
    fn pass(y: &mut [f64], a: &[f64], b: &[f64], rule: impl Fn(f64, f64, f64) -> f64) {
        (y.iter_mut().zip(a).zip(b)).for_each(|((y, &a), &b)| *y = rule(*y, a, b));
    }
    wide(
        #[inline(always)]
        move || pass(y, a, b, rule),
    );
}
