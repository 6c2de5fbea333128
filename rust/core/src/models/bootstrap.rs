//! Resampling subjects. A resample is a weight for each row, so nothing is copied or sorted again.

use super::analysis::Analysis;
use super::estimate::Estimate;
use crate::design::{Groups, Table};
use crate::numeric::random::{Stream, below};

/// The independent units: rows, or the groups of rows that share a code.
pub struct Subjects(Groups);

impl Subjects {
    /// From the column of subjects' codes, or with each row as a subject if there is none.
    pub fn new(table: &Table, codes: Option<usize>) -> Self {
        let rows = (0..table.rows() as u32).collect();
        Self(match codes {
            Some(column) => Groups::by_code(rows, table.observed(column)),
            None => Groups::singletons(rows),
        })
    }

    /// How often each row appears in a resample.
    pub fn resample(&self, stream: &mut Stream) -> Vec<f64> {
        let mut weights = vec![0.0; self.0.members().len()];
        for _ in 0..self.0.count() {
            self.0.get(below(self.0.count(), stream)).iter().for_each(|&row| weights[row as usize] += 1.0);
        }
        weights
    }
}

impl Analysis {
    /// The coefficients on one resample, or NaN if it cannot estimate all that `whole` does.
    pub fn replicate(
        &self,
        table: &Table,
        subjects: &Subjects,
        whole: &Estimate,
        stream: &mut Stream,
    ) -> Vec<f64> {
        let alike = |fit: &Estimate| {
            fit.converged && fit.aliased == whole.aliased && fit.diverging == whole.diverging
        };
        let fit = self.estimate(table, Some(&subjects.resample(stream)), &whole.start).ok().filter(alike);
        fit.map_or_else(|| vec![f64::NAN; whole.coefficients.len()], |fit| fit.coefficients)
    }
}
