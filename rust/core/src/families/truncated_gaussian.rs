//! A normal regression cut off at known bounds.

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

/// In the natural parameters, where the likelihood is concave: the coefficients times the
/// precision, then the precision.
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
            let edges = [a, b].map(|x| if x.abs() < 40.0 { (x, (-x * x / 2.0).exp()) } else { (0.0, 0.0) });
            let edge =
                |k| (edges[0].0.powi(k) * edges[0].1 - edges[1].0.powi(k) * edges[1].1) / (TAU.sqrt() * mass);
            let (m1, m2) = (edge(0), 1.0 + edge(1));
            let (m3, m4) = (2.0 * m1 + edge(2), 3.0 * m2 + edge(3));
            let (spread, skew, tails) = (m2 - m1 * m1, m3 - m1 * m2, m4 - m2 * m2);
            out.value -= weight * (z * z / 2.0 + (sd * mass).ln());
            residual[i] = weight * sd * (z - m1);
            variance[i] = weight * sd * sd * spread;
            shared[i] = -weight * sd * sd * (mean * spread + sd * skew / 2.0);
            out.gradient[last] -= weight * sd * (mean * (z - m1) + sd * (z * z - m2) / 2.0);
            out.information[(last, last)] +=
                weight * sd * sd * (mean * mean * spread + mean * sd * skew + sd * sd * tails / 4.0);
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

pub(crate) fn parameters(
    maximum: Maximum,
    centred: bool,
    data: &Data,
    noise: Option<&mut Stream>,
) -> Parameters {
    let Maximum { point: mode, last: direction, .. } = maximum;
    let last = mode.len() - 1;
    let mut natural = mode.clone();
    if let Some(stream) = noise {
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
