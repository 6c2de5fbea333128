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

use std::f64::consts::TAU;

use serde::Deserialize;

use super::data::{Data, Parameters, Purpose};
use super::glm::Exponential;
use super::likelihood::Likelihood;
use crate::design::Feature;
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
    pub fn parameters(self, prior_variance: Option<f64>, mut stream: Option<&mut Stream>) -> Parameters {
        let zeros = vec![0.0; self.coefficients.len()];
        let error = stream.as_deref_mut().map(|stream| self.factor.draw(&zeros, 1.0, stream));
        let variance = variance(self.sum_of_squares, self.residual_degrees(), prior_variance, stream);
        parameters(self.coefficients, error, variance, &self.factor)
    }
}

/// A draw of the residual variance, or without a `stream` its estimate.
pub(crate) fn variance(squares: f64, degrees: f64, prior: Option<f64>, stream: Option<&mut Stream>) -> f64 {
    let degrees = degrees.max(1.0) + if prior.is_some() { 1.0 } else { 0.0 };
    (squares + prior.unwrap_or(0.0)) / stream.map_or(degrees, |stream| chi_squared(degrees, stream))
}

/// `error` is a draw from `N(0, inverse(X'WX))`, of which `factor` is at least nearly the factor.
pub(crate) fn parameters(
    estimate: Vec<f64>,
    error: Option<Vec<f64>>,
    variance: f64,
    factor: &Cholesky,
) -> Parameters {
    let mut coefficients = estimate.clone();
    error.as_ref().inspect(|error| add_scaled(&mut coefficients, variance.sqrt(), error));
    let for_donors = error.and_then(|_| for_donors(&estimate, &coefficients, factor));
    let redundant = (0..estimate.len()).filter(|&j| factor.dropped(j)).collect();
    Parameters { coefficients, mode: estimate, for_donors, variance, redundant, ..Parameters::default() }
}

/// The estimate, shifted and stretched so that its predictions best fit those of the `draw`.
///
/// Donors predicted from the draw itself would be ranked partly by its noise, which weakens every slope
/// when there are many. The plain estimate would count twice the uncertainty of the mean and of the overall
/// slope, which resampling the donors already gives.
pub(crate) fn for_donors(estimate: &[f64], draw: &[f64], factor: &Cholesky) -> Option<Vec<f64>> {
    if factor.rank() <= 2 || factor.dropped(0) {
        return None;
    }
    // The first whitened coordinate is the predictions' mean, and the others are their variation about it.
    let (fitted, drawn) = (factor.whitened(estimate), factor.whitened(draw));
    let stretch = dot(&fitted[1..], &drawn[1..]) / dot(&fitted[1..], &fitted[1..]);
    let mut coefficients: Vec<f64> = estimate.iter().map(|slope| stretch * slope).collect();
    coefficients[0] += (drawn[0] - stretch * fitted[0]) / factor.lower()[(0, 0)];
    stretch.is_finite().then_some(coefficients)
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Gaussian {
    /// A prior guess at the variance, worth one observation, that keeps it off zero.
    pub prior_variance: Option<f64>,
}

impl Likelihood for Gaussian {
    fn exponential(&self) -> Option<Exponential> {
        Some(Exponential::Gaussian)
    }

    fn is_quadratic(&self) -> bool {
        true
    }

    fn stored(&self, parameters: &Parameters) -> Vec<f64> {
        vec![parameters.variance]
    }

    fn restored<'a>(
        &self,
        coefficients: Vec<f64>,
        rest: &[f64],
        _: &dyn Fn() -> Data<'a>,
        _: Option<&mut Stream>,
    ) -> Parameters {
        Parameters { variance: rest[0], ..Parameters::fixed(coefficients) }
    }

    fn constants(&self, _: &[Feature], data: &Data, _: &[f64]) -> Option<Vec<f64>> {
        Some(vec![-TAU.ln() / 2.0; data.y.len()])
    }

    fn ceiling(&self, parameters: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        Some(vec![-0.5 * parameters.variance.ln(); y.len()])
    }
}
