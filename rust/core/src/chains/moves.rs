//! Moves of all subjects' random effects at once, along directions in which a Gibbs sampler is slow.
//!
//! The target is the joint posterior of the effects `u`, their covariance and the outcome's coefficients:
//!
//! ```text
//! prior * N(u; 0, covariance) * the outcome's likelihood * the other factors that read u
//! ```
//!
//! Each move proposes by a step that is reversible for all but the other factors. Accepting it with
//! probability `min(1, their ratio)` is then a Metropolis-Hastings step for the whole target.
//!
//! Each move also changes some parameters. Those with a conjugate posterior are not written, so the sweep must
//! draw them afresh before anything reads them.

use serde::Deserialize;

use super::fill;
use crate::design::{Expr, Groups, Points, Table};
use crate::families::{Effects, Family, Parameters};
use crate::imputers::{Factor, Target, Term};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::elementwise::{inner, sum, update};
use crate::numeric::matrix::Square;
use crate::numeric::newton::{Expansion, Order};
use crate::numeric::random::{Stream, exponential};
use crate::numeric::{add_scaled, gather};
use crate::samplers::interweaving::{Curved, Likelihood, Standardised};
use crate::submodel::Regression;

/// The effects that a move changes.
#[derive(Clone, Debug, Deserialize)]
pub struct Moving {
    /// The submodel of the effects' distribution.
    effects: usize,
    /// The submodels other than the outcome's that read the effects. A move is accepted by their ratio.
    factors: Vec<Factor>,
    /// The column of subjects' codes.
    by: usize,
    #[serde(skip)]
    subjects: Groups,
}

impl Moving {
    /// Groups the rows by subject, and finds the factors' rows where no sweep changes them.
    pub fn prepare(&mut self, models: &[Regression], table: &Table) {
        self.subjects = fill::cells(table, (0..table.rows() as u32).collect(), Some(self.by));
        self.factors.iter_mut().for_each(|factor| factor.settle(&self.subjects, models, table, &[]));
    }

    fn family<'a>(&self, models: &'a [Regression]) -> &'a Effects {
        let Family::Effects(family) = &models[self.effects].family else {
            unreachable!("a move's `effects` names the submodel of the random effects")
        };
        family
    }

    /// Lets `propose` change the values, given effect by effect, and writes them if they are accepted. It
    /// returns the logarithm of any further ratio to accept by. Returns whether they were.
    fn attempt(
        &self,
        models: &[Regression],
        parameters: &[Parameters],
        table: &mut Table,
        stream: &mut Stream,
        propose: impl FnOnce(&mut Vec<Vec<f64>>, &Table, &mut Stream) -> f64,
    ) -> bool {
        let (columns, firsts) = (&self.family(models).columns, self.subjects.firsts());
        let mut values: Vec<_> = columns.iter().map(|&k| gather(table.column(k), &firsts)).collect();
        let further = propose(&mut values, table, stream);

        let before = table.interleaved(columns, &firsts);
        let mut after = before.clone();
        for (k, effect) in values.iter().enumerate() {
            after[k..]
                .iter_mut()
                .step_by(columns.len())
                .zip(effect)
                .for_each(|(point, value)| *point = *value);
        }
        let target = Target { table, columns, inverse: None, whole: false };
        let (mut old, mut new) = (vec![0.0; firsts.len()], vec![0.0; firsts.len()]);
        for factor in &self.factors {
            let term = Term::new(target, &self.subjects, factor, models, parameters);
            term.add_everywhere(&before, &mut old);
            term.add_everywhere(&after, &mut new);
        }
        let is_accepted = sum(&new) - sum(&old) + further >= -exponential(stream);
        if is_accepted {
            for (&column, effect) in columns.iter().zip(&values) {
                table.write(column, self.subjects.members(), &gather(effect, self.subjects.owners()));
            }
        }
        is_accepted
    }
}

