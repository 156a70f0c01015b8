//! Solve one optimization problem across machines that each keep their own part of it.
