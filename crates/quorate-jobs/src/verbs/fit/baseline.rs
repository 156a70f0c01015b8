//! One baseline hazard for all sites: each question about a point takes the sums over the pooled risk
//! sets there first.

use async_trait::async_trait;
use quorate_core::linalg::{Symmetric, axpy};
use quorate_net::Halt;
use quorate_net::collective::{Relay, Sums};
use quorate_net::query::Query;
use quorate_net::query::derivatives::Derivatives;
use quorate_net::wire::{Ask, EvaluateAlong, ShareRisks, SumRisks, Tally, Task};

/// A column of unit spread with less curvature for each event does not vary within risk sets.
const CANCELLATION: f64 = 1e-11;

pub(super) struct CommonBaseline {
    times: usize,
    /// The events' share of all weight.
    event_share: f64,
    /// The latest point, and the sums there.
    latest: Option<(Vec<f64>, ShareRisks)>,
}

impl CommonBaseline {
    pub(super) fn new(times: usize, event_share: f64) -> Self {
        Self {
            times,
            event_share,
            latest: None,
        }
    }

    async fn risks_at(&mut self, net: &mut dyn Sums, point: &[f64]) -> Result<ShareRisks, Halt> {
        if let Some((_, risks)) = self.latest.as_ref().filter(|(at, _)| at == point) {
            return Ok(risks.clone());
        }
        let sums = net
            .sum(
                SumRisks {
                    point: point.to_vec(),
                    with_means: true,
                }
                .shaped(self.times),
            )
            .await?;
        Ok(self
            .latest
            .insert((point.to_vec(), ShareRisks { sums }))
            .1
            .clone())
    }

    async fn values_along(
        &self,
        net: &mut dyn Sums,
        query: &EvaluateAlong,
    ) -> Result<Vec<f64>, Halt> {
        let risks = |&step: &f64| {
            let mut point = query.point.clone();
            axpy(step, &query.direction, &mut point);
            SumRisks {
                point,
                with_means: false,
            }
            .shaped(self.times)
        };
        let all = net
            .sum(Vec::from_iter(query.steps.iter().map(risks)))
            .await?;
        let value = |(sums, &step)| {
            (
                ShareRisks { sums },
                EvaluateAlong {
                    steps: vec![step],
                    ..query.clone()
                },
            )
        };
        let values = net
            .sum(Vec::from_iter(all.into_iter().zip(&query.steps).map(value)))
            .await?;
        Ok(values.into_iter().flat_map(|((), value)| value).collect())
    }

    /// A site cannot tell that its share of a column's curvature will cancel the others'.
    fn clear_rounding(&self, size: usize, reply: &mut Derivatives) {
        if let Some(hessian) = Symmetric::unpack(size, &reply.hessian) {
            let varies = |k: usize| hessian.row(k)[k] > CANCELLATION * self.event_share;
            reply.hessian = Symmetric::from_fn(size, |i, j| {
                if varies(i) && varies(j) {
                    hessian.row(i)[j]
                } else {
                    0.0
                }
            })
            .pack();
        }
    }
}

#[async_trait(?Send)]
impl Relay for CommonBaseline {
    async fn sum_asks(&mut self, net: &mut dyn Sums, asks: Vec<Ask>) -> Result<Vec<Tally>, Halt> {
        let point = match asks.last().and_then(|ask| ask.task.as_ref()) {
            Some(Task::EvaluateAlong(query)) => {
                return Ok(vec![query.reply(self.values_along(net, query).await?)]);
            }
            Some(Task::Evaluate(query)) if query.point.iter().all(|&x| x == 0.0) => {
                let risks = self.risks_at(net, &query.point).await?;
                let ((), mut reply) = net.sum((risks, query.clone())).await?;
                self.clear_rounding(query.columns.len(), &mut reply);
                return Ok(vec![query.reply(reply)]);
            }
            Some(Task::Evaluate(query)) => &query.point,
            Some(Task::FitInfer(query)) => &query.point,
            Some(Task::FitLikelihood(query)) => &query.point,
            Some(Task::FitReview(query)) => &query.point,
            _ => return net.sum_asks(asks).await,
        };
        let (risks, ()) = self.risks_at(net, point).await?.shaped(()).into_ask();
        Ok(net
            .sum_asks([risks].into_iter().chain(asks).collect())
            .await?
            .split_off(1))
    }
}
