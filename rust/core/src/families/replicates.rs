//! Repeated measurements of a true value, each with an independent normal error.
//!
//! With `k` of them on a row, the response is `sqrt(k)` times their mean, and the offset `sqrt(k)` times the
//! true value. That has the error's variance, and is all that they say of the true value. Their `squares`
//! about their mean say more of the variance, on `k - 1` degrees of freedom. Its prior is flat in its
//! logarithm, so nothing depends on units.

use serde::Deserialize;

use super::data::{Data, Parameters};
use super::gaussian::{self, Gaussian};
use super::glm::Exponential;
use super::likelihood::Likelihood;
use crate::design::Expr;
use crate::numeric::elementwise::update;
use crate::numeric::random::Stream;

const NORMAL: Gaussian = Gaussian { prior_variance: None };

#[derive(Clone, Debug, Deserialize)]
pub struct Replicates {
    count: Expr,
    squares: Expr,
}

impl Replicates {
    /// A draw of the error's variance, or without a `stream` its estimate.
    pub(crate) fn draw(&self, data: &Data, stream: Option<&mut Stream>) -> Parameters {
        let (at, mut errors) = (data.sample.points(), data.y.clone());
        update(&mut errors, &data.offset, |mean, truth| (mean - truth) * (mean - truth));
        let squares = data.weighted_sum(&errors) + data.weighted_sum(&self.squares.values(&at));
        let degrees = data.weighted_sum(&self.count.values(&at));
        Parameters { variance: gaussian::variance(squares, degrees, None, stream), ..Parameters::default() }
    }
}

impl Likelihood for Replicates {
    fn stored(&self, parameters: &Parameters) -> Vec<f64> {
        NORMAL.stored(parameters)
    }

    fn restored<'a>(
        &self,
        coefficients: Vec<f64>,
        rest: &[f64],
        data: &dyn Fn() -> Data<'a>,
        stream: Option<&mut Stream>,
    ) -> Parameters {
        NORMAL.restored(coefficients, rest, data, stream)
    }

    fn exponential(&self) -> Option<Exponential> {
        NORMAL.exponential()
    }

    fn is_quadratic(&self) -> bool {
        true
    }

    fn ceiling(&self, parameters: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        NORMAL.ceiling(parameters, y)
    }
}
