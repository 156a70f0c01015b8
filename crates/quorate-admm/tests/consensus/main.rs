//! The consensus and graph methods on quadratics, in the simulator.

mod asynchronous;
mod fixture;
mod flexible;
mod graphs;
mod hub;
mod masking;
mod subproblems;
mod untrusted;
mod warm;
