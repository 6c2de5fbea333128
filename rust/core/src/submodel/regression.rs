//! The submodel: a regression that can be fitted, and give a row's linear predictor.
//!
//! Its family has the likelihood. This file adds the prior that chains use,
//! and converts between the user's coefficients and those of the standardised features.

use serde::Deserialize;

use super::prior;
use crate::design::{Definitions, Expr, Feature, Points, Rows, Sample, Table};
use crate::error::{Cause, Result};
use crate::families::data::Data;
use crate::families::{Baseline, Family, Purpose, gaussian};
use crate::numeric::elementwise::{apply, sum, update};
use crate::numeric::gather;
use crate::numeric::matrix::BLOCK_ROWS;
use crate::numeric::newton::{Expansion, Maximum, Order, maximise};

/// A response, its predictors and its family. It holds no parameters, so all chains share it.
#[derive(Clone, Debug, Deserialize)]
pub struct Regression {
    /// Names it in errors.
    pub label: String,
    pub family: Family,
    pub response: Expr,
    pub features: Vec<Feature>,
    pub offset: Option<Expr>,
    /// Holds on the rows that the regression describes; absent for all rows.
    pub rows: Option<Expr>,
    /// Holds where it is a factor of a kernel, if not on those rows.
    counted: Option<Expr>,
    /// The scale of its slopes' Cauchy prior in a chain, if its predictors are too many for the usual one.
    pub shrinkage: Option<f64>,
    /// The logarithm of the response's derivative in the column that it stands for, if other columns change that.
    pub log_jacobian: Option<Expr>,
    /// If the response counts successes, the number of trials. A row is then that many rows at their share.
    pub trials: Option<Expr>,
    /// Each row's sampling weight. Only an analysis has them.
    weights: Option<Expr>,
    /// The described rows, if no imputation changes them. A large table has no room for them.
    #[serde(skip)]
    settled_rows: Option<Vec<u32>>,
}

impl Regression {
    /// Makes its predictors and conditions read the defined columns through their definitions.
    pub fn define(&mut self, definitions: &Definitions) {
        let features = self.features.iter_mut().map(|feature| &mut feature.expr);
        let others = [&mut self.offset, &mut self.rows, &mut self.counted].into_iter().flatten();
        features.chain(others).for_each(|expr| definitions.apply(expr));
    }

    /// Fixes the features' centres and scales, and sorts what needs sorting.
    pub fn prepare(&mut self, table: &Table) {
        let centred = self.has_intercept() || self.family.baseline() != Baseline::Intercept;
        let rows = Sample::new(table, [], self.rows.as_ref(), None);
        let same_rows = self.rows.as_ref().is_none_or(|rows| rows.is_settled(table, &[]));
        for feature in &mut self.features {
            if !matches!(feature.expr, Expr::Constant(_)) {
                feature.standardise(&rows.points(), centred);
                feature.is_blank &= same_rows;
            }
        }
        self.settled_rows = (self.rows.is_some() && same_rows && !table.is_large()).then_some(rows.rows);
        let mut family = self.family.clone();
        family.prepare(table, &self.response, self.has_intercept(), &|| self.data(table, None));
        self.family = family;
    }

    /// Finds its rows once, if they depend on no imputed columns but those that this chain `holds`.
    pub fn settle(&mut self, table: &Table, holds: &[usize]) {
        if self.rows.as_ref().is_some_and(|rows| rows.is_settled(table, holds)) {
            self.settled_rows = Some(self.rows_now(table));
        }
    }

    /// Lets go of the rows of the table that it was prepared on, so that it can describe another's.
    pub fn unsettle(&mut self) {
        self.settled_rows = None;
    }

    /// Whether the first feature is the constant one.
    pub fn has_intercept(&self) -> bool {
        Feature::start_with_an_intercept(&self.features)
    }

    /// The number of coefficients.
    pub fn size(&self) -> usize {
        self.features.len() * self.family.predictors() + self.family.shape_parameters()
    }

    /// Holds on the rows where it is a factor of a kernel.
    pub fn counts_where(&self) -> Option<&Expr> {
        self.counted.as_ref().or(self.rows.as_ref())
    }

    /// The rows that it describes in the table's current completion, in rising order.
    pub fn rows_now(&self, table: &Table) -> Vec<u32> {
        self.settled_rows.clone().unwrap_or_else(|| Sample::new(table, [], self.rows.as_ref(), None).rows)
    }

