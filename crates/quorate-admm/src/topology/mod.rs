//! Who talks to whom: a hub around a master, or a graph with a spanning tree.

mod graph;
mod names;
mod seat;

pub use graph::{Graph, Spectrum};
pub use names::natural_order;
pub use seat::{MASTER, Seat, Seating, Tree};
