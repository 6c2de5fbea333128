//! A normal regression cut off at known bounds.
//!
//! The response, less its offset, is first brought near a standard normal by fixed [`Units`]. It is then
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
//! Every fit adds the weak log-prior `ln(precision)`. Unless it is shrunk, it adds [`add_flat_prior`] too.

use serde::Deserialize;

use super::data::{Data, Parameters, Purpose};
use super::likelihood::Likelihood;
use crate::design::{Expr, Feature, Table};
use crate::numeric::bounds::Bounds;
use crate::numeric::masses::{FAR, Masses};
use crate::numeric::newton::{Expansion, Order};
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::random::Stream;

/// The response's centre and scale. They are set once, so that a point means the same in every sweep.
#[derive(Clone, Copy, Debug, Default)]
pub struct Units {
    centre: f64,
    scale: f64,
}

impl Units {
    /// Those of these data. The centre is zero unless the first feature is an intercept.
    fn new(has_intercept: bool, data: &Data) -> Self {
        let values =
            || data.y.iter().zip(&data.offset).map(|(y, offset)| y - offset).filter(|y| y.is_finite());
        let count = values().count() as f64;
        let centre = if has_intercept { values().sum::<f64>() / count } else { 0.0 };
        Self { centre, scale: (values().map(|y| (y - centre).powi(2)).sum::<f64>() / count).sqrt() }
    }
}

/// The first four moments of a standard normal between `a` and `b`, given its densities there.
/// Integration by parts gives `m[k + 1] = k * m[k - 1] + edge(k)`.
#[inline]
fn moments((a, at_a): (f64, f64), (b, at_b): (f64, f64)) -> [f64; 4] {
    let edge = |k| a.powi(k) * at_a - b.powi(k) * at_b;
    let m1 = edge(0);
    let m2 = 1.0 + edge(1);
    let m3 = 2.0 * m1 + edge(2);
    let m4 = 3.0 * m2 + edge(3);
    [m1, m2, m3, m4]
}

/// By row, in the response's units, less `ln(2 pi) / 2`. `means` and `variance` are those before truncation.
pub(crate) fn log_density(y: &[f64], means: &[f64], variance: f64, bounds: Bounds) -> Vec<f64> {
    let sd = variance.sqrt();
    let distances = |end: f64| Vec::from_iter(means.iter().map(|mean| ((end - mean) / sd).clamp(-FAR, FAR)));
    let masses = Masses::new(&distances(bounds.low), &distances(bounds.high));
    let density = |i: usize| -(y[i] - means[i]).powi(2) / (2.0 * variance) - sd.ln() - masses.log[i];
    (0..y.len()).map(density).collect()
}

/// The log-posterior, score and information at the natural parameters `at`.
pub(crate) fn expand(bounds: Bounds, units: Units, data: &Data, at: &[f64], order: Order) -> Expansion {
    let last = at.len() - 1;
    let precision = at[last];
    let sd = precision.sqrt().recip();
    let Units { centre, scale } = units;
    let mut out = Expansion::new(at.len(), order);
    data.sample.each_block(|span, x| {
        let mut natural = vec![0.0; span.len()];
        add_combination(x, at, &mut natural);
        let [mut residual, mut variance, mut shared] = [(); 3].map(|()| natural.clone());
        let distance = |y: f64, i: usize| {
            let standardised = (y - data.offset[span.start + i] - centre) / scale;
            ((standardised - natural[i] / precision) / sd).clamp(-FAR, FAR)
        };
        let [a, b] =
            [bounds.low, bounds.high].map(|end| Vec::from_iter((0..span.len()).map(|i| distance(end, i))));
        let masses = Masses::new(&a, &b);
        for (i, row) in span.clone().enumerate() {
            let (weight, mean, z) =
                (data.sample.weight(row), natural[i] / precision, distance(data.y[row], i));
            let [m1, m2, m3, m4] = moments((a[i], masses.at_low[i]), (b[i], masses.at_high[i]));
            let var_z = m2 - m1 * m1;
            let cov_z_square = m3 - m1 * m2;
            let var_square = m4 - m2 * m2;
            out.value -= weight * (z * z / 2.0 + sd.ln() + masses.log[i]);
            residual[i] = weight * sd * (z - m1);
            variance[i] = weight * sd * sd * var_z;
            shared[i] = -weight * sd * sd * (mean * var_z + sd * cov_z_square / 2.0);
            out.gradient[last] -= weight * sd * (mean * (z - m1) + sd * (z * z - m2) / 2.0);
            let of_square = mean * mean * var_z + mean * sd * cov_z_square + sd * sd * var_square / 4.0;
            out.add_information((last, last), weight * sd * sd * of_square);
        }
        add_cross(x, &residual, &mut out.gradient);
        if order == Order::Information {
            add_cross(x, &shared, out.information.row_mut(last));
            add_gram(x, Some(&variance), x, &mut out.information, (0, 0));
        }
    });
    // Data that pile up at a bound would send the precision to zero without this weak prior.
    out.value += precision.ln();
    out.gradient[last] += 1.0 / precision;
    out.add_information((last, last), 1.0 / (precision * precision));
    out
}

