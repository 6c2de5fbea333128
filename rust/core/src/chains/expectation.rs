//! The step that gives gaps their conditional means, in place of draws.
//!
//! Where conditionals are linear, repeating it solves for the mean of a row's gaps given the rest of the row.
//! A category has a column for each level's probability, and other submodels read those.

use serde::Deserialize;

use crate::design::{Expr, Table};
use crate::error::{Cause, Result};
use crate::families::Parameters;
use crate::numeric::add_scaled;
use crate::numeric::bounds::Bounds;
use crate::numeric::elementwise::{exp, sum};
use crate::submodel::Regression;

/// Its conditional is the whole kernel, and either has levels or is linear in the column itself.
#[derive(Clone, Debug, Deserialize)]
pub struct Expectation {
    column: usize,
    conditional: usize,
    /// Only the gaps on which this holds are written. No step may change it.
    rows: Option<Expr>,
    /// Each level's value, and the column of its probabilities; empty for a linear conditional.
    levels: Vec<(f64, usize)>,
    /// A linear prediction is kept within these.
    range: Bounds,
    #[serde(skip)]
    gaps: Vec<u32>,
}

impl Expectation {
    /// Finds its gaps.
    pub fn prepare(&mut self, table: &Table) {
        self.gaps = table.gaps(self.column);
        if let Some(rows) = &self.rows {
            let mut holds = rows.values(&table.at(&self.gaps)).into_iter();
            self.gaps.retain(|_| holds.next() > Some(0.0));
        }
    }

    /// `models` and `parameters` are by submodel.
    pub fn run(&self, models: &[Regression], parameters: &[Parameters], table: &mut Table) -> Result<()> {
        if self.gaps.is_empty() {
            return Ok(());
        }
        let (model, own) = (&models[self.conditional], &parameters[self.conditional]);
        let eta = model.linear_predictor(&own.coefficients, &table.at(&self.gaps));
        if !sum(&eta).is_finite() {
            return Err(Cause::NoSupport.at(&model.label));
        }
        let mut means = vec![0.0; self.gaps.len()];
        if self.levels.is_empty() {
            means.iter_mut().zip(eta).for_each(|(mean, eta)| *mean = self.range.nearest(eta));
        } else {
            let mut probabilities = model.family.log_probabilities(own, &eta);
            exp(&mut probabilities);
            for (&(value, column), shares) in self.levels.iter().zip(probabilities.chunks(self.gaps.len())) {
                table.write(column, &self.gaps, shares);
                add_scaled(&mut means, value, shares);
            }
        }
        table.write(self.column, &self.gaps, &means);
        Ok(())
    }
}
