//! Quorate's methods, collectives and network simulator.
