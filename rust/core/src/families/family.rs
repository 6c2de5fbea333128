//! One row's log-density as a function of its linear predictor, for fits and samplers alike.

use serde::Deserialize;

use super::data::Parameters;
use super::effects::Effects;
use super::flexible::Transformation;
use super::glm::{Derivatives, Exponential};
use super::risk_sets::RiskSets;
use super::scale::Scale;
use super::{multinomial, negative_binomial, ordinal, truncated_gaussian};
use crate::numeric::bounds::Bounds;
use crate::numeric::elementwise::apply;

/// The distribution of a regression's response, given its linear predictors.
#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Family {
    Gaussian {
        /// A prior guess at the variance, worth one observation, that keeps it off zero.
        prior_variance: Option<f64>,
    },
    TruncatedGaussian {
        bounds: Bounds,
        #[serde(skip)]
        units: truncated_gaussian::Units,
    },
    /// A learnt transformation of the response is normal. Its rises follow the coefficients.
    Flexible(Scale),
    Binomial,
    Poisson,
    TruncatedPoisson {
        bounds: Bounds,
    },
    /// Its overdispersion follows the coefficients.
    NegativeBinomial,
    /// Case status within the sets whose codes are in a column. Its fit is the conditional one. As a factor it
    /// is `exp(eta)` for a case and one for a control, which is how their covariates' densities differ.
    Matched {
        sets: usize,
    },
    /// A Poisson regression of the event whose last feature is log time, and whose coefficient
    /// for it, the shape, also multiplies the hazard.
    Weibull,
    /// Given the baseline hazard, a Poisson regression of the event with its logarithm as offset.
    Cox(Box<RiskSets>),
    Multinomial {
        levels: usize,
    },
    /// Proportional odds. The thresholds follow the coefficients.
    Ordinal {
        levels: usize,
    },
    /// No regression at all: it has a row for each subject, and is only ever a column's conditional.
    Effects(Effects),
}

impl Family {
    /// How many linear predictors a row has.
    pub fn predictors(&self) -> usize {
        match self {
            Self::Multinomial { levels } => levels - 1,
            Self::Gaussian { .. }
            | Self::TruncatedGaussian { .. }
            | Self::Flexible(_)
            | Self::Binomial
            | Self::Poisson
            | Self::TruncatedPoisson { .. }
            | Self::Weibull
            | Self::Cox(_)
            | Self::Ordinal { .. }
            | Self::NegativeBinomial
            | Self::Matched { .. }
            | Self::Effects(_) => 1,
        }
    }

    /// How many thresholds, rises or overdispersions follow the features' coefficients.
    pub fn shape_parameters(&self) -> usize {
        match self {
            Self::Ordinal { levels } => levels - 1,
            Self::Flexible(scale) => scale.segments(),
            Self::NegativeBinomial => 1,
            Self::Gaussian { .. }
            | Self::TruncatedGaussian { .. }
            | Self::Binomial
            | Self::Poisson
            | Self::TruncatedPoisson { .. }
            | Self::Weibull
            | Self::Cox(_)
            | Self::Multinomial { .. }
            | Self::Matched { .. }
            | Self::Effects(_) => 0,
        }
    }

    /// Whether [`Parameters::variances`] mean anything.
    pub fn has_variances(&self) -> bool {
        matches!(self, Self::Gaussian { .. } | Self::TruncatedGaussian { .. } | Self::Effects(_))
    }

    /// Whether a baseline, thresholds or the sets take the intercept's place.
    pub fn absorbs_intercept(&self) -> bool {
        matches!(self, Self::Cox(_) | Self::Ordinal { .. } | Self::Matched { .. })
    }

    /// Its form as an exponential family in one linear predictor, if it has one. The log-density is
    /// then concave in that predictor.
    pub fn exponential(&self) -> Option<Exponential> {
        match self {
            Self::Gaussian { .. } => Some(Exponential::Gaussian),
            Self::Binomial => Some(Exponential::Binomial),
            Self::Poisson | Self::Weibull | Self::Cox(_) => Some(Exponential::Poisson),
            Self::TruncatedPoisson { bounds } => Some(Exponential::TruncatedPoisson(*bounds)),
            Self::TruncatedGaussian { .. }
            | Self::Flexible(_)
            | Self::Multinomial { .. }
            | Self::Ordinal { .. }
            | Self::NegativeBinomial
            | Self::Matched { .. }
            | Self::Effects(_) => None,
        }
    }

    /// Writes each row's log-density and its derivatives in `eta`. The family must be [`Self::exponential`].
    pub fn differentiate(&self, variance: f64, y: &[f64], eta: &[f64], out: &mut Derivatives) {
        self.exponential().expect("an exponential family").differentiate(variance, y, eta, out);
    }

