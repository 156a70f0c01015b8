//! The options that say where `quorate` runs a job's nodes.

use clap::{Args, ValueEnum};
use quorate_jobs::{not_negative, positive};
use quorate_net::link::sim::Conditions;

#[derive(ValueEnum, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Transport {
    /// One process per worker, on loopback
    #[default]
    Grpc,
    /// One thread per worker
    Threads,
    /// A simulated network, in virtual time
    Sim,
}

#[derive(Args, Default)]
#[command(next_help_heading = "Transport")]
pub(super) struct TransportOptions {
    /// What carries the messages
    #[arg(long, value_name = "NAME", default_value = "grpc")]
    pub(super) transport: Transport,

    #[command(flatten)]
    pub(super) simulation: Option<SimulationOptions>,
}

#[derive(Args, Default)]
#[command(next_help_heading = "With --transport sim")]
pub(super) struct SimulationOptions {
    /// One-way delay of each message [default: 10]
    #[arg(long, value_name = "MS", value_parser = milliseconds)]
    sim_latency: Option<f64>,

    /// A random extra delay of up to this [default: 0]
    #[arg(long, value_name = "MS", value_parser = milliseconds)]
    sim_jitter: Option<f64>,

    /// What each node can send, in megabits per second [default: 1000]
    #[arg(long, value_name = "MBIT", value_parser = positive)]
    sim_bandwidth: Option<f64>,

    /// The chance that a message is lost and must be sent again [default: 0]
    #[arg(long, value_name = "P", value_parser = chance)]
    sim_loss: Option<f64>,

    /// The time of one local computation [default: 10]
    #[arg(long, value_name = "MS", value_parser = milliseconds)]
    sim_work: Option<f64>,

    /// How many workers are slow [default: 0]
    #[arg(long, value_name = "N")]
    sim_slow: Option<usize>,

    /// How many times longer a slow worker computes [default: 10]
    #[arg(long, value_name = "X", value_parser = positive)]
    sim_slowdown: Option<f64>,

    /// Draw the slow workers again this often [default: never]
    #[arg(long, value_name = "MS", value_parser = milliseconds)]
    sim_reshuffle: Option<f64>,

    /// How many dropped connections, stalls, partitions and crashes strike [default: 0]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16))]
    sim_faults: Option<u16>,

    /// They strike within this long of the start [default: 1000]
    #[arg(long, value_name = "MS", value_parser = milliseconds)]
    sim_fault_span: Option<f64>,

    /// A stall, a partition or a crash lasts up to this long [default: 1000]
    #[arg(long, value_name = "MS", value_parser = milliseconds)]
    sim_outage: Option<f64>,
}

impl SimulationOptions {
    pub(super) fn conditions(&self, patience: f64) -> Conditions {
        let default = Conditions::default();
        Conditions {
            seed: default.seed,
            latency: self.sim_latency.unwrap_or(default.latency),
            jitter: self.sim_jitter.unwrap_or(default.jitter),
            bandwidth: self.sim_bandwidth.map_or(default.bandwidth, |megabits| {
                (megabits * 1e6 / 8.0).max(1e-6)
            }),
            loss: self.sim_loss.unwrap_or(default.loss),
            work: self.sim_work.unwrap_or(default.work),
            slow: self.sim_slow.unwrap_or(default.slow),
            slowdown: self
                .sim_slowdown
                .map_or(default.slowdown, |factor| factor.min(1e12)),
            reshuffle: self.sim_reshuffle.filter(|&every| every > 0.0),
            faults: self.sim_faults.map_or(default.faults, usize::from),
            fault_span: self.sim_fault_span.unwrap_or(default.fault_span),
            outage: self.sim_outage.unwrap_or(default.outage),
            patience,
        }
    }
}

/// Gives seconds.
fn milliseconds(text: &str) -> Result<f64, String> {
    let value = not_negative(text).ok().filter(|&value| value <= 1e12);
    value
        .map(|value| value.abs() / 1000.0)
        .ok_or_else(|| "give milliseconds, from 0 to 1e12".into())
}

fn chance(text: &str) -> Result<f64, String> {
    not_negative(text)
        .ok()
        .filter(|&p| p <= 0.99)
        .ok_or_else(|| "give a number from 0 to 0.99".into())
}
