//! What a sampler's points stand for.

use crate::design::{Expr, Points, Rows, Table};
use crate::numeric::gather_with;

/// What is being drawn.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub table: &'a Table<'a>,
    /// One for each coordinate of a point.
    pub columns: &'a [usize],
    /// Turns a sampler's point, read as the column, into the column's value.
    pub inverse: Option<&'a Expr>,
    /// Points stand for their whole parts.
    pub whole: bool,
}

impl Target<'_> {
    /// Each column with its values on `rows`. `owners` gives each row's point, as a place in `points`.
    pub fn values(&self, rows: &Rows, owners: &[u32], points: &[f64]) -> Vec<(usize, Vec<f64>)> {
        let size = self.columns.len();
        let coordinate = |k| {
            let mut values = vec![0.0; owners.len()];
            if size == 1 {
                gather_with(points, owners, &mut values, |_, value| value);
            } else {
                values
                    .iter_mut()
                    .zip(owners)
                    .for_each(|(value, &owner)| *value = points[owner as usize * size + k]);
            }
            values
        };
        let mut trial: Vec<_> =
            self.columns.iter().enumerate().map(|(k, &column)| (column, coordinate(k))).collect();
        if self.whole {
            trial[0].1.iter_mut().for_each(|value| *value = value.floor());
        }
        if let Some(inverse) = self.inverse {
            trial[0].1 = inverse.values(&Points { table: self.table, rows: rows.clone(), trial: &trial });
        }
        trial
    }
}
