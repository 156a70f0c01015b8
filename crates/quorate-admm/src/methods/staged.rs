//! One method for a while, and then another from where it has got to.

use async_trait::async_trait;
use quorate_net::Halt;
use quorate_net::collective::Collective;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Method, Origin, Start};
use crate::problem::Assessment;

#[derive(Serialize, Deserialize)]
pub(crate) struct Staged<A, B> {
    first: A,
    second: B,
    /// The steps that the first has left.
    left: u64,
}

impl<A, B> Staged<A, B> {
    pub(crate) fn new(first: A, steps: u64, second: B) -> Self {
        Self {
            first,
            second,
            left: steps,
        }
    }
}

#[async_trait(?Send)]
impl<P, A, B> Method<P> for Staged<A, B>
where
    A: Method<P> + Serialize + DeserializeOwned,
    B: Method<P> + Serialize + DeserializeOwned,
{
    async fn start(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
        start: Start<'_>,
    ) -> Result<(), Halt> {
        self.first.start(net, problem, start).await
    }

    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut P,
    ) -> Result<Assessment, Halt> {
        if self.left == 0 {
            return self.second.step(net, problem).await;
        }
        let assessment = self.first.step(net, problem).await?;
        // The second's start must not be cut off, or this point would be lost.
        if assessment.verdict.is_none()
            && (self.left > 1 || net.rounds_left() > net.rounds_per_sum())
        {
            self.left -= 1;
        }
        if self.left == 0 {
            self.second
                .start(
                    net,
                    problem,
                    Start {
                        point: &assessment.point,
                        origin: Origin::Workers,
                    },
                )
                .await?;
        }
        Ok(assessment)
    }

    fn rounds_ahead(&self, net: &Collective<'_>, problem: &P) -> Option<u64> {
        match self.left {
            0 | 1 => self.second.rounds_ahead(net, problem),
            _ => self.first.rounds_ahead(net, problem),
        }
    }
}