/// Trades the effects against the fixed effects that can absorb them (Liu and Sabatti 2000).
///
/// A direction `d` adds `shift[d] * value[d]` to effect `k[d]` of each subject. The outcome's likelihood
/// is unchanged if a coefficient moves the other way, and the coefficients' prior is flat. So only the
/// effects' density depends on the shifts. With `P` its precision and sums over subjects, they are normal:
///
/// ```text
/// information[d, e] = P[k[d], k[e]] * sum value[d] * value[e]
/// score[d]          = -sum (P u)[k[d]] * value[d]
/// shifts            ~ N(inverse(information) * score, inverse(information))
/// ```
///
/// A translation has no Jacobian, so this is a Gibbs draw along the directions. It leaves a linear outcome's
/// coefficients out of date. Any other outcome's have a prior, whose ratio joins the acceptance, and a Markov
/// step that goes on from their last value. So the move is given that `outcome`, and shifts them too.
#[derive(Clone, Debug, Deserialize)]
pub struct Recentring {
    #[serde(flatten)]
    pub moving: Moving,
    /// An effect's position, and a subject-level value whose product with its feature is a fixed feature.
    directions: Vec<(usize, Expr)>,
    pub outcome: Option<usize>,
    /// With an `outcome`, each direction's fixed feature.
    #[serde(default)]
    features: Vec<usize>,
}

impl Recentring {
    /// Writes the shifted effects to the table, if they are accepted.
    pub fn run(
        &self,
        models: &[Regression],
        parameters: &mut [Parameters],
        table: &mut Table,
        stream: &mut Stream,
    ) {
        let precision = Cholesky::new(parameters[self.moving.effects].covariance.clone(), 0.0).inverse();
        let mut moved = Vec::new();
        let is_accepted = self.moving.attempt(models, parameters, table, stream, |effects, table, stream| {
            let firsts = self.moving.subjects.firsts();
            let values: Vec<_> =
                self.directions.iter().map(|(k, expr)| (*k, expr.values(&table.at(&firsts)))).collect();
            let entry = |i: usize, j: usize| {
                precision[(values[i].0, values[j].0)] * inner(&values[i].1, &values[j].1)
            };
            let information = Cholesky::new(Square::from_fn(values.len(), entry), 0.0);
            let score_along = |(k, along): &(usize, Vec<f64>)| {
                let weighted = effects.iter().zip(precision.row(*k));
                -weighted.map(|(effect, weight)| weight * inner(effect, along)).sum::<f64>()
            };
            let score: Vec<f64> = values.iter().map(score_along).collect();
            let shifts = information.draw(&information.solve(&score), 1.0, stream);
            for ((k, along), shift) in values.iter().zip(&shifts) {
                add_scaled(&mut effects[*k], *shift, along);
            }
            let Some(outcome) = self.outcome else { return 0.0 };
            let (model, current) = (&models[outcome], &parameters[outcome].coefficients);
            moved = vec![0.0; current.len()];
            self.features.iter().zip(&shifts).for_each(|(&j, shift)| moved[j] -= shift);
            model.standardise(&mut moved);
            add_scaled(&mut moved, 1.0, current);
            let log_prior = |at: &[f64]| {
                let mut expansion = Expansion::new(at.len(), Order::Score);
                model.add_prior(at, 0, &mut expansion);
                expansion.value
            };
            log_prior(&moved) - log_prior(current)
        });
        if let Some(outcome) = self.outcome.filter(|_| is_accepted) {
            parameters[outcome].coefficients = moved;
        }
    }
}

/// Redraws the effects' covariance with the standardised effects held, which changes the effects.
/// [`crate::samplers::interweaving`] has the algorithm. It leaves the covariance out of date.
#[derive(Clone, Debug, Deserialize)]
pub struct Interweaving {
    #[serde(flatten)]
    pub moving: Moving,
    /// A regression whose offset has each effect times its feature in `random`.
    outcome: usize,
    random: Vec<Expr>,
}

/// The outcome's likelihood as a regression on the entries of the covariance's root. Everything is by
/// row, and the residuals and features are zero on the rows that do not count.
struct Outcome {
    residuals: Vec<f64>,
    variance: f64,
    random: Vec<Vec<f64>>,
    coordinates: Vec<Vec<f64>>,
}

