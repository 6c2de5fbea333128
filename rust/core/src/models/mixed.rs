//! The linear mixed model with its random effects integrated out, by ML or REML.
//!
//! A subject has `y = X b + Z u + e`, with `e ~ N(0, variance * I)` and `u ~ N(0, variance * L L')`. So `y`
//! has covariance `variance * V`, where `V = I + Z L L' Z'`. The coefficients and the residual variance are
//! profiled out (Bates et al. 2015), and a point holds the lower triangle `L`, row by row, free in sign.
//!
//! Sums run over subjects. `r` is the residual from generalised least squares, `A = sum X'V⁻¹X`, and
//! `degrees` is the number of rows, less the rank of `A` under REML. Terms in brackets are for REML alone.
//!
//! ```text
//! variance        sum r'V⁻¹r / degrees
//! log-likelihood  -(sum ln det V  [+ ln det A]  +  degrees * (1 + ln(2 pi variance))) / 2
//! score in L      G L,  G = sum (Z'V⁻¹r r'V⁻¹Z / variance - Z'V⁻¹Z  [+ Z'V⁻¹X A⁻¹ X'V⁻¹Z])
//! ```
//!
//! The information is a forward difference of the score. `V` is never formed: with `M = I + L'Z'Z L`,
//! `det V = det M` and `V⁻¹ = I - Z L M⁻¹ L'Z'`, so a subject enters only through its products with `Z`.
//!
//! Levels above the subjects add their standard deviations to the point. The score is then by differences too.

mod kenward_roger;
mod nesting;
mod satterthwaite;

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use serde::Deserialize;

use self::nesting::Member;
use super::estimate::Estimate;
use super::random_design::{lower, whitened};
use crate::design::{Expr, Table};
use crate::error::{Cause, Result};
use crate::families::{Family, Parameters, Purpose};
use crate::numeric::cholesky::{Cholesky, solve_lower, solve_upper};
use crate::numeric::matrix::{Block, Square, triangle};
use crate::numeric::newton::{Direction, Expansion, Maximum, maximise};
use crate::numeric::products::{add_combination, add_gram};
use crate::numeric::workers::checkpoint;
use crate::numeric::{add_scaled, dot, gather};
use crate::submodel::Regression;

/// The relative step for differences of the gradient.
const DIFFERENCE_STEP: f64 = 1e-6;
/// That for nested levels, in both the gradient and the information.
const NESTED_STEP: f64 = 1e-4;

/// A linear regression, and the features that have a random coefficient for each subject.
#[derive(Clone, Debug, Deserialize)]
pub struct Mixed {
    /// The effects' distribution. Only a refit reads it, for its prior.
    pub effects: Regression,
    /// Without the random part.
    pub outcome: Regression,
    random: Vec<Expr>,
    /// The column of the subjects' codes.
    subjects: usize,
    /// Those of the levels above, from the innermost outwards.
    #[serde(default)]
    outer: Vec<usize>,
    reml: bool,
    #[serde(default)]
    kenward_roger: bool,
}

/// The subjects that have the same `Z'Z`. Below, `W` is the design with the response as last column.
struct Pattern {
    zz: Square,
    count: f64,
    /// Matrices `W'Z`, or fewer with the same sums of products.
    wz: Vec<f64>,
}

struct Likelihood {
    reml: bool,
    /// Of the mean `z z'`. The random design is whitened by it.
    units: Cholesky,
    patterns: Vec<Pattern>,
    /// Empty unless there are levels above the subjects.
    members: Vec<Member>,
    ww: Square,
    /// The response is the residual from these, so that no large sums cancel.
    least_squares: Vec<f64>,
    rows: f64,
}

/// The profile likelihood at one `L`, with the parameters that were profiled out.
struct Profile {
    loglik: f64,
    gradient: Vec<f64>,
    /// Of `X'V⁻¹X`.
    factor: Cholesky,
    /// The coefficients, less those of least squares.
    shift: Vec<f64>,
    variance: f64,
}

