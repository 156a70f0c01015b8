//! The lines of a run's trace, each once.

use quorate_net::wire::Progress;

#[derive(Default)]
pub(super) struct Trace(pub(super) Vec<Progress>);

impl Trace {
    /// After a restart the coordinator goes back, and tells again all that follows from there.
    pub(super) fn push(&mut self, line: Progress) {
        let point = |line: &Progress| (line.round, line.objective.to_bits(), line.error.to_bits());
        let went_back = |last: &Progress| line.round < last.round || point(&line) == point(last);
        if self.0.last().is_some_and(went_back) {
            let kept = self.0.partition_point(|earlier| earlier.round < line.round);
            self.0.truncate(kept);
        }
        self.0.push(line);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn going_back_drops_the_lines_from_that_round_on() {
        for told in [
            &[2, 3, 5, 2, 3, 5, 6][..],
            &[2, 3, 4, 3, 5, 6],
            &[2, 2, 3, 5, 6],
        ] {
            let mut trace = Trace::default();
            for &round in told {
                trace.push(Progress {
                    round,
                    ..Progress::default()
                });
            }
            assert_eq!(
                Vec::from_iter(trace.0.iter().map(|line| line.round)),
                [2, 3, 5, 6]
            );
        }
    }
}
