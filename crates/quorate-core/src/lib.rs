//! Functions, regularizers and local solvers for Quorate.
