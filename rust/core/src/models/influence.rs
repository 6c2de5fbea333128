//! How much each row moves a regression's coefficients, from which sandwich variances are made.
//!
//! The estimate solves `sum score = 0`. So to first order a row adds `inverse(information) * score` to it,
//! with the row's weight in its score. R calls this `dfbeta`.

use crate::design::Table;
use crate::error::Result;
use crate::families::data::Data;
use crate::families::{
    Derivatives, Family, Purpose, Regression, cox, multinomial, negative_binomial, ordinal,
};
use crate::numeric::elementwise::update;

impl Regression {
    /// In the user's units, row after row of the table. A row that the fit leaves out has zeros.
    pub fn influence(&self, table: &Table, repeats: Option<&[f64]>) -> Result<Vec<f64>> {
        let mut data = self.data(table, repeats);
        let (point, factor) = if let Family::Gaussian { .. } = self.family {
            let fit = self.least_squares(&mut data, &[], Purpose::Analysis)?;
            (fit.coefficients, fit.factor)
        } else {
            let maximum = self.maximise(&mut data, &[], Purpose::Analysis)?;
            (maximum.point, maximum.last.factor)
        };
        let (scores, size) = (self.scores(&data, &point), self.size());
        let (mut influence, mut score) = (vec![0.0; table.rows() * size], vec![0.0; size]);
        for (i, &row) in data.sample.rows.iter().enumerate() {
            score.iter_mut().zip(&scores).for_each(|(score, scores)| *score = scores[i]);
            let moved = &mut influence[row as usize * size..][..size];
            moved.copy_from_slice(&factor.solve(&score));
            self.unstandardise(moved);
        }
        Ok(influence)
    }

    /// For each coefficient, each row's share of the score. A Gaussian's is for a variance of one, and a
    /// negative binomial's overdispersion has none.
    fn scores(&self, data: &Data, at: &[f64]) -> Vec<Vec<f64>> {
        let (eta, mut rows) = (self.linear_predictor(at, &data.sample.points()), Derivatives::default());
        match (&self.family, at.last()) {
            (Family::Cox(sets), _) => return cox::scores(sets, data, at),
            (Family::Ordinal { .. }, _) => return ordinal::scores(data, at),
            (Family::Multinomial { .. }, _) => return multinomial::scores(data, &eta),
            (Family::NegativeBinomial, Some(&alpha)) if alpha > 0.0 => {
                rows = negative_binomial::differentiate(alpha, &data.y, &eta);
            }
            (Family::NegativeBinomial, _) => Family::Poisson.differentiate(1.0, &data.y, &eta, &mut rows),
            (family, _) => family.differentiate(1.0, &data.y, &eta, &mut rows),
        }
        update(&mut rows.slope, data.sample.weights.as_deref().unwrap_or(&[]), |slope, weight| {
            slope * weight
        });
        let mut scores = data.sample.columns();
        scores.iter_mut().for_each(|x| update(x, &rows.slope, |x, slope| x * slope));
        scores
    }
}
