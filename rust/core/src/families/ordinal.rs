//! Proportional odds: `logit P(y <= k) = threshold[k] - eta`. A point holds the coefficients, then the
//! thresholds.
//!
//! Level `k` lies between `cuts[k]` and `cuts[k + 1]`, which are the thresholds with an infinite one at
//! each end. With `F` the logistic function, `F(b) - F(a) = F(b) * F(-a) * (1 - exp(a - b))`. So a row is
//! two binary outcomes times a factor for the gap between its cuts, and nothing cancels:
//!
//! ```text
//! below = F(cuts[y] - eta)       lower = below * (1 - below)
//! above = F(eta - cuts[y + 1])   upper = above * (1 - above)
//! gap   = cuts[y + 1] - cuts[y]
//!
//! log-density  ln(1 - below) + ln(1 - above) + ln(1 - exp(-gap))
//!
//!              score           information      information shared with eta
//! eta          below - above   lower + upper
//! cuts[y]      -below          lower            -lower
//! cuts[y + 1]  above           upper            -upper
//! gap          1 / (exp(gap) - 1), with information exp(gap) / (exp(gap) - 1)²
//! ```
//!
//! The gap's term is the same for all rows of a level, so it is added once, times their total weight.

use serde::Deserialize;

use super::data::{Data, Parameters, Purpose};
use super::likelihood::{Baseline, Likelihood, at_the_levels};
use crate::design::Feature;
use crate::numeric::elementwise::logistic;
use crate::numeric::newton::{Expansion, Order};
use crate::numeric::products::{add_combination, add_cross, add_gram};

/// Imaginary rows at `eta = 0` in each level. They keep the thresholds finite and in order when
/// a sample lacks a level. An analysis has too few to show.
fn prior_rows(purpose: Purpose) -> f64 {
    if purpose == Purpose::Chain { 0.25 } else { 1e-10 }
}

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

/// Every row's log-probability of each level, level by level.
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

/// The total weight of each level, with its imaginary rows.
fn counts(levels: usize, data: &Data, imaginary: f64) -> Vec<f64> {
    let mut counts = vec![imaginary; levels];
    data.y.iter().enumerate().for_each(|(i, &level)| counts[level as usize] += data.sample.weight(i));
    counts
}

/// The maximum with no effects: zeros for the coefficients, then the logits of the cumulative shares.
pub(crate) fn start(levels: usize, data: &Data) -> Vec<f64> {
    let counts = counts(levels, data, prior_rows(Purpose::Chain));
    let odds = |k| counts[..k].iter().sum::<f64>() / counts[k..].iter().sum::<f64>();
    let mut point = vec![0.0; data.sample.width()];
    point.extend((1..levels).map(|k| odds(k).ln()));
    point
}

