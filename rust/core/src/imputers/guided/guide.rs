//! A column's mean and spread on each row, under the kernel that the analysis model implies.
//!
//! The kernel is taken on a grid: a rough regression on the other covariates, times the model's likelihood. It
//! never reads the row's own value, so it means the same for a donor as for a gap. It need not be exact.

use super::ridge::{Linear, Ridge, predict};
use super::scores::Grid;
use super::{Columns, GuidedDonors, moments};
use crate::design::{Groups, Points, Table};
use crate::families::{Family, Parameters};
use crate::imputers::imputer::Gaps;
use crate::imputers::term::{Target, Term};
use crate::numeric::elementwise::{apply, ln, softmax, sum, update};
use crate::numeric::sorting::order;
use crate::numeric::{add_scaled, gather};
use crate::submodel::Regression;

/// A linear prediction of a level's probability is kept above this.
const LEAST_CHANCE: f64 = 0.01;

pub struct Guide {
    /// The places of the predictors that are covariates.
    covariates: Vec<usize>,
    linear: Linear,
    /// Of a number's normal scores, or of each level's indicator.
    regression: Ridge,
    /// A number's, with the standard deviation of its scores.
    grid: Option<(Grid, f64)>,
    /// By factor.
    dispersions: Vec<f64>,
}

impl Guide {
    /// From the `predictors` and `values` on the observed rows.
    pub fn new(
        imputer: &GuidedDonors,
        gaps: Gaps,
        table: &Table,
        predictors: &Columns,
        values: &[f64],
    ) -> Self {
        let features = gaps.regression().0.features.iter().enumerate();
        let covariates: Vec<usize> = features
            .filter(|(_, one)| !one.expr.mentions(&imputer.downstream))
            .map(|(place, _)| place)
            .collect();
        let columns = chosen(predictors, &covariates);
        let (grid, responses) = if imputer.levels.is_empty() {
            let grid = Grid::new(&gather(values, &order(values)));
            let scores = grid.scores_of(values);
            (Some((grid, moments(&scores).1.max(1e-3))), vec![scores])
        } else {
            let indicator = |level: &f64| values.iter().map(|value| f64::from(value == level)).collect();
            (None, imputer.levels.iter().map(indicator).collect())
        };
        let linear = Linear::new(&columns);
        let terms = |rows, block: &mut _| linear.write(&columns, rows, block);
        let regression = Ridge::new((&terms, linear.width()), &responses, &[], &mut Vec::new());
        let submodels = imputer.factors.iter().map(|factor| factor.submodel);
        let dispersions =
            submodels.map(|k| dispersion(&gaps.models[k], &gaps.parameters[k], table)).collect();
        Self { covariates, linear, regression, grid, dispersions }
    }

    /// On these rows: the mean of each of the imputer's responses, and for a number its spread.
    pub fn moments(
        &self,
        imputer: &GuidedDonors,
        gaps: Gaps,
        table: &Table,
        rows: &[u32],
        predictors: &Columns,
    ) -> (Columns, Columns) {
        let (count, cells) = (rows.len(), Groups::singletons(rows.to_vec()));
        let values = self.grid.as_ref().map_or(&imputer.levels, |(grid, _)| &grid.values);
        let mut weights = self.log_prior(predictors, count);
        let target = Target { table, columns: gaps.columns, inverse: None, whole: false };
        for (factor, dispersion) in imputer.factors.iter().zip(&self.dispersions) {
            let term = Term::new(target, &cells, factor, gaps.models, gaps.parameters);
            for (&value, weights) in values.iter().zip(weights.chunks_mut(count)) {
                let mut densities = vec![0.0; count];
                term.add_everywhere(&vec![value; count], &mut densities);
                // A value at which the model is undefined gets no weight.
                update(weights, &densities, |weight, density| weight + (density / dispersion).max(-1e100));
            }
        }
        softmax(&mut weights, count);
        if self.grid.is_none() {
            let shares = weights.chunks(count).skip(usize::from(values.len() == 2));
            return (shares.map(<[f64]>::to_vec).collect(), Vec::new());
        }
        let (middle, mut means, mut spreads) = (values[values.len() / 2], vec![0.0; count], vec![0.0; count]);
        for (value, weights) in values.iter().zip(weights.chunks(count)) {
            add_scaled(&mut means, value - middle, weights);
            add_scaled(&mut spreads, (value - middle).powi(2), weights);
        }
        update(&mut spreads, &means, |square, mean| (square - mean * mean).max(0.0).sqrt());
        (vec![means], vec![spreads])
    }

    /// Every row's log weight for the first value given its covariates, then for the second, and so on.
    fn log_prior(&self, predictors: &Columns, count: usize) -> Vec<f64> {
        let columns = chosen(predictors, &self.covariates);
        let terms = |rows, block: &mut _| self.linear.write(&columns, rows, block);
        let predictions = predict(&self.regression.estimates, count, &terms);
        let Some((grid, overall)) = &self.grid else {
            let mut chances = predictions.concat();
            apply(&mut chances, |chance| chance.max(LEAST_CHANCE));
            ln(&mut chances);
            return chances;
        };
        // Each value's share of all rows, times how much likelier its score is on this row.
        let (spread, mut weights) = (self.regression.spread(0).max(0.1 * overall), Vec::new());
        for (score, share) in grid.scores.iter().zip(&grid.shares) {
            let level = share.ln() + (score / overall).powi(2) / 2.0;
            weights.extend(predictions[0].iter().map(|mean| level - ((score - mean) / spread).powi(2) / 2.0));
        }
        weights
    }
}

/// Whether it is the regression of an outcome that is no number on a line, and one of these columns.
pub fn explains(model: &Regression, columns: &[usize]) -> bool {
    model.response.mentions(columns) && !matches!(model.family, Family::Gaussian(_))
}

/// Such an outcome's guide: the mean of a count, or the probability of each level but the first.
pub fn fitted(model: &Regression, parameters: &Parameters, at: &Points) -> Columns {
    let mut logs = model.linear_predictor(&parameters.coefficients, at);
    if !matches!(model.family, Family::Poisson(_) | Family::NegativeBinomial(_)) {
        logs = model.family.log_probabilities(parameters, &logs).split_off(at.count());
    }
    apply(&mut logs, |log| log.min(100.0).exp());
    logs.chunks(at.count().max(1)).map(<[f64]>::to_vec).collect()
}

fn chosen<'a>(columns: &'a Columns, places: &[usize]) -> Vec<&'a [f64]> {
    places.iter().map(|&place| columns[place].as_slice()).collect()
}

/// How many times the variance of counts is what their family allows. A likelihood is divided by it.
fn dispersion(model: &Regression, parameters: &Parameters, table: &Table) -> f64 {
    if !(matches!(model.family, Family::Poisson(_)) || model.trials.is_some()) {
        return 1.0;
    }
    let rows = model.rows_now(table);
    let at = table.at(&rows);
    let (y, trials) = model.responses(&at);
    let mut each =
        model.family.derivatives(parameters, &y, &model.linear_predictor(&parameters.coefficients, &at));
    update(&mut each.slope, &trials, |slope, trials| slope * trials);
    update(&mut each.curvature, &trials, |curvature, trials| curvature * trials);
    apply(&mut each.slope, |slope| slope * slope);
    (sum(&each.slope) / sum(&each.curvature).abs()).max(0.1)
}
