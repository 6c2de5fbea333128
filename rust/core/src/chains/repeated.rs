//! The steps for outcomes that are multivariate normal over a subject's visits.
//!
//! Parameters and covariates see the observed outcomes alone. So the missing ones can be drawn under any
//! assumption, and none of it flows back (Carpenter, Roger and Kenward 2013).

use serde::Deserialize;

use super::imputation::Imputation;
use crate::design::{Expr, Table};
use crate::error::{Cause, Result};
use crate::families::{Parameters, Regression};
use crate::models::repeated::Likelihood;
use crate::models::visits::{Observed, Pattern, Structure, Visits, root};
use crate::numeric::cholesky::{Cholesky, solve_lower};
use crate::numeric::matrix::Square;
use crate::numeric::random::{Stream, chi_squared, exponential, standard_normal, uniform};
use crate::numeric::{add_scaled, dot, gather};

/// The share of each visit's variance that is added to its sum of squares, to keep a covariance invertible.
const RIDGE: f64 = 1e-6;
/// Metropolis-Hastings steps for a covariate in one sweep.
const PROPOSALS: usize = 6;

/// Keeps the first `known` values, and draws the others given those. `root` factors their covariance.
fn draw_the_rest(root: &Cholesky, values: &mut [f64], known: usize, stream: &mut Stream) {
    let mut innovations = Vec::with_capacity(values.len());
    for (j, value) in values.iter_mut().enumerate() {
        let row = root.lower().row(j);
        let expected = dot(&row[..j], &innovations);
        if j >= known {
            *value = expected + row[j] * standard_normal(stream);
        }
        innovations.push((*value - expected) / row[j]);
    }
}

/// For each subject of a pattern, the residuals at all visits, with those not seen drawn given the others.
fn completed(
    pattern: &Pattern,
    covariance: &Square,
    residuals: &[f64],
    stream: &mut Stream,
) -> Option<Vec<Vec<f64>>> {
    let unseen = (0..covariance.size()).filter(|visit| !pattern.seen.contains(visit));
    let order: Vec<usize> = pattern.seen.iter().copied().chain(unseen).collect();
    let root = root(covariance, &order)?;
    let complete = |places: &Vec<Option<usize>>| {
        let mut values: Vec<f64> = pattern.positions(places).map(|position| residuals[position]).collect();
        values.resize(order.len(), 0.0);
        draw_the_rest(&root, &mut values, pattern.seen.len(), stream);
        let mut by_visit = vec![0.0; order.len()];
        order.iter().zip(values).for_each(|(&visit, value)| by_visit[visit] = value);
        by_visit
    };
    Some(pattern.subjects.iter().map(complete).collect())
}

/// The REML estimates on a resample.
pub fn estimate(
    model: &Regression,
    visits: &Visits,
    table: &Table,
    weights: Option<&[f64]>,
) -> Result<Parameters> {
    let observed = Observed::new(model, visits, table, weights);
    let fit = Likelihood::new(visits, &observed, true).maximum().filter(|(_, converged)| *converged);
    let (fit, _) = fit.ok_or_else(|| Cause::NotFinite.at(&model.label))?;
    Ok(parameters(fit.coefficients, fit.covariances))
}

fn parameters(coefficients: Vec<f64>, by_visit: Vec<Square>) -> Parameters {
    let variances: Vec<f64> = by_visit.iter().flat_map(|one| (0..one.size()).map(|j| one[(j, j)])).collect();
    let variance = variances.iter().sum::<f64>() / variances.len() as f64;
    Parameters { variance, by_visit, ..Parameters::fixed(coefficients) }
}

/// A Gibbs step: the coefficients given the observed outcomes, then the other residuals, then the
/// covariances. Those are its `memory`.
pub fn posterior(
    model: &Regression,
    visits: &Visits,
    table: &Table,
    memory: &mut Vec<f64>,
    stream: &mut Stream,
) -> Option<Parameters> {
    let (observed, size) = (Observed::new(model, visits, table, None), visits.count);
    if memory.len() != visits.arms * size * size {
        let variances = observed.variances(visits);
        *memory = Square::from_fn(size, |i, j| if i == j { variances[i] } else { 0.0 })
            .values()
            .repeat(visits.arms);
    }
    let square = |values: &[f64]| Square::from_fn(size, |i, j| values[i * size + j]);
    let last: Vec<Square> = memory.chunks(size * size).map(square).collect();
    let (factor, centre) = observed.regress(&observed.roots(&last)?);
    let coefficients = factor.draw(&centre, 1.0, stream);
    let (residuals, mut sums) =
        (observed.residuals(&coefficients), vec![(0.0, Square::zeros(size)); visits.arms]);
    for pattern in &observed.patterns {
        let (count, squares) = &mut sums[pattern.arm];
        *count += pattern.subjects.len() as f64;
        completed(pattern, &last[pattern.arm], &residuals, stream)?
            .iter()
            .for_each(|one| squares.add_outer(1.0, one));
    }
    let draw = |((count, mut squares), last): ((f64, Square), &Square)| {
        (0..size).for_each(|j| squares[(j, j)] *= 1.0 + RIDGE / count);
        match visits.structure {
            Structure::Unstructured => Cholesky::new(squares, 0.0).inverse_wishart(count, stream),
            structure => {
                structured(structure, count, &squares, last[(size - 1, size - 2)] / last[(0, 0)], stream)
            }
        }
    };
    let covariances: Vec<Square> = sums.into_iter().zip(&last).map(draw).collect();
    *memory = covariances.iter().flat_map(Square::values).copied().collect();
    memory.iter().all(|value| value.is_finite()).then(|| parameters(coefficients, covariances))
}