impl Mixed {
    fn likelihood(&self, table: &Table, weights: Option<&[f64]>) -> Result<Likelihood> {
        let mut data = self.outcome.data(table, weights);
        let least_squares = self.outcome.least_squares(&mut data, &[], Purpose::Analysis)?.coefficients;
        let (sample, size, width) = (&data.sample, self.random.len(), least_squares.len() + 1);
        let (z, units) = whitened(&self.random, &sample.points());
        let codes: Vec<usize> =
            gather(table.observed(self.subjects), &sample.rows).iter().map(|&c| c as usize).collect();
        let subjects = codes.iter().max().map_or(0, |last| last + 1);
        let (mut counts, mut ww) = (vec![0.0; subjects], Square::zeros(width));
        let (mut zz, mut wz) = (vec![0.0; subjects * size * size], vec![0.0; subjects * width * size]);
        // For nested levels, each subject's sums of `W`, of one, and of `Z`.
        let summed = if self.outer.is_empty() { 0 } else { width + 1 + size };
        let mut sums = vec![0.0; subjects * summed];
        codes.iter().enumerate().for_each(|(row, &code)| counts[code] = sample.weight(row));
        let negated: Vec<f64> = least_squares.iter().map(|coefficient| -coefficient).collect();
        sample.each_block(|span, x| {
            let mut w = Block::zeros(span.len(), width);
            (0..width - 1).for_each(|j| w.column_mut(j).copy_from_slice(x.column(j)));
            let residual = w.column_mut(width - 1);
            residual.copy_from_slice(&data.y[span.clone()]);
            add_scaled(residual, -1.0, &data.offset[span.clone()]);
            add_combination(x, &negated, residual);
            add_gram(w.view(), sample.weights_in(&span), w.view(), &mut ww, (0, 0));
            // Adds a column's products with the random design to its row of each subject's matrix.
            let scatter = |sums: &mut [f64], height: usize, j: usize, column: &[f64]| {
                for (k, z) in z.iter().enumerate() {
                    let rows = codes[span.clone()].iter().zip(column).zip(&z[span.clone()]);
                    rows.for_each(|((code, x), z)| sums[(code * height + j) * size + k] += x * z);
                }
            };
            (0..size).for_each(|j| scatter(&mut zz, size, j, &z[j][span.clone()]));
            (0..width).for_each(|j| scatter(&mut wz, width, j, w.view().column(j)));
            for (place, row) in span.clone().enumerate().filter(|_| summed > 0) {
                let values = (0..width)
                    .map(|j| w.view().column(j)[place])
                    .chain([1.0])
                    .chain(z.iter().map(|z| z[row]));
                sums[codes[row] * summed..].iter_mut().zip(values).for_each(|(sum, value)| *sum += value);
            }
        });
        let mut patterns = BTreeMap::<&[u64], Pattern>::new();
        let each = zz.chunks(size * size).zip(wz.chunks(width * size)).zip(counts.iter().copied());
        for ((zz, wz), count) in each.filter(|&(_, count)| count > 0.0) {
            let new =
                || Pattern { zz: Square::from_fn(size, |i, j| zz[i * size + j]), count: 0.0, wz: Vec::new() };
            let (pattern, root) =
                (patterns.entry(bytemuck::cast_slice(zz)).or_insert_with(new), count.sqrt());
            pattern.count += count;
            pattern.wz.extend(wz.iter().map(|value| value * root));
        }
        let places: BTreeMap<&[u64], usize> = patterns.keys().copied().zip(0..).collect();
        let mut examples = vec![0; if summed > 0 { subjects } else { 0 }];
        if summed > 0 {
            codes.iter().zip(&sample.rows).for_each(|(&code, &row)| examples[code] = row as usize);
        }
        let member = |(code, &row): (usize, &usize)| {
            let (own, of_z) = sums[code * summed..][..summed].split_at(width + 1);
            Member {
                pattern: places[bytemuck::cast_slice(&zz[code * size * size..][..size * size])],
                weight: counts[code],
                wz: [&wz[code * width * size..][..width * size], of_z].concat(),
                sums: own.to_vec(),
                units: self.outer.iter().map(|&column| table.observed(column)[row] as usize).collect(),
            }
        };
        let members =
            examples.iter().enumerate().filter(|&(code, _)| counts[code] > 0.0).map(member).collect();
        let patterns = patterns.into_values().map(|pattern| pattern.compressed(width * size)).collect();
        Ok(Likelihood {
            reml: self.reml,
            units,
            patterns,
            members,
            ww,
            least_squares,
            rows: sample.total_weight(),
        })
    }

