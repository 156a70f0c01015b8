//! From a site's rows to a design matrix, and the coordinator's agreement on its columns.
//!
//! A verb says what it wants in [`Columns`]. Round 1 agrees on columns, levels and labels (`schema`).
//! A formula makes `terms` of them. Round 2 sums `moments`, from which columns are centred and scaled (`coordinates`). Each site
//! then builds its matrix, and hands it to the verb.

mod agreement;
mod columns;
mod comparison;
mod coordinates;
mod derivation;
pub(crate) mod event_times;
mod facts;
pub(crate) mod features;
pub(crate) mod moments;
pub(crate) mod quantiles;
mod schema;
mod selection;
mod site;
mod terms;

pub(crate) use agreement::Agreement;
pub(crate) use columns::{Columns, Target, TargetKind};
pub(crate) use coordinates::Recipe;
pub(crate) use derivation::Derivation;
pub(crate) use facts::{Remark, Statement};
pub(crate) use schema::{MOST_FEATURES, Schema};
pub(crate) use selection::Selection;
pub(crate) use site::{DesignSite, Matrix, deal, looks_like_ids, named_columns, remarks};
