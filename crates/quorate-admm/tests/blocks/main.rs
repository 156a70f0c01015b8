//! The methods that move blocks, in one process. Each meets an answer that was planted or is known
//! in closed form, and shows the property that sets it apart.

mod fixture;
mod interface;
mod many;
mod nonconvex;
mod stochastic;
mod two;
mod units;
