//! One row's log-density as a function of its linear predictor, for fits and samplers alike.

use serde::Deserialize;

use super::effects::Effects;
use super::risk_sets::RiskSets;
use super::truncated::{self, Bounds, CountsBetween};
use super::{Parameters, multinomial, ordinal};
use crate::numeric::elementwise::{apply, exp, logistic};
use crate::numeric::wide;

#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "name", rename_all = "snake_case")]
pub enum Family {
    Gaussian {
        /// A prior guess at the variance, worth one observation, that keeps it off zero.
        #[serde(default)]
        prior_variance: Option<f64>,
    },
    TruncatedGaussian {
        bounds: Bounds,
    },
    Binomial,
    Poisson,
    TruncatedPoisson {
        bounds: Bounds,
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
    /// No regression at all: it has a row for each subject, and is only ever a column's own model.
    Effects(Effects),
}

/// Log-densities, with their first derivatives and minus their second in the linear predictor.
#[derive(Default)]
pub struct Derivatives {
    pub value: Vec<f64>,
    pub slope: Vec<f64>,
    pub curvature: Vec<f64>,
}

impl Derivatives {
    /// Writes all three in one pass, from the response, the linear predictor, and the value and slope so far.
    #[inline(always)]
    fn rewrite(&mut self, y: &[f64], eta: &[f64], row: impl Fn(f64, f64, [f64; 2]) -> [f64; 3]) {
        let outputs = self.value.iter_mut().zip(&mut self.slope).zip(&mut self.curvature);
        wide(
            #[inline(always)]
            move || {
                for (((value, slope), curvature), (&y, &eta)) in outputs.zip(y.iter().zip(eta)) {
                    [*value, *slope, *curvature] = row(y, eta, [*value, *slope]);
                }
            },
        );
    }
}

impl Family {
    /// How many linear predictors a row has.
    pub fn predictors(&self) -> usize {
        if let Self::Multinomial { levels } = self { levels - 1 } else { 1 }
    }

    /// Whether [`Self::differentiate`] applies: one linear predictor and a concave log-density.
    pub fn is_smooth(&self) -> bool {
        !matches!(self, Self::TruncatedGaussian { .. } | Self::Multinomial { .. } | Self::Ordinal { .. })
    }

    /// Terms that depend on the response alone are left out.
    pub fn differentiate(&self, variance: f64, y: &[f64], eta: &[f64], out: &mut Derivatives) {
        let Derivatives { value, slope, curvature } = out;
        for part in [&mut *value, &mut *slope, &mut *curvature] {
            part.resize(eta.len(), 0.0);
        }
        match self {
            Self::Gaussian { .. } => {
                let (precision, constant) = (1.0 / variance, -0.5 * variance.ln());
                out.rewrite(y, eta, move |y, eta, _| {
                    [constant - 0.5 * precision * (y - eta) * (y - eta), precision * (y - eta), precision]
                });
            }
            Self::Binomial => {
                logistic(eta, value, slope);
                out.rewrite(y, eta, |y, eta, [softplus, p]| [y * eta - softplus, y - p, p * (1.0 - p)]);
            }
            Self::TruncatedPoisson { bounds } => out.rewrite(y, eta, |y, eta, _| {
                let (log_total, mean, variance) = CountsBetween::new(eta, *bounds).cumulants();
                [y * eta - log_total, y - mean, variance]
            }),
            _ => {
                value.copy_from_slice(eta);
                exp(value);
                out.rewrite(y, eta, |y, eta, [mean, _]| [y * eta - mean, y - mean, mean]);
            }
        }
    }

    /// `eta` holds one linear predictor after another.
    pub fn log_density(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Vec<f64> {
        match self {
            _ if self.is_smooth() => {
                let mut derivatives = Derivatives::default();
                self.differentiate(parameters.variance, y, eta, &mut derivatives);
                derivatives.value
            }
            Self::TruncatedGaussian { bounds } => {
                let density = |(&y, &mean)| truncated::log_density(y, mean, parameters.variance, *bounds);
                y.iter().zip(eta).map(density).collect()
            }
            _ => {
                let table = self.log_probabilities(parameters, eta);
                y.iter().enumerate().map(|(row, &level)| table[level as usize * y.len() + row]).collect()
            }
        }
    }

    /// For a discrete family, the log-probabilities of the first level, then the second, and so on.
    pub fn log_probabilities(&self, parameters: &Parameters, eta: &[f64]) -> Vec<f64> {
        match *self {
            Self::Ordinal { levels } => {
                let thresholds = &parameters.coefficients[parameters.coefficients.len() + 1 - levels..];
                ordinal::log_probabilities(thresholds, eta)
            }
            _ => multinomial::log_probabilities(eta, eta.len() / self.predictors()),
        }
    }

    /// The largest log-density that any linear predictor gives each response, if there is one.
    pub fn ceiling(&self, parameters: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        let mut ceiling = y.to_vec();
        match self {
            Self::Gaussian { .. } => ceiling.fill(-0.5 * parameters.variance.ln()),
            Self::Binomial | Self::Multinomial { .. } | Self::Ordinal { .. } => ceiling.fill(0.0),
            Self::Poisson | Self::Weibull | Self::Cox(_) => {
                apply(&mut ceiling, |y| if y > 1.0 { y * y.ln() - y } else { -y });
            }
            Self::TruncatedGaussian { .. } | Self::TruncatedPoisson { .. } | Self::Effects(_) => return None,
        }
        Some(ceiling)
    }
}
