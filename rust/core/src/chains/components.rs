//! A few noisy sums of many columns, which carry what a column's chosen predictors leave out.
//!
//! With `z` the standardised features, each component is one more variable of the chain:
//!
//! ```text
//! f[k] = loadings[k]'z + noise[k] * e,    e ~ N(0, 1)
//! ```
//!
//! Drawing `f` given the columns, and each column given `f`, is a Gibbs sampler whatever the loadings are. So a
//! column may have `f` as a predictor although it is part of it. With the loadings and noise of probabilistic
//! principal components (Tipping and Bishop 1999), columns that follow a factor model are independent given `f`.

use serde::Deserialize;

use crate::design::{Expr, Points, Rows, Table};
use crate::numeric::elementwise::apply;
use crate::numeric::matrix::{BLOCK_ROWS, Block};
use crate::numeric::products::add_combination;
use crate::numeric::random::{Stream, fill_normal};

/// In standard deviations. One mistyped value would otherwise be an outlier in every column's regression.
const FARTHEST: f64 = 5.0;
/// Features that are read at once, so that they stay in the cache for all components.
const PANEL: usize = 16;

#[derive(Clone, Debug, Deserialize)]
pub struct Components {
    features: Vec<Expr>,
    /// By feature: its mean and standard deviation.
    scales: Vec<(f64, f64)>,
    /// These three are by component.
    loadings: Vec<Vec<f64>>,
    noise: Vec<f64>,
    into: Vec<usize>,
}

impl Components {
    pub fn run(&self, table: &mut Table, stream: &mut Stream) {
        for (&column, &noise) in self.into.iter().zip(&self.noise) {
            fill_normal(table.column_mut(column), stream);
            apply(table.column_mut(column), |draw| draw * noise);
        }
        let mut panel = Block::zeros(0, 0);
        for (start, features) in (0..).step_by(PANEL).zip(self.features.chunks(PANEL)) {
            table.put_away_idle_columns();
            for first in (0..table.rows()).step_by(BLOCK_ROWS) {
                let rows = first..table.rows().min(first + BLOCK_ROWS);
                if panel.rows() != rows.len() {
                    panel = Block::zeros(rows.len(), PANEL);
                }
                let at = Points { rows: Rows::Range(rows.clone()), ..table.all() };
                for (place, (feature, &(mean, spread))) in
                    features.iter().zip(&self.scales[start..]).enumerate()
                {
                    let factor = 1.0 / spread;
                    let standardised = move |value: f64| ((value - mean) * factor).clamp(-FARTHEST, FARTHEST);
                    feature.evaluate_then(&at, panel.column_mut(place), standardised);
                }
                for (loadings, &column) in self.loadings.iter().zip(&self.into) {
                    let sums = &mut table.column_mut(column)[rows.clone()];
                    add_combination(panel.view().select(0..features.len()), &loadings[start..], sums);
                }
            }
        }
    }
}
