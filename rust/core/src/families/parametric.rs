//! Parametric survival: a subject outlives time `t` if its error exceeds `z(t)`. The response is the event.
//!
//! ```text
//! accelerated failure time   z = (ln t - eta) / sigma            the shape parameter is ln sigma, if any
//! Royston and Parmar (2002)  z = eta + sum gamma[j] * B[j](ln t)  the shape parameters are gamma
//! ```
//!
//! With `l(z)` the error's log-density for an event, and otherwise the logarithm of its survival function, and
//! with `J = ln(dz / d ln t)`:
//!
//! ```text
//! log-likelihood  sum w * (l(z) + y * (J - ln t))
//! score           sum w * (l'(z) * dz + y * dJ)
//! information     sum w * (-l''(z) * dz dz' + y * dJ dJ')
//! ```
//!
//! For the spline that is the observed information. The other model is concave in `b / sigma` and `1 / sigma`, and
//! this is its information there, carried over. So it is positive everywhere, and the observed one at the maximum.

use std::f64::consts::{LN_2, SQRT_2, TAU};

use serde::Deserialize;

use super::data::{Data, Parameters, Purpose};
use super::glm::Derivatives;
use super::likelihood::{Likelihood, times_the_features};
use crate::design::{Expr, Feature, Points, Table};
use crate::numeric::elementwise::{apply, exp, logistic, sum, update};
use crate::numeric::newton::{Expansion, Order};
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::random::Stream;
use crate::numeric::{add_scaled, dot};

/// Beyond this, the normal survival function underflows and its asymptote is used.
const FAR: f64 = 30.0;

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Errors {
    ExtremeValue,
    Logistic,
    Normal,
}

impl Errors {
    /// Each row's `l(z)` with its derivatives.
    fn differentiate(self, y: &[f64], z: &[f64]) -> Derivatives {
        let (mut value, mut slope, mut curvature) = (z.to_vec(), z.to_vec(), z.to_vec());
        match self {
            Self::ExtremeValue => exp(&mut curvature),
            Self::Logistic => logistic(z, &mut value, &mut curvature),
            Self::Normal => {}
        }
        for (i, (&y, &z)) in y.iter().zip(z).enumerate() {
            (value[i], slope[i], curvature[i]) = match (self, curvature[i]) {
                (Self::ExtremeValue, hazard) => (y * z - hazard, y - hazard, hazard),
                (Self::Logistic, p) => {
                    (y * z - (1.0 + y) * value[i], y - (1.0 + y) * p, (1.0 + y) * p * (1.0 - p))
                }
                (Self::Normal, _) if y > 0.0 => (log_normal_density(z), -z, 1.0),
                (Self::Normal, _) => {
                    let log_survival = match z > FAR {
                        true => log_normal_density(z) - (z + 1.0 / z).ln(),
                        false => (libm::erfc(z / SQRT_2) / 2.0).ln(),
                    };
                    let hazard = (log_normal_density(z) - log_survival).exp();
                    (log_survival, -hazard, (hazard * (hazard - z)).clamp(0.0, 1.0))
                }
            };
        }
        Derivatives { value, slope, curvature }
    }

    /// The log-density at its mode.
    fn peak(self) -> f64 {
        match self {
            Self::ExtremeValue => -1.0,
            Self::Logistic => -2.0 * LN_2,
            Self::Normal => log_normal_density(0.0),
        }
    }
}

fn log_normal_density(z: f64) -> f64 {
    -(z * z + TAU.ln()) / 2.0
}

#[derive(Clone, Debug, Deserialize)]
pub struct Parametric {
    errors: Errors,
    log_time: Expr,
    /// Otherwise `sigma` is one.
    has_scale: bool,
    /// Each `B` and its derivative in log time, the first being log time itself. Empty unless it is a spline.
    spline: Vec<(Expr, Expr)>,
}

/// All by row. The last two are by shape parameter first.
struct Rows {
    /// Of `l` in `z`.
    each: Derivatives,
    /// `J - ln t`, and zero on a row with no event.
    jacobian: Vec<f64>,
    dz: Vec<Vec<f64>>,
    dj: Vec<Vec<f64>>,
}

/// Log time, and each `B` with its derivative.
type Times = (Vec<f64>, Vec<(Vec<f64>, Vec<f64>)>);

impl Parametric {
    fn shapes<'a>(&self, point: &'a [f64]) -> &'a [f64] {
        &point[point.len() - self.shape_parameters()..]
    }

    /// `z` is this times the sum of `eta` and what a row's time adds to it.
    fn stretch(&self, point: &[f64]) -> f64 {
        match self.shapes(point) {
            _ if !self.spline.is_empty() => 1.0,
            [log_scale] => -(-log_scale).exp(),
            _ => -1.0,
        }
    }

    fn times(&self, at: &Points) -> Times {
        (
            self.log_time.values(at),
            self.spline.iter().map(|(b, slope)| (b.values(at), slope.values(at))).collect(),
        )
    }

    fn add_time(&self, (log_time, spline): &Times, point: &[f64], eta: &mut [f64]) {
        if spline.is_empty() {
            add_scaled(eta, -1.0, log_time);
        }
        spline.iter().zip(self.shapes(point)).for_each(|((b, _), &gamma)| add_scaled(eta, gamma, b));
    }

    fn rows(&self, data: &Data, at: &[f64], mut z: Vec<f64>) -> Rows {
        let (times, stretch) = (data.arranged(|| self.times(&data.sample.points())), self.stretch(at));
        self.add_time(times, at, &mut z);
        apply(&mut z, |sum| sum * stretch);
        let (each, (log_time, spline)) = (self.errors.differentiate(&data.y, &z), times);

        let mut rate = vec![if spline.is_empty() { -stretch } else { 0.0 }; z.len()];
        spline
            .iter()
            .zip(self.shapes(at))
            .for_each(|((_, slope), &gamma)| add_scaled(&mut rate, gamma, slope));
        // A falling cumulative hazard matters only at an event, where it makes the value NaN.
        update(&mut rate, &data.y, |rate, y| if y > 0.0 { rate } else { 1.0 });
        let jacobian =
            rate.iter().zip(log_time).zip(&data.y).map(|((rate, t), y)| y * (rate.ln() - t)).collect();
        let over_rate =
            |slope: &Vec<f64>| slope.iter().zip(&rate).map(|(slope, rate)| slope / rate).collect();
        let (dz, dj) = match self.has_scale {
            true => (vec![z.iter().map(|z| -z).collect()], vec![vec![-1.0; z.len()]]),
            false => spline.iter().map(|(b, slope)| (b.clone(), over_rate(slope))).unzip(),
        };
        Rows { each, jacobian, dz, dj }
    }
}

