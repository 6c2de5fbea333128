//! The submodel: a regression that can be fitted, draw its parameters and score a row.

use serde::Deserialize;

use super::{Family, cox, gaussian, glm, multinomial, ordinal, truncated};
use crate::design::{Expr, Feature, Points, Rows, Sample, Table};
use crate::error::{Cause, Result};
use crate::numeric::elementwise::{inner, sum};
use crate::numeric::matrix::{BLOCK_ROWS, Square};
use crate::numeric::newton::{Expansion, Maximum, maximise};
use crate::numeric::random::Stream;

#[derive(Clone, Debug, Deserialize)]
pub struct Regression {
    pub label: String,
    pub family: Family,
    pub response: Expr,
    pub features: Vec<Feature>,
    pub offset: Option<Expr>,
    /// Holds on the rows that the regression describes; absent for all rows.
    pub rows: Option<Expr>,
    /// Holds where it is a factor of a kernel, if not on those rows.
    counted: Option<Expr>,
    /// The described rows, if no imputation changes them.
    #[serde(skip)]
    settled_rows: Option<Vec<u32>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    /// Maximum likelihood, to full precision.
    Analysis,
    /// The posterior mode under weak priors, well within a standard error.
    Chain,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Draw {
    Posterior,
    /// The estimate on a resample.
    Bootstrap,
    /// The estimate itself.
    Mode,
}

/// Coefficients are for the standardised features.
#[derive(Clone, Debug, Default)]
pub struct Parameters {
    pub coefficients: Vec<f64>,
    /// Where the fit peaked, in its own terms. The next fit starts there.
    pub mode: Vec<f64>,
    pub variance: f64,
    /// Of random effects.
    pub covariance: Square,
    /// The logarithm of each row's cumulative baseline hazard; empty unless the family is Cox.
    pub log_hazard: Vec<f64>,
    /// The features that added nothing to the others, and were left out.
    pub redundant: Vec<usize>,
}

impl Parameters {
    pub(super) fn fixed(coefficients: Vec<f64>) -> Self {
        Self { mode: coefficients.clone(), coefficients, ..Self::default() }
    }
}

impl Purpose {
    /// For Newton's decrement. One more step follows, which squares the error.
    pub fn tolerance(self) -> f64 {
        match self {
            Self::Analysis => 1e-14,
            Self::Chain => 1e-3,
        }
    }
}

/// What a likelihood reads: the design with its response and offset.
pub(super) struct Data<'a> {
    pub sample: Sample<'a>,
    pub y: Vec<f64>,
    pub offset: Vec<f64>,
}

impl Data<'_> {
    pub fn weighted_sum(&self, values: &[f64]) -> f64 {
        self.sample.weights.as_ref().map_or_else(|| sum(values), |weights| inner(weights, values))
    }
}

impl Regression {
    /// Fixes the features' centres and scales, and sorts what needs sorting.
    pub fn prepare(&mut self, table: &Table) {
        let centred = self.has_intercept() || matches!(self.family, Family::Cox(_) | Family::Ordinal { .. });
        let rows = Sample::new(table, [], self.rows.as_ref(), None);
        for feature in &mut self.features {
            if !matches!(feature.expr, Expr::Constant(_)) {
                feature.standardise(&rows.points(), centred);
            }
        }
        self.settled_rows =
            self.rows.as_ref().is_some_and(|rows| rows.is_settled(table, &[])).then_some(rows.rows);
        if let Family::Cox(risk_sets) = &mut self.family {
            risk_sets.prepare(table, &self.response);
        }
    }

    /// Finds its rows once, if they depend on no imputed columns but those that this chain `holds`.
    pub fn settle(&mut self, table: &Table, holds: &[usize]) {
        if self.rows.as_ref().is_some_and(|rows| rows.is_settled(table, holds)) {
            self.settled_rows = Some(self.rows_now(table));
        }
    }

    pub fn has_intercept(&self) -> bool {
        self.features.first().is_some_and(|feature| feature.expr == Expr::Constant(1.0))
    }

    /// The number of coefficients.
    pub fn size(&self) -> usize {
        let thresholds = if let Family::Ordinal { levels } = self.family { levels - 1 } else { 0 };
        self.features.len() * self.family.predictors() + thresholds
    }

