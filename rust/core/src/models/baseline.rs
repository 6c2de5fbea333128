//! A fitted cumulative baseline hazard with its uncertainty, for survival curves.
//!
//! For a Cox regression, in the symbols of its likelihood, sums over the moments up to a time give
//!
//! ```text
//! hazard                 sum of jump,   jump = events / total
//! variance, given b      sum of jump² / events
//! derivative in b        -sum of jump * mean
//! ```
//!
//! The whole variance is the second, plus the third's quadratic form in the coefficients' covariance.

use crate::design::Table;
use crate::error::Result;
use crate::families::cox::Sums;
use crate::families::{Purpose, RiskSets};
use crate::numeric::add_scaled;
use crate::submodel::Regression;

/// The hazard of a row whose features are at their centres.
pub struct Baseline<'a> {
    pub sets: &'a RiskSets,
    /// Each feature's centre, in the user's units.
    pub centres: Vec<f64>,
    /// A row for each slot: the hazard, its variance were the coefficients known, and its
    /// derivative in each of the user's coefficients.
    pub rows: Vec<Vec<f64>>,
}

impl Baseline<'_> {
    /// The rows for these strata and times, one after another. Each has two values more than there are
    /// coefficients.
    pub fn at(&self, points: &[(usize, f64)]) -> Vec<f64> {
        points
            .iter()
            .flat_map(|&(stratum, time)| &self.rows[self.sets.slot(stratum, time)])
            .copied()
            .collect()
    }
}

/// Breslow's estimate for a Cox regression, whose coefficients follow `skipped` of other regressions.
pub(super) fn breslow<'a>(
    model: &Regression,
    sets: &'a RiskSets,
    table: &Table,
    weights: Option<&[f64]>,
    skipped: usize,
) -> Result<Baseline<'a>> {
    let mut data = model.data(table, weights);
    let point = model.maximise(&mut data, &[], Purpose::Analysis)?.point;
    let sums = Sums::new(sets, &data, &point, true);
    let mut rows = vec![vec![0.0; 2 + skipped + point.len()]; sets.times.len()];
    for moment in &sums.moments {
        let (row, total) = (&mut rows[moment.slot], sums.at(moment, 0));
        let jump = (-sums.top).exp() * moment.events / total;
        row[0] += jump;
        row[1] += jump * jump / moment.events;
        for (j, feature) in model.features.iter().enumerate() {
            row[2 + skipped + j] -= jump * sums.at(moment, 1 + j) / total * feature.scale;
        }
    }
    for slot in sets.strata.iter().flat_map(|slots| slots.start + 1..slots.end) {
        let (earlier, later) = rows.split_at_mut(slot);
        add_scaled(&mut later[0], 1.0, &earlier[slot - 1]);
    }
    Ok(Baseline { sets, centres: model.features.iter().map(|feature| feature.centre).collect(), rows })
}
