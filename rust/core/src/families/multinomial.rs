//! Multinomial logistic regression against the first level. Coefficients run level by level.

use super::data::Data;
use crate::numeric::elementwise::{softmax, update};
use crate::numeric::newton::Expansion;
use crate::numeric::products::{add_combination, add_cross, add_gram};

pub(crate) fn log_probabilities(eta: &[f64], rows: usize) -> Vec<f64> {
    let mut scores = [&vec![0.0; rows], eta].concat();
    let normaliser = softmax(&mut scores.clone(), rows);
    scores.chunks_mut(rows.max(1)).for_each(|level| update(level, &normaliser, |score, log| score - log));
    scores
}

pub(crate) fn expand(levels: usize, data: &Data, at: &[f64]) -> Expansion {
    let width = data.sample.width();
    let mut expansion = Expansion::zeros(at.len());
    let (mut scores, mut column) = (Vec::new(), Vec::new());
    data.sample.each_block(|span, x| {
        let (rows, y) = (span.len(), &data.y[span.clone()]);
        let weights = data.sample.weights_in(&span).unwrap_or(&[]);
        scores.clear();
        scores.resize(rows, 0.0);
        for level in 1..levels {
            scores.extend_from_slice(&data.offset[span.clone()]);
            add_combination(x, &at[(level - 1) * width..], &mut scores[level * rows..]);
        }
        column.clear();
        column.extend(y.iter().enumerate().map(|(row, &level)| scores[level as usize * rows + row]));
        update(&mut column, &softmax(&mut scores, rows), |score, normaliser| score - normaliser);
        update(&mut column, weights, |value, weight| value * weight);
        expansion.value += column.iter().sum::<f64>();

        let share = |level: usize| &scores[level * rows..][..rows];
        for a in 1..levels {
            column.copy_from_slice(share(a));
            update(&mut column, y, move |p, y| f64::from(u8::from(y == a as f64)) - p);
            update(&mut column, weights, |value, weight| value * weight);
            add_cross(x, &column, &mut expansion.gradient[(a - 1) * width..]);
            for b in 1..=a {
                let same = f64::from(u8::from(a == b));
                column.copy_from_slice(share(a));
                update(&mut column, share(b), move |p, q| p * (same - q));
                update(&mut column, weights, |value, weight| value * weight);
                add_gram(x, Some(&column), x, &mut expansion.information, ((a - 1) * width, (b - 1) * width));
            }
        }
    });
    expansion
}
