//! Predictive mean matching for one column's gaps.
//!
//! The donors are a resample of the observed rows (Rubin and Schenker's approximate Bayesian bootstrap),
//! because the observed values are themselves only a sample of those that a gap could have. Donors and
//! gaps are predicted from the same draw of the coefficients. Were the donors predicted from the
//! estimate, the uncertainty of the mean would count twice.
//!
//! A gap that is far from every donor takes its donor's residual, and not its value (Morris, White and
//! Royston 2014).

use serde::Deserialize;

use crate::design::{Expr, Points, Rows, Table};
use crate::families::{Parameters, Regression};
use crate::numeric::elementwise::sum;
use crate::numeric::gather;
use crate::numeric::random::{Stream, below};
use crate::numeric::recording::Recording;
use crate::samplers::donors;

/// In residual standard deviations, between predicted means.
const FAR: f64 = 0.5;

/// What a gap may take from its donor.
#[derive(Clone, Debug, Deserialize)]
pub struct Matching {
    /// To which a value that no donor has is kept. Without it every gap takes an observed value.
    recording: Option<Recording>,
    /// Gives the column from the conditional's response, read as the column, unless they are the same.
    inverse: Option<Expr>,
    /// The response reads other columns too, as a change score does. It is then what a donor gives.
    relative: bool,
}

impl Matching {
    /// A value for each of `gaps`, or `None` if there is no donor or a prediction is not finite.
    pub fn draw(
        &self,
        (conditional, parameters): (&Regression, &Parameters),
        table: &Table,
        column: usize,
        gaps: &[u32],
        stream: &mut Stream,
    ) -> Option<Vec<f64>> {
        let observed = conditional.rows_now(table);
        let pool: Vec<u32> = observed.iter().map(|_| observed[below(observed.len(), stream)]).collect();
        // Predicting every row streams through the columns, which beats picking out most of them.
        let everyone = conditional.linear_predictor_in_blocks(&parameters.coefficients, table);
        let (offered, wanted) = (gather(&everyone, &pool), gather(&everyone, gaps));
        if pool.is_empty() || !(sum(&offered) + sum(&wanted)).is_finite() {
            return None;
        }
        let matches = donors::draw(&offered, &wanted, stream);
        let donors: Vec<u32> = matches.iter().map(|found| pool[found.donor]).collect();
        let mut values = gather(table.column(column), &donors);
        let Some(recording) = &self.recording else { return Some(values) };

        let is_far = |i: usize| matches[i].distance > FAR * parameters.variance.sqrt();
        let computed: Vec<u32> =
            (0..gaps.len() as u32).filter(|&i| self.relative || is_far(i as usize)).collect();
        let mut responses = conditional.response.values(&table.at(&gather(&donors, &computed)));
        for (response, i) in responses.iter_mut().zip(computed.iter().map(|&i| i as usize)) {
            if is_far(i) {
                *response += wanted[i] - offered[matches[i].donor];
            }
        }
        if let Some(inverse) = &self.inverse {
            let rows = gather(gaps, &computed);
            responses =
                inverse.values(&Points { table, rows: Rows::List(&rows), trial: &[(column, responses)] });
        }
        recording.record(&mut responses);
        computed.iter().zip(responses).for_each(|(&i, value)| values[i as usize] = value);
        Some(values)
    }
}

#[cfg(test)]
mod tests;
