//! The consensus and graph methods on quadratics, in the simulator.

mod asynchronous;
mod fixture;
mod graphs;
mod hub;
mod masking;
mod untrusted;
