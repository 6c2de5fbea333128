//! What a Weibull regression adds to a Poisson regression of the event on log time.
//!
//! With shape `k`, the cumulative hazard at time `t` is `exp(eta)`, where `eta` includes `k * ln t`.
//! The hazard is then `(k / t) * exp(eta)`. With `y` one for an event, and `events = sum w * y`:
//!
//! ```text
//! log-likelihood  sum w * (y * eta - exp(eta))  +  events * ln k  -  sum w * y * ln t
//! score           the Poisson's, plus events / k for the shape
//! information     the Poisson's, plus events / k² for the shape
//! ```
//!
//! Log time is the last feature, and is standardised like any other. Its coefficient is therefore
//! `k * scale`, which changes the log-likelihood only by the constant `events * ln(scale)`.

use serde::Deserialize;

use super::canonical::Poisson;
use super::data::{Data, Parameters, Purpose};
use super::glm::Exponential;
use super::likelihood::Likelihood;
use crate::design::{Feature, Table};
use crate::numeric::newton::{Expansion, Order};

/// Adds `events * ln(shape)` and its derivatives. The shape is the last entry of `at`.
pub(crate) fn add_shape(events: f64, at: &[f64], expansion: &mut Expansion) {
    let last = at.len() - 1;
    expansion.value += events * at[last].ln();
    expansion.gradient[last] += events / at[last];
    expansion.add_information((last, last), events / (at[last] * at[last]));
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Weibull;

fn log_time(features: &[Feature]) -> &Feature {
    &features[features.len() - 1]
}

impl Likelihood for Weibull {
    fn exponential(&self) -> Option<Exponential> {
        Poisson.exponential()
    }

    fn expand(&self, data: &Data, at: &[f64], order: Order, purpose: Purpose) -> Expansion {
        let mut expansion = Poisson.expand(data, at, order, purpose);
        add_shape(data.weighted_sum(&data.y), at, &mut expansion);
        expansion
    }

    /// A shape of one is a constant hazard.
    fn start(&self, mut point: Vec<f64>, features: &[Feature], data: &Data) -> Vec<f64> {
        point[features.len() - 1] = log_time(features).scale;
        Poisson.start(point, features, data)
    }

    fn constants(&self, features: &[Feature], data: &Data, _: &[f64]) -> Option<Vec<f64>> {
        let log_time = log_time(features);
        let log_times = log_time.expr.values(&data.sample.points());
        Some(data.y.iter().zip(log_times).map(|(event, t)| -event * (t + log_time.scale.ln())).collect())
    }

    fn ceiling(&self, parameters: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        Poisson.ceiling(parameters, y)
    }

    /// It is known up to a constant, as the intercept is left out.
    fn log_hazard(&self, parameters: &Parameters, features: &[Feature], table: &Table) -> Vec<f64> {
        let mut log_hazard = vec![0.0; table.rows()];
        log_time(features).add_scaled(
            parameters.coefficients[features.len() - 1],
            &table.all(),
            &mut log_hazard,
        );
        log_hazard
    }
}
