//! The weak prior that chains give to coefficients.

use crate::design::{Expr, Feature};
use crate::numeric::newton::Expansion;

/// Adds independent Cauchy priors (Gelman et al. 2008) on the coefficients from `first` on.
/// The curvature is that of the normal density which touches the prior here, so it is positive.
pub(crate) fn add_cauchy<'a>(
    features: impl Iterator<Item = &'a Feature>,
    at: &[f64],
    first: usize,
    expansion: &mut Expansion,
) {
    for (j, feature) in (first..).zip(features) {
        let scale = if feature.expr == Expr::Constant(1.0) { 10.0 } else { 2.5 / feature.contrast };
        let spread = scale * scale + at[j] * at[j];
        expansion.value -= spread.ln();
        expansion.gradient[j] -= 2.0 * at[j] / spread;
        expansion.information[(j, j)] += 2.0 / spread;
    }
}
