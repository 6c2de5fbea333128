//! The logistic, Poisson and Weibull likelihoods.

use std::f64::consts::TAU;

use super::regression::Data;
use super::{Derivatives, Family, Regression};
use crate::numeric::elementwise::{exp, sum, update};
use crate::numeric::newton::Expansion;
use crate::numeric::products::{add_combination, add_cross, add_gram};

pub(super) fn expand(family: &Family, data: &Data, at: &[f64]) -> Expansion {
    let mut expansion = Expansion::zeros(at.len());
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
        add_gram(x, Some(&rows.curvature), x, &mut expansion.information, (0, 0));
    });
    if let Family::Weibull = family {
        add_shape(data.weighted_sum(&data.y), at, &mut expansion);
    }
    expansion
}

/// Adds the Weibull hazard's factor for its shape, which is the last coefficient.
pub(super) fn add_shape(events: f64, at: &[f64], expansion: &mut Expansion) {
    let last = at.len() - 1;
    expansion.value += events * at[last].ln();
    expansion.gradient[last] += events / at[last];
    expansion.information[(last, last)] += events / (at[last] * at[last]);
}

/// For a log link: no effects, a constant hazard, and an intercept that fits the total count.
pub(super) fn start(model: &Regression, data: &Data) -> Vec<f64> {
    let mut start = vec![0.0; model.size()];
    if let (Family::Weibull, Some(log_time)) = (&model.family, model.features.last()) {
        start[model.size() - 1] = log_time.scale;
    }
    if model.has_intercept() {
        let mut expected = model.linear_predictor(&start, &data.sample.points());
        exp(&mut expected);
        let ratio = (data.weighted_sum(&data.y) + 0.1) / data.weighted_sum(&expected);
        start[0] = if ratio.is_normal() { ratio.ln() } else { 0.0 };
    }
    start
}

/// What the fitted log-likelihood leaves out, because no coefficient changes it.
pub(super) fn constant(model: &Regression, data: &Data) -> f64 {
    let terms: Vec<f64> = match (&model.family, model.features.last()) {
        (Family::Gaussian { .. }, _) => vec![-TAU.ln() / 2.0; data.y.len()],
        (Family::Poisson, _) => data.y.iter().map(|&y| -libm::lgamma(y + 1.0)).collect(),
        (Family::Weibull, Some(log_time)) => {
            let log_times = log_time.expr.values(&data.sample.points());
            data.y.iter().zip(log_times).map(|(event, t)| -event * (t + log_time.scale.ln())).collect()
        }
        _ => return 0.0,
    };
    data.weighted_sum(&terms)
}
