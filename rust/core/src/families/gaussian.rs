//! Least squares, and the conjugate draw of its parameters.
//!
//! The model is `y ~ N(eta, variance)`. With `count = sum w`:
//!
//! ```text
//! log-likelihood  -(count * ln(variance) + sum w * (y - eta)² / variance) / 2
//! score in b      sum w * (y - eta) * x / variance
//! information     X'WX / variance
//! ```
//!
//! Under a prior that is flat in `b` and in `ln(variance)`, the posterior is
//!
//! ```text
//! variance      ~ sum_of_squares / chi_squared(count - rank)
//! b | variance  ~ N(estimate, variance * inverse(X'WX))
//! ```
//!
//! A `prior_variance` adds itself to the sum of squares, and one to the degrees of freedom. A prior
//! `b[j] ~ N(0, variance / ridge[j])` acts as one more row, with the feature `sqrt(ridge[j])` and `y = 0`.

use super::data::{Data, Parameters, Purpose};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::elementwise::{sum, update};
use crate::numeric::matrix::Square;
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::random::{Stream, chi_squared};
use crate::numeric::{add_scaled, dot};

/// A fit, with all that its posterior depends on.
pub(crate) struct LeastSquares {
    /// Of the standardised features; a redundant feature's stays where it started.
    pub coefficients: Vec<f64>,
    /// Of `X'WX`.
    pub factor: Cholesky,
    /// Of the residuals, with their weights.
    pub sum_of_squares: f64,
    /// The rows' total weight.
    pub count: f64,
}

/// Regresses the residuals from `start`, so that no large sums of squares cancel. `ridge` is empty for a
/// flat prior. Returns `None` if a value is not finite.
pub(crate) fn fit(data: &mut Data, start: &[f64], ridge: &[f64], purpose: Purpose) -> Option<LeastSquares> {
    let width = data.sample.width();
    let count = data.sample.total_weight() + ridge.iter().filter(|&&ridge| ridge > 0.0).count() as f64;
    if purpose == Purpose::Analysis {
        data.sample.keep();
    }
    let mut coefficients = if start.is_empty() { vec![0.0; width] } else { start.to_vec() };
    let mut gram = Square::zeros(width);
    let (mut before, mut gradient) = residuals(data, &coefficients, ridge, Some(&mut gram));
    ridge.iter().enumerate().for_each(|(j, ridge)| gram[(j, j)] += ridge);
    if !before.is_finite() || gram.values().iter().any(|value| !value.is_finite()) {
        return None;
    }
    let factor = Cholesky::new(gram, 1e-14 * count);
    let mut after = before;
    for pass in 0..3 {
        let step = factor.solve(&gradient);
        add_scaled(&mut coefficients, 1.0, &step);
        after = before - dot(&step, &gradient);
        // The subtraction above is trusted unless it cancelled six digits. An analysis always refines once.
        if after > 1e-6 * before && (pass > 0 || purpose == Purpose::Chain) {
            break;
        }
        (before, gradient) = residuals(data, &coefficients, ridge, None);
    }
    // An exact fit still needs a positive variance, so it gets one of rounding size.
    let floor = 1e-28 * count * dot(&coefficients, &coefficients) + 1e-280;
    Some(LeastSquares { coefficients, factor, sum_of_squares: after.max(floor), count })
}

/// The weighted sum of squared residuals, and their products with the features.
fn residuals(
    data: &Data,
    coefficients: &[f64],
    ridge: &[f64],
    mut gram: Option<&mut Square>,
) -> (f64, Vec<f64>) {
    let (mut squares, mut products) = (0.0, vec![0.0; coefficients.len()]);
    let (mut residual, mut weighted) = (Vec::new(), Vec::new());
    data.sample.each_block(|span, x| {
        let weights = data.sample.weights_in(&span);
        data.offset[span.clone()].clone_into(&mut residual);
        add_combination(x, coefficients, &mut residual);
        update(&mut residual, &data.y[span], |mean, y| y - mean);
        weighted.clone_from(&residual);
        update(&mut weighted, weights.unwrap_or(&[]), |residual, weight| residual * weight);
        add_cross(x, &weighted, &mut products);
        update(&mut weighted, &residual, |a, b| a * b);
        squares += sum(&weighted);
        if let Some(gram) = &mut gram {
            add_gram(x, weights, x, gram, (0, 0));
        }
    });
    for ((product, coefficient), ridge) in products.iter_mut().zip(coefficients).zip(ridge) {
        squares += ridge * coefficient * coefficient;
        *product -= ridge * coefficient;
    }
    (squares, products)
}

impl LeastSquares {
    /// The total weight, less the number of coefficients that could be estimated.
    pub fn residual_degrees(&self) -> f64 {
        self.count - self.factor.rank() as f64
    }

    /// A draw from the posterior, or without a `stream` the estimate.
    pub fn parameters(self, prior_variance: Option<f64>, stream: Option<&mut Stream>) -> Parameters {
        let squares = self.sum_of_squares + prior_variance.unwrap_or(0.0);
        let prior_degrees = if prior_variance.is_some() { 1.0 } else { 0.0 };
        let degrees = self.residual_degrees().max(1.0) + prior_degrees;
        let (variance, coefficients) = match stream {
            Some(stream) => {
                let variance = squares / chi_squared(degrees, stream);
                (variance, self.factor.draw(&self.coefficients, variance.sqrt(), stream))
            }
            None => (squares / degrees, self.coefficients.clone()),
        };
        let redundant = (0..coefficients.len()).filter(|&j| self.factor.dropped(j)).collect();
        Parameters { coefficients, mode: self.coefficients, variance, redundant, ..Parameters::default() }
    }
}
