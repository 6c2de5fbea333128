//! The fit of a logistic regression to matched sets. [`crate::families::matched`] has the likelihood.

use serde::Deserialize;

use super::estimate::Estimate;
use crate::design::Table;
use crate::error::{Cause, Result};
use crate::families::Purpose;
use crate::families::matched::Sets;
use crate::numeric::newton::maximise;
use crate::submodel::Regression;

/// A logistic regression with an intercept for each set, conditioned out.
#[derive(Clone, Debug, Deserialize)]
pub struct ConditionalLogit {
    /// Its family is not read.
    pub regression: Regression,
    /// The column of the sets' codes.
    sets: usize,
}

impl ConditionalLogit {
    /// The conditional maximum likelihood fit.
    pub fn estimate(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Estimate> {
        let likelihood = self.likelihood(table, weights);
        let start = if start.is_empty() { vec![0.0; self.regression.size()] } else { start.to_vec() };
        let direction_at = |at: &[f64]| likelihood.expand(at).direction(likelihood.rows);
        let maximum = maximise(direction_at, start, Purpose::Analysis.tolerance())
            .ok_or_else(|| Cause::NotFinite.at(&self.regression.label))?;
        Ok(Estimate::at(maximum, &[&self.regression]))
    }

    fn likelihood(&self, table: &Table, weights: Option<&[f64]>) -> Sets {
        Sets::new(&self.regression.data(table, weights), self.sets)
    }
}

#[cfg(test)]
mod tests;
