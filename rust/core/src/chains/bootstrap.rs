//! Resampling first and imputing afterwards (von Hippel and Bartlett 2021).
//!
//! Every replicate runs the same plan on its own sample, pilot included, and learns nothing from any other.

use std::ops::Range;

use serde::Deserialize;

use super::plan::{Chain, Plan};
use super::resampling::{Resample, Resampling};
use crate::design::{Expr, Table};
use crate::error::Result;
use crate::models::{Analysis, Estimate};
use crate::numeric::random::stream;
use crate::numeric::workers::{Workers, report_progress};

/// Keeps the samples' streams apart from those of the chains.
const SAMPLE_STREAMS: u64 = u64::MAX - 1;

/// What every replicate does.
#[derive(Deserialize)]
pub struct Bootstrap {
    resampling: Resampling,
    imputations: u64,
    sweeps: u64,
    /// The derived columns, each with the value of its gaps.
    derivations: Vec<(usize, Expr)>,
    /// The model to fit. Without one, the `returned` columns go back for the caller to analyse.
    analysis: Option<Analysis>,
    returned: Vec<usize>,
}

/// What one sample gave.
pub struct Replicate {
    /// The rows of the data that it repeats; empty if it was analysed here.
    pub rows: Vec<u32>,
    /// For each imputation, the coefficients or else the returned columns. Absent if a chain or fit failed.
    pub values: Option<Vec<f64>>,
}

impl Bootstrap {
    /// These replicates, in order. Each depends on the seed and its number alone. `plan` is not prepared.
    pub fn run(
        &self,
        plan: &Plan,
        columns: &[&[f64]],
        replicates: Range<u64>,
        seed: u64,
        workers: &Workers,
    ) -> Result<Vec<Replicate>> {
        let replicate = |(): &mut (), number: u64| {
            let Resample { rows, columns } =
                self.resampling.draw(columns, number as usize, &mut stream(seed, &[SAMPLE_STREAMS, number]));
            let columns: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
            let values = self.analyse(plan.clone(), &columns, number, seed).ok();
            Ok(Replicate { rows: if self.analysis.is_some() { Vec::new() } else { rows }, values })
        };
        workers.map(replicates.collect(), || (), replicate)
    }

    fn analyse(&self, mut plan: Plan, columns: &[&[f64]], replicate: u64, seed: u64) -> Result<Vec<f64>> {
        let workers = Workers::within_a_job();
        plan.prepare(columns, &workers)?;
        let (mut cells, mut table) = (vec![0.0; plan.cells()], Table::new(columns));
        let (mut analysis, mut values) = (self.analysis.clone(), Vec::new());
        for number in replicate * self.imputations..(replicate + 1) * self.imputations {
            let chain = Chain { number, cells: &mut cells, memory: Vec::new() };
            plan.advance(columns, vec![chain], 0..self.sweeps, seed, &workers)?;
            plan.completions().load(&cells, &mut table);
            for (column, value) in &self.derivations {
                let gaps = table.gaps(*column);
                let derived = value.values(&table.at(&gaps));
                table.write(*column, &gaps, &derived);
            }
            if let Some(model) = &mut analysis {
                model.prepare(&table);
                values.extend(estimable(&model.estimate(&table, None, &[])?));
            }
            values.extend(self.returned.iter().flat_map(|&column| table.column(column)));
            report_progress(1);
        }
        Ok(values)
    }
}

/// The coefficients, with NaN for each that the sample does not determine.
fn estimable(fit: &Estimate) -> impl Iterator<Item = f64> {
    let is_stuck = !fit.converged && !fit.diverging.contains(&true);
    let flags = fit.aliased.iter().zip(&fit.diverging).map(move |(a, b)| a | b | is_stuck);
    fit.coefficients.iter().zip(flags).map(|(&value, is_unknown)| if is_unknown { f64::NAN } else { value })
}
