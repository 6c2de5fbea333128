//! A regression's best guess for new rows: ridge regression, with the penalty that the data make likeliest
//! (MacKay 1992).
//!
//! With `P` the identity without the intercepts' entries, `b` maximises the log-likelihood less
//! `penalty * b'Pb / (2 * variance)`. With `G` the information times the variance, which is `X'X` or for a
//! logistic regression the information itself, these are repeated:
//!
//! ```text
//! effective = slopes - penalty * trace(inverse(G + penalty * P) * P)
//! penalty  <- effective * variance / b'Pb
//! ```

use std::ops::Range;

use crate::design::{Expr, Table};
use crate::error::{Cause, Result};
use crate::families::data::{Parameters, Purpose};
use crate::families::gaussian::LeastSquares;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::dot;
use crate::numeric::matrix::Square;
use crate::numeric::newton::maximise;
use crate::submodel::Regression;

const ROUNDS: usize = 6;
/// Each of these takes a pass over the rows.
const LOGISTIC_ROUNDS: usize = 3;
/// An exact fit needs no penalty, and one with no slope left needs no more.
const USEFUL: Range<f64> = 1e-6..1e12;

fn squared_length(coefficients: &[f64], slopes: &[usize]) -> f64 {
    slopes.iter().map(|&j| coefficients[j].powi(2)).sum()
}

/// The number of slopes that the data decide. `inverse` is that of the penalised matrix.
fn effective(inverse: &Square, penalty: f64, slopes: &[usize]) -> f64 {
    slopes.iter().map(|&j| 1.0 - penalty * inverse[(j, j)]).sum()
}

impl LeastSquares {
    /// The first feature must be the intercept.
    pub fn ridge(self) -> Parameters {
        let (estimate, lower) = (&self.coefficients, self.factor.lower());
        let (gram, slopes) = (lower.times(&lower.transposed()), Vec::from_iter(1..estimate.len()));
        let times = |matrix: &Square, vector: &[f64]| -> Vec<f64> {
            (0..vector.len()).map(|i| dot(matrix.row(i), vector)).collect()
        };
        let (mut coefficients, mut decided) = (estimate.clone(), self.factor.rank() as f64 - 1.0);
        for _ in 0..ROUNDS {
            let moved: Vec<f64> = coefficients.iter().zip(estimate).map(|(b, e)| b - e).collect();
            let squares = self.sum_of_squares + dot(&moved, &times(&gram, &moved));
            let variance = squares / (self.count - 1.0 - decided).max(1.0);
            let penalty = decided * variance / squared_length(&coefficients, &slopes);
            if !USEFUL.contains(&penalty) {
                break;
            }
            let mut penalised = gram.clone();
            slopes.iter().for_each(|&j| penalised[(j, j)] += penalty);
            let inverse = Cholesky::new(penalised, 0.0).inverse();
            (coefficients, decided) =
                (times(&inverse, &times(&gram, estimate)), effective(&inverse, penalty, &slopes));
        }
        Parameters::fixed(coefficients)
    }
}

impl Regression {
    /// For a binomial or multinomial regression. It keeps the chains' weak prior too.
    pub fn logistic_ridge(&self, table: &Table) -> Result<Parameters> {
        let mut data = self.data(table, None);
        let mut point = self.maximise(&mut data, &[], Purpose::Chain)?.point;
        let is_slope = |j: &usize| self.features[j % self.features.len()].expr != Expr::Constant(1.0);
        let slopes: Vec<usize> = (0..self.size()).filter(is_slope).collect();
        let mut decided = slopes.len() as f64;
        for _ in 0..LOGISTIC_ROUNDS {
            let penalty = decided / squared_length(&point, &slopes);
            if !USEFUL.contains(&penalty) {
                break;
            }
            let direction_at = |at: &[f64]| {
                let mut expansion = self.expand(&data, at, Purpose::Chain);
                expansion.value -= penalty * squared_length(at, &slopes) / 2.0;
                for &j in &slopes {
                    expansion.gradient[j] -= penalty * at[j];
                    expansion.information[(j, j)] += penalty;
                }
                expansion.direction(data.sample.total_weight())
            };
            let fit = maximise(direction_at, point, 0.1).ok_or_else(|| Cause::NotFinite.at(&self.label))?;
            (point, decided) = (fit.point, effective(&fit.last.factor.inverse(), penalty, &slopes));
        }
        Ok(Parameters::fixed(point))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Orthogonal features of unit variance on 100 rows.
    fn shrunk(estimate: [f64; 3], sum_of_squares: f64) -> Vec<f64> {
        let factor = Cholesky::new(Square::from_fn(3, |i, j| if i == j { 100.0 } else { 0.0 }), 0.0);
        LeastSquares { coefficients: estimate.to_vec(), factor, sum_of_squares, count: 100.0 }
            .ridge()
            .coefficients
    }

    #[test]
    fn orthogonal_slopes_shrink_by_the_reciprocal_of_their_f_statistic() {
        // The residual variance is 1, and F is 100 * 0.25 / 2.
        let (found, kept) = (shrunk([5.0, 0.3, -0.4], 97.0), 1.0 - 1.0 / 12.5);
        for (found, expected) in found.iter().zip([5.0, 0.3 * kept, -0.4 * kept]) {
            assert!((found - expected).abs() < 1e-6, "{found} against {expected}");
        }
    }

    #[test]
    fn an_exact_fit_and_one_without_slopes_stay_as_they_are() {
        assert_eq!(shrunk([5.0, 0.3, -0.4], 1e-20), [5.0, 0.3, -0.4]);
        assert_eq!(shrunk([5.0, 0.0, 0.0], 97.0), [5.0, 0.0, 0.0]);
    }
}
