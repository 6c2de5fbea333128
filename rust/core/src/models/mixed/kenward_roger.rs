//! What Kenward and Roger (1997) add to the coefficients' covariance `C`. The symbols are the likelihood's.
//!
//! Take parameters in which the outcomes' covariance is linear, and let `W` be their own covariance. The
//! addition `2 C sum W[k, l] (Q[k, l] - P[k] C P[l]) C` is then
//!
//! ```text
//! -sum W[k, l] d²C / dk dl
//! ```
//!
//! `C` is proportional to the residual variance, so only `L L'` and the outer levels' `t²` bend it. Write their
//! `W` as a sum of squares of directions `E` in a point. Then `(L ± E)(L ± E)'` lie on a straight line on either
//! side of `L L' + E E'`. So a second difference needs only valid covariances, even on the boundary.

use super::{Likelihood, Profile};
use crate::models::estimate::VarianceParameters;
use crate::models::random_design::lower;
use crate::numeric::cholesky::solve_upper;
use crate::numeric::matrix::{Square, triangle};
use crate::numeric::{add_scaled, dot};
use crate::submodel::Regression;

/// The length of a step, in the parameters' units.
const STEP: f64 = 2e-3;

impl Likelihood {
    /// At the maximum, which is the point `at` and has the profile `fit`.
    pub(super) fn kenward_roger(
        &self,
        at: &[f64],
        fit: &Profile,
        parameters: &VarianceParameters,
        outcome: &Regression,
    ) -> Square {
        let (factor, units) = (parameters.factor(), self.units_at(at));
        let mut addition = Square::zeros(fit.factor.size());
        for k in (0..at.len()).filter(|&k| !factor.dropped(k)) {
            let mut direction = vec![0.0; factor.size()];
            direction[k] = 1.0;
            solve_upper(factor.lower().values(), factor.size(), &mut direction);
            let share = STEP / dot(&direction, &direction).sqrt();
            let step: Vec<f64> = direction.iter().zip(&units).map(|(d, unit)| share * d * unit).collect();
            let moved = |sign: f64| at.iter().zip(&step).map(|(at, step)| at + sign * step).collect();
            for (point, weight) in [(moved(1.0), -1.0), (moved(-1.0), -1.0), (self.joined(at, &step), 2.0)] {
                let inverse = self.without_gradient(&point).0.factor.inverse();
                add_scaled(addition.values_mut(), weight * fit.variance / (share * share), inverse.values());
            }
        }
        addition.mapped(|row| outcome.unstandardise(row))
    }

    /// The point whose covariances are the sum of those of two. Givens's rotations do not mind a singular one.
    fn joined(&self, first: &[f64], second: &[f64]) -> Vec<f64> {
        let (size, (first, spreads), (second, others)) =
            (self.units.size(), self.split(first), self.split(second));
        let (mut root, mut rest) = (lower(size, first), lower(size, second));
        for (j, k) in triangle(size) {
            let (sine, cosine) = rest[(j, k)].atan2(root[(j, j)]).sin_cos();
            for i in j..size {
                let (a, b) = (root[(i, j)], rest[(i, k)]);
                (root[(i, j)], rest[(i, k)]) = (cosine * a + sine * b, cosine * b - sine * a);
            }
        }
        let outer = spreads.iter().zip(others).map(|(a, b)| a.hypot(*b));
        triangle(size).map(|place| root[place]).chain(outer).collect()
    }
}
