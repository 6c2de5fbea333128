//! The Gibbs sampler of `y = B'x + u + e`, in which `u` is shared within a set.
//!
//! ```text
//! e ~ N(0, within)    within  ~ inverse Wishart(priors[0], degrees)    each row of B ~ N(0, within / RIDGE)
//! u ~ N(0, between)   between ~ inverse Wishart(priors[1], degrees)
//! ```
//!
//! The target is the posterior of these parameters, the effects, and the coordinates of `y` that are
//! missing or latent. A sweep draws in turn
//!
//! 1. `between` given the effects, and `within` and `B` together given `y - u`, which are conjugate;
//! 2. the effects, followed by the two moves of [`super::effects`];
//! 3. each latent coordinate, from a normal truncated so as to keep the observed level;
//! 4. each row's missing coordinates together, given its others;
//! 5. the scale of each category's latent coordinates.
//!
//! Each of these is a draw from a full conditional, or a Metropolis step for one, so each keeps the target.
//!
//! The scale in the last means nothing. It is a working parameter, redrawn from its prior in every sweep
//! (Imai and van Dyk 2005), and what is reported has a latent variance of one.

use std::ops::Range;

use super::effects::{Sets, recentre};
use crate::design::Groups;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::elementwise::{apply, inner, update};
use crate::numeric::matrix::{BLOCK_ROWS, Block, Square};
use crate::numeric::normal::draw_above;
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::random::{Stream, chi_squared};
use crate::numeric::workers::checkpoint;
use crate::numeric::{add_scaled, dot, gather};

/// The coefficients' prior precision, relative to the residuals'.
pub const RIDGE: f64 = 0.01;
/// The inverse Wishart priors' scales on standardised columns, for `e` and for `u`.
const SCALES: [f64; 2] = [0.01, 0.1];

/// The latent coordinates of one category, one for each level but the first.
#[derive(Clone, Debug)]
pub struct Latents {
    pub coordinates: Range<usize>,
    /// Where the level is observed.
    rows: Vec<u32>,
    /// For each coordinate and each of those rows: 1 if it is the chosen one, and otherwise -1.
    signs: Vec<Vec<f64>>,
}

/// The rows that lack the same coordinates.
#[derive(Clone, Debug)]
pub struct Pattern {
    /// The coordinates' positions.
    pub missing: Vec<usize>,
    pub rows: Vec<u32>,
}

/// All that stays the same from sweep to sweep.
#[derive(Clone, Debug, Default)]
pub struct Gibbs {
    /// The number of coordinates.
    pub size: usize,
    design: Vec<Block>,
    /// `X'X`, with the ridge.
    gram: Square,
    pub sets: Sets,
    pub latents: Vec<Latents>,
    patterns: Vec<Pattern>,
    /// The scale matrices for `e` and `u`.
    pub priors: [Square; 2],
}

/// Coordinate by coordinate: `y` on every row, and the effect of every set.
pub struct State {
    pub y: Vec<Vec<f64>>,
    pub effects: Vec<Vec<f64>>,
}

/// One sweep's draw, for the standardised coordinates.
pub struct Parameters {
    /// Coordinate by coordinate.
    pub coefficients: Vec<Vec<f64>>,
    /// Of `e` and of `u`.
    pub covariances: [Square; 2],
}

fn squares(columns: &[Vec<f64>], prior: &Square) -> Square {
    Square::from_fn(columns.len(), |i, j| {
        prior[(i, j)] + if j <= i { inner(&columns[i], &columns[j]) } else { 0.0 }
    })
}

fn inverse(matrix: &Square) -> Square {
    Cholesky::new(matrix.clone(), 0.0).inverse()
}

impl Gibbs {
    /// For `size` coordinates. `design` has the predictors on every row, in blocks, with the intercept first.
    pub fn new(
        size: usize,
        design: Vec<Block>,
        sets: Option<Groups>,
        latents: Vec<Latents>,
        patterns: Vec<Pattern>,
    ) -> Self {
        let mut gram = Square::from_fn(design[0].view().count(), |i, j| if i == j { RIDGE } else { 0.0 });
        design.iter().for_each(|block| add_gram(block.view(), None, block.view(), &mut gram, (0, 0)));
        let mut priors = SCALES.map(|scale| Square::from_fn(size, |i, j| if i == j { scale } else { 0.0 }));
        // Halves off the diagonal treat the first level like the others.
        for Latents { coordinates, .. } in &latents {
            for (i, j) in coordinates.clone().flat_map(|i| coordinates.clone().map(move |j| (i, j))) {
                let entry = if i == j { 1.0 } else { 0.5 };
                (priors[0][(i, j)], priors[1][(i, j)]) = (entry, SCALES[1] * entry);
            }
        }
        let sets = sets.as_ref().map(Sets::new).unwrap_or_default();
        Self { size, design, gram, sets, latents, patterns, priors }
    }