    /// The ML or REML fit. The components are the effects' covariance, row by row, each outer level's
    /// variance, and the residual variance. `weights` must be the same on all of a subject's rows that have any. Of a resample only
    /// the coefficients are read, so a fit that repeats rows goes without `variance_parameters`.
    pub fn estimate(&self, table: &Table, weights: Option<&[f64]>) -> Result<Estimate> {
        let likelihood = self.likelihood(table, weights)?;
        let (fit, covariance, Maximum { point, converged, .. }) =
            self.maximise(&likelihood, Purpose::Analysis)?;
        let mut estimate = Estimate::new(&fit.shift, &fit.factor, fit.variance, &[&self.outcome]);
        let kept = self.outcome.features.iter().zip(&estimate.aliased).filter(|(_, aliased)| !**aliased);
        // The restricted likelihood depends on the features' units.
        let units: f64 = kept.map(|(feature, _)| feature.scale.ln()).sum();
        estimate.loglik = fit.loglik - if self.reml { units } else { 0.0 };
        let repeats_rows = weights.is_some_and(|weights| weights.iter().any(|&weight| weight > 1.0));
        estimate.variance_parameters = (!repeats_rows).then(|| {
            let mut parameters = likelihood.variance_parameters(&point, &fit, &self.outcome);
            parameters.adjustment = self
                .kenward_roger
                .then(|| likelihood.kenward_roger(&point, &fit, &parameters, &self.outcome));
            parameters
        });
        let outer: Vec<f64> = likelihood.split(&point).1.iter().map(|t| t * t * fit.variance).collect();
        Ok(Estimate {
            components: [covariance.values(), &outer, &[fit.variance]].concat(),
            converged,
            ..estimate
        })
    }

    /// The parameters of the effects and of the outcome. The prior keeps the covariance off the boundary.
    pub fn refit(&self, table: &Table, weights: Option<&[f64]>) -> Result<Vec<Parameters>> {
        let likelihood = self.likelihood(table, weights)?;
        let (fit, covariance, _) = self.maximise(&likelihood, Purpose::Chain)?;
        let Family::Effects(effects) = &self.effects.family else {
            unreachable!("a mixed model's `effects` is the submodel of its random effects")
        };
        let count = likelihood.subjects();
        let covariance = effects.covariance(&covariance.scaled(count), count, None);
        let outcome = Parameters { variance: fit.variance, ..Parameters::fixed(fit.shift) };
        Ok(vec![Parameters { covariance, ..Parameters::default() }, outcome])
    }

    /// The profile at its maximum, with the coefficients as its `shift`; the effects' covariance; and `L`.
    fn maximise(&self, likelihood: &Likelihood, purpose: Purpose) -> Result<(Profile, Square, Maximum)> {
        let size = self.random.len();
        let start = triangle(size).map(|(i, j)| if i == j { 0.7 } else { 0.0 });
        let start = start.chain(self.outer.iter().map(|_| 0.7)).collect();
        let maximum = maximise(|at| likelihood.direction(at), start, purpose.tolerance())
            .ok_or_else(|| Cause::NotFinite.at(&self.outcome.label))?;
        let mut fit = likelihood.profile(&maximum.point);
        add_scaled(&mut fit.shift, 1.0, &likelihood.least_squares);
        let root = lower(size, likelihood.split(&maximum.point).0);
        let whitened = root.times(&root.transposed()).scaled(fit.variance);
        let covariance = whitened.mapped(|row| solve_upper(likelihood.units.lower().values(), size, row));
        Ok((fit, covariance, maximum))
    }
}

