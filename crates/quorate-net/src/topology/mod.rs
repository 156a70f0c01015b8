//! Who talks to whom: a hub around a master, or a graph with a spanning tree.

mod graph;
mod names;
mod position;

pub use graph::{Graph, Spectrum};
pub use names::natural_order;
pub use position::{MASTER, Placement, Position, Tree};