    /// Its design, response and offset on those rows. `repeats` says how often each row of the table counts.
    ///
    /// Sampling weights are scaled to a mean of one, so that a fit does not depend on their units.
    pub(crate) fn data<'a>(&'a self, table: &'a Table<'a>, repeats: Option<&[f64]>) -> Data<'a> {
        let on = |weights: Option<&[f64]>| Sample::on(table, &self.features, self.rows_now(table), weights);
        let Some(sampling) = &self.weights else { return self.data_on(on(repeats)) };
        let mut weights = sampling.values(&table.all());
        update(&mut weights, repeats.unwrap_or(&[]), |weight, repeats| weight * repeats);
        let mut sample = on(Some(&weights));
        let repeats = repeats.map_or_else(|| vec![1.0; sample.rows.len()], |all| gather(all, &sample.rows));
        let scale = sum(&repeats) / sample.total_weight();
        sample.weights.iter_mut().for_each(|weights| apply(weights, |weight| weight * scale));
        let mut data = self.data_on(sample);
        data.repeats = Some(repeats);
        data
    }

    /// Its response and offset beside a design that the caller has chosen.
    pub(crate) fn data_on<'a>(&self, mut sample: Sample<'a>) -> Data<'a> {
        let (y, mut trials) = self.responses(&sample.points());
        if self.trials.is_some() {
            update(&mut trials, sample.weights.as_deref().unwrap_or(&[]), |trials, weight| trials * weight);
            sample.weights = Some(trials);
        }
        let offset = self.offset.as_ref().unwrap_or(&Expr::Constant(0.0)).values(&sample.points());
        Data::new(sample, y, offset)
    }

    /// The response at these points, and the numbers of trials if it has any. It is then their share.
    pub fn responses(&self, at: &Points) -> (Vec<f64>, Vec<f64>) {
        let mut y = self.response.values(at);
        let trials = self.trials.as_ref().map(|trials| trials.values(at)).unwrap_or_default();
        update(&mut y, &trials, |successes, trials| successes / trials.max(1.0));
        (y, trials)
    }

    /// Adds its coefficients' prior. They lie in `at` from `first` on.
    pub(crate) fn add_prior(&self, at: &[f64], first: usize, expansion: &mut Expansion) {
        let features = self.features.iter().cycle().take(self.features.len() * self.family.predictors());
        prior::add_cauchy(features, self.shrinkage.unwrap_or(prior::WEAK), at, first, expansion);
    }

    /// The log-likelihood, score and information at a point, with the prior if that is for a chain.
    /// The value leaves out [`Self::constant`].
    pub(crate) fn expand(&self, data: &Data, at: &[f64], purpose: Purpose) -> Expansion {
        self.expand_to(Order::Information, data, at, purpose)
    }

    /// The same, up to this order.
    pub(crate) fn expand_to(&self, order: Order, data: &Data, at: &[f64], purpose: Purpose) -> Expansion {
        let mut expansion = self.family.expand(data, at, order, purpose);
        let is_flat = self.shrinkage.is_none() && self.family.add_flat_prior(at, &mut expansion);
        if purpose == Purpose::Chain && !is_flat {
            self.add_prior(at, 0, &mut expansion);
        }
        expansion
    }

    /// Fits a family that has no closed form, from `start` if that is of any use.
    pub(crate) fn maximise(&self, data: &mut Data, start: &[f64], purpose: Purpose) -> Result<Maximum> {
        data.sample.keep();
        self.maximise_kept(data, start, purpose)
    }

    /// The same, for data that already keep their design.
    pub(crate) fn maximise_kept(&self, data: &Data, start: &[f64], purpose: Purpose) -> Result<Maximum> {
        let total = data.sample.total_weight();
        let direction_at = |at: &[f64]| self.expand(data, at, purpose).direction(total);
        // A chain's tolerance is for each parameter.
        let tolerance =
            purpose.tolerance() * if purpose == Purpose::Chain { self.size().max(1) as f64 } else { 1.0 };
        let from = |start: Vec<f64>| maximise(direction_at, start, tolerance);
        if let Some(start) = self.family.fresh_start(&self.features, data, purpose) {
            return from(start).ok_or_else(|| Cause::NotFinite.at(&self.label));
        }
        let warm = if start.is_empty() { None } else { from(start.to_vec()) };
        warm.filter(|maximum| maximum.converged)
            .or_else(|| from(self.cold_start(data)))
            .ok_or_else(|| Cause::NotFinite.at(&self.label))
    }

    /// A point with no effects, from which any fit can start.
    pub(crate) fn cold_start(&self, data: &Data) -> Vec<f64> {
        self.family.start(vec![0.0; self.size()], &self.features, data)
    }

    /// What a fit's log-likelihood leaves out, because no coefficient changes it.
    pub(crate) fn constant(&self, data: &Data) -> f64 {
        let trials =
            self.trials.as_ref().map(|trials| trials.values(&data.sample.points())).unwrap_or_default();
        self.family.constants(&self.features, data, &trials).map_or(0.0, |terms| data.weighted_sum(&terms))
    }

    /// The fit of a linear regression. Only one with a prior for its variance can do without rows.
    pub(crate) fn least_squares(
        &self,
        data: &mut Data,
        start: &[f64],
        purpose: Purpose,
    ) -> Result<gaussian::LeastSquares> {
        if data.sample.rows.is_empty()
            && matches!(self.family, Family::Gaussian(gaussian::Gaussian { prior_variance: None }))
        {
            return Err(Cause::NoRows.at(&self.label));
        }
        gaussian::fit(data, start, &[], purpose).ok_or_else(|| Cause::NotFinite.at(&self.label))
    }

    /// Adds the chosen features' part of the linear predictors, which lie one after another in `eta`.
    pub fn add_features(&self, chosen: &[usize], coefficients: &[f64], at: &Points, eta: &mut [f64]) {
        for (k, eta) in eta.chunks_mut(at.count().max(1)).enumerate() {
            let slopes = &coefficients[k * self.features.len()..];
            chosen.iter().for_each(|&j| self.features[j].add_scaled(slopes[j], at, eta));
        }
    }

    /// The same from zero, at points with no trial values.
    pub fn sum_of_features(&self, chosen: &[usize], coefficients: &[f64], at: &Points) -> Vec<f64> {
        let sum_at = |at: &Points| {
            let mut eta = vec![0.0; at.count() * self.family.predictors()];
            self.add_features(chosen, coefficients, at, &mut eta);
            eta
        };
        match at.rows {
            // Picking most rows out of each feature costs more than picking them once out of the sum.
            Rows::List(rows) if self.family.predictors() == 1 && 3 * rows.len() > 2 * at.table.rows() => {
                gather(&in_blocks(at.table, sum_at), rows)
            }
            _ => sum_at(at),
        }
    }

    /// Adds the offset to every linear predictor.
    pub fn add_offset(&self, at: &Points, eta: &mut [f64]) {
        if let Some(offset) = &self.offset {
            eta.chunks_mut(at.count().max(1))
                .for_each(|eta| offset.combine(at, eta, |eta, shift| eta + shift));
        }
    }

    /// The linear predictors at these points, offset included: all the points' first, then all their
    /// second, and so on. `coefficients` are of the standardised features.
    pub fn linear_predictor(&self, coefficients: &[f64], at: &Points) -> Vec<f64> {
        let mut eta = vec![0.0; at.count() * self.family.predictors()];
        self.add_features(&(0..self.features.len()).collect::<Vec<_>>(), coefficients, at, &mut eta);
        self.add_offset(at, &mut eta);
        eta
    }

    /// The one linear predictor on every row.
    pub fn linear_predictor_in_blocks(&self, coefficients: &[f64], table: &Table) -> Vec<f64> {
        in_blocks(table, |at| self.linear_predictor(coefficients, at))
    }

    /// Undoes [`Self::unstandardise`].
    pub(crate) fn standardise(&self, coefficients: &mut [f64]) {
        let width = self.features.len();
        let (slopes, thresholds) = coefficients.split_at_mut(width * self.family.predictors());
        for slopes in slopes.chunks_mut(width.max(1)) {
            let mut shift = 0.0;
            for (slope, feature) in slopes.iter_mut().zip(&self.features) {
                shift += *slope * feature.centre;
                *slope *= feature.scale;
            }
            if self.has_intercept() {
                slopes[0] += shift;
            }
            if self.family.baseline() == Baseline::Thresholds {
                thresholds.iter_mut().for_each(|threshold| *threshold -= shift);
            }
        }
    }

    /// Rewrites derivatives in the standardised coefficients as those in the user's.
    pub(crate) fn unstandardise_slopes(&self, slopes: &mut [f64]) {
        let intercept = if self.has_intercept() { slopes[0] } else { 0.0 };
        for (slope, feature) in slopes.iter_mut().zip(&self.features) {
            *slope = *slope * feature.scale + intercept * feature.centre;
        }
    }

    /// Rewrites coefficients of the standardised features as those of the features as given. It is linear.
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
            if self.family.baseline() == Baseline::Thresholds {
                thresholds.iter_mut().for_each(|threshold| *threshold += shift);
            }
        }
    }
}

/// A value for every row, a block at a time so that running sums stay in the cache.
fn in_blocks(table: &Table, values: impl Fn(&Points) -> Vec<f64>) -> Vec<f64> {
    let mut all = Vec::with_capacity(table.rows());
    for first in (0..table.rows()).step_by(2 * BLOCK_ROWS) {
        let rows = Rows::Range(first..table.rows().min(first + 2 * BLOCK_ROWS));
        all.extend(values(&Points { rows, ..table.all() }));
    }
    all
}
