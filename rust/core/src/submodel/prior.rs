//! The weak prior that chains give to coefficients: independent Cauchy distributions (Gelman et al. 2008).
//!
//! For a coefficient `b`, with `spread = scale² + b²`:
//!
//! ```text
//! log-density  -ln(spread)
//! score        -2 b / spread
//! curvature     2 / spread
//! ```
//!
//! The true curvature is `2 (scale² - b²) / spread²`, which is negative in the tails. The one used is
//! that of the normal density, centred at zero, that touches the prior at `b` from below. It is positive
//! and never less than the true one, so Newton's steps stay uphill and the mode is the same.

use crate::design::{Expr, Feature};
use crate::numeric::newton::Expansion;

/// The scale for a slope's effect over a typical contrast, unless a regression asks for more shrinkage.
pub(crate) const WEAK: f64 = 2.5;

/// Adds the priors of these features' coefficients, which lie in `at` from `first` on. A blank
/// feature gets none, so fits leave it out. Its coefficient would otherwise roam the Cauchy's tails.
pub(crate) fn add_cauchy<'a>(
    features: impl Iterator<Item = &'a Feature>,
    slope_scale: f64,
    at: &[f64],
    first: usize,
    expansion: &mut Expansion,
) {
    for (j, feature) in (first..).zip(features).filter(|(_, feature)| !feature.is_blank) {
        let scale = if feature.expr == Expr::Constant(1.0) { 10.0 } else { slope_scale / feature.contrast };
        let spread = scale * scale + at[j] * at[j];
        expansion.value -= spread.ln();
        expansion.gradient[j] -= 2.0 * at[j] / spread;
        expansion.add_information((j, j), 2.0 / spread);
    }
}
