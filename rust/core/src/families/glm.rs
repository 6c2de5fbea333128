//! Exponential families with their canonical links.
//!
//! A row's log-density is `y * eta - A(eta)`, less terms in `y` alone. The mean of `y` is `A'(eta)`,
//! and its variance is `A''(eta)`.
//!
//! ```text
//! binomial           A = ln(1 + exp(eta))
//! Poisson            A = exp(eta)
//! truncated Poisson  A = ln of the sum of exp(k * eta) / k! over the counts k within bounds
//!
//! log-likelihood  sum w * (y * eta - A)
//! score           sum w * (y - A') * x
//! information     sum w * A'' * x x'
//! ```
//!
//! The Gaussian has the log-density `-(ln(variance) + (y - eta)² / variance) / 2`. Its fit has a closed
//! form, so it is here only for samplers and mixtures, which need derivatives row by row.

use super::data::Data;
use super::truncated_poisson::CountsBetween;
use crate::numeric::bounds::Bounds;
use crate::numeric::elementwise::{exp, logistic, sum, update};
use crate::numeric::newton::{Expansion, Order};
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::wide;

/// A family whose log-density is concave in its one linear predictor.
#[derive(Clone, Copy, Debug)]
pub enum Exponential {
    Gaussian,
    Binomial,
    Poisson,
    TruncatedPoisson(Bounds),
}

/// By row: the log-density, its first derivative in the linear predictor, and minus its second.
#[derive(Default)]
pub struct Derivatives {
    pub value: Vec<f64>,
    pub slope: Vec<f64>,
    pub curvature: Vec<f64>,
}

impl Derivatives {
    /// Writes all three in one pass, from the response, the linear predictor, and the value and slope so far.
    #[inline(always)]
    fn rewrite(&mut self, y: &[f64], eta: &[f64], row: impl Fn(f64, f64, [f64; 2]) -> [f64; 3]) {
        let outputs = self.value.iter_mut().zip(&mut self.slope).zip(&mut self.curvature);
        wide(
            #[inline(always)]
            move || {
                for (((value, slope), curvature), (&y, &eta)) in outputs.zip(y.iter().zip(eta)) {
                    [*value, *slope, *curvature] = row(y, eta, [*value, *slope]);
                }
            },
        );
    }
}

impl Exponential {
    /// Overwrites `out` with an entry for each row. Terms that depend on the response alone are left
    /// out. Only the Gaussian reads `variance`.
    pub fn differentiate(self, variance: f64, y: &[f64], eta: &[f64], out: &mut Derivatives) {
        let Derivatives { value, slope, curvature } = out;
        for part in [&mut *value, &mut *slope, &mut *curvature] {
            part.resize(eta.len(), 0.0);
        }
        match self {
            Self::Gaussian => {
                let (precision, constant) = (1.0 / variance, -0.5 * variance.ln());
                out.rewrite(y, eta, move |y, eta, _| {
                    [constant - 0.5 * precision * (y - eta) * (y - eta), precision * (y - eta), precision]
                });
            }
            Self::Binomial => {
                logistic(eta, value, slope);
                out.rewrite(y, eta, |y, eta, [softplus, p]| [y * eta - softplus, y - p, p * (1.0 - p)]);
            }
            Self::Poisson => {
                value.copy_from_slice(eta);
                exp(value);
                out.rewrite(y, eta, |y, eta, [mean, _]| [y * eta - mean, y - mean, mean]);
            }
            Self::TruncatedPoisson(bounds) => out.rewrite(y, eta, |y, eta, _| {
                let (log_total, mean, variance) = CountsBetween::new(eta, bounds).cumulants();
                [y * eta - log_total, y - mean, variance]
            }),
        }
    }
}

/// The log-likelihood, score and information at the coefficients `at`.
pub(crate) fn expand(family: Exponential, data: &Data, at: &[f64], order: Order) -> Expansion {
    let mut expansion = Expansion::new(at.len(), order);
    let (mut eta, mut rows) = (Vec::new(), Derivatives::default());
    data.sample.each_block(|span, x| {
        data.offset[span.clone()].clone_into(&mut eta);
        add_combination(x, at, &mut eta);
        family.differentiate(1.0, &data.y[span.clone()], &eta, &mut rows);
        if let Some(weights) = data.sample.weights_in(&span) {
            for part in [&mut rows.value, &mut rows.slope, &mut rows.curvature] {
                update(part, weights, |value, weight| value * weight);
            }
        }
        expansion.value += sum(&rows.value);
        add_cross(x, &rows.slope, &mut expansion.gradient);
        if order == Order::Information {
            add_gram(x, Some(&rows.curvature), x, &mut expansion.information, (0, 0));
        }
    });
    expansion
}
