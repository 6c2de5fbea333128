//! What a Weibull regression adds to a Poisson regression of the event on log time.

use super::data::Data;
use crate::design::Feature;
use crate::numeric::newton::Expansion;

/// Adds the Weibull hazard's factor for its shape, which is the last coefficient.
pub(crate) fn add_shape(events: f64, at: &[f64], expansion: &mut Expansion) {
    let last = at.len() - 1;
    expansion.value += events * at[last].ln();
    expansion.gradient[last] += events / at[last];
    expansion.information[(last, last)] += events / (at[last] * at[last]);
}

/// Each row's terms that no coefficient changes.
pub(crate) fn constants(log_time: &Feature, data: &Data) -> Vec<f64> {
    let log_times = log_time.expr.values(&data.sample.points());
    data.y.iter().zip(log_times).map(|(event, t)| -event * (t + log_time.scale.ln())).collect()
}
