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
/// For so many sweeps a chain keeps its first variance, while the true values come to agree with it.
const SWEEPS_HELD: f64 = 12.0;

#[derive(Clone, Debug, Deserialize)]
pub struct Replicates {
    count: Expr,
    squares: Expr,
    /// One where the true value was observed.
    known: Expr,
}

impl Replicates {
    /// A draw of the error's variance, or without a `stream` its estimate.
    ///
    /// Imputed errors far outnumber the observed ones, so the variance moves slowly and must start right. The
    /// first is from the observed errors alone. `memory` has that, and the sweeps so far.
    pub(crate) fn draw(&self, data: &Data, memory: &mut Vec<f64>, stream: Option<&mut Stream>) -> Parameters {
        let (at, mut errors) = (data.sample.points(), data.y.clone());
        update(&mut errors, &data.offset, |mean, truth| (mean - truth) * (mean - truth));
        let mut degrees = self.count.values(&at);
        if memory.is_empty() {
            let known = self.known.values(&at);
            update(&mut errors, &known, |error, known| error * known);
            update(&mut degrees, &known, |count, known| count - 1.0 + known);
        }
        let squares = data.weighted_sum(&errors) + data.weighted_sum(&self.squares.values(&at));
        let drawn = gaussian::variance(squares, data.weighted_sum(&degrees), None, stream);
        if memory.is_empty() {
            *memory = vec![drawn, 0.0];
        }
        memory[1] += 1.0;
        Parameters {
            variance: if memory[1] <= SWEEPS_HELD { memory[0] } else { drawn },
            ..Parameters::default()
        }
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
