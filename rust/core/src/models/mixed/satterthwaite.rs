//! How a mixed model's standard errors depend on its variance parameters, for Satterthwaite's degrees of
//! freedom. The symbols are those of the likelihood.
//!
//! The parameters are the entries of `L` and `t`, the log of the residual variance over its profiled value
//! `variance(L)`. In them the log-likelihood separates, so the information has no cross terms:
//!
//! ```text
//! log-likelihood  profile(L) - degrees * (t + exp(-t) - 1) / 2
//! information     that of the profile for L, and degrees / 2 for t
//! covariance      C = exp(t) * variance(L) * A⁻¹,  whose derivative in t is C
//! ```
//!
//! At a maximum the degrees of freedom are the same in any parameters. Since `L` is free in sign, a maximum
//! on the boundary is a stationary point too. There `C` is flat in the entry that is zero, so that variance
//! costs no degrees of freedom.

use super::{Likelihood, Profile};
use crate::models::estimate::VarianceParameters;
use crate::numeric::matrix::Square;
use crate::submodel::Regression;

/// The step for central differences, in each parameter's unit.
const STEP: f64 = 1e-4;

impl Likelihood {
    /// An entry of `L` matters in proportion to its size or, near zero, to the error of a subject's mean.
    pub(super) fn units_at(&self, at: &[f64]) -> Vec<f64> {
        let mean_error = (self.subjects() / self.rows).sqrt();
        at.iter().map(|entry| entry.abs() + mean_error).collect()
    }

    /// At the maximum, which is the point `at` and has the profile `fit`.
    pub(super) fn variance_parameters(
        &self,
        at: &[f64],
        fit: &Profile,
        outcome: &Regression,
    ) -> VarianceParameters {
        let covariance = |profile: &Profile| {
            profile.factor.inverse().scaled(profile.variance).mapped(|row| outcome.unstandardise(row))
        };
        let (units, last) = (self.units_at(at), at.len());
        let (mut information, mut derivatives) = (Square::zeros(last + 1), Vec::new());
        for i in 0..last {
            let [above, below] = [STEP, -STEP].map(|step| {
                let mut moved = at.to_vec();
                moved[i] += step * units[i];
                self.profile(&moved)
            });
            for j in 0..last {
                let curvature = units[j] * (below.gradient[j] - above.gradient[j]) / (2.0 * STEP);
                information[(i, j)] += curvature / 2.0;
                information[(j, i)] += curvature / 2.0;
            }
            let (above, below) = (covariance(&above), covariance(&below));
            derivatives
                .push(Square::from_fn(above.size(), |j, k| (above[(j, k)] - below[(j, k)]) / (2.0 * STEP)));
        }
        information[(last, last)] = self.degrees(&fit.factor) / 2.0;
        derivatives.push(covariance(fit));
        VarianceParameters { information, derivatives, adjustment: None }
    }
}
