//! Matched sets with one case, side by side. Sets of one size are the rows of a block, so the
//! conditional likelihood is a softmax across their places.

use crate::numeric::elementwise::{apply, inner, softmax, update};
use crate::numeric::matrix::Block;
use crate::numeric::newton::Expansion;
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::workers::checkpoint;

pub(super) struct SingleCases {
    /// For each place of a control, its features less the case's.
    pub controls: Vec<Block>,
    pub weights: Vec<f64>,
}

impl SingleCases {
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
