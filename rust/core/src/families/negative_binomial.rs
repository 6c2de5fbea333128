//! Counts with mean `exp(eta)` and variance `mean + alpha * mean²`. A point holds the coefficients, then `alpha`.
//!
//! With `theta = 1 / alpha`, `t = ln theta`, `s = ln(1 + mean / theta)` and `p = mean / (mean + theta)`:
//!
//! ```text
//! log-density      rising + y * eta - (y + theta) * s,   rising = sum over k < y of ln(1 + k / theta)
//! score in eta     y - (y + theta) * p
//! score in t       rising' - theta * s + (y + theta) * p
//! its derivative   rising'' - theta * s + 2 * theta * p - (y + theta) * p * (1 - p)
//! ```
//!
//! The coefficients' information is the expected one, `sum w * theta * p * x x'`, which shares nothing with
//! `alpha`. R's `glm.nb` reports the same. Where the counts are no more spread out than a Poisson's, the maximum
//! is at `alpha = 0`.

use serde::Deserialize;

use super::canonical::Poisson;
use super::data::{Data, Parameters, Purpose};
use super::glm::{self, Derivatives, Exponential};
use super::likelihood::{Likelihood, times_the_features};
use crate::design::Feature;
use crate::numeric::elementwise::{exp, logistic};
use crate::numeric::newton::{Expansion, Order, maximise};
use crate::numeric::products::{add_combination, add_cross, add_gram};

/// Beyond this count, Stirling's series gives `rising` to about 1e-11.
const SUMMED: usize = 32;
/// The chains' prior for `alpha` is a gamma, which keeps its mode off zero.
pub(crate) const PRIOR_SHAPE: f64 = 1.5;
pub(crate) const PRIOR_RATE: f64 = 0.1;

/// `rising` and its first two derivatives in `t`, for one `theta`. Log-gamma functions would cancel.
pub(crate) struct Rising {
    theta: f64,
    /// By count, up to [`SUMMED`].
    sums: Vec<[f64; 3]>,
}

impl Rising {
    pub fn new(theta: f64) -> Self {
        let mut sums = vec![[0.0; 3]];
        for k in 0..SUMMED {
            let ([value, slope, curve], share) = (sums[k], k as f64 / (theta + k as f64));
            sums.push([value + (k as f64 / theta).ln_1p(), slope - share, curve + share * (1.0 - share)]);
        }
        let mut rising = Self { theta, sums };
        // The last entry is what the series lacks.
        let series = rising.stirling(SUMMED as f64);
        rising.sums.push(std::array::from_fn(|order| rising.sums[SUMMED][order] - series[order]));
        rising
    }

    fn stirling(&self, k: f64) -> [f64; 3] {
        let (theta, u) = (self.theta, self.theta + k);
        let log = (k / theta).ln_1p();
        let value = (u - 0.5) * log - k + 1.0 / (12.0 * u) - 1.0 / (360.0 * u.powi(3));
        let first =
            log - k / theta + k / (2.0 * theta * u) - 1.0 / (12.0 * u * u) + 1.0 / (120.0 * u.powi(4));
        let second = k * (k - (theta + u) / (2.0 * u)) / (theta * theta * u) + 1.0 / (6.0 * u.powi(3))
            - 1.0 / (30.0 * u.powi(5));
        [value, theta * first, theta * (first + theta * second)]
    }

    pub fn at(&self, count: f64) -> [f64; 3] {
        if count <= SUMMED as f64 {
            return self.sums[count as usize];
        }
        let series = self.stirling(count);
        std::array::from_fn(|order| self.sums[SUMMED + 1][order] + series[order])
    }
}

/// Each row's `s` and `p`.
fn shares(alpha: f64, eta: &[f64]) -> (Vec<f64>, Vec<f64>) {
    let log_ratio: Vec<f64> = eta.iter().map(|eta| eta + alpha.ln()).collect();
    let (mut s, mut p) = (log_ratio.clone(), log_ratio.clone());
    logistic(&log_ratio, &mut s, &mut p);
    (s, p)
}

/// Each row's log-density and its derivatives in `eta`, in which it is concave. `rising` is left out.
pub(crate) fn differentiate(alpha: f64, y: &[f64], eta: &[f64]) -> Derivatives {
    let (mut value, mut slope) = shares(alpha, eta);
    let mut curvature = vec![0.0; y.len()];
    for (i, (y, eta)) in y.iter().zip(eta).enumerate() {
        let (size, s, p) = (y + 1.0 / alpha, value[i], slope[i]);
        (value[i], slope[i], curvature[i]) = (y * eta - size * s, y - size * p, size * p * (1.0 - p));
    }
    Derivatives { value, slope, curvature }
}

/// The most that [`differentiate`] gives as a value, which it does where the mean is `y`.
pub(crate) fn ceiling(alpha: f64, y: f64) -> f64 {
    if y > 0.0 { y * y.ln() - (y + 1.0 / alpha) * (alpha * y).ln_1p() } else { 0.0 }
}

