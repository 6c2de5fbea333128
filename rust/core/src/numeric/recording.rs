//! How a numeric column was written down: to a step, and no further than a floor and a ceiling.

use serde::Deserialize;

use super::bounds::Bounds;
use super::elementwise::apply;

/// A recorded value stands for all the true values that would be written as it.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Recording {
    /// A numerator and a denominator, so that three steps of a tenth are the number that `0.3` is.
    step: Option<(f64, f64)>,
    /// The floor and the ceiling. Each stands for everything beyond it too.
    pub ends: Bounds,
}

impl Recording {
    /// Half the step; zero without one.
    pub fn half_step(&self) -> f64 {
        self.step.map_or(0.0, |(numerator, denominator)| numerator / denominator / 2.0)
    }

    /// Whether every value stands for itself alone.
    pub fn is_exact(&self) -> bool {
        self.step.is_none() && self.ends == Bounds::NONE
    }

    /// Replaces each true value by the one that would be written down. NaN stays.
    pub fn record(&self, values: &mut [f64]) {
        if let Some((numerator, denominator)) = self.step {
            let per_unit = denominator / numerator;
            // Adding zero turns a negative zero into a plain one.
            apply(values, move |x| (x * per_unit).round_ties_even() * numerator / denominator + 0.0);
        }
        if self.ends != Bounds::NONE {
            apply(values, move |x| self.ends.nearest(x));
        }
    }
}
