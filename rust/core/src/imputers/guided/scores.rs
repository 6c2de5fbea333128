//! Normal scores, from a few of a column's quantiles.

use crate::numeric::elementwise::{apply, broken_line};
use crate::numeric::normal::quantile;

/// The shares of a standard normal below -2.5, -2.25, and so on up to zero.
const LOWER_SHARES: [f64; 11] =
    [0.0062, 0.0122, 0.0228, 0.0401, 0.0668, 0.1056, 0.1587, 0.2266, 0.3085, 0.4013, 0.5];

/// Distinct values of a column, evenly spaced in its normal scores. Each stands for the rows nearest to it.
pub struct Grid {
    pub values: Vec<f64>,
    pub scores: Vec<f64>,
    /// The share of the rows that each stands for.
    pub shares: Vec<f64>,
}

impl Grid {
    /// `sorted` must rise, and not be empty.
    pub fn new(sorted: &[f64]) -> Self {
        let count = sorted.len() as f64;
        let upper = LOWER_SHARES.iter().rev().skip(1).map(|share| 1.0 - share);
        let mut values: Vec<f64> =
            LOWER_SHARES.into_iter().chain(upper).map(|share| sorted[(share * count) as usize]).collect();
        values.dedup();
        if values.len() == 1 {
            // A rare value is all that such a column has to say.
            values = vec![sorted[0], values[0], sorted[sorted.len() - 1]];
            values.dedup();
        }
        // Tied rows share their middle rank.
        let below = |value: f64| sorted.partition_point(|&other| other < value) as f64 / count;
        let up_to = |value: f64| sorted.partition_point(|&other| other <= value) as f64 / count;
        let scores = values.iter().map(|&value| quantile((below(value) + up_to(value)) / 2.0)).collect();
        let inner = values.windows(2).map(|pair| (up_to(pair[0]) + below(pair[1])) / 2.0);
        let ends: Vec<f64> = [0.0].into_iter().chain(inner).chain([1.0]).collect();
        Self { values, scores, shares: ends.windows(2).map(|pair| pair[1] - pair[0]).collect() }
    }

    /// The normal score of each value. It is flat beyond the grid, so that nothing built on it can run away.
    pub fn scores_of(&self, values: &[f64]) -> Vec<f64> {
        let (low, high) = (self.values[0], self.values[self.values.len() - 1]);
        if low == high {
            return vec![0.0; values.len()];
        }
        let mut scores = values.to_vec();
        apply(&mut scores, |value| value.clamp(low, high));
        broken_line(&self.values, &self.scores, &mut scores);
        scores
    }
}
