//! Vectors, symmetric matrices and their factorizations.

mod cholesky;
mod conjugate;
mod elimination;
mod indefinite;
pub(crate) mod separation;
mod sparse;
mod spectrum;
mod symmetric;
mod tiled;
mod vector;

pub use cholesky::{Cholesky, dependent_columns};
pub(crate) use conjugate::ConjugateGradients;
pub(crate) use elimination::Elimination;
pub use indefinite::Entry;
pub(crate) use indefinite::Indefinite;
pub(crate) use sparse::SparseSystem;
pub use spectrum::largest_eigenvalue;
pub use symmetric::Symmetric;
pub(crate) use tiled::Tiled;
pub(crate) use vector::add_outer;
pub use vector::{axpy, difference, distance, dot, norm, sum_over, update, wide};
