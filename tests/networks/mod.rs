//! Runs whose links and processes fail, and callers that should not be there.

mod cluster;
mod fuzz;
mod impostor;
mod links;
mod lists;
mod operators;
mod proxy;
mod restarts;
mod schedulers;
mod schedules;
mod site_rules;
mod standing;
mod strangers;
mod tls;
