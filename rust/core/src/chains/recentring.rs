//! A move that trades random effects against the fixed effects that can absorb them (Liu and Sabatti 2000).
//!
//! The outcome's likelihood is unchanged if its coefficients move the other way. They have a flat prior
//! and are drawn afresh next, so only the effects are written.

use serde::Deserialize;

use super::fill;
use super::term::{Factor, Target, Term};
use crate::design::{Expr, Groups, Table};
use crate::models::{Family, Parameters, Regression};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::elementwise::{inner, sum};
use crate::numeric::gather;
use crate::numeric::matrix::Square;
use crate::numeric::random::{Stream, exponential};

#[derive(Clone, Debug, Deserialize)]
pub struct Recentring {
    effects: usize,
    /// An effect's position, and a subject-level value whose product with its feature is a fixed feature.
    directions: Vec<(usize, Expr)>,
    /// The other submodels that read the effects. The move is accepted by their ratio.
    factors: Vec<Factor>,
    by: usize,
    #[serde(skip)]
    subjects: Groups,
}

impl Recentring {
    pub fn prepare(&mut self, models: &[Regression], table: &Table) {
        self.subjects = fill::cells(table, (0..table.rows() as u32).collect(), Some(self.by));
        self.factors.iter_mut().for_each(|factor| factor.settle(&self.subjects, models, table, &[]));
    }

    pub fn run(
        &self,
        models: &[Regression],
        parameters: &[Parameters],
        table: &mut Table,
        stream: &mut Stream,
    ) {
        let Family::Effects(effects) = &models[self.effects].family else { return };
        let (columns, firsts) = (&effects.columns, self.subjects.firsts());
        let precision = Cholesky::new(parameters[self.effects].covariance.clone(), 0.0).inverse();
        let current: Vec<Vec<f64>> = columns.iter().map(|&k| gather(table.column(k), &firsts)).collect();
        let values: Vec<_> =
            self.directions.iter().map(|(k, expr)| (*k, expr.values(&table.at(&firsts)))).collect();
        let entry =
            |i: usize, j: usize| precision[(values[i].0, values[j].0)] * inner(&values[i].1, &values[j].1);
        let factor = Cholesky::new(Square::from_fn(values.len(), entry), 0.0);
        let pull = |(k, along): &(usize, Vec<f64>)| {
            -current
                .iter()
                .zip(precision.row(*k))
                .map(|(effect, weight)| weight * inner(effect, along))
                .sum::<f64>()
        };
        let shifts = factor.draw(&factor.solve(&values.iter().map(pull).collect::<Vec<_>>()), 1.0, stream);

        let size = columns.len();
        let before = table.interleaved(columns, &firsts);
        let mut after = before.clone();
        for ((k, along), shift) in values.iter().zip(shifts) {
            after[*k..]
                .iter_mut()
                .step_by(size)
                .zip(along)
                .for_each(|(effect, along)| *effect += shift * along);
        }
        let target = Target { table, columns, inverse: None, whole: false };
        let (mut old, mut new) = (vec![0.0; firsts.len()], vec![0.0; firsts.len()]);
        for factor in &self.factors {
            let term = Term::new(target, &self.subjects, factor, models, parameters);
            term.add_everywhere(&before, &mut old);
            term.add_everywhere(&after, &mut new);
        }
        if sum(&old) - sum(&new) <= exponential(stream) {
            for (column, values) in target.values(&self.subjects.rows(), self.subjects.owners(), &after) {
                table.write(column, self.subjects.members(), &values);
            }
        }
    }
}