    /// Of both inverse Wishart priors. It makes each correlation uniform.
    pub fn degrees(&self) -> f64 {
        self.size as f64 + 1.0
    }

    /// Updates `state`, and returns the parameters drawn on the way.
    pub fn sweep(&self, state: &mut State, stream: &mut Stream) -> Parameters {
        let between = Cholesky::new(squares(&state.effects, &self.priors[1]), 0.0);
        let between = between.inverse_wishart(self.degrees() + self.sets.count() as f64, stream);
        let mut residuals = state.y.clone();
        self.sets.add(-1.0, &state.effects, &mut residuals);
        let (coefficients, within) = self.regress(&mut residuals, stream);
        let mut parameters = Parameters { coefficients, covariances: [within, between] };
        let mut precisions = [inverse(&parameters.covariances[0]), inverse(&parameters.covariances[1])];
        if self.sets.count() > 0 {
            self.sets.add(1.0, &state.effects, &mut residuals);
            let totals: Vec<_> = residuals.iter().map(|column| self.sets.totals(column)).collect();
            self.sets.draw(&totals, &precisions, &mut state.effects, stream);
            let moving = (&mut state.effects, &mut parameters.covariances[1]);
            self.sets.interweave(totals, &precisions[0], (&self.priors[1], self.degrees()), moving, stream);
            precisions[1] = inverse(&parameters.covariances[1]);
            self.sets.add(-1.0, &state.effects, &mut residuals);
            recentre(&precisions, RIDGE, &mut state.effects, &mut parameters.coefficients, stream);
        }
        for latents in &self.latents {
            checkpoint();
            latents.redraw(&precisions[0], &mut state.y, &mut residuals, stream);
        }
        self.patterns
            .iter()
            .for_each(|pattern| pattern.redraw(&precisions[0], &mut state.y, &residuals, stream));
        self.rescale(&precisions, state, &mut parameters, stream);
        parameters
    }

    /// Adds `sign * X * coefficients` to a coordinate's values on every row.
    pub fn add_means(&self, coefficients: &[f64], sign: f64, column: &mut [f64]) {
        let signed: Vec<f64> = coefficients.iter().map(|coefficient| sign * coefficient).collect();
        self.design
            .iter()
            .zip(column.chunks_mut(BLOCK_ROWS))
            .for_each(|(x, out)| add_combination(x.view(), &signed, out));
    }

    /// Draws the coefficients and the covariance of `e`, and leaves the residuals in `columns`.
    fn regress(&self, columns: &mut [Vec<f64>], stream: &mut Stream) -> (Vec<Vec<f64>>, Square) {
        let (factor, zeros) = (Cholesky::new(self.gram.clone(), 0.0), vec![0.0; self.gram.size()]);
        let cross = |column: &Vec<f64>| {
            checkpoint();
            let mut cross = zeros.clone();
            self.design
                .iter()
                .zip(column.chunks(BLOCK_ROWS))
                .for_each(|(x, y)| add_cross(x.view(), y, &mut cross));
            cross
        };
        let crosses: Vec<Vec<f64>> = columns.iter().map(cross).collect();
        let mut coefficients: Vec<Vec<f64>> = crosses.iter().map(|cross| factor.solve(cross)).collect();
        let total = squares(columns, &self.priors[0]);
        let left = Square::from_fn(self.size, |i, j| total[(i, j)] - dot(&crosses[i], &coefficients[j]));
        let covariance =
            Cholesky::new(left, 0.0).inverse_wishart(self.degrees() + columns[0].len() as f64, stream);
        let root = Cholesky::new(covariance.clone(), 0.0);
        for k in 0..self.size {
            let deviation = factor.draw(&zeros, 1.0, stream);
            (k..self.size).for_each(|j| add_scaled(&mut coefficients[j], root.lower()[(j, k)], &deviation));
        }
        for (column, coefficients) in columns.iter_mut().zip(&coefficients) {
            self.add_means(coefficients, -1.0, column);
        }
        (coefficients, covariance)
    }

    /// Only the covariances' priors depend on a working scale, so its conditional is a gamma.
    fn rescale(
        &self,
        precisions: &[Square; 2],
        state: &mut State,
        parameters: &mut Parameters,
        stream: &mut Stream,
    ) {
        let used = 1 + usize::from(self.sets.count() > 0);
        for Latents { coordinates, .. } in &self.latents {
            let trace = |k: usize| {
                coordinates.clone().map(|i| dot(self.priors[k].row(i), precisions[k].row(i))).sum::<f64>()
            };
            let degrees = (used * coordinates.len()) as f64 * self.degrees();
            let factor = ((0..used).map(trace).sum::<f64>() / chi_squared(degrees, stream)).sqrt();
            for i in coordinates.clone() {
                for values in [&mut state.y[i], &mut state.effects[i], &mut parameters.coefficients[i]] {
                    apply(values, move |value| value * factor);
                }
                for (covariance, j) in (0..used).flat_map(|k| (0..self.size).map(move |j| (k, j))) {
                    parameters.covariances[covariance][(i, j)] *= factor;
                    parameters.covariances[covariance][(j, i)] *= factor;
                }
            }
        }
    }

