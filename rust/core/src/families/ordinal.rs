//! Proportional odds: `logit P(y <= k) = threshold[k] - eta`.
//!
//! With `F` the logistic function, `F(b) - F(a) = F(b) * F(-a) * (1 - exp(a - b))`. So a row is two
//! binary outcomes times a factor for the gap between its thresholds, and nothing cancels.

use super::data::Data;
use crate::numeric::elementwise::logistic;
use crate::numeric::newton::Expansion;
use crate::numeric::products::{add_combination, add_cross, add_gram};

/// Imaginary rows at `eta = 0` in each level. They keep the thresholds finite and in order when
/// a sample lacks a level.
const PRIOR_ROWS: f64 = 0.25;

/// Stands in for the infinite thresholds at both ends.
const FAR: f64 = 1e6;

fn padded(thresholds: &[f64]) -> Vec<f64> {
    [&[-FAR], thresholds, &[FAR]].concat()
}

fn log_gap(gap: f64) -> f64 {
    (-(-gap).exp_m1()).ln()
}

/// `-ln F(-x)` and `F(x)`.
fn softplus(x: Vec<f64>) -> (Vec<f64>, Vec<f64>) {
    let (mut log, mut probability) = (x.clone(), x.clone());
    logistic(&x, &mut log, &mut probability);
    (log, probability)
}

pub(crate) fn log_probabilities(thresholds: &[f64], eta: &[f64]) -> Vec<f64> {
    let mut table = Vec::new();
    for cuts in padded(thresholds).windows(2) {
        let (below, _) = softplus(eta.iter().map(|eta| cuts[0] - eta).collect());
        let (above, _) = softplus(eta.iter().map(|eta| eta - cuts[1]).collect());
        let gap = log_gap(cuts[1] - cuts[0]);
        table.extend(below.iter().zip(above).map(|(below, above)| gap - below - above));
    }
    table
}

fn counts(levels: usize, data: &Data) -> Vec<f64> {
    let mut counts = vec![PRIOR_ROWS; levels];
    data.y.iter().enumerate().for_each(|(i, &level)| counts[level as usize] += data.sample.weight(i));
    counts
}

pub(crate) fn start(levels: usize, data: &Data) -> Vec<f64> {
    let counts = counts(levels, data);
    let odds = |k| counts[..k].iter().sum::<f64>() / counts[k..].iter().sum::<f64>();
    vec![0.0; data.sample.width()].into_iter().chain((1..levels).map(|k| odds(k).ln())).collect()
}

pub(crate) fn expand(data: &Data, at: &[f64]) -> Expansion {
    let width = data.sample.width();
    let cuts = padded(&at[width..]);
    let levels = cuts.len() - 1;
    let mut out = Expansion::zeros(at.len());
    // By cut, the two infinite ones included: the gradient, the information, and that shared with each slope.
    let (mut slope, mut curvature) = (vec![0.0; cuts.len()], vec![0.0; cuts.len()]);
    let mut shared = vec![0.0; cuts.len() * width];
    data.sample.each_block(|span, x| {
        let mut eta = data.offset[span.clone()].to_vec();
        add_combination(x, at, &mut eta);
        let rows = data.y[span.clone()].iter().map(|&level| level as usize).zip(&eta);
        let (log_below, below) = softplus(rows.clone().map(|(k, eta)| cuts[k] - eta).collect());
        let (log_above, above) = softplus(rows.clone().map(|(k, eta)| eta - cuts[k + 1]).collect());
        let (mut residual, mut weights) = (eta.clone(), eta.clone());
        for (i, (k, _)) in rows.enumerate() {
            let weight = data.sample.weight(span.start + i);
            let [lower, upper] = [below[i], above[i]].map(|p| weight * p * (1.0 - p));
            out.value -= weight * (log_below[i] + log_above[i]);
            (residual[i], weights[i]) = (weight * (below[i] - above[i]), lower + upper);
            slope[k] -= weight * below[i];
            slope[k + 1] += weight * above[i];
            curvature[k] += lower;
            curvature[k + 1] += upper;
            for j in 0..width {
                shared[k * width + j] -= lower * x.column(j)[i];
                shared[(k + 1) * width + j] -= upper * x.column(j)[i];
            }
        }
        add_cross(x, &residual, &mut out.gradient);
        add_gram(x, Some(&weights), x, &mut out.information, (0, 0));
    });
    let counts = counts(levels, data);
    for k in 1..levels {
        let j = width + k - 1;
        let p = 1.0 / (1.0 + (-cuts[k]).exp());
        out.value += PRIOR_ROWS * (p * (1.0 - p)).ln();
        out.gradient[j] += slope[k] + PRIOR_ROWS * (1.0 - 2.0 * p);
        out.information[(j, j)] += curvature[k] + 2.0 * PRIOR_ROWS * p * (1.0 - p);
        out.information.row_mut(j)[..width].copy_from_slice(&shared[k * width..][..width]);
        if k > 1 {
            let gap = cuts[k] - cuts[k - 1];
            let pull = counts[k - 1] / gap.exp_m1();
            let bend = pull / -(-gap).exp_m1();
            out.value += counts[k - 1] * log_gap(gap);
            out.gradient[j] += pull;
            out.gradient[j - 1] -= pull;
            out.information[(j, j)] += bend;
            out.information[(j - 1, j - 1)] += bend;
            out.information[(j, j - 1)] -= bend;
        }
    }
    out
}
