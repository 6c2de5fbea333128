//! Cook and Kosorok's (2004) Cox fit, in which an unknown event counts by its fitted probability.
//!
//! A logistic regression on the rows whose event is known gives each other row a probability `p`. That
//! row then counts as an event with weight `p`, and as censored with weight `1 - p`. Under Breslow's rule
//! the two together are one row with `y = p`, so the log-likelihood, score and information are Cox's.
//! The information treats `p` as known; only a bootstrap of both fits allows for its error.

use serde::Deserialize;

use super::estimate::Estimate;
use crate::design::{Expr, Table};
use crate::error::{Cause, Result};
use crate::families::Purpose;
use crate::numeric::elementwise::logistic;
use crate::submodel::Regression;

/// The two regressions, and which unknown events get a probability.
#[derive(Clone, Debug, Deserialize)]
pub struct CookKosorok {
    /// With Breslow's ties, under which a row that is partly an event equals two weighted rows.
    pub cox: Regression,
    /// The logistic regression of the event.
    pub events: Regression,
    /// Holds where an unknown event gets its probability. Elsewhere it gets `otherwise`.
    uncertain: Expr,
    otherwise: f64,
}

impl CookKosorok {
    /// The fit of the Cox regression alone.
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
        let uncertain = self.uncertain.values(&table.at(&rows));
        for ((place, probability), uncertain) in places.into_iter().zip(probabilities).zip(uncertain) {
            data.y[place] = if uncertain > 0.0 { probability } else { self.otherwise };
        }
        let maximum = self.cox.maximise(&mut data, start, Purpose::Analysis)?;
        Ok(Estimate::at(maximum, &[&self.cox]))
    }
}
