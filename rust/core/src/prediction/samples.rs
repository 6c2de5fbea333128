//! Bootstrap samples with their imputations, on which a prediction model is developed again.
//!
//! A sample's imputations come from one chain, which is read at even intervals over the second half of its
//! sweeps. That is the half in which the run on the data was seen to have settled. What correlation is left
//! between the readings costs a little precision, which the mean over the samples makes good.

use std::ops::Range;

use serde::Deserialize;

use crate::chains::{Chain, Completions, Plan, Resample, Resampling};
use crate::design::{Expr, Table};
use crate::error::Result;
use crate::numeric::random::stream;
use crate::numeric::workers::Workers;

/// Keeps the samples' streams apart from those of the chains.
const SAMPLE_STREAMS: u64 = u64::MAX - 1;

/// How each sample is drawn and imputed.
#[derive(Deserialize)]
pub struct Sampler {
    resampling: Resampling,
    imputations: u64,
    sweeps: u64,
    /// The derived columns, each with the value of its gaps.
    derivations: Vec<(usize, Expr)>,
    /// The columns whose gaps make up a sample's cells.
    returned: Vec<usize>,
}

/// One sample.
pub struct Sample {
    /// The row of the data that each of its own repeats.
    pub rows: Vec<u32>,
    /// With their gaps.
    pub columns: Vec<Vec<f64>>,
    /// One imputation's after another's.
    pub cells: Vec<f64>,
}

impl Sampler {
    /// These samples, in order, with `None` where a chain failed. Each depends on the seed and its number alone.
    pub fn run(
        &self,
        plan: &Plan,
        columns: &[&[f64]],
        numbers: Range<u64>,
        seed: u64,
        workers: &Workers,
    ) -> Result<Vec<Option<Sample>>> {
        let sample = |(): &mut (), number: u64| {
            let Resample { rows, columns } =
                self.resampling.draw(columns, number as usize, &mut stream(seed, &[SAMPLE_STREAMS, number]));
            let slices: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
            let cells = self.impute(plan.clone(), &slices, number, seed).ok();
            Ok(cells.map(|cells| Sample { rows, columns, cells }))
        };
        workers.map(numbers.collect(), || (), sample)
    }

    fn impute(&self, mut plan: Plan, columns: &[&[f64]], number: u64, seed: u64) -> Result<Vec<f64>> {
        let (workers, mut table) = (Workers::within_a_job(), Table::new(columns));
        let returned = Completions::new(&table, self.returned.iter().copied());
        if returned.cells() == 0 {
            return Ok(Vec::new());
        }
        plan.prepare(columns, &workers)?;
        let mut all = vec![0.0; returned.cells() * self.imputations as usize];
        let (mut cells, mut memory) = (vec![0.0; plan.cells()], Vec::new());
        let mut sweeps = 0..self.sweeps.div_ceil(2);
        let interval = sweeps.end.div_ceil(self.imputations.max(2) - 1);
        for imputation in all.chunks_exact_mut(returned.cells()) {
            let chain = Chain { number, cells: &mut cells, memory };
            memory = plan.advance(columns, vec![chain], sweeps.clone(), seed, &workers)?.remove(0).memory;
            sweeps = sweeps.end..sweeps.end + interval;
            plan.completions().load(&cells, &mut table);
            for (column, value) in &self.derivations {
                let gaps = table.gaps(*column);
                let derived = value.values(&table.at(&gaps));
                table.write(*column, &gaps, &derived);
            }
            returned.store(&mut table, imputation);
        }
        Ok(all)
    }
}
