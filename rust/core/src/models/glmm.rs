//! A logistic, Poisson or negative binomial mixed model, with its effects integrated out by adaptive quadrature.
//!
//! A subject's effects are `L z`, where `z` is standard normal. A row with random features `r` then has
//! `eta = offset + x'b + r'L z`. A point holds `b`, and then the lower triangle `L`, row by row and free in sign.
//! [`quadrature`] has the likelihood and its derivatives. Any [`overdispersion`] is the last entry of `b`.

mod overdispersion;
mod quadrature;

use serde::Deserialize;

use self::overdispersion::{LEAST_START, Overdispersion};
use self::quadrature::Likelihood;
use super::estimate::Estimate;
use super::random_design::lower;
use crate::design::{Expr, Table};
use crate::error::{Cause, Result};
use crate::families::{Family, Parameters, Purpose};
use crate::numeric::cholesky::solve_upper;
use crate::numeric::matrix::{Square, triangle};
use crate::numeric::newton::{Direction, Maximum, maximise};
use crate::numeric::{add_scaled, dot};
use crate::submodel::Regression;

/// Within this Newton decrement of the maximum, steps are taken without a look at the likelihood.
const NEAR: f64 = 1e-2;
/// How much of the missing information is taken away, in turn, until what is left is positive definite.
const MISSING_SHARES: [f64; 7] = [1.0, 0.9999, 0.999, 0.99, 0.9, 0.5, 0.0];

/// A regression, and the features that have a random coefficient for each subject.
#[derive(Clone, Debug, Deserialize)]
pub struct Glmm {
    /// The effects' distribution. Only a refit reads it, for its prior.
    pub effects: Regression,
    /// Without the random part.
    pub outcome: Regression,
    random: Vec<Expr>,
    /// The column of the subjects' codes.
    subjects: usize,
}

impl Glmm {
    /// The place of the overdispersion in a point, if the outcome has one.
    fn shape(&self) -> Option<usize> {
        matches!(self.outcome.family, Family::NegativeBinomial(_)).then(|| self.outcome.size() - 1)
    }

    /// The maximum likelihood fit. Its coefficients go on with the lower triangle of the effects' covariance,
    /// on which a population's mean depends. `weights` must be the same on all of a subject's rows that have any.
    pub fn estimate(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Estimate> {
        let mut likelihood = Likelihood::new(self, table, weights, Purpose::Analysis);
        let maximum = self.maximise(&mut likelihood, start, Purpose::Analysis)?;
        let (width, size) = (self.outcome.size(), self.random.len());
        let (root, inverse) =
            (likelihood.in_user_units(&maximum.point[width..]), maximum.last.factor.inverse());
        let shape = self.shape().map(|place| (place, maximum.point[place]));
        let delta_method = |change: &mut [f64]| {
            self.outcome.unstandardise(&mut change[..width]);
            shape.inspect(|&(place, a)| change[place] *= 2.0 * a);
            let moved = likelihood.in_user_units(&change[width..]);
            for (entry, (i, j)) in change[width..].iter_mut().zip(triangle(size)) {
                *entry = dot(moved.row(i), root.row(j)) + dot(root.row(i), moved.row(j));
            }
        };
        let mut estimate = Estimate::at(maximum, &[&self.outcome]);
        shape.inspect(|&(place, a)| estimate.coefficients[place] = Overdispersion::reported(a));
        estimate.coefficients.extend(triangle(size).map(|(i, j)| dot(root.row(i), root.row(j))));
        estimate.aliased.resize(inverse.size(), false);
        estimate.diverging.resize(inverse.size(), false);
        Ok(Estimate {
            covariance: inverse.mapped(delta_method),
            components: root.times(&root.transposed()).values().to_vec(),
            loglik: estimate.loglik + likelihood.constant,
            ..estimate
        })
    }

    /// The parameters of the effects and of the outcome. The prior keeps the covariance off the boundary.
    pub fn refit(&self, table: &Table, weights: Option<&[f64]>) -> Result<Vec<Parameters>> {
        let mut likelihood = Likelihood::new(self, table, weights, Purpose::Chain);
        let mut point = self.maximise(&mut likelihood, &[], Purpose::Chain)?.point;
        self.shape().inspect(|&place| point[place] = Overdispersion::new(point[place]).alpha);
        let Family::Effects(effects) = &self.effects.family else {
            unreachable!("a mixed model's `effects` is the submodel of its random effects")
        };
        let (root, count) =
            (likelihood.in_user_units(&point.split_off(self.outcome.size())), likelihood.subjects());
        let covariance = effects.covariance(&root.times(&root.transposed()).scaled(count), count, None);
        Ok(vec![Parameters { covariance, ..Parameters::default() }, Parameters::fixed(point)])
    }

    /// The nodes move with the parameters, so the value and the score agree only as far as the rule is exact.
    /// The last steps are therefore Newton's alone, and seek the root of the score.
    fn maximise(&self, likelihood: &mut Likelihood, start: &[f64], purpose: Purpose) -> Result<Maximum> {
        let failure = || Cause::NotFinite.at(&self.outcome.label);
        let mut start = if start.is_empty() { likelihood.start.clone() } else { start.to_vec() };
        self.shape().inspect(|&place| start[place] = start[place].abs().max(LEAST_START));
        let near = maximise(|at| self.direction(likelihood, at, purpose), start, NEAR).ok_or_else(failure)?;
        if purpose == Purpose::Chain {
            return Ok(near);
        }
        likelihood.refine_for(&near.point[self.outcome.size()..]);
        let floor = likelihood.expand(&near.point).0.value - 1.0;
        let mut value = near.last.value;
        let direction_at = |at: &[f64]| {
            let direction = self.direction(likelihood, at, purpose)?;
            // A step that plainly goes downhill is still halved.
            (direction.value > floor).then_some(())?;
            value = direction.value;
            Some(Direction { value: 0.0, ..direction })
        };
        let Some(mut maximum) = maximise(direction_at, near.point.clone(), 1e-12) else {
            return Ok(Maximum { converged: false, ..near });
        };
        maximum.last.value = value;
        Ok(maximum)
    }

    fn direction(&self, likelihood: &mut Likelihood, at: &[f64], purpose: Purpose) -> Option<Direction> {
        let (mut complete, missing) = likelihood.expand(at);
        if purpose == Purpose::Chain {
            self.outcome.add_prior(at, 0, &mut complete);
            self.shape().inspect(|&place| Overdispersion::add_prior(at, place, &mut complete));
        }
        // Where a variance is zero, the entries below it can turn without changing the covariance.
        (self.outcome.features.len()..at.len())
            .for_each(|j| complete.information[(j, j)] += 1e-7 * likelihood.subjects());
        MISSING_SHARES.iter().find_map(|&share| {
            let mut expansion = complete.clone();
            add_scaled(expansion.information.values_mut(), -share, missing.values());
            let direction = expansion.direction(likelihood.rows())?;
            direction.factor.semidefinite.then_some(Direction { safeguarded: share < 1.0, ..direction })
        })
    }
}

impl Likelihood {
    /// From `L`'s entries for the whitened random features, a root for the features as given. It is linear.
    fn in_user_units(&self, entries: &[f64]) -> Square {
        let size = self.units.size();
        let mut columns = lower(size, entries).transposed();
        (0..size).for_each(|j| solve_upper(self.units.lower().values(), size, columns.row_mut(j)));
        columns.transposed()
    }
}

#[cfg(test)]
mod tests;
