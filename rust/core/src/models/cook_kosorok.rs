//! Cook and Kosorok's (2004) Cox fit, in which an unknown event counts by its fitted probability.

use serde::Deserialize;

use super::estimate::Estimate;
use crate::design::{Expr, Table};
use crate::error::{Cause, Result};
use crate::families::{Purpose, Regression};
use crate::numeric::elementwise::logistic;

#[derive(Clone, Debug, Deserialize)]
pub struct CookKosorok {
    /// With Breslow's ties, under which a row that is partly an event equals two weighted rows.
    pub cox: Regression,
    pub events: Regression,
    /// Holds where an unknown event gets its probability. Elsewhere it gets `otherwise`.
    uncertain: Expr,
    otherwise: f64,
}

impl CookKosorok {
    pub fn estimate(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Estimate> {
        let mut examined = self.events.data(table, weights);
        if examined.y.is_empty() {
            return Err(Cause::NoRows.at(&self.events.label));
        }
        let coefficients = self.events.maximise(&mut examined, &[], Purpose::Chain)?.point;
        let mut data = self.cox.data(table, weights);
        let places: Vec<usize> = (0..data.y.len()).filter(|&i| data.y[i].is_nan()).collect();
        let rows: Vec<u32> = places.iter().map(|&i| data.sample.rows[i]).collect();
        let odds = self.events.linear_predictor(&coefficients, &table.at(&rows));
        let mut probabilities = odds.clone();
        logistic(&odds, &mut odds.clone(), &mut probabilities);
        for ((place, probability), uncertain) in
            places.into_iter().zip(probabilities).zip(self.uncertain.values(&table.at(&rows)))
        {
            data.y[place] = if uncertain > 0.0 { probability } else { self.otherwise };
        }
        Ok(Estimate::at(self.cox.maximise(&mut data, start, Purpose::Analysis)?, &[&self.cox]))
    }
}
