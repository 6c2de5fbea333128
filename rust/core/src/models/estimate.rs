//! The result of an analysis fit, in the user's units.

use std::f64::consts::TAU;

use crate::design::{Feature, Table};
use crate::error::Result;
use crate::families::{Family, Purpose};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::matrix::Square;
use crate::numeric::newton::Maximum;
use crate::submodel::Regression;

/// A last Newton step this long, in standardised units, means that the maximum is at infinity.
const DIVERGING: f64 = 1e-3;
/// With less information than this, the likelihood is flat in a variance parameter.
const FLAT: f64 = 1e-6;

/// One fit to one data set. The vectors have an entry for each coefficient, unless they say otherwise.
#[derive(Clone, Debug, Default)]
pub struct Estimate {
    pub coefficients: Vec<f64>,
    /// Of the coefficients, from the inverse of the information.
    pub covariance: Square,
    /// Spanned by earlier features. Such a coefficient is zero, with no variance.
    pub aliased: Vec<bool>,
    /// The likelihood keeps rising as this coefficient grows, as under separation.
    pub diverging: Vec<bool>,
    /// Variances and the like, as each model defines them.
    pub components: Vec<f64>,
    /// At the maximum, with its constants.
    pub loglik: f64,
    pub converged: bool,
    /// Where a fit to similar data should start. These alone are for the standardised features.
    pub start: Vec<f64>,
    /// For a model whose degrees of freedom are Satterthwaite's.
    pub variance_parameters: Option<VarianceParameters>,
}

/// The parameters on which the coefficients' covariance depends, in units in which 1 is a large change.
#[derive(Clone, Debug)]
pub struct VarianceParameters {
    /// Observed, at the maximum. It is singular if the data cannot tell some of them apart.
    pub information: Square,
    /// Of the coefficients' covariance, in each parameter.
    pub derivatives: Vec<Square>,
    /// What Kenward and Roger add to that covariance, if the model asks for it.
    pub adjustment: Option<Square>,
}

impl VarianceParameters {
    /// Of the information, less any parameter that the data cannot tell from the earlier ones.
    pub(super) fn factor(&self) -> Cholesky {
        Cholesky::new(self.information.clone(), FLAT)
    }
}

impl Estimate {
    /// From the standardised coefficients of `parts`, one part after another, whose covariance is
    /// `dispersion` times the inverse of the factored matrix. Later coefficients are dropped.
    pub(super) fn new(point: &[f64], factor: &Cholesky, dispersion: f64, parts: &[&Regression]) -> Self {
        let size = parts.iter().map(|part| part.size()).sum();
        let mut coefficients = point[..size].to_vec();
        unstandardise(parts, &mut coefficients);
        let inverse = factor.inverse();
        let covariance = Square::from_fn(size, |i, j| dispersion * inverse[(i, j)]);
        Self {
            coefficients,
            covariance: covariance.mapped(|row| unstandardise(parts, row)),
            aliased: features(parts).enumerate().map(|(j, one)| one.is_some() && factor.dropped(j)).collect(),
            diverging: vec![false; size],
            converged: true,
            start: point[..factor.size()].to_vec(),
            ..Self::default()
        }
    }

    /// From a maximum whose point starts with the standardised coefficients of `parts`.
    pub(super) fn at(maximum: Maximum, parts: &[&Regression]) -> Self {
        let Maximum { point, mut last, converged } = maximum;
        unstandardise(parts, &mut last.step);
        let is_long = |(feature, step): (Option<&Feature>, &f64)| {
            feature.is_some_and(|feature| (step * feature.scale).abs() > DIVERGING)
        };
        let diverging = features(parts).zip(&last.step).map(is_long);
        let estimate = Self::new(&point, &last.factor, 1.0, parts);
        Self { diverging: diverging.collect(), loglik: last.value, converged, ..estimate }
    }

    /// Appends an independent fit.
    pub(super) fn join(mut self, other: Self) -> Self {
        let first = self.coefficients.len();
        self.covariance =
            Square::from_fn(first + other.coefficients.len(), |i, j| match (i < first, j < first) {
                (true, true) => self.covariance[(i, j)],
                (false, false) => other.covariance[(i - first, j - first)],
                _ => 0.0,
            });
        self.coefficients.extend(other.coefficients);
        self.aliased.extend(other.aliased);
        self.diverging.extend(other.diverging);
        self.components.extend(other.components);
        self.start.extend(other.start);
        Self { loglik: self.loglik + other.loglik, converged: self.converged && other.converged, ..self }
    }
}

/// Each coefficient's feature. A shape parameter has none.
fn features<'a>(parts: &[&'a Regression]) -> impl Iterator<Item = Option<&'a Feature>> {
    parts.iter().flat_map(|part| {
        let slopes = part.features.iter().cycle().take(part.size() - part.family.shape_parameters());
        slopes.map(Some).chain(std::iter::repeat_n(None, part.family.shape_parameters()))
    })
}

fn unstandardise(parts: &[&Regression], coefficients: &mut [f64]) {
    let mut first = 0;
    for part in parts {
        part.unstandardise(&mut coefficients[first..first + part.size()]);
        first += part.size();
    }
}

impl Regression {
    /// The maximum likelihood fit. A Gaussian fit has its residual variance as component, and random
    /// effects have their covariance, row by row.
    pub fn estimate(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Estimate> {
        let mut data = self.data(table, weights);
        if let Family::Effects(effects) = &self.family {
            let covariance = effects.squares(&data.sample).scaled(1.0 / data.sample.total_weight());
            return Ok(Estimate {
                components: covariance.values().to_vec(),
                converged: true,
                ..Estimate::default()
            });
        }
        if let Family::Gaussian(_) = self.family {
            let fit = self.least_squares(&mut data, &[], Purpose::Analysis)?;
            let variance = fit.sum_of_squares / fit.residual_degrees();
            let loglik = -fit.count / 2.0 * ((TAU * fit.sum_of_squares / fit.count).ln() + 1.0);
            let estimate = Estimate::new(&fit.coefficients, &fit.factor, variance, &[self]);
            return Ok(Estimate { components: vec![variance], loglik, ..estimate });
        }
        let mut maximum = self.maximise(&mut data, start, Purpose::Analysis)?;
        maximum.last.value += self.constant(&data);
        Ok(Estimate::at(maximum, &[self]))
    }
}
