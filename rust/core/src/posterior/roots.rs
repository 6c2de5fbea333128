//! Coordinates in which a posterior with positive parameters is nearly normal.
//!
//! A flexible family's rises and the gaps between an ordinal one's thresholds are like gamma variables,
//! whose shape is the number of rows in a segment or a level. With few rows they are skewed, and their
//! spread changes whenever imputed values come and go. Their square roots have neither fault.
//!
//! With `J` the derivatives of the parameters in the coordinates, and `r` those that are roots:
//!
//! ```text
//! log-density   that of the parameters + sum ln r
//! score         J' score + 1 / r
//! information   J' information J + 1 / r², at the parameters' mode
//! ```

use super::walk::Posterior;
use crate::error::Result;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::newton::{Expansion, Maximum};

/// A posterior whose last parameters are positive, or rising.
pub(crate) struct Roots<P> {
    pub posterior: P,
    /// The first coordinate that is a root. If it is past the last, nothing changes.
    pub first: usize,
    /// Each of those parameters is the one before it plus a square, and not just a square.
    pub cumulative: bool,
}

impl<P> Roots<P> {
    /// The parameters at these coordinates.
    pub fn parameters(&self, coordinates: &[f64]) -> Vec<f64> {
        let mut parameters = coordinates.to_vec();
        for j in self.first..parameters.len() {
            parameters[j] = coordinates[j].powi(2) + if self.cumulative { parameters[j - 1] } else { 0.0 };
        }
        parameters
    }

    /// Replaces derivatives in the parameters by those in the coordinates.
    fn chain_rule(&self, coordinates: &[f64], derivatives: &mut [f64]) {
        for j in (self.first..coordinates.len()).rev() {
            if self.cumulative {
                derivatives[j - 1] += derivatives[j];
            }
            derivatives[j] *= 2.0 * coordinates[j];
        }
    }

    /// A fit of the parameters, in the coordinates.
    pub fn converted(&self, mut fit: Maximum) -> Maximum {
        if self.first >= fit.point.len() {
            return fit;
        }
        for j in (self.first..fit.point.len()).rev() {
            fit.point[j] = (fit.point[j] - if self.cumulative { fit.point[j - 1] } else { 0.0 }).sqrt();
        }
        let lower = fit.last.factor.lower();
        let mut information = lower.times(&lower.transposed()).mapped(|row| self.chain_rule(&fit.point, row));
        for (j, root) in fit.point.iter().enumerate().skip(self.first) {
            fit.last.value += root.ln();
            information[(j, j)] += 1.0 / (root * root);
        }
        fit.last.factor = Cholesky::new(information, 0.0);
        fit
    }
}

impl<P: Posterior> Posterior for Roots<P> {
    fn score(&self, at: &[f64]) -> Expansion {
        let mut expansion = self.posterior.score(&self.parameters(at));
        self.chain_rule(at, &mut expansion.gradient);
        for (j, root) in at.iter().enumerate().skip(self.first) {
            expansion.value += root.ln();
            expansion.gradient[j] += 1.0 / root;
        }
        expansion
    }

    fn fit(&self, start: &[f64]) -> Result<Maximum> {
        Ok(self.converted(self.posterior.fit(&self.parameters(start))?))
    }
}

#[cfg(test)]
mod tests;
