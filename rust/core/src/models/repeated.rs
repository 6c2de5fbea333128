//! The mixed model for repeated measures, by maximum likelihood or REML.

use serde::Deserialize;

use super::estimate::{Estimate, VarianceParameters};
use crate::design::Table;
use crate::error::{Cause, Result};
use crate::families::repeated::profile::ProfileLikelihood;
use crate::families::repeated::{Observed, Visits};
use crate::numeric::cholesky::solve_upper;
use crate::numeric::matrix::Square;
use crate::submodel::Regression;

/// A linear regression whose residuals are correlated over a subject's visits.
#[derive(Clone, Debug, Deserialize)]
pub struct Repeated {
    pub outcome: Regression,
    visits: Visits,
    reml: bool,
    #[serde(default)]
    kenward_roger: bool,
}

impl Repeated {
    /// The components are the arms' covariances, row by row. `weights` must be the same on all of a subject's
    /// rows that have any. A resample's fit goes without `variance_parameters`.
    pub fn estimate(&self, table: &Table, weights: Option<&[f64]>) -> Result<Estimate> {
        let observed = Observed::new(&self.outcome.data(table, weights), &self.visits, table);
        let likelihood = ProfileLikelihood::new(&self.visits, &observed, self.reml);
        let (fit, converged) =
            likelihood.maximum().ok_or_else(|| Cause::NotFinite.at(&self.outcome.label))?;
        let estimate = Estimate::new(&fit.coefficients, &fit.factor, 1.0, &[&self.outcome]);
        let kept = self.outcome.features.iter().zip(&estimate.aliased).filter(|(_, aliased)| !**aliased);
        // The restricted likelihood depends on the features' units.
        let units: f64 = kept.map(|(feature, _)| feature.scale.ln()).sum();
        let repeats_rows = observed.weights.iter().any(|&weight| weight > 1.0);
        let variance_parameters = || {
            let (information, changes) = likelihood.variance_parameters(&fit);
            let in_user_units = |whitened: Square| {
                whitened.mapped(|row| {
                    solve_upper(fit.factor.lower().values(), observed.width, row);
                    self.outcome.unstandardise(row);
                })
            };
            let mut parameters =
                VarianceParameters { information, derivatives: Vec::new(), adjustment: None };
            parameters.adjustment = self.kenward_roger.then(|| {
                in_user_units(likelihood.kenward_roger(&fit, &parameters.factor().inverse(), &changes))
            });
            parameters.derivatives = changes.into_iter().map(in_user_units).collect();
            parameters
        };
        Ok(Estimate {
            loglik: fit.value - if self.reml { units } else { 0.0 },
            components: fit.covariances.iter().flat_map(Square::values).copied().collect(),
            variance_parameters: (!repeats_rows).then(variance_parameters),
            converged,
            ..estimate
        })
    }
}