/// The log-likelihood, score and information at `at`. The value is NaN if the thresholds are out of order.
pub(crate) fn expand(data: &Data, at: &[f64], order: Order, purpose: Purpose) -> Expansion {
    let width = data.sample.width();
    let cuts = padded(&at[width..]);
    let levels = cuts.len() - 1;
    let mut out = Expansion::new(at.len(), order);
    // By cut, the two infinite ones included: the score, the information, and that shared with `b`.
    let (mut cut_score, mut cut_information) = (vec![0.0; cuts.len()], vec![0.0; cuts.len()]);
    let mut shared = vec![0.0; cuts.len() * width];
    data.sample.each_block(|span, x| {
        let mut eta = data.offset[span.clone()].to_vec();
        add_combination(x, at, &mut eta);
        let rows = data.y[span.clone()].iter().map(|&level| level as usize).zip(&eta);
        let (log_below, below) = softplus(rows.clone().map(|(k, eta)| cuts[k] - eta).collect());
        let (log_above, above) = softplus(rows.clone().map(|(k, eta)| eta - cuts[k + 1]).collect());
        let (mut eta_score, mut eta_information) = (eta.clone(), eta.clone());
        for (i, (k, _)) in rows.enumerate() {
            let weight = data.sample.weight(span.start + i);
            let [lower, upper] = [below[i], above[i]].map(|p| weight * p * (1.0 - p));
            out.value -= weight * (log_below[i] + log_above[i]);
            eta_score[i] = weight * (below[i] - above[i]);
            eta_information[i] = lower + upper;
            cut_score[k] -= weight * below[i];
            cut_score[k + 1] += weight * above[i];
            if order == Order::Score {
                continue;
            }
            cut_information[k] += lower;
            cut_information[k + 1] += upper;
            for j in 0..width {
                shared[k * width + j] -= lower * x.column(j)[i];
                shared[(k + 1) * width + j] -= upper * x.column(j)[i];
            }
        }
        add_cross(x, &eta_score, &mut out.gradient);
        if order == Order::Information {
            add_gram(x, Some(&eta_information), x, &mut out.information, (0, 0));
        }
    });
    let imaginary = prior_rows(purpose);
    let counts = counts(levels, data, imaginary);
    for k in 1..levels {
        let j = width + k - 1;
        // The imaginary rows of the levels on either side of this cut.
        let p = 1.0 / (1.0 + (-cuts[k]).exp());
        // `ln(p * (1 - p))`, in a form that stays finite when a predictor separates the levels.
        out.value -= imaginary * (cuts[k].abs() + 2.0 * (-cuts[k].abs()).exp().ln_1p());
        out.gradient[j] += cut_score[k] + imaginary * (1.0 - 2.0 * p);
        out.add_information((j, j), cut_information[k] + 2.0 * imaginary * p * (1.0 - p));
        (0..width).for_each(|i| out.add_information((j, i), shared[k * width + i]));
        if k > 1 {
            let gap = cuts[k] - cuts[k - 1];
            let gap_score = counts[k - 1] / gap.exp_m1();
            let gap_information = gap_score / -(-gap).exp_m1();
            out.value += counts[k - 1] * log_gap(gap);
            out.gradient[j] += gap_score;
            out.gradient[j - 1] -= gap_score;
            out.add_information((j, j), gap_information);
            out.add_information((j - 1, j - 1), gap_information);
            out.add_information((j, j - 1), -gap_information);
        }
    }
    out
}

/// For each parameter, each row's share of the score.
pub(crate) fn scores(data: &Data, at: &[f64]) -> Vec<Vec<f64>> {
    let (mut scores, mut eta) = (data.sample.columns(), data.offset.clone());
    let (width, cuts) = (scores.len(), padded(&at[scores.len()..]));
    data.sample.each_block(|span, x| add_combination(x, at, &mut eta[span]));
    let levels = || data.y.iter().map(|&level| level as usize).zip(&eta);
    let (_, below) = softplus(levels().map(|(k, eta)| cuts[k] - eta).collect());
    let (_, above) = softplus(levels().map(|(k, eta)| eta - cuts[k + 1]).collect());
    let mut by_cut = vec![vec![0.0; eta.len()]; cuts.len()];
    for (i, (k, _)) in levels().enumerate() {
        let (weight, gap_score) = (data.sample.weight(i), 1.0 / (cuts[k + 1] - cuts[k]).exp_m1());
        scores[..width].iter_mut().for_each(|x| x[i] *= weight * (below[i] - above[i]));
        by_cut[k][i] = -weight * (below[i] + gap_score);
        by_cut[k + 1][i] = weight * (above[i] + gap_score);
    }
    scores.extend(by_cut.drain(1..cuts.len() - 1));
    scores
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Ordinal {
    levels: usize,
}

impl Likelihood for Ordinal {
    fn shape_parameters(&self) -> usize {
        self.levels - 1
    }

    fn baseline(&self) -> Baseline {
        Baseline::Thresholds
    }

    fn expand(&self, data: &Data, at: &[f64], order: Order, purpose: Purpose) -> Expansion {
        expand(data, at, order, purpose)
    }

    fn start(&self, _: Vec<f64>, _: &[Feature], data: &Data) -> Vec<f64> {
        start(self.levels, data)
    }

    fn scores(&self, data: &Data, at: &[f64], _: &[f64]) -> Vec<Vec<f64>> {
        scores(data, at)
    }

    fn log_probabilities(&self, Parameters { coefficients, .. }: &Parameters, eta: &[f64]) -> Vec<f64> {
        log_probabilities(&coefficients[coefficients.len() - self.shape_parameters()..], eta)
    }

    fn log_density(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Vec<f64> {
        at_the_levels(&self.log_probabilities(parameters, eta), y)
    }

    fn ceiling(&self, _: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        Some(vec![0.0; y.len()])
    }
}