    /// Whether [`Self::derivatives`] exist. The log-density is then concave in the one linear predictor.
    pub fn is_log_concave(&self) -> bool {
        matches!(self, Self::Flexible(_) | Self::NegativeBinomial) || self.exponential().is_some()
    }

    /// Whether the log-density is quadratic in the linear predictor.
    pub fn is_quadratic(&self) -> bool {
        matches!(self, Self::Gaussian { .. })
            || matches!(self, Self::Flexible(scale) if scale.recording.is_exact())
    }

    /// [`Self::log_density`] with its derivatives in `eta`, for a family that [`Self::is_log_concave`].
    pub fn derivatives(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Derivatives {
        if let Self::Flexible(scale) = self {
            return Transformation::new(scale, &parameters.coefficients).differentiate(y, eta);
        }
        if let Self::NegativeBinomial = self {
            return negative_binomial::differentiate(parameters.overdispersion(), y, eta);
        }
        let mut derivatives = Derivatives::default();
        self.differentiate(parameters.variance, y, eta, &mut derivatives);
        derivatives
    }

    /// Each row's log-density, less what depends on `y` alone. `eta` holds one linear predictor after
    /// another.
    pub fn log_density(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Vec<f64> {
        match self {
            Self::Gaussian { .. }
            | Self::Binomial
            | Self::Poisson
            | Self::Weibull
            | Self::Cox(_)
            | Self::NegativeBinomial
            | Self::TruncatedPoisson { .. } => self.derivatives(parameters, y, eta).value,
            Self::Matched { .. } => y.iter().zip(eta).map(|(case, eta)| case * eta).collect(),
            Self::Flexible(scale) => Transformation::new(scale, &parameters.coefficients).log_density(y, eta),
            Self::TruncatedGaussian { bounds, .. } => {
                truncated_gaussian::log_density(y, eta, parameters.variance, *bounds)
            }
            Self::Multinomial { .. } | Self::Ordinal { .. } => {
                let table = self.log_probabilities(parameters, eta);
                let density = |(row, &level): (usize, &f64)| table[level as usize * y.len() + row];
                y.iter().enumerate().map(density).collect()
            }
            Self::Effects(_) => unreachable!("random effects are never a factor"),
        }
    }

    /// For a family with levels: every row's log-probability of the first level, then every row's of
    /// the second, and so on.
    pub fn log_probabilities(&self, parameters: &Parameters, eta: &[f64]) -> Vec<f64> {
        match self {
            Self::Ordinal { .. } => {
                let thresholds =
                    &parameters.coefficients[parameters.coefficients.len() - self.shape_parameters()..];
                ordinal::log_probabilities(thresholds, eta)
            }
            Self::Binomial | Self::Multinomial { .. } => {
                multinomial::log_probabilities(eta, eta.len() / self.predictors())
            }
            Self::Gaussian { .. }
            | Self::TruncatedGaussian { .. }
            | Self::Flexible(_)
            | Self::Poisson
            | Self::TruncatedPoisson { .. }
            | Self::Weibull
            | Self::Cox(_)
            | Self::NegativeBinomial
            | Self::Matched { .. }
            | Self::Effects(_) => unreachable!("only a family with levels is enumerated"),
        }
    }

    /// For each response, a bound on [`Self::log_density`] over all linear predictors, or `None` if
    /// the family has no such bound.
    pub fn ceiling(&self, parameters: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        let mut ceiling = y.to_vec();
        match self {
            Self::Gaussian { .. } => ceiling.fill(-0.5 * parameters.variance.ln()),
            Self::Flexible(scale) => {
                ceiling = Transformation::new(scale, &parameters.coefficients).ceiling(y)
            }
            Self::Multinomial { .. } | Self::Ordinal { .. } => ceiling.fill(0.0),
            Self::Binomial => {
                // A share of several trials is likeliest at that same probability.
                let is_share = |y: f64| y > 0.0 && y < 1.0;
                apply(
                    &mut ceiling,
                    |y| if is_share(y) { y * y.ln() + (1.0 - y) * (-y).ln_1p() } else { 0.0 },
                );
            }
            Self::NegativeBinomial => {
                apply(&mut ceiling, |y| negative_binomial::ceiling(parameters.overdispersion(), y))
            }
            Self::Poisson | Self::Weibull | Self::Cox(_) => {
                // `y * eta - exp(eta)` peaks at `eta = ln y`. For 0 and 1 that peak is `-y`.
                apply(&mut ceiling, |y| if y > 1.0 { y * y.ln() - y } else { -y });
            }
            Self::TruncatedGaussian { .. }
            | Self::TruncatedPoisson { .. }
            | Self::Matched { .. }
            | Self::Effects(_) => return None,
        }
        Some(ceiling)
    }
}
