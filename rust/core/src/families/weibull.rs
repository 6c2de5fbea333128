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

use super::data::Data;
use crate::design::Feature;
use crate::numeric::newton::Expansion;

/// Adds `events * ln(shape)` and its derivatives. The shape is the last entry of `at`.
pub(crate) fn add_shape(events: f64, at: &[f64], expansion: &mut Expansion) {
    let last = at.len() - 1;
    expansion.value += events * at[last].ln();
    expansion.gradient[last] += events / at[last];
    expansion.add_information((last, last), events / (at[last] * at[last]));
}

/// For each row of the sample, the part of its log-density that no coefficient changes.
pub(crate) fn constants(log_time: &Feature, data: &Data) -> Vec<f64> {
    let log_times = log_time.expr.values(&data.sample.points());
    data.y.iter().zip(log_times).map(|(event, t)| -event * (t + log_time.scale.ln())).collect()
}
