//! Runs a scheme over the network, on whichever form of blocks the problem has.

mod pooled;
mod remote;

use async_trait::async_trait;

use super::{Audit, Plan, Run};
use crate::methods::{Method, Preset, Settings};
use crate::net::Collective;
use crate::{Fault, Halt, Problem, Reading, Status};
use pooled::Pooled;
use remote::Remote;
pub(crate) use remote::roll_call;

pub(crate) struct Networked {
    run: Run,
    place: Place,
    reading: Reading,
}

enum Place {
    Pooled(Box<Pooled>),
    Remote(Remote),
}

/// What a system needs of the run while it steps.
struct Session<'s, 'n, P> {
    place: &'s mut P,
    net: &'s mut Collective<'n>,
    problem: &'s mut dyn Problem,
    reading: &'s mut Reading,
}

impl<P> Session<'_, '_, P> {
    async fn judge(&mut self, point: &[f64]) -> Result<Audit, Halt> {
        let ask = self.problem.audit(point, false);
        let evidence = self.net.sum(ask.clone()).await?;
        *self.reading = self.problem.judge(self.net, ask, evidence).await?;
        let Reading { error, verdict, .. } = *self.reading;
        Ok(Audit {
            error,
            stationarity: error,
            verdict,
            natural_penalty: None,
        })
    }
}

impl Networked {
    pub(crate) async fn start(
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
        preset: &Preset,
        settings: &Settings,
        first: &Reading,
    ) -> Result<Self, Halt> {
        let (place, outlines, multiplier) = if problem.smooth().is_some() && preset.takes_models {
            let pooled = Pooled::new(net, problem, &first.point).await?;
            let outlines = pooled.outlines();
            (
                Place::Pooled(Box::new(pooled)),
                outlines,
                vec![0.0; first.point.len()],
            )
        } else {
            let (remote, outlines) = Remote::new(net, problem, preset, settings).await?;
            let multiplier = remote.scale_down(&first.point);
            (Place::Remote(remote), outlines, multiplier)
        };
        let plan = Plan::new(outlines, settings, problem.tolerance());
        let run = Run::new(preset, &plan, multiplier)?;
        if net.is_masked() && matches!(place, Place::Remote(_)) && run.state.groups.len() > 1 {
            let name = preset.name;
            return Err(Fault::new(format!("{name} moves some blocks before others, whose answers --secure-sum cannot hide. Leave that out, or use --method ladmm-ps.")).into());
        }
        Ok(Self {
            run,
            place,
            reading: first.clone(),
        })
    }
}

#[async_trait(?Send)]
impl Method for Networked {
    async fn step(
        &mut self,
        net: &mut Collective<'_>,
        problem: &mut dyn Problem,
    ) -> Result<Reading, Halt> {
        loop {
            let (reading, problem) = (&mut self.reading, &mut *problem);
            let audit = match &mut self.place {
                Place::Pooled(place) => {
                    self.run
                        .iterate(&mut Session {
                            place: &mut **place,
                            net,
                            problem,
                            reading,
                        })
                        .await?
                }
                Place::Remote(place) => {
                    self.run
                        .iterate(&mut Session {
                            place,
                            net,
                            problem,
                            reading,
                        })
                        .await?
                }
            };
            match audit.map(|audit| audit.verdict) {
                Some(Some(Status::Diverged)) => return Ok(self.reading.ran_away()),
                Some(_) => return Ok(self.reading.clone()),
                None => {}
            }
        }
    }
}
