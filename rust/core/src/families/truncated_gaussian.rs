//! A normal regression cut off at known bounds.
//!
//! The response, less its offset, is first brought near a standard normal by [`units`]. It is then
//! `N(mean, sd²)` within the bounds. The log-likelihood is concave in the natural parameters, so a point
//! holds those: coefficients with `x'coefficients = mean * precision`, then `precision = 1 / sd²`.
//!
//! Let `z`, `a` and `b` be the response and the bounds, in standard deviations from `mean`. Let `Z` be
//! a standard normal between `a` and `b`, with moments `m1` to `m4`. The sufficient statistics are
//! `y * x` and `-y² / 2`. The score is their excess over their means, and the information their covariance:
//!
//! ```text
//! log-density               -z² / 2 - ln(sd * mass(a, b))
//! score, coefficients       sd * (z - m1) * x
//!        precision          -sd * (mean * (z - m1) + sd * (z² - m2) / 2)
//! information, coefficients sd² * var(Z) * x x'
//!              shared       -sd² * (mean * var(Z) + sd * cov(Z, Z²) / 2) * x
//!              precision    sd² * (mean² * var(Z) + mean * sd * cov(Z, Z²) + sd² * var(Z²) / 4)
//! ```
//!
//! Every fit adds the weak log-prior `ln(precision)`.

use std::f64::consts::{SQRT_2, TAU};

use super::data::{Data, Parameters};
use crate::numeric::bounds::Bounds;
use crate::numeric::newton::{Expansion, Maximum};
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::random::Stream;

/// The standard normal's mass between `a` and `b`, from the nearer tail.
fn mass(a: f64, b: f64) -> f64 {
    let (a, b) = if a + b < 0.0 { (-b, -a) } else { (a, b) };
    (libm::erfc(a / SQRT_2) - libm::erfc(b / SQRT_2)) / 2.0
}

/// The first four moments of a standard normal between `a` and `b`, where it has this `mass`.
/// Integration by parts gives `m[k + 1] = k * m[k - 1] + edge(k)`.
#[inline]
fn moments(a: f64, b: f64, mass: f64) -> [f64; 4] {
    // A far bound adds nothing, and an infinite one would give infinity times zero.
    let with_height = |x: f64| if x.abs() < 40.0 { (x, (-x * x / 2.0).exp()) } else { (0.0, 0.0) };
    let [(a, height_a), (b, height_b)] = [a, b].map(with_height);
    let edge = |k| (a.powi(k) * height_a - b.powi(k) * height_b) / (TAU.sqrt() * mass);
    let m1 = edge(0);
    let m2 = 1.0 + edge(1);
    let m3 = 2.0 * m1 + edge(2);
    let m4 = 3.0 * m2 + edge(3);
    [m1, m2, m3, m4]
}

/// In the response's units, less `ln(2 pi) / 2`. `mean` and `variance` are those before truncation.
pub(crate) fn log_density(y: f64, mean: f64, variance: f64, bounds: Bounds) -> f64 {
    let sd = variance.sqrt();
    let mass = mass((bounds.low - mean) / sd, (bounds.high - mean) / sd);
    if mass > 0.0 { -(y - mean).powi(2) / (2.0 * variance) - (sd * mass).ln() } else { f64::NEG_INFINITY }
}

/// The centre and scale that bring the response, less its offset, near a standard normal.
fn units(centred: bool, data: &Data) -> (f64, f64) {
    let values = || data.y.iter().zip(&data.offset).map(|(y, offset)| y - offset);
    let count = data.y.len() as f64;
    let centre = if centred { values().sum::<f64>() / count } else { 0.0 };
    (centre, (values().map(|y| (y - centre).powi(2)).sum::<f64>() / count).sqrt())
}

/// The log-posterior, score and information at the natural parameters `at`. `centred` says that the
/// first feature is an intercept.
pub(crate) fn expand(bounds: Bounds, centred: bool, data: &Data, at: &[f64]) -> Expansion {
    let last = at.len() - 1;
    let precision = at[last];
    let sd = precision.sqrt().recip();
    let (centre, scale) = units(centred, data);
    let mut out = Expansion::zeros(at.len());
    data.sample.each_block(|span, x| {
        let mut natural = vec![0.0; span.len()];
        add_combination(x, at, &mut natural);
        let [mut residual, mut variance, mut shared] = [(); 3].map(|()| natural.clone());
        for (i, row) in span.enumerate() {
            let (weight, mean) = (data.sample.weight(row), natural[i] / precision);
            let distance = |y: f64| ((y - data.offset[row] - centre) / scale - mean) / sd;
            let (z, a, b) = (distance(data.y[row]), distance(bounds.low), distance(bounds.high));
            let mass = mass(a, b);
            let [m1, m2, m3, m4] = moments(a, b, mass);
            let var_z = m2 - m1 * m1;
            let cov_z_square = m3 - m1 * m2;
            let var_square = m4 - m2 * m2;
            out.value -= weight * (z * z / 2.0 + (sd * mass).ln());
            residual[i] = weight * sd * (z - m1);
            variance[i] = weight * sd * sd * var_z;
            shared[i] = -weight * sd * sd * (mean * var_z + sd * cov_z_square / 2.0);
            out.gradient[last] -= weight * sd * (mean * (z - m1) + sd * (z * z - m2) / 2.0);
            out.information[(last, last)] += weight
                * sd
                * sd
                * (mean * mean * var_z + mean * sd * cov_z_square + sd * sd * var_square / 4.0);
        }
        add_cross(x, &residual, &mut out.gradient);
        add_cross(x, &shared, out.information.row_mut(last));
        add_gram(x, Some(&variance), x, &mut out.information, (0, 0));
    });
    // Data that pile up at a bound would send the precision to zero without this weak prior.
    out.value += precision.ln();
    out.gradient[last] += 1.0 / precision;
    out.information[(last, last)] += 1.0 / (precision * precision);
    out
}

/// The coefficients and the variance before truncation, in the response's units. With a `stream` they
/// come from a normal draw around the maximum that has a positive precision; without, from the maximum.
pub(crate) fn parameters(
    maximum: Maximum,
    centred: bool,
    data: &Data,
    stream: Option<&mut Stream>,
) -> Parameters {
    let Maximum { point: mode, last: direction, .. } = maximum;
    let last = mode.len() - 1;
    let mut natural = mode.clone();
    if let Some(stream) = stream {
        let mut draws = std::iter::repeat_with(|| direction.factor.draw(&mode, 1.0, stream));
        natural = draws.by_ref().take(100).find(|draw| draw[last] > 0.0).unwrap_or(natural);
    }
    let (centre, scale) = units(centred, data);
    let mut coefficients: Vec<f64> =
        natural[..last].iter().map(|value| scale * value / natural[last]).collect();
    if centred {
        coefficients[0] += centre;
    }
    let redundant = (0..last).filter(|&j| direction.factor.dropped(j)).collect();
    Parameters {
        coefficients,
        variance: scale * scale / natural[last],
        mode,
        redundant,
        ..Parameters::default()
    }
}
