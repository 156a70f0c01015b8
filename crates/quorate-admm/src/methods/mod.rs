//! The coordinator's half of every method, and the registry that names them.

mod consensus;
mod graph;
mod newton;
mod parameters;
mod registry;
mod settings;
mod tuner;

use async_trait::async_trait;

use crate::net::Collective;
use crate::{Halt, Problem, Reading};
pub use consensus::Delays;
pub use parameters::PARAMETERS;
pub use registry::{Preset, Shape};
pub use settings::Settings;

/// A method's state. The driver steps it until the problem gives a verdict.
#[async_trait(?Send)]
pub(crate) trait Method {
    /// Iterates until there is a new point to judge, and has the problem judge it.
    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
    ) -> Result<Reading, Halt>;

    /// The delays seen, if the method has any.
    fn delays(&self) -> Option<Delays> {
        None
    }
}
