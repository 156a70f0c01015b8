//! A user's choices about the method.

use quorate_net::wire::Attendance;

/// Everything is optional.
#[derive(Clone, Debug, Default)]
pub struct Settings {
    /// A method's name. `None` is `auto`.
    pub method: Option<String>,
    /// Whether a graph was asked for.
    pub graph: bool,
    /// A fixed penalty β.
    pub rho: Option<f64>,
    /// The round limit.
    pub max_rounds: Option<u64>,
    /// How many workers an asynchronous master waits for.
    pub min_arrivals: Option<usize>,
    /// The bound on a contribution's age at an asynchronous master.
    pub max_delay: Option<u64>,
    /// Whether workers mask their sums.
    pub secure_sum: bool,
    /// The seed of all that is random.
    pub seed: u64,
    /// The method's own parameters, by name. The last value of each counts.
    pub parameters: Vec<(String, f64)>,
}

impl Settings {
    pub(crate) fn get(&self, name: &str) -> Option<f64> {
        let given = self.parameters.iter().rfind(|(other, _)| other == name);
        given.map(|&(_, value)| value)
    }

    /// Who takes part in a flexible method: half of the blocks, or all if `auto` chose it.
    pub(crate) fn attendance(&self) -> Attendance {
        let usual = if self.method.is_some() && self.get("period").is_none() {
            0.5
        } else {
            1.0
        };
        Attendance {
            chance: self.get("chance").unwrap_or(usual),
            period: self.get("period").unwrap_or(0.0) as u64,
            seed: self.seed,
            iteration: 0,
        }
    }

    /// The options that make a method asynchronous, as far as they were given, for a message.
    pub fn asynchronous_options(&self) -> &'static str {
        match (self.min_arrivals, self.max_delay) {
            (Some(_), Some(_)) => "--min-arrivals and --max-delay",
            (Some(_), None) => "--min-arrivals",
            (None, _) => "--max-delay",
        }
    }

    /// What to do about the round limit, as the start of a sentence.
    pub fn advice_on_rounds(&self) -> &'static str {
        match self.max_rounds {
            Some(_) => "Raise --max-rounds",
            None => "Allow more rounds with --max-rounds",
        }
    }

    pub(crate) fn asynchronous(&self) -> bool {
        self.min_arrivals.is_some() || self.max_delay.is_some()
    }
}
