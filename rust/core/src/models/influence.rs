//! How much each row moves a regression's coefficients, from which sandwich variances are made.
//!
//! The estimate solves `sum score = 0`. So to first order a row adds `inverse(information) * score` to it,
//! with the row's weight in its score. R calls this `dfbeta`.

use crate::design::Table;
use crate::error::Result;
use crate::families::cox::Sums;
use crate::families::{Family, Purpose};
use crate::submodel::Regression;

impl Regression {
    /// In the user's units, row after row of the table. A row that the fit leaves out has zeros.
    pub fn influence(&self, table: &Table, repeats: Option<&[f64]>) -> Result<Vec<f64>> {
        let mut data = self.data(table, repeats);
        let (point, factor) = if let Family::Gaussian(_) = self.family {
            let fit = self.least_squares(&mut data, &[], Purpose::Analysis)?;
            (fit.coefficients, fit.factor)
        } else {
            let maximum = self.maximise(&mut data, &[], Purpose::Analysis)?;
            (maximum.point, maximum.last.factor)
        };
        let eta = self.linear_predictor(&point, &data.sample.points());
        let (scores, size) = (self.family.scores(&data, &point, &eta), self.size());
        let (mut influence, mut score) = (vec![0.0; table.rows() * size], vec![0.0; size]);
        for (i, &row) in data.sample.rows.iter().enumerate() {
            score.iter_mut().zip(&scores).for_each(|(score, scores)| *score = scores[i]);
            let moved = &mut influence[row as usize * size..][..size];
            moved.copy_from_slice(&factor.solve(&score));
            self.unstandardise(moved);
        }
        Ok(influence)
    }

    /// For a Cox regression, each table row's [`Sums::baseline_influence`], time after time.
    pub fn baseline_influence(
        &self,
        table: &Table,
        repeats: Option<&[f64]>,
        times: &[f64],
    ) -> Result<Vec<f64>> {
        let Family::Cox(sets) = &self.family else { unreachable!("only a Cox regression has a baseline") };
        let mut data = self.data(table, repeats);
        let point = self.maximise(&mut data, &[], Purpose::Analysis)?.point;
        let (sums, mut influence) =
            (Sums::new(sets, &data, &point, false), vec![0.0; times.len() * table.rows()]);
        for (&time, by_row) in times.iter().zip(influence.chunks_mut(table.rows())) {
            for (&row, value) in data.sample.rows.iter().zip(sums.baseline_influence(sets, &data, time)) {
                by_row[row as usize] = value;
            }
        }
        Ok(influence)
    }
}
