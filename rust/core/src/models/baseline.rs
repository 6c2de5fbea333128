//! A fitted cumulative baseline hazard with its uncertainty, for survival curves.

use super::risk_sets::RiskSets;

/// The hazard of a row whose features are at their centres.
pub struct Baseline<'a> {
    pub sets: &'a RiskSets,
    pub centres: Vec<f64>,
    /// A row for each slot: the hazard, its variance were the coefficients known, and its
    /// derivative in each of the user's coefficients.
    pub rows: Vec<Vec<f64>>,
}

impl Baseline<'_> {
    /// The rows for these strata and times, one after another.
    pub fn at(&self, points: &[(usize, f64)]) -> Vec<f64> {
        points
            .iter()
            .flat_map(|&(stratum, time)| &self.rows[self.sets.slot(stratum, time)])
            .copied()
            .collect()
    }
}