/// What the root's entry `(i, j)` multiplies in each row's linear predictor.
fn feature(random: &[Vec<f64>], coordinates: &[Vec<f64>], i: usize, j: usize) -> Vec<f64> {
    let mut feature = random[i].clone();
    update(&mut feature, &coordinates[j], |random, coordinate| random * coordinate);
    feature
}

/// The same for an outcome that is not linear. `weights` has each row's trials, and zero if it does not count.
struct CurvedOutcome<'a> {
    family: &'a Family,
    parameters: &'a Parameters,
    y: Vec<f64>,
    weights: Vec<f64>,
    eta: Vec<f64>,
    random: Vec<Vec<f64>>,
    coordinates: Vec<Vec<f64>>,
}

impl Curved for CurvedOutcome<'_> {
    fn expand(&self, i: usize, j: usize, change: f64) -> [f64; 3] {
        let (mut feature, mut eta) = (feature(&self.random, &self.coordinates, i, j), self.eta.clone());
        add_scaled(&mut eta, change, &feature);
        let mut rows = self.family.derivatives(self.parameters, &self.y, &eta);
        update(&mut rows.curvature, &feature, |curvature, x| curvature * x);
        update(&mut feature, &self.weights, |x, weight| x * weight);
        [inner(&rows.value, &self.weights), inner(&rows.slope, &feature), inner(&rows.curvature, &feature)]
    }

    fn shift(&mut self, i: usize, j: usize, change: f64) {
        add_scaled(&mut self.eta, change, &feature(&self.random, &self.coordinates, i, j));
    }
}

impl Likelihood for Outcome {
    fn derivatives(&self, i: usize, j: usize) -> (f64, f64) {
        let feature = feature(&self.random, &self.coordinates, i, j);
        let score = inner(&feature, &self.residuals) / self.variance;
        let information = inner(&feature, &feature) / self.variance;
        (score, information)
    }

    fn shift(&mut self, i: usize, j: usize, change: f64) {
        let feature = feature(&self.random, &self.coordinates, i, j);
        add_scaled(&mut self.residuals, -change, &feature);
    }
}

impl Interweaving {
    /// Writes the rescaled effects to the table, if they are accepted.
    pub fn run(
        &self,
        models: &[Regression],
        parameters: &[Parameters],
        table: &mut Table,
        stream: &mut Stream,
    ) {
        let Moving { effects, subjects, .. } = &self.moving;
        let (scale, degrees) = self.moving.family(models).prior();
        self.moving.attempt(models, parameters, table, stream, |values, table, stream| {
            let Some(mut standard) = Standardised::new(&parameters[*effects].covariance, values) else {
                // A singular covariance has no standardised effects, so the effects stay as they are.
                return 0.0;
            };
            let (model, outcome_parameters) = (&models[self.outcome], &parameters[self.outcome]);
            let at = Points { rows: subjects.rows(), ..table.all() };
            let (mut y, mut trials) = model.responses(&at);
            let eta = model.linear_predictor(&outcome_parameters.coefficients, &at);
            let counted = model.counts_where().map(|rows| rows.values(&at)).unwrap_or_default();
            let where_counted = |mut values: Vec<f64>| {
                update(&mut values, &counted, |value, counted| if counted > 0.0 { value } else { 0.0 });
                values
            };
            let random = self.random.iter().map(|random| where_counted(random.values(&at))).collect();
            let coordinates = standard.coordinates.iter().map(|z| gather(z, subjects.owners())).collect();
            if model.family.is_quadratic() {
                add_scaled(&mut y, -1.0, &eta);
                let (residuals, variance) = (where_counted(y), outcome_parameters.variance);
                standard.redraw_root(
                    (&scale, degrees),
                    &mut Outcome { residuals, variance, random, coordinates },
                    stream,
                );
            } else {
                trials.resize(y.len(), 1.0);
                let (family, parameters, weights) =
                    (&model.family, outcome_parameters, where_counted(trials));
                let mut outcome = CurvedOutcome { family, parameters, y, weights, eta, random, coordinates };
                standard.walk_root((&scale, degrees), &mut outcome, stream);
            }
            *values = standard.effects();
            0.0
        });
    }
}

#[cfg(test)]
mod tests;
