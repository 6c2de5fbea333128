//! Matched sets with one case, side by side. Sets of one size are the rows of a block, so the
//! conditional likelihood is a softmax across their places.
//!
//! Each control's `x` is its features less the case's, so the case has `x = 0`. A member's `share` is
//! `exp(x'b)` over the set's total of them, and `mean` is the set's sum of `share * x`. Summing over sets:
//!
//! ```text
//! log-likelihood  -sum w * ln(1 + sum over controls of exp(x'b))
//! score           -sum w * mean
//! information      sum w * (sum over controls of share * x x'  -  mean mean')
//! ```

use crate::numeric::elementwise::{apply, inner, softmax, update};
use crate::numeric::matrix::Block;
use crate::numeric::newton::Expansion;
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::workers::checkpoint;

/// Sets of one size; no more of them than a block has rows.
pub(super) struct SingleCases {
    /// For each place of a control, its features less the case's.
    pub controls: Vec<Block>,
    /// By set.
    pub weights: Vec<f64>,
}

impl SingleCases {
    /// Adds these sets' log-likelihood, score and information at the coefficients `at`.
    pub fn add_to(&self, at: &[f64], out: &mut Expansion) {
        let sets = self.weights.len();
        let mut shares = vec![0.0; (1 + self.controls.len()) * sets];
        for (x, eta) in self.controls.iter().zip(shares[sets..].chunks_mut(sets)) {
            add_combination(x.view(), at, eta);
        }
        out.value -= inner(&softmax(&mut shares, sets), &self.weights);
        let (mut means, mut products) = (Block::zeros(sets, at.len()), vec![0.0; sets]);
        for (x, shares) in self.controls.iter().map(Block::view).zip(shares[sets..].chunks_mut(sets)) {
            checkpoint();
            for j in 0..at.len() {
                products.copy_from_slice(x.column(j));
                update(&mut products, shares, |x, share| x * share);
                update(means.column_mut(j), &products, |mean, product| mean + product);
            }
            update(shares, &self.weights, |share, weight| share * weight);
            add_gram(x, Some(shares), x, &mut out.information, (0, 0));
        }
        products.copy_from_slice(&self.weights);
        apply(&mut products, |weight| -weight);
        add_cross(means.view(), &products, &mut out.gradient);
        add_gram(means.view(), Some(&products), means.view(), &mut out.information, (0, 0));
    }
}
