//! From a site's rows to a design matrix, and the coordinator's agreement on its columns.
//!
//! A verb says what it wants in [`Columns`]. Round 1 agrees on columns, levels and labels (`schema`).
//! Round 2 sums `moments`, from which columns are centred and scaled (`coordinates`). Each site
//! then builds its matrix, and hands it to the verb.

mod agreement;
mod columns;
mod comparison;
mod coordinates;
mod facts;
mod moments;
mod schema;
mod site;

pub(crate) use agreement::Agreement;
pub(crate) use columns::{Columns, Target, TargetKind};
pub(crate) use coordinates::Recipe;
pub(crate) use site::{DesignSite, Matrix};