/// A slice step for the correlation with the variance integrated out, and then the variance. The priors are flat
/// on the first and on the logarithm of the second.
fn structured(
    structure: Structure,
    count: f64,
    squares: &Square,
    current: f64,
    stream: &mut Stream,
) -> Square {
    let (size, all) = (squares.size(), (0..squares.size()).collect::<Vec<_>>());
    let degrees = count * size as f64;
    // Its log-density, and the sum of squares of the whitened residuals.
    let at = |correlation: f64| {
        root(&structure.matrix(size, &[1.0, correlation]), &all).map_or(
            (f64::NEG_INFINITY, f64::NAN),
            |root| {
                let total = dot(root.inverse().values(), squares.values());
                (-(count * root.log_determinant() + degrees * total.ln()) / 2.0, total)
            },
        )
    };
    let (level, mut low, mut high) = (at(current).0 - exponential(stream), -1.0, 1.0);
    let mut correlation = current;
    while high - low > 1e-12 {
        let trial = low + (high - low) * uniform(stream);
        if at(trial).0 > level {
            correlation = trial;
            break;
        }
        *(if trial < current { &mut low } else { &mut high }) = trial;
    }
    structure.matrix(size, &[at(correlation).1 / chi_squared(degrees, stream), correlation])
}

/// Draws a covariate that the outcome's regression reads. Its other factors propose a subject's values, and the
/// likelihood of the subject's observed outcomes accepts them or not.
#[derive(Clone, Debug, Deserialize)]
pub struct Weighed {
    pub proposal: Imputation,
    column: usize,
    outcome: usize,
    visits: Visits,
}

impl Weighed {
    /// The first fills may lie outside a cell's limits, so a chain that `is_new` takes its first proposal as it is.
    pub fn run(
        &self,
        is_new: bool,
        models: &[Regression],
        parameters: &[Parameters],
        table: &mut Table,
        stream: &mut Stream,
    ) -> Result<()> {
        let (model, own) = (&models[self.outcome], &parameters[self.outcome]);
        let (rows, gaps, codes) =
            (model.rows_now(table), table.gaps(self.column), table.observed(self.visits.subjects));
        let patterns = self.visits.patterns(table, &rows, |_| true);
        let roots: Option<Vec<Cholesky>> =
            patterns.iter().map(|one| root(&own.by_visit[one.arm], &one.seen)).collect();
        let roots = roots.ok_or_else(|| Cause::NotFinite.at(&model.label))?;
        let subjects = codes.iter().fold(0.0, |last: f64, &code| last.max(code)) as usize + 1;
        let log_likelihoods = |table: &Table| {
            let (at, mut sums, mut values) = (table.at(&rows), vec![0.0; subjects], Vec::new());
            let mut residuals = model.response.values(&at);
            add_scaled(&mut residuals, -1.0, &model.linear_predictor(&own.coefficients, &at));
            let jacobians = model.log_jacobian.as_ref().unwrap_or(&Expr::Constant(0.0)).values(&at);
            for (pattern, root) in patterns.iter().zip(&roots) {
                for places in &pattern.subjects {
                    values.clear();
                    values.extend(pattern.positions(places).map(|position| residuals[position]));
                    solve_lower(root.lower().values(), root.size(), &mut values);
                    for (position, value) in pattern.positions(places).zip(&values) {
                        sums[codes[rows[position] as usize] as usize] +=
                            jacobians[position] - value * value / 2.0;
                    }
                }
            }
            sums
        };
        if is_new {
            self.proposal.run(models, parameters, table, stream)?;
        }
        let mut current = log_likelihoods(table);
        for _ in 0..PROPOSALS {
            let before = table.column(self.column).to_vec();
            self.proposal.run(models, parameters, table, stream)?;
            let mut is_accepted = Vec::with_capacity(subjects);
            for (old, new) in current.iter_mut().zip(log_likelihoods(table)) {
                let accepts = new + exponential(stream) >= *old || old.is_nan();
                is_accepted.push(accepts);
                *old = if accepts { new } else { *old };
            }
            let refused: Vec<u32> =
                gaps.iter().copied().filter(|&row| !is_accepted[codes[row as usize] as usize]).collect();
            table.write(self.column, &refused, &gather(&before, &refused));
        }
        Ok(())
    }
}

