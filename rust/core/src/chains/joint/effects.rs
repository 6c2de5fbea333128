//! The effects that the members of a set share.
//!
//! Here `within` and `between` are the precisions of the residuals and of the effects. Given all else, the
//! effect of a set with `size` rows, whose values of `y - B'x` sum to `total`, is normal:
//!
//! ```text
//! precision = between + size * within
//! mean      = inverse(precision) * within * total
//! ```
//!
//! That draw alone mixes slowly, so two moves follow. [`Sets::interweave`] redraws the effects' covariance
//! with the standardised effects held. [`recentre`] adds a shift to every effect and takes it from the
//! intercepts. The likelihood stays the same, so the two priors give the shift a normal conditional, and
//! a translation has no Jacobian.

use std::collections::BTreeMap;

use crate::design::Groups;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::elementwise::{apply, inner, sum, update};
use crate::numeric::matrix::Square;
use crate::numeric::random::Stream;
use crate::numeric::{add_scaled, dot, gather};
use crate::samplers::interweaving::{Likelihood, Standardised};

/// Which rows share an effect. With no sets, the model has no effects.
#[derive(Clone, Debug, Default)]
pub struct Sets {
    /// Each row's set.
    owners: Vec<u32>,
    sizes: Vec<f64>,
    /// The sets of each size.
    alike: BTreeMap<usize, Vec<u32>>,
}

/// With the effects as a root times standardised coordinates.
struct Residuals<'a> {
    precision: &'a Square,
    /// Row `j` holds the products over all rows of coordinate `j` with each residual.
    crosses: Square,
    /// And with each other coordinate.
    gram: Square,
}

impl Likelihood for Residuals<'_> {
    fn derivatives(&self, i: usize, j: usize) -> (f64, f64) {
        (dot(self.precision.row(i), self.crosses.row(j)), self.precision[(i, i)] * self.gram[(j, j)])
    }

    fn shift(&mut self, i: usize, j: usize, change: f64) {
        (0..self.gram.size()).for_each(|k| self.crosses[(k, i)] -= change * self.gram[(j, k)]);
    }
}

impl Sets {
    /// From groups that cover every row.
    pub fn new(groups: &Groups) -> Self {
        let mut sets = Self { owners: vec![0; groups.members().len()], ..Self::default() };
        for (set, rows) in (0..).zip(groups.iter()) {
            sets.sizes.push(rows.len() as f64);
            sets.alike.entry(rows.len()).or_default().push(set);
            rows.iter().for_each(|&row| sets.owners[row as usize] = set);
        }
        sets
    }

    /// The number of sets.
    pub fn count(&self) -> usize {
        self.sizes.len()
    }

    /// Adds `sign` times its set's effect to every row, coordinate by coordinate.
    pub fn add(&self, sign: f64, effects: &[Vec<f64>], columns: &mut [Vec<f64>]) {
        for (column, effects) in columns.iter_mut().zip(effects) {
            column
                .iter_mut()
                .zip(&self.owners)
                .for_each(|(value, &set)| *value += sign * effects[set as usize]);
        }
    }

    /// A column's sum over each set.
    pub fn totals(&self, column: &[f64]) -> Vec<f64> {
        let mut totals = vec![0.0; self.count()];
        column.iter().zip(&self.owners).for_each(|(value, &set)| totals[set as usize] += value);
        totals
    }

    /// Overwrites the effects with a draw. `totals` has each coordinate's sums of `y - B'x` by set.
    pub fn draw(
        &self,
        totals: &[Vec<f64>],
        [within, between]: &[Square; 2],
        effects: &mut [Vec<f64>],
        stream: &mut Stream,
    ) {
        for (&size, sets) in &self.alike {
            let precision =
                Square::from_fn(totals.len(), |i, j| between[(i, j)] + size as f64 * within[(i, j)]);
            let mut draws = vec![vec![0.0; sets.len()]; totals.len()];
            for (k, totals) in totals.iter().enumerate() {
                let totals = gather(totals, sets);
                draws
                    .iter_mut()
                    .zip(within.row(k))
                    .for_each(|(score, &entry)| add_scaled(score, entry, &totals));
            }
            Cholesky::new(precision, 0.0).draw_many(&mut draws, stream);
            for (effects, draws) in effects.iter_mut().zip(draws) {
                sets.iter().zip(draws).for_each(|(&set, draw)| effects[set as usize] = draw);
            }
        }
    }

    /// Moves the `effects` together with their `covariance`. `totals` are as for `draw`.
    pub fn interweave(
        &self,
        mut totals: Vec<Vec<f64>>,
        within: &Square,
        prior: (&Square, f64),
        (effects, covariance): (&mut Vec<Vec<f64>>, &mut Square),
        stream: &mut Stream,
    ) {
        // A singular covariance has no standardised effects, so both stay as they are.
        let Some(mut standard) = Standardised::new(covariance, effects) else { return };
        let over_rows = |values: &Vec<f64>| {
            let mut values = values.clone();
            update(&mut values, &self.sizes, |value, size| value * size);
            values
        };
        totals
            .iter_mut()
            .zip(&*effects)
            .for_each(|(total, effect)| add_scaled(total, -1.0, &over_rows(effect)));
        let (size, z) = (effects.len(), &standard.coordinates);
        let summed: Vec<_> = z.iter().map(over_rows).collect();
        let mut residuals = Residuals {
            precision: within,
            crosses: Square::from_fn(size, |j, i| inner(&z[j], &totals[i])),
            gram: Square::from_fn(size, |j, k| inner(&z[j], &summed[k])),
        };
        standard.redraw_root(prior, &mut residuals, stream);
        (*effects, *covariance) = (standard.effects(), standard.covariance());
    }
}

/// Trades the effects' mean against the intercepts, which the data alone cannot tell apart. The intercepts'
/// prior precision is `ridge * within`.
pub fn recentre(
    [within, between]: &[Square; 2],
    ridge: f64,
    effects: &mut [Vec<f64>],
    coefficients: &mut [Vec<f64>],
    stream: &mut Stream,
) {
    let (size, sets) = (effects.len(), effects[0].len() as f64);
    let totals: Vec<f64> = effects.iter().map(|effects| sum(effects)).collect();
    let intercepts: Vec<f64> = coefficients.iter().map(|of_coordinate| of_coordinate[0]).collect();
    let score: Vec<f64> =
        (0..size).map(|i| ridge * dot(within.row(i), &intercepts) - dot(between.row(i), &totals)).collect();
    let factor =
        Cholesky::new(Square::from_fn(size, |i, j| sets * between[(i, j)] + ridge * within[(i, j)]), 0.0);
    let shifts = factor.draw(&factor.solve(&score), 1.0, stream);
    for (i, shift) in shifts.into_iter().enumerate() {
        apply(&mut effects[i], move |effect| effect + shift);
        coefficients[i][0] -= shift;
    }
}
