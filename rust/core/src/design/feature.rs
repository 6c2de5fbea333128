//! One column of a design, centred and scaled so that fits do not depend on units.

use serde::Deserialize;

use super::expr::Expr;
use super::table::Points;
use crate::numeric::elementwise::{apply, sum};

/// A fit sees `(expr - centre) / scale`.
#[derive(Clone, Debug, Deserialize)]
#[serde(from = "Expr")]
pub struct Feature {
    pub expr: Expr,
    pub centre: f64,
    pub scale: f64,
    /// A typical contrast, once scaled: the range of a two-valued column, and otherwise two
    /// standard deviations (Gelman et al. 2008).
    pub contrast: f64,
    /// Whether it is zero on all its regression's rows, whatever is imputed. Chains then leave it out.
    pub is_blank: bool,
}

impl From<Expr> for Feature {
    fn from(expr: Expr) -> Self {
        Self { expr, centre: 0.0, scale: 1.0, contrast: 1.0, is_blank: false }
    }
}

impl Feature {
    /// Whether the first of these is the constant one.
    pub fn start_with_an_intercept(features: &[Self]) -> bool {
        features.first().is_some_and(|feature| feature.expr == Expr::Constant(1.0))
    }

    /// Takes the centre and scale from the finite values at these points.
    pub fn standardise(&mut self, at: &Points, centred: bool) {
        let mut values = self.expr.values(at);
        if !sum(&values).is_finite() {
            values.retain(|value| value.is_finite());
        }
        let Some(&first) = values.first() else { return };
        let other = values.iter().copied().find(|&value| value != first);
        let two_valued = other.filter(|&other| values.iter().all(|&value| value == first || value == other));
        let count = values.len() as f64;
        let mean = if other.is_some() { sum(&values) / count } else { first };
        apply(&mut values, |value| (value - mean) * (value - mean));
        let spread = (sum(&values) / count).sqrt();
        // Variation at the level of rounding error must not be blown up into a predictor.
        let varies = spread > 1e-14 * mean.abs();
        let size = if varies && centred { spread } else { spread.hypot(mean) };
        self.centre = if centred { mean } else { 0.0 };
        self.scale = if size > 0.0 { size } else { 1.0 };
        let contrast = two_valued.map_or(2.0 * spread, |other| (other - first).abs());
        self.contrast = if varies { contrast / self.scale } else { 1.0 };
        self.is_blank = other.is_none() && first == self.centre && self.expr.is_settled(at.table, &[]);
    }

    /// Adds `coefficient` times its standardised value at each point to `out`.
    pub fn add_scaled(&self, coefficient: f64, at: &Points, out: &mut [f64]) {
        let (centre, factor) = (self.centre, coefficient / self.scale);
        self.expr.combine(at, out, move |total, value| total + (value - centre) * factor);
    }

    /// Writes its standardised value at each point to `out`.
    pub fn evaluate(&self, at: &Points, out: &mut [f64]) {
        let (centre, shrink) = (self.centre, 1.0 / self.scale);
        self.expr.evaluate_then(at, out, move |value| (value - centre) * shrink);
    }
}
