//! A rough run that all chains learn from, so that none of them needs a fit.
//!
//! Starting from crude fills, it fits every submodel and imputes under those estimates, a few times over.
//! Each chain then makes its own fills and imputes once under the last estimates. So chains start near the
//! target, and yet with independent cells: any that mix slowly show up as a lasting difference between chains.
//!
//! The pilot is the same for every seed. Its information matrices are fixed before any chain starts, so they
//! change the cost of a draw and not its distribution.

use super::cross_products::Sums;
use super::step::{Shared, Step, Workspace};
use crate::error::Result;
use crate::families::Parameters;
use crate::numeric::random::{Stream, stream};
use crate::numeric::workers::{Workers, checkpoint};
use crate::posterior::{Draw, Guide};

#[derive(Clone, Default)]
pub struct Pilot {
    /// Both are by submodel.
    pub parameters: Option<Vec<Parameters>>,
    pub guides: Vec<Option<Guide>>,
    /// By step of the sweep: what the imputers have tuned, such as a prediction's penalties.
    pub memory: Vec<Vec<f64>>,
}

impl Pilot {
    /// `work` holds the first fills, and is imputed `rounds` times. With none, it only saves chains their fits.
    pub fn run(
        rounds: usize,
        sweep: &[Step],
        shared: &Shared,
        mut work: Workspace,
        workers: &Workers,
    ) -> Result<Self> {
        let drawn = sweep.iter().filter_map(|step| match step {
            Step::Draw { submodel, draw } => Some((*submodel, *draw, Vec::new())),
            _ => None,
        });
        let mut jobs: Vec<(usize, Draw, Vec<f64>)> = drawn.collect();
        // The largest go first, so that the threads end together.
        jobs.sort_by_key(|job| std::cmp::Reverse(shared.submodels[job.0].size()));
        let (mut guides, mut memory) = (vec![None; shared.submodels.len()], vec![Vec::new(); sweep.len()]);
        for round in 0..=rounds {
            // Each fit sees the same table, so they can be made side by side.
            let fit = |sums: &mut Sums, (submodel, draw, values): &mut (usize, Draw, Vec<f64>)| {
                let (model, stream) = (&shared.submodels[*submodel], &mut stream(0, &[*submodel as u64]));
                let estimate = shared.draw((*submodel, Draw::Mode), &work.table, sums, values, stream)?;
                let is_guided =
                    round == rounds && *draw == Draw::Posterior && !shared.cross_products.has(*submodel);
                Ok((
                    *submodel,
                    estimate,
                    if is_guided { model.guide(&work.table, values, stream)? } else { None },
                ))
            };
            for (submodel, estimate, guide) in workers.map(jobs.iter_mut().collect(), Sums::default, fit)? {
                (work.parameters[submodel], guides[submodel]) = (estimate, guide);
            }
            if round < rounds {
                workers
                    .run(|| impute(sweep, shared, &mut work, &mut memory, &mut stream(1, &[round as u64])))?;
            }
        }
        Ok(Self { parameters: (rounds > 0).then_some(work.parameters), guides, memory })
    }
}

/// One sweep with the parameters held.
pub fn impute(
    sweep: &[Step],
    shared: &Shared,
    work: &mut Workspace,
    memory: &mut [Vec<f64>],
    stream: &mut Stream,
) -> Result<()> {
    sweep.iter().zip(memory).filter(|(step, _)| !step.moves_parameters()).try_for_each(|(step, memory)| {
        checkpoint();
        step.run(shared, work, memory, stream)
    })
}