impl Pattern {
    /// Replaces many subjects' `W'Z`, each of this `length`, by `length` with the same sums of products.
    fn compressed(mut self, length: usize) -> Self {
        if self.wz.len() > 2 * length * length {
            let mut products = Square::zeros(length);
            self.wz.chunks(length).for_each(|one| products.add_outer(1.0, one));
            // The products are singular, and the factor alone would lose the rows that it drops.
            let factor = Cholesky::new(products.clone(), 0.0);
            (0..length).for_each(|i| solve_lower(factor.lower().values(), length, products.row_mut(i)));
            self.wz = products.transposed().values().to_vec();
        }
        self
    }
}

impl Likelihood {
    fn subjects(&self) -> f64 {
        self.patterns.iter().map(|pattern| pattern.count).sum()
    }

    /// The divisor of the residual variance, given the factor of `A`.
    fn degrees(&self, factor: &Cholesky) -> f64 {
        self.rows - if self.reml { factor.rank() as f64 } else { 0.0 }
    }

    /// A point's `L`, and its outer levels' standard deviations.
    fn split<'a>(&self, at: &'a [f64]) -> (&'a [f64], &'a [f64]) {
        at.split_at(triangle(self.units.size()).count())
    }

    fn profile(&self, at: &[f64]) -> Profile {
        let (mut profile, inverse_maps) = self.without_gradient(at);
        let difference = |i: usize| {
            let step = NESTED_STEP * (1.0 + at[i].abs());
            let [above, below] = [step, -step].map(|step| {
                let mut moved = at.to_vec();
                moved[i] += step;
                self.without_gradient(&moved).0.loglik
            });
            (above - below) / (2.0 * step)
        };
        profile.gradient = match self.members.is_empty() {
            true => self.score(at, &profile, &inverse_maps),
            false => (0..at.len()).map(difference).collect(),
        };
        profile
    }

    /// Also gives, for each pattern, the matrix that turns `Z'` into `Z'V⁻¹`.
    fn without_gradient(&self, at: &[f64]) -> (Profile, Vec<Square>) {
        let (size, width, (at, spreads)) = (self.units.size(), self.ww.size(), self.split(at));
        let (root, mut ww, mut log_determinant) = (lower(size, at), self.ww.clone(), 0.0);
        let (transposed, mut vector) = (root.transposed(), vec![0.0; width]);
        let (mut inverse_maps, mut shrinkages) = (Vec::with_capacity(self.patterns.len()), Vec::new());
        for pattern in &self.patterns {
            checkpoint();
            let mut inner = transposed.times(&pattern.zz).times(&root);
            (0..size).for_each(|i| inner[(i, i)] += 1.0);
            let inner = Cholesky::new(inner, 0.0);
            log_determinant += pattern.count * inner.log_determinant();
            // `half * across` is `L M⁻¹ L'`, so the loop below turns `W'W` into `W'V⁻¹W`.
            let mut half = root.clone();
            (0..size).for_each(|i| solve_lower(inner.lower().values(), size, half.row_mut(i)));
            let across = half.transposed();
            for wz in pattern.wz.chunks(width * size) {
                for k in 0..size {
                    vector
                        .iter_mut()
                        .zip(wz.chunks(size))
                        .for_each(|(out, row)| *out = dot(row, across.row(k)));
                    ww.add_outer(-1.0, &vector);
                }
            }
            let mut inverse_map = pattern.zz.times(&half).times(&across).scaled(-1.0);
            (0..size).for_each(|i| inverse_map[(i, i)] += 1.0);
            inverse_maps.push(inverse_map);
            shrinkages.extend((!spreads.is_empty()).then(|| half.times(&across)));
        }
        log_determinant += nesting::absorb(&self.members, &shrinkages, spreads, &mut ww);
        let last = width - 1;
        let factor = Cholesky::new(Square::from_fn(last, |i, j| ww[(i, j)]), 1e-14 * self.rows);
        let shift = factor.solve(&ww.row(last)[..last]);
        let degrees = self.degrees(&factor);
        let variance = (ww[(last, last)] - dot(&shift, ww.row(last))) / degrees;
        log_determinant += if self.reml { factor.log_determinant() } else { 0.0 };
        let loglik = -(log_determinant + degrees * (1.0 + (TAU * variance).ln())) / 2.0;
        (Profile { loglik, gradient: Vec::new(), factor, shift, variance }, inverse_maps)
    }

    fn score(
        &self,
        at: &[f64],
        Profile { factor, shift, variance, .. }: &Profile,
        inverse_maps: &[Square],
    ) -> Vec<f64> {
        let (size, width) = (self.units.size(), self.ww.size());
        let (root, last) = (lower(size, at), width - 1);
        // `G`, which is twice the derivative in `L L'`.
        let mut slope = Square::zeros(size);
        let mut whitened = vec![0.0; size * width];
        for (pattern, inverse_map) in self.patterns.iter().zip(inverse_maps) {
            add_scaled(slope.values_mut(), -pattern.count, inverse_map.times(&pattern.zz).values());
            for wz in pattern.wz.chunks(width * size) {
                for (k, products) in whitened.chunks_mut(width).enumerate() {
                    products
                        .iter_mut()
                        .zip(wz.chunks(size))
                        .for_each(|(out, row)| *out = dot(row, inverse_map.row(k)));
                    products[last] = (products[last] - dot(shift, products)) / variance.sqrt();
                    solve_lower(factor.lower().values(), last, &mut products[..last]);
                }
                // ML has only the residual's products, and REML those of the design as well.
                let first = if self.reml { 0 } else { last };
                let used = |k: usize| &whitened[k * width + first..(k + 1) * width];
                (0..size * size).for_each(|k| slope.values_mut()[k] += dot(used(k / size), used(k % size)));
            }
        }
        let slope = slope.times(&root);
        triangle(size).map(|place| slope[place]).collect()
    }

    fn direction(&self, at: &[f64]) -> Option<Direction> {
        let Profile { loglik, gradient, .. } = self.profile(at);
        let relative_step = if self.members.is_empty() { DIFFERENCE_STEP } else { NESTED_STEP };
        let information_row = |i: usize| {
            let (mut moved, step) = (at.to_vec(), relative_step * (1.0 + at[i].abs()));
            moved[i] += step;
            let moved_gradient = self.profile(&moved).gradient;
            moved_gradient.iter().zip(&gradient).map(|(new, old)| (old - new) / step).collect()
        };
        let rows: Vec<Vec<f64>> = (0..at.len()).map(information_row).collect();
        // Far from the maximum, and along a boundary, the information needs a ridge.
        (-12..6).find_map(|power| {
            let ridge = |i, j| if i == j { self.rows * 10f64.powi(power) / (1.0 + dot(at, at)) } else { 0.0 };
            let information = Square::from_fn(at.len(), |i, j| (rows[i][j] + rows[j][i]) / 2.0 + ridge(i, j));
            let direction =
                Expansion { value: loglik, gradient: gradient.clone(), information }.direction(0.0)?;
            let reasonable = dot(&direction.step, &direction.step) < 4.0 * (1.0 + dot(at, at));
            (direction.factor.rank() == at.len() && reasonable).then_some(direction)
        })
    }
}

#[cfg(test)]
mod tests;
