//! Predictive mean matching for one column's gaps.
//!
//! The donors are a resample of the observed rows (Rubin and Schenker's approximate Bayesian bootstrap),
//! because the observed values are themselves only a sample of those that a gap could have. Gaps are
//! predicted from a draw of the coefficients, and donors from [`Parameters::for_donors`].
//!
//! A gap that is far from every donor takes its donor's residual, and not its value (Morris, White and
//! Royston 2014).

use serde::Deserialize;

use super::imputer::{Fit, Gaps, Imputer};
use crate::design::{Expr, Points, Rows, Table};
use crate::error::Result;
use crate::families::Parameters;
use crate::numeric::elementwise::sum;
use crate::numeric::gather;
use crate::numeric::random::{Stream, resample, rising_sample};
use crate::numeric::recording::Recording;
use crate::samplers::donors::{self, Match, Ranking};
use crate::submodel::Regression;

/// In residual standard deviations, between predicted means.
pub(super) const FAR: f64 = 0.5;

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

/// A chain's resample of the donors, kept for new rows.
struct Pool {
    ranking: Ranking,
    /// By donor: the column's value, the conditional's response, and the predicted mean.
    values: Vec<f64>,
    responses: Vec<f64>,
    means: Vec<f64>,
}

impl Pool {
    /// Of at most `most` rows, or `None` if there is no donor or a prediction is not finite.
    fn new(
        (conditional, parameters): (&Regression, &Parameters),
        table: &Table,
        column: usize,
        most: usize,
        stream: &mut Stream,
    ) -> Option<Self> {
        let (rows, copies) = resampled(rising_sample(conditional.rows_now(table), most, stream), stream);
        let means = offered((conditional, parameters), table, &rows)?;
        Some(Self {
            ranking: Ranking::new(&means, &copies),
            values: gather(table.column(column), &rows),
            responses: conditional.response.values(&table.at(&rows)),
            means,
        })
    }
}

/// The donors' predicted means, if there are any and all are finite.
fn offered(
    (conditional, parameters): (&Regression, &Parameters),
    table: &Table,
    rows: &[u32],
) -> Option<Vec<f64>> {
    // Predicting every row streams through the columns, which beats picking out most of them.
    let for_donors = parameters.for_donors.as_ref().unwrap_or(&parameters.coefficients);
    let means = gather(&conditional.linear_predictor_in_blocks(for_donors, table), rows);
    (!rows.is_empty() && sum(&means).is_finite()).then_some(means)
}

/// Some gaps and their donors.
struct Matched<'a> {
    gaps: &'a [u32],
    /// By gap: its predicted mean, its match, and its donor's value.
    wanted: Vec<f64>,
    matches: Vec<Match>,
    values: Vec<f64>,
    /// The donors' predicted means.
    offered: &'a [f64],
}

impl Imputer for Matching {
    fn fit(&self, gaps: Gaps, table: &Table, most: usize, stream: &mut Stream) -> Result<Option<Fit>> {
        let pool = Pool::new(gaps.regression(), table, gaps.columns[0], most, stream);
        Ok(Some(Box::new(pool.ok_or_else(|| gaps.failure())?)))
    }

    fn draw(
        &self,
        gaps: Gaps,
        fit: Option<&Fit>,
        table: &mut Table,
        _: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Result<()> {
        let (pool, column) = (fit.and_then(|fit| fit.downcast_ref()), gaps.columns[0]);
        let values = self.values(gaps.regression(), pool, table, column, &gaps.cells.firsts(), stream);
        gaps.write(table, column, &gather(&values.ok_or_else(|| gaps.failure())?, gaps.cells.owners()))
    }
}

impl Matching {
    /// A value for each of `gaps`, or `None` if there is no donor or a prediction is not finite. The donors
    /// are rows of the table, unless a `pool` is given.
    fn values(
        &self,
        (conditional, parameters): (&Regression, &Parameters),
        pool: Option<&Pool>,
        table: &Table,
        column: usize,
        gaps: &[u32],
        stream: &mut Stream,
    ) -> Option<Vec<f64>> {
        let wanted = conditional.linear_predictor(&parameters.coefficients, &table.at(gaps));
        if !sum(&wanted).is_finite() {
            return None;
        }
        let chosen = |matches: &[Match]| matches.iter().map(|found| found.donor as u32).collect::<Vec<_>>();
        if let Some(pool) = pool {
            let matches = pool.ranking.draw(&wanted, stream);
            let values = gather(&pool.values, &chosen(&matches));
            let matched = Matched { gaps, wanted, matches, values, offered: &pool.means };
            return Some(self.taken(
                matched,
                |donors| gather(&pool.responses, donors),
                parameters,
                table,
                column,
            ));
        }
        let (rows, copies) = resampled(conditional.rows_now(table), stream);
        let offered = offered((conditional, parameters), table, &rows)?;
        let matches = donors::draw(&offered, &copies, &wanted, stream);
        let values = gather(table.column(column), &gather(&rows, &chosen(&matches)));
        let matched = Matched { gaps, wanted, matches, values, offered: &offered };
        let responses = |donors: &[u32]| conditional.response.values(&table.at(&gather(&rows, donors)));
        Some(self.taken(matched, responses, parameters, table, column))
    }

    /// What each gap takes from its donor. `responses_of` gives some donors' responses.
    fn taken(
        &self,
        Matched { gaps, wanted, matches, mut values, offered }: Matched,
        responses_of: impl Fn(&[u32]) -> Vec<f64>,
        parameters: &Parameters,
        table: &Table,
        column: usize,
    ) -> Vec<f64> {
        let Some(recording) = &self.recording else { return values };
        let is_far = |i: usize| matches[i].distance > FAR * parameters.variance.sqrt();
        let computed: Vec<u32> =
            (0..gaps.len() as u32).filter(|&i| self.relative || is_far(i as usize)).collect();
        let donors: Vec<u32> = computed.iter().map(|&i| matches[i as usize].donor as u32).collect();
        let mut responses = responses_of(&donors);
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
        values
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