/// The Poisson fit from `start`, and then the `alpha` that matches its residuals' spread.
pub(crate) fn start(data: &Data, mut start: Vec<f64>, purpose: Purpose) -> Vec<f64> {
    start.pop();
    let direction_at = |at: &[f64]| {
        glm::expand(Exponential::Poisson, data, at, Order::Information).direction(data.sample.total_weight())
    };
    let mut point = maximise(direction_at, start.clone(), 1e-8).map_or(start, |maximum| maximum.point);
    let mut means = data.offset.clone();
    data.sample.each_block(|span, x| add_combination(x, &point, &mut means[span]));
    exp(&mut means);
    // Twice the score in `alpha` at zero, so its sign says whether that is the maximum.
    let excess: Vec<f64> = data.y.iter().zip(&means).map(|(y, mean)| (y - mean).powi(2) - y).collect();
    let squares: Vec<f64> = means.iter().map(|mean| mean * mean).collect();
    let alpha = data.weighted_sum(&excess) / data.weighted_sum(&squares);
    point.push(alpha.max(if purpose == Purpose::Chain { 0.01 } else { 0.0 }));
    point
}

/// The log-likelihood, score and information at `at`. The value is NaN for a negative `alpha`.
pub(crate) fn expand(data: &Data, at: &[f64], order: Order, purpose: Purpose) -> Expansion {
    let (last, alpha) = (at.len() - 1, at[at.len() - 1]);
    if alpha == 0.0 && purpose == Purpose::Analysis {
        return glm::expand(Exponential::Poisson, data, at, order);
    }
    let (theta, mut out) = (1.0 / alpha, Expansion::new(at.len(), order));
    let rising = Rising::new(theta);
    // In `t`: the score, its derivative, and the sum of the rows' squared scores.
    let (mut first, mut second, mut squares) = (0.0, 0.0, 0.0);
    data.sample.each_block(|span, x| {
        let mut eta = data.offset[span.clone()].to_vec();
        add_combination(x, at, &mut eta);
        let (mut scores, mut information) = shares(alpha, &eta);
        for (i, row) in span.enumerate() {
            let (weight, y, s, p) = (data.sample.weight(row), data.y[row], scores[i], information[i]);
            let ([value, slope, curve], size) = (rising.at(y), y + theta);
            let score = slope - theta * s + size * p;
            out.value += weight * (value + y * eta[i] - size * s);
            first += weight * score;
            second += weight * (curve - theta * s + 2.0 * theta * p - size * p * (1.0 - p));
            squares += weight * score * score;
            (scores[i], information[i]) = (weight * (y - size * p), weight * theta * p);
        }
        add_cross(x, &scores, &mut out.gradient);
        if order == Order::Information {
            add_gram(x, Some(&information), x, &mut out.information, (0, 0));
        }
    });
    out.gradient[last] = -theta * first;
    // Far above its maximum the likelihood is convex in `alpha`, and the squared scores stand in.
    let observed = -(second + first);
    out.add_information((last, last), theta * theta * if observed > 0.0 { observed } else { squares });
    if purpose == Purpose::Chain {
        out.value += (PRIOR_SHAPE - 1.0) * alpha.ln() - PRIOR_RATE * alpha;
        out.gradient[last] += (PRIOR_SHAPE - 1.0) * theta - PRIOR_RATE;
        out.add_information((last, last), (PRIOR_SHAPE - 1.0) * theta * theta);
    }
    out
}

/// Its overdispersion follows the coefficients.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct NegativeBinomial;

impl Likelihood for NegativeBinomial {
    fn shape_parameters(&self) -> usize {
        1
    }

    fn expand(&self, data: &Data, at: &[f64], order: Order, purpose: Purpose) -> Expansion {
        expand(data, at, order, purpose)
    }

    /// Whether the maximum is on the boundary must be decided afresh.
    fn fresh_start(&self, features: &[Feature], data: &Data, purpose: Purpose) -> Option<Vec<f64>> {
        Some(start(data, Poisson.start(vec![0.0; features.len() + 1], features, data), purpose))
    }

    fn constants(&self, _: &[Feature], data: &Data, trials: &[f64]) -> Option<Vec<f64>> {
        Poisson.constants(&[], data, trials)
    }

    /// The overdispersion has none.
    fn scores(&self, data: &Data, at: &[f64], eta: &[f64]) -> Vec<Vec<f64>> {
        match at[at.len() - 1] {
            alpha if alpha > 0.0 => times_the_features(data, differentiate(alpha, &data.y, eta).slope),
            _ => Poisson.scores(data, at, eta),
        }
    }

    fn is_log_concave(&self) -> bool {
        true
    }

    fn derivatives(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Derivatives {
        differentiate(parameters.overdispersion(), y, eta)
    }

    fn ceiling(&self, parameters: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        Some(y.iter().map(|&y| ceiling(parameters.overdispersion(), y)).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::differences::{assert_close, differences};

    #[test]
    fn the_series_continues_the_sum_and_has_its_derivatives() {
        for (theta, count) in [(0.05, 33.0), (2.0, 7.0), (2.0, 500.0), (3e4, 90.0)] {
            let summed: f64 = (0..count as u32).map(|k| (f64::from(k) / theta).ln_1p()).sum();
            let [value, slope, curve] = Rising::new(theta).at(count);
            assert_close("rising", &[value], &[summed], 1e-10);
            let found =
                differences(|t| Rising::new(theta * t.exp()).at(count).map(|one| one + count)[..2].to_vec());
            found[0].assert_matches(slope, "its slope");
            found[1].assert_matches(curve, "its curvature");
        }
    }
}