/// Draws the missing outcomes.
#[derive(Clone, Debug, Deserialize)]
pub struct Completion {
    column: usize,
    outcome: usize,
    visits: Visits,
    /// Gives the column from the regression's response, read as the column.
    inverse: Option<Expr>,
    /// Added to each draw, once all of a subject's are made.
    delta: Option<Expr>,
    departure: Option<Departure>,
}

/// What becomes of some subjects after their last observed visit.
#[derive(Clone, Debug, Deserialize)]
struct Departure {
    strategy: Strategy,
    /// The column that is one for those subjects.
    picked: usize,
    /// The outcome's regression, with everyone in the control arm.
    as_control: usize,
    /// Which covariance is that arm's, if it has its own.
    control: Option<usize>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Strategy {
    /// The mean is the subject's own arm's until then, and the control's from there.
    Jump,
    /// It was the control's all along.
    Copy,
    /// From there it changes as the control's does.
    Increments,
}

impl Strategy {
    /// Redraws the `residuals` after the first `known`. They are about the own arm's mean, which is `gains` above
    /// the control's, before and after.
    fn redraw(
        self,
        root: &Cholesky,
        residuals: &mut [f64],
        gains: &[f64],
        known: usize,
        stream: &mut Stream,
    ) {
        let kept = gains[..known].last().copied().unwrap_or(0.0);
        let lost = |(visit, gain): (usize, &f64)| match self {
            Self::Jump | Self::Increments if visit < known => 0.0,
            Self::Jump | Self::Copy => *gain,
            Self::Increments => gain - kept,
        };
        let losses: Vec<f64> = gains.iter().enumerate().map(lost).collect();
        add_scaled(residuals, 1.0, &losses);
        draw_the_rest(root, residuals, known, stream);
        add_scaled(residuals, -1.0, &losses);
    }
}

impl Completion {
    pub fn run(
        &self,
        models: &[Regression],
        parameters: &[Parameters],
        table: &mut Table,
        stream: &mut Stream,
    ) -> Result<()> {
        let (model, gaps) = (&models[self.outcome], table.gaps(self.column));
        let failure = || Cause::NoSupport.at(&model.label);
        let drawn = self.responses(models, &parameters[self.outcome], table, stream).ok_or_else(failure)?;
        let mut values = gather(&drawn, &gaps);
        if let Some(delta) = &self.delta {
            add_scaled(&mut values, 1.0, &delta.values(&table.at(&gaps)));
        }
        if let Some(inverse) = &self.inverse {
            table.write(self.column, &gaps, &values);
            values = inverse.values(&table.at(&gaps));
        }
        table.write(self.column, &gaps, &values);
        values.iter().all(|value| value.is_finite()).then_some(()).ok_or_else(failure)
    }

    /// By row.
    fn responses(
        &self,
        models: &[Regression],
        own: &Parameters,
        table: &Table,
        stream: &mut Stream,
    ) -> Option<Vec<f64>> {
        let (model, all) = (&models[self.outcome], table.all());
        let (mut means, mut residuals) =
            (model.linear_predictor(&own.coefficients, &all), model.response.values(&all));
        add_scaled(&mut residuals, -1.0, &means);
        let mut gains = means.clone();
        if let Some(departure) = &self.departure {
            let mut coefficients = own.coefficients.clone();
            model.unstandardise(&mut coefficients);
            for (feature, coefficient) in models[departure.as_control].features.iter().zip(coefficients) {
                add_scaled(&mut gains, -coefficient, &feature.expr.values(&all));
            }
        }
        let (rows, visits): (Vec<u32>, Vec<usize>) =
            ((0..table.rows() as u32).collect(), (0..self.visits.count).collect());
        let patterns = self.visits.patterns(table, &rows, |row| !table.observed(self.column)[row].is_nan());
        for pattern in patterns.iter().filter(|pattern| pattern.seen.len() < visits.len()) {
            let known = pattern.seen.last().map_or(0, |last| last + 1);
            let arm_after =
                self.departure.as_ref().and_then(|departure| departure.control).unwrap_or(pattern.arm);
            let after = root(&own.by_visit[arm_after], &visits)?;
            let at_random = completed(pattern, &own.by_visit[pattern.arm], &residuals, stream)?;
            for (places, mut drawn) in pattern.subjects.iter().zip(at_random) {
                let is_picked =
                    |one: &&Departure| places[0].is_some_and(|row| table.observed(one.picked)[row] > 0.0);
                if let Some(departure) = self.departure.as_ref().filter(is_picked) {
                    let gains: Option<Vec<f64>> = places.iter().map(|&row| Some(gains[row?])).collect();
                    departure.strategy.redraw(&after, &mut drawn, &gains?, known, stream);
                }
                places
                    .iter()
                    .zip(drawn)
                    .for_each(|(row, residual)| row.iter().for_each(|&row| means[row] += residual));
            }
        }
        Some(means)
    }
}