/// The product of these on each row, times its weight.
fn weighted(data: &Data, first: &[f64], second: &[f64]) -> Vec<f64> {
    first.iter().zip(second).enumerate().map(|(row, (a, b))| data.sample.weight(row) * a * b).collect()
}

impl Likelihood for Parametric {
    fn shape_parameters(&self) -> usize {
        self.spline.len() + usize::from(self.has_scale)
    }

    fn positive_shapes(&self) -> usize {
        0
    }

    fn parameters(&self, point: Vec<f64>, data: &Data, _: Option<&mut Stream>) -> Parameters {
        let parameters = Parameters::fixed(point);
        Parameters { log_hazard: self.log_hazard(&parameters, &[], data.sample.points().table), ..parameters }
    }

    fn expand(&self, data: &Data, at: &[f64], order: Order, _: Purpose) -> Expansion {
        let (width, stretch, mut out) =
            (data.sample.width(), self.stretch(at), Expansion::new(at.len(), order));
        let mut eta = data.offset.clone();
        data.sample.each_block(|span, x| add_combination(x, at, &mut eta[span]));
        let Rows { each, jacobian, dz, dj } = self.rows(data, at, eta);
        out.value = data.weighted_sum(&each.value) + data.weighted_sum(&jacobian);

        let in_eta = vec![stretch; data.y.len()];
        let (slopes, bends) =
            (weighted(data, &each.slope, &in_eta), weighted(data, &each.curvature, &in_eta));
        data.sample.each_block(|span, x| add_cross(x, &slopes[span], &mut out.gradient));
        for (j, (dz, dj)) in dz.iter().zip(&dj).enumerate() {
            out.gradient[width + j] = dot(&slopes, dz) / stretch + sum(&weighted(data, &data.y, dj));
        }
        if order == Order::Score {
            return out;
        }

        let squared: Vec<f64> = bends.iter().map(|bend| bend * stretch).collect();
        data.sample.each_block(|span, x| add_gram(x, Some(&squared[span]), x, &mut out.information, (0, 0)));
        for j in 0..dz.len() {
            let (mut along, mut cross) = (bends.clone(), vec![0.0; width]);
            update(&mut along, &dz[j], |bend, dz| bend * dz);
            data.sample.each_block(|span, x| add_cross(x, &along[span], &mut cross));
            let of_events = weighted(data, &data.y, &dj[j]);
            cross.extend((0..=j).map(|k| dot(&along, &dz[k]) / stretch + dot(&of_events, &dj[k])));
            for (k, &entry) in cross.iter().enumerate() {
                (out.information[(width + j, k)], out.information[(k, width + j)]) = (entry, entry);
            }
        }
        out
    }

    /// A constant hazard.
    fn start(&self, mut point: Vec<f64>, features: &[Feature], data: &Data) -> Vec<f64> {
        let mut times = self.log_time.values(&data.sample.points());
        exp(&mut times);
        let log_mean = (data.weighted_sum(&times) / data.weighted_sum(&data.y).max(0.5)).ln();
        point[0] = if self.spline.is_empty() { log_mean } else { -log_mean };
        if !self.spline.is_empty() {
            point[features.len()] = 1.0;
        }
        point
    }

    fn scores(&self, data: &Data, at: &[f64], eta: &[f64]) -> Vec<Vec<f64>> {
        let (Rows { each, dz, dj, .. }, stretch) = (self.rows(data, at, eta.to_vec()), self.stretch(at));
        let mut scores = times_the_features(data, each.slope.iter().map(|slope| slope * stretch).collect());
        for (dz, dj) in dz.iter().zip(&dj) {
            let mut score = weighted(data, &each.slope, dz);
            add_scaled(&mut score, 1.0, &weighted(data, &data.y, dj));
            scores.push(score);
        }
        scores
    }

    fn is_log_concave(&self) -> bool {
        true
    }

    /// `eta` has what [`Self::log_hazard`] adds. `J` depends on no covariate, and is left out.
    fn derivatives(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Derivatives {
        let stretch = self.stretch(&parameters.coefficients);
        let mut each = self.errors.differentiate(y, &eta.iter().map(|eta| eta * stretch).collect::<Vec<_>>());
        apply(&mut each.slope, |slope| slope * stretch);
        apply(&mut each.curvature, |curvature| curvature * stretch * stretch);
        each
    }

    fn ceiling(&self, _: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        Some(y.iter().map(|y| y * self.errors.peak()).collect())
    }

    fn log_hazard(&self, parameters: &Parameters, _: &[Feature], table: &Table) -> Vec<f64> {
        let mut added = vec![0.0; table.rows()];
        self.add_time(&self.times(&table.all()), &parameters.coefficients, &mut added);
        added
    }
}