    /// The length of [`Self::summary`].
    pub fn summary_size(&self) -> usize {
        3 * self.size
    }

    /// For each coordinate, in units of its residual spread: its last coefficient, the share of its
    /// variance that the others explain, and the variance of its effect.
    pub fn summary(&self, parameters: &Parameters) -> Vec<f64> {
        let Parameters { coefficients, covariances: [within, between] } = parameters;
        let precision = inverse(within);
        let of_coordinate = |i: usize| {
            let variance = within[(i, i)];
            let last_coefficient = coefficients[i][self.gram.size() - 1] / variance.sqrt();
            let explained = 1.0 - 1.0 / (variance * precision[(i, i)]);
            [last_coefficient, explained, between[(i, i)] / variance]
        };
        (0..self.size).flat_map(of_coordinate).collect()
    }
}

impl Latents {
    /// `levels` has each row's level, counting from zero, or `None` where it is missing.
    pub fn new(coordinates: Range<usize>, levels: impl Iterator<Item = Option<usize>>) -> Self {
        let (rows, levels): (Vec<u32>, Vec<usize>) =
            (0..).zip(levels).filter_map(|(row, level)| Some((row, level?))).unzip();
        let signs = |k: usize| levels.iter().map(|&level| if level == k + 1 { 1.0 } else { -1.0 }).collect();
        Self { rows, signs: (0..coordinates.len()).map(signs).collect(), coordinates }
    }

    /// Each coordinate in turn, truncated so as to keep the observed level.
    fn redraw(
        &self,
        precision: &Square,
        y: &mut [Vec<f64>],
        residuals: &mut [Vec<f64>],
        stream: &mut Stream,
    ) {
        let first = self.coordinates.start;
        for i in self.coordinates.clone() {
            let (mut means, root) = (y[i].clone(), precision[(i, i)].sqrt());
            for (coordinate, entry) in residuals.iter().zip(precision.row(i)) {
                let weight = entry / precision[(i, i)];
                update(&mut means, coordinate, move |mean, residual| mean - weight * residual);
            }
            let (rows, signs) = (&self.rows, &self.signs[i - first]);
            let mut bounds = vec![0.0; rows.len()];
            for k in self.coordinates.clone().filter(|&k| k != i) {
                // The chosen coordinate stays above all the others, and so each other stays below it.
                let both_signs = signs.iter().zip(&self.signs[k - first]);
                for ((bound, &row), (sign, other_sign)) in bounds.iter_mut().zip(rows).zip(both_signs) {
                    let either_is_chosen = sign.max(*other_sign) > 0.0;
                    *bound = if either_is_chosen { y[k][row as usize].max(*bound) } else { *bound };
                }
            }
            // The sign turns an upper bound into a lower one, so that every draw is from above its bound.
            let mut means = gather(&means, rows);
            bounds
                .iter_mut()
                .zip(means.iter().zip(signs))
                .for_each(|(bound, (mean, sign))| *bound = sign * (*bound - mean) * root);
            draw_above(&mut bounds, stream);
            let spread = 1.0 / root;
            means
                .iter_mut()
                .zip(bounds.iter().zip(signs))
                .for_each(|(mean, (draw, sign))| *mean += sign * spread * draw);
            let (y, residuals) = (&mut y[i][..], &mut residuals[i][..]);
            for (&row, value) in rows.iter().zip(means) {
                residuals[row as usize] += value - std::mem::replace(&mut y[row as usize], value);
            }
        }
    }
}

impl Pattern {
    /// All the missing coordinates at once, given the rest.
    fn redraw(&self, precision: &Square, y: &mut [Vec<f64>], residuals: &[Vec<f64>], stream: &mut Stream) {
        checkpoint();
        let Self { missing, rows } = self;
        let factor =
            Cholesky::new(Square::from_fn(missing.len(), |i, j| precision[(missing[i], missing[j])]), 0.0);
        let mut moves = vec![vec![0.0; rows.len()]; missing.len()];
        for (k, coordinate) in residuals.iter().enumerate() {
            let on_rows = gather(coordinate, rows);
            for (moves, &i) in moves.iter_mut().zip(missing) {
                add_scaled(moves, -precision[(i, k)], &on_rows);
            }
        }
        factor.draw_many(&mut moves, stream);
        for (&i, moves) in missing.iter().zip(moves) {
            rows.iter().zip(moves).for_each(|(&row, step)| y[i][row as usize] += step);
        }
    }
}
