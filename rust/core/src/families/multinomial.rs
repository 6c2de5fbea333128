//! Multinomial logistic regression against the first level.
//!
//! Level 0 has `eta[0] = 0`, and each other level `a` has `eta[a] = offset + x'b[a]`. A point holds
//! `b[1]`, then `b[2]`, and so on. With `p = softmax(eta)`, and `[..]` one where it holds:
//!
//! ```text
//! log-likelihood           sum w * ln p[y]
//! score for level a        sum w * ([y = a] - p[a]) * x
//! information for a and b  sum w * p[a] * ([a = b] - p[b]) * x x'
//! ```

use serde::Deserialize;

use super::data::{Data, Parameters, Purpose};
use super::likelihood::{Likelihood, at_the_levels};
use crate::numeric::elementwise::{softmax, sum, update};
use crate::numeric::newton::{Expansion, Order};
use crate::numeric::products::{add_combination, add_cross, add_gram};

/// Every row's log-probability of each level, level by level. `eta` is laid out likewise, but has no
/// entries for the first level.
pub(crate) fn log_probabilities(eta: &[f64], rows: usize) -> Vec<f64> {
    let mut table = [&vec![0.0; rows], eta].concat();
    let log_normalisers = softmax(&mut table.clone(), rows);
    for level in table.chunks_mut(rows.max(1)) {
        update(level, &log_normalisers, |eta, log_normaliser| eta - log_normaliser);
    }
    table
}

/// The log-likelihood, score and information at the coefficients `at`.
pub(crate) fn expand(levels: usize, data: &Data, at: &[f64], order: Order) -> Expansion {
    let width = data.sample.width();
    let mut expansion = Expansion::new(at.len(), order);
    // `by_level` holds a block's linear predictors, and then its probabilities. `column` is scratch.
    let (mut by_level, mut column) = (Vec::new(), Vec::new());
    data.sample.each_block(|span, x| {
        let (rows, y) = (span.len(), &data.y[span.clone()]);
        let weights = data.sample.weights_in(&span).unwrap_or(&[]);
        by_level.clear();
        by_level.resize(rows, 0.0);
        for level in 1..levels {
            by_level.extend_from_slice(&data.offset[span.clone()]);
            add_combination(x, &at[(level - 1) * width..], &mut by_level[level * rows..]);
        }
        column.clear();
        column.extend(y.iter().enumerate().map(|(row, &level)| by_level[level as usize * rows + row]));
        let log_normalisers = softmax(&mut by_level, rows);
        update(&mut column, &log_normalisers, |eta, log_normaliser| eta - log_normaliser);
        update(&mut column, weights, |value, weight| value * weight);
        expansion.value += sum(&column);

        let probability = |level: usize| &by_level[level * rows..][..rows];
        for a in 1..levels {
            column.copy_from_slice(probability(a));
            update(&mut column, y, move |p, y| f64::from(u8::from(y == a as f64)) - p);
            update(&mut column, weights, |value, weight| value * weight);
            add_cross(x, &column, &mut expansion.gradient[(a - 1) * width..]);
            if order == Order::Score {
                continue;
            }
            for b in 1..=a {
                let same = f64::from(u8::from(a == b));
                column.copy_from_slice(probability(a));
                update(&mut column, probability(b), move |p, q| p * (same - q));
                update(&mut column, weights, |value, weight| value * weight);
                add_gram(x, Some(&column), x, &mut expansion.information, ((a - 1) * width, (b - 1) * width));
            }
        }
    });
    expansion
}

/// For each coefficient, each row's share of the score. `eta` is laid out as for [`log_probabilities`].
pub(crate) fn scores(data: &Data, eta: &[f64]) -> Vec<Vec<f64>> {
    let (columns, rows, mut scores) = (data.sample.columns(), data.y.len(), Vec::new());
    for (level, logs) in log_probabilities(eta, rows).chunks(rows).enumerate().skip(1) {
        let residual = |i: usize| f64::from(u8::from(data.y[i] == level as f64)) - logs[i].exp();
        let residuals: Vec<f64> = (0..rows).map(|i| data.sample.weight(i) * residual(i)).collect();
        scores.extend(columns.iter().map(|x| x.iter().zip(&residuals).map(|(x, r)| x * r).collect()));
    }
    scores
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Multinomial {
    levels: usize,
}

impl Likelihood for Multinomial {
    fn predictors(&self) -> usize {
        self.levels - 1
    }

    fn expand(&self, data: &Data, at: &[f64], order: Order, _: Purpose) -> Expansion {
        expand(self.levels, data, at, order)
    }

    fn scores(&self, data: &Data, _: &[f64], eta: &[f64]) -> Vec<Vec<f64>> {
        scores(data, eta)
    }

    fn log_probabilities(&self, _: &Parameters, eta: &[f64]) -> Vec<f64> {
        log_probabilities(eta, eta.len() / self.predictors())
    }

    fn log_density(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Vec<f64> {
        at_the_levels(&self.log_probabilities(parameters, eta), y)
    }

    fn ceiling(&self, _: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        Some(vec![0.0; y.len()])
    }
}
