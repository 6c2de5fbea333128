//! Moves of all subjects' random effects at once, along directions in which a Gibbs sampler is slow.

use serde::Deserialize;

use super::fill;
use super::term::{Factor, Target, Term};
use crate::design::{Expr, Groups, Points, Table};
use crate::families::{Family, Parameters, Regression};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::elementwise::{inner, sum, update};
use crate::numeric::matrix::Square;
use crate::numeric::random::{Stream, exponential};
use crate::numeric::{add_scaled, gather};
use crate::samplers::interweaving::{Likelihood, Standardised};

/// The effects that a move changes.
#[derive(Clone, Debug, Deserialize)]
pub struct Moving {
    effects: usize,
    /// The submodels other than the outcome's that read the effects. A move is accepted by their ratio.
    factors: Vec<Factor>,
    by: usize,
    #[serde(skip)]
    subjects: Groups,
}

impl Moving {
    pub fn prepare(&mut self, models: &[Regression], table: &Table) {
        self.subjects = fill::cells(table, (0..table.rows() as u32).collect(), Some(self.by));
        self.factors.iter_mut().for_each(|factor| factor.settle(&self.subjects, models, table, &[]));
    }

    /// Lets `change` propose new values, given effect by effect, and writes them if they are accepted.
    fn attempt(
        &self,
        models: &[Regression],
        parameters: &[Parameters],
        table: &mut Table,
        stream: &mut Stream,
        change: impl FnOnce(&mut Vec<Vec<f64>>, &Table, &mut Stream),
    ) {
        let Family::Effects(effects) = &models[self.effects].family else { return };
        let (columns, firsts) = (&effects.columns, self.subjects.firsts());
        let mut values: Vec<_> = columns.iter().map(|&k| gather(table.column(k), &firsts)).collect();
        change(&mut values, table, stream);

        let before = table.interleaved(columns, &firsts);
        let mut after = before.clone();
        for (k, own) in values.iter().enumerate() {
            after[k..].iter_mut().step_by(columns.len()).zip(own).for_each(|(point, value)| *point = *value);
        }
        let target = Target { table, columns, inverse: None, whole: false };
        let (mut old, mut new) = (vec![0.0; firsts.len()], vec![0.0; firsts.len()]);
        for factor in &self.factors {
            let term = Term::new(target, &self.subjects, factor, models, parameters);
            term.add_everywhere(&before, &mut old);
            term.add_everywhere(&after, &mut new);
        }
        if sum(&old) - sum(&new) <= exponential(stream) {
            for (&column, own) in columns.iter().zip(&values) {
                table.write(column, self.subjects.members(), &gather(own, self.subjects.owners()));
            }
        }
    }
}

/// Trades the effects against the fixed effects that can absorb them (Liu and Sabatti 2000).
///
/// The outcome's likelihood is unchanged if its coefficients move the other way. They have a flat prior
/// and are drawn afresh next, so only the effects are written.
#[derive(Clone, Debug, Deserialize)]
pub struct Recentring {
    #[serde(flatten)]
    pub moving: Moving,
    /// An effect's position, and a subject-level value whose product with its feature is a fixed feature.
    directions: Vec<(usize, Expr)>,
}

impl Recentring {
    pub fn run(
        &self,
        models: &[Regression],
        parameters: &[Parameters],
        table: &mut Table,
        stream: &mut Stream,
    ) {
        let precision = Cholesky::new(parameters[self.moving.effects].covariance.clone(), 0.0).inverse();
        self.moving.attempt(models, parameters, table, stream, |effects, table, stream| {
            let firsts = self.moving.subjects.firsts();
            let values: Vec<_> =
                self.directions.iter().map(|(k, expr)| (*k, expr.values(&table.at(&firsts)))).collect();
            let entry = |i: usize, j: usize| {
                precision[(values[i].0, values[j].0)] * inner(&values[i].1, &values[j].1)
            };
            let factor = Cholesky::new(Square::from_fn(values.len(), entry), 0.0);
            let pull = |(k, along): &(usize, Vec<f64>)| {
                let weighted = effects.iter().zip(precision.row(*k));
                -weighted.map(|(effect, weight)| weight * inner(effect, along)).sum::<f64>()
            };
            let shifts =
                factor.draw(&factor.solve(&values.iter().map(pull).collect::<Vec<_>>()), 1.0, stream);
            values
                .iter()
                .zip(shifts)
                .for_each(|((k, along), shift)| add_scaled(&mut effects[*k], shift, along));
        });
    }
}

/// Changes the effects with their covariance, which is drawn afresh before it is used again.
#[derive(Clone, Debug, Deserialize)]
pub struct Interweaving {
    #[serde(flatten)]
    pub moving: Moving,
    /// A linear regression, whose offset has each effect times its feature in `random`.
    outcome: usize,
    random: Vec<Expr>,
}

/// Everything is by row, and the residuals and features are zero on the rows that do not count.
struct Outcome {
    residuals: Vec<f64>,
    variance: f64,
    random: Vec<Vec<f64>>,
    coordinates: Vec<Vec<f64>>,
}

impl Outcome {
    fn feature(&self, i: usize, j: usize) -> Vec<f64> {
        let mut feature = self.random[i].clone();
        update(&mut feature, &self.coordinates[j], |random, coordinate| random * coordinate);
        feature
    }
}

impl Likelihood for Outcome {
    fn along(&self, i: usize, j: usize) -> (f64, f64) {
        let feature = self.feature(i, j);
        (inner(&feature, &self.residuals) / self.variance, inner(&feature, &feature) / self.variance)
    }

    fn moved(&mut self, i: usize, j: usize, by: f64) {
        let feature = self.feature(i, j);
        add_scaled(&mut self.residuals, -by, &feature);
    }
}

impl Interweaving {
    pub fn run(
        &self,
        models: &[Regression],
        parameters: &[Parameters],
        table: &mut Table,
        stream: &mut Stream,
    ) {
        let Moving { effects, subjects, .. } = &self.moving;
        let Family::Effects(family) = &models[*effects].family else { return };
        self.moving.attempt(models, parameters, table, stream, |values, table, stream| {
            let Some(mut standard) = Standardised::new(&parameters[*effects].covariance, values) else {
                return;
            };
            let (model, own) = (&models[self.outcome], &parameters[self.outcome]);
            let at = Points { rows: subjects.rows(), ..table.all() };
            let mut residuals = model.response.values(&at);
            add_scaled(&mut residuals, -1.0, &model.linear_predictor(&own.coefficients, &at));
            let counted = model.counts_where().map(|rows| rows.values(&at)).unwrap_or_default();
            let where_counted = |mut values: Vec<f64>| {
                update(&mut values, &counted, |value, counted| if counted > 0.0 { value } else { 0.0 });
                values
            };
            let mut outcome = Outcome {
                residuals: where_counted(residuals),
                variance: own.variance,
                random: self.random.iter().map(|random| where_counted(random.values(&at))).collect(),
                coordinates: standard.coordinates.iter().map(|own| gather(own, subjects.owners())).collect(),
            };
            let (scale, degrees) = family.prior();
            standard.stretch((&scale, degrees), &mut outcome, stream);
            *values = standard.effects();
        });
    }
}
