//! What the mixed models share: a random design in standard units, and the root of the effects' covariance.

use crate::design::{Expr, Points};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::matrix::Square;
use crate::numeric::{add_scaled, dot};

/// The lower triangular matrix with these entries.
pub(super) fn lower(size: usize, at: &[f64]) -> Square {
    Square::from_fn(size, |i, j| if j <= i { at[i * (i + 1) / 2 + j] } else { 0.0 })
}

/// The random features made orthonormal, and the factor of their mean products, by which that was done.
pub(super) fn whitened(random: &[Expr], at: &Points) -> (Vec<Vec<f64>>, Cholesky) {
    let mut z: Vec<Vec<f64>> = random.iter().map(|expr| expr.values(at)).collect();
    let units = Cholesky::new(Square::from_fn(z.len(), |i, j| dot(&z[i], &z[j]) / at.count() as f64), 0.0);
    for i in 0..z.len() {
        let ((earlier, later), row) = (z.split_at_mut(i), units.lower().row(i));
        let column = &mut later[0];
        earlier.iter().zip(row).for_each(|(other, &entry)| add_scaled(column, -entry, other));
        column.iter_mut().for_each(|value| *value = if row[i] > 0.0 { *value / row[i] } else { 0.0 });
    }
    (z, units)
}