    /// Holds on the rows where it is a factor of a kernel.
    pub fn counts_where(&self) -> Option<&Expr> {
        self.counted.as_ref().or(self.rows.as_ref())
    }

    pub fn rows_now(&self, table: &Table) -> Vec<u32> {
        self.settled_rows.clone().unwrap_or_else(|| Sample::new(table, [], self.rows.as_ref(), None).rows)
    }

    pub(super) fn data<'a>(&'a self, table: &'a Table<'a>, weights: Option<&[f64]>) -> Data<'a> {
        self.data_on(Sample::on(table, &self.features, self.rows_now(table), weights))
    }

    pub(super) fn data_on<'a>(&self, sample: Sample<'a>) -> Data<'a> {
        let y = self.response.values(&sample.points());
        let offset = self.offset.as_ref().unwrap_or(&Expr::Constant(0.0)).values(&sample.points());
        Data { sample, y, offset }
    }

    /// Adds independent Cauchy priors (Gelman et al. 2008) on the coefficients from `first` on.
    /// The curvature is that of the normal density which touches the prior here, so it is positive.
    pub(super) fn add_prior(&self, at: &[f64], first: usize, expansion: &mut Expansion) {
        let features = self.features.iter().cycle().take(self.features.len() * self.family.predictors());
        for (j, feature) in (first..).zip(features) {
            let scale = if feature.expr == Expr::Constant(1.0) { 10.0 } else { 2.5 / feature.contrast };
            let spread = scale * scale + at[j] * at[j];
            expansion.value -= spread.ln();
            expansion.gradient[j] -= 2.0 * at[j] / spread;
            expansion.information[(j, j)] += 2.0 / spread;
        }
    }

    /// Fits any family but the plain Gaussian, from `start` if that is of any use.
    pub(super) fn climb(&self, data: &mut Data, start: &[f64], purpose: Purpose) -> Result<Maximum> {
        data.sample.keep();
        let data = &*data;
        let total = data.sample.total_weight();
        let direction_at = |at: &[f64]| {
            let mut expansion = match &self.family {
                Family::Cox(risk_sets) => cox::expand(risk_sets, data, at),
                Family::Multinomial { levels } => multinomial::expand(*levels, data, at),
                Family::Ordinal { .. } => ordinal::expand(data, at),
                Family::TruncatedGaussian { bounds } => {
                    return truncated::expand(*bounds, self.has_intercept(), data, at).direction(total);
                }
                family => glm::expand(family, data, at),
            };
            if purpose == Purpose::Chain {
                self.add_prior(at, 0, &mut expansion);
            }
            expansion.direction(total)
        };
        let from = |start: Vec<f64>| maximise(direction_at, start, purpose.tolerance());
        let warm = if start.is_empty() { None } else { from(start.to_vec()) };
        warm.filter(|maximum| maximum.converged)
            .or_else(|| from(self.cold_start(data)))
            .ok_or_else(|| Cause::NotFinite.at(&self.label))
    }

    pub(super) fn cold_start(&self, data: &Data) -> Vec<f64> {
        match self.family {
            Family::Poisson | Family::TruncatedPoisson { .. } | Family::Weibull => glm::start(self, data),
            Family::Ordinal { levels } => ordinal::start(levels, data),
            Family::TruncatedGaussian { .. } => [vec![0.0; self.size()], vec![1.0]].concat(),
            _ => vec![0.0; self.size()],
        }
    }

    /// Parameters for one sweep of a chain. `weights` is the resample of a bootstrap draw.
    pub fn draw(
        &self,
        table: &Table,
        draw: Draw,
        weights: Option<&[f64]>,
        start: &[f64],
        stream: &mut Stream,
    ) -> Result<Parameters> {
        let mut data = self.data(table, weights);
        let mut noise = (draw == Draw::Posterior).then_some(stream);
        if let Family::Effects(effects) = &self.family {
            let covariance =
                effects.covariance(&effects.squares(&data.sample), data.sample.total_weight(), noise);
            return Ok(Parameters { covariance, ..Parameters::default() });
        }
        if let Family::Gaussian { prior_variance } = self.family {
            return Ok(
                gaussian::fit(self, &mut data, start, Purpose::Chain)?.parameters(prior_variance, noise)
            );
        }
        let maximum = self.climb(&mut data, start, Purpose::Chain)?;
        if let Family::TruncatedGaussian { .. } = self.family {
            return Ok(truncated::parameters(maximum, self.has_intercept(), &data, noise));
        }
        let mut coefficients = match &mut noise {
            Some(stream) => maximum.last.factor.draw(&maximum.point, 1.0, stream),
            None => maximum.point.clone(),
        };
        let mut log_hazard = Vec::new();
        match &self.family {
            Family::Cox(risk_sets) => log_hazard = cox::log_hazard(risk_sets, &data, &coefficients, noise),
            Family::Ordinal { .. } => coefficients[self.features.len()..].sort_by(f64::total_cmp),
            _ => {}
        }
        Ok(Parameters { coefficients, mode: maximum.point, log_hazard, ..Parameters::default() })
    }

    /// Adds the chosen features' part of the linear predictors, which lie one after another in `eta`.
    pub fn add_features(&self, chosen: &[usize], coefficients: &[f64], at: &Points, eta: &mut [f64]) {
        for (k, eta) in eta.chunks_mut(at.count().max(1)).enumerate() {
            let own = &coefficients[k * self.features.len()..];
            chosen.iter().for_each(|&j| self.features[j].add_scaled(own[j], at, eta));
        }
    }

    /// Adds the offset to every linear predictor.
    pub fn add_offset(&self, at: &Points, eta: &mut [f64]) {
        if let Some(offset) = &self.offset {
            eta.chunks_mut(at.count().max(1))
                .for_each(|eta| offset.combine(at, eta, |eta, shift| eta + shift));
        }
    }

    pub fn linear_predictor(&self, coefficients: &[f64], at: &Points) -> Vec<f64> {
        let mut eta = vec![0.0; at.count() * self.family.predictors()];
        self.add_features(&(0..self.features.len()).collect::<Vec<_>>(), coefficients, at, &mut eta);
        self.add_offset(at, &mut eta);
        eta
    }

    /// On every row, a block at a time so that the running sums stay in the cache. For one predictor.
    pub fn linear_predictor_in_blocks(&self, coefficients: &[f64], table: &Table) -> Vec<f64> {
        let mut eta = Vec::with_capacity(table.rows());
        for first in (0..table.rows()).step_by(2 * BLOCK_ROWS) {
            let rows = Rows::Range(first..table.rows().min(first + 2 * BLOCK_ROWS));
            eta.extend(self.linear_predictor(coefficients, &Points { rows, ..table.all() }));
        }
        eta
    }

    /// Undoes [`Self::unstandardise`], for a family with one linear predictor.
    pub(super) fn standardise(&self, coefficients: &mut [f64]) {
        let shift: f64 =
            coefficients.iter().zip(&self.features).map(|(slope, feature)| slope * feature.centre).sum();
        coefficients.iter_mut().zip(&self.features).for_each(|(slope, feature)| *slope *= feature.scale);
        if self.has_intercept() {
            coefficients[0] += shift;
        }
    }

    /// Rewrites derivatives in the standardised coefficients as those in the user's.
    pub(super) fn unstandardise_slopes(&self, slopes: &mut [f64]) {
        let intercept = if self.has_intercept() { slopes[0] } else { 0.0 };
        for (slope, feature) in slopes.iter_mut().zip(&self.features) {
            *slope = *slope * feature.scale + intercept * feature.centre;
        }
    }

    /// Rewrites coefficients of the standardised features as those of the user's own. It is linear.
    pub fn unstandardise(&self, coefficients: &mut [f64]) {
        let width = self.features.len();
        let (slopes, thresholds) = coefficients.split_at_mut(width * self.family.predictors());
        for slopes in slopes.chunks_mut(width.max(1)) {
            let mut shift = 0.0;
            for (slope, feature) in slopes.iter_mut().zip(&self.features) {
                *slope /= feature.scale;
                shift += *slope * feature.centre;
            }
            if self.has_intercept() {
                slopes[0] -= shift;
            }
            thresholds.iter_mut().for_each(|threshold| *threshold += shift);
        }
    }
}
