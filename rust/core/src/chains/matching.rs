//! Predictive mean matching for one column's gaps.
//!
//! The donors are a resample of the observed rows (Rubin and Schenker's approximate Bayesian bootstrap),
//! because the observed values are themselves only a sample of those that a gap could have. Gaps are
//! predicted from a draw of the coefficients, and donors from [`Parameters::for_donors`].
//!
//! A gap that is far from every donor takes its donor's residual, and not its value (Morris, White and
//! Royston 2014).

use serde::Deserialize;

use crate::design::{Expr, Points, Rows, Table};
use crate::families::{Parameters, Regression};
use crate::numeric::elementwise::sum;
use crate::numeric::gather;
use crate::numeric::random::{Stream, resample};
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
        let (pool, copies) = resampled(conditional.rows_now(table), stream);
        // Predicting every row streams through the columns, which beats picking out most of them.
        let for_donors = parameters.for_donors.as_ref().unwrap_or(&parameters.coefficients);
        let offered = gather(&conditional.linear_predictor_in_blocks(for_donors, table), &pool);
        let wanted = conditional.linear_predictor(&parameters.coefficients, &table.at(gaps));
        if pool.is_empty() || !(sum(&offered) + sum(&wanted)).is_finite() {
            return None;
        }
        let matches = donors::draw(&offered, &copies, &wanted, stream);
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

/// The rows that come up in a resample, and how often each does.
fn resampled(mut rows: Vec<u32>, stream: &mut Stream) -> (Vec<u32>, Vec<u32>) {
    let (mut copies, mut kept) = (resample(rows.len(), stream), 0);
    for place in 0..rows.len() {
        (rows[kept], copies[kept]) = (rows[place], copies[place]);
        kept += usize::from(copies[place] > 0);
    }
    rows.truncate(kept);
    copies.truncate(kept);
    (rows, copies)
}

#[cfg(test)]
mod tests;