/// Makes the prior flat in the mean's coefficients, and not in the natural ones, which are those times the
/// precision. Otherwise each coefficient would lower the variance as two more rows do. The factor levels
/// off near a precision of zero, to keep the posterior proper. Its curvature is negative, and is left out.
pub(crate) fn add_flat_prior(at: &[f64], out: &mut Expansion) {
    let last = at.len() - 1;
    let (coefficients, precision) = (last as f64, at[last] + 0.1);
    out.value -= coefficients * precision.ln();
    out.gradient[last] -= coefficients / precision;
}

/// The coefficients and the variance before truncation, in the response's units.
pub(crate) fn parameters(natural: Vec<f64>, units: Units) -> Parameters {
    let last = natural.len() - 1;
    let Units { centre, scale } = units;
    let mut coefficients: Vec<f64> =
        natural[..last].iter().map(|value| scale * value / natural[last]).collect();
    if let Some(intercept) = coefficients.first_mut() {
        *intercept += centre;
    }
    Parameters {
        coefficients,
        variance: scale * scale / natural[last],
        mode: natural,
        ..Parameters::default()
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct TruncatedGaussian {
    pub bounds: Bounds,
    #[serde(skip)]
    pub units: Units,
}

impl Likelihood for TruncatedGaussian {
    fn has_precision(&self) -> bool {
        true
    }

    fn prepare<'a>(&mut self, _: &Table, _: &Expr, has_intercept: bool, data: &dyn Fn() -> Data<'a>) {
        self.units = Units::new(has_intercept, &data());
    }

    fn expand(&self, data: &Data, at: &[f64], order: Order, _: Purpose) -> Expansion {
        expand(self.bounds, self.units, data, at, order)
    }

    fn add_flat_prior(&self, at: &[f64], expansion: &mut Expansion) -> bool {
        add_flat_prior(at, expansion);
        true
    }

    fn start(&self, zeros: Vec<f64>, _: &[Feature], _: &Data) -> Vec<f64> {
        [zeros, vec![1.0]].concat()
    }

    fn parameters(&self, point: Vec<f64>, _: &Data, _: Option<&mut Stream>) -> Parameters {
        parameters(point, self.units)
    }

    fn stored(&self, parameters: &Parameters) -> Vec<f64> {
        vec![parameters.variance]
    }

    fn restored<'a>(
        &self,
        coefficients: Vec<f64>,
        rest: &[f64],
        _: &dyn Fn() -> Data<'a>,
        _: Option<&mut Stream>,
    ) -> Parameters {
        Parameters { variance: rest[0], ..Parameters::fixed(coefficients) }
    }

    fn log_density(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Vec<f64> {
        log_density(y, eta, parameters.variance, self.bounds)
    }
}
