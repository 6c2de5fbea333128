//! The families by name. This is the one place that lists them all.

use std::ops::{Deref, DerefMut};

use serde::Deserialize;

use super::canonical::{Binomial, Poisson, TruncatedPoisson};
use super::cox::risk_sets::RiskSets;
use super::effects::Effects;
use super::flexible::scale::Scale;
use super::gaussian::Gaussian;
use super::likelihood::Likelihood;
use super::matched::Matched;
use super::multinomial::Multinomial;
use super::negative_binomial::NegativeBinomial;
use super::ordinal::Ordinal;
use super::parametric::Parametric;
use super::repeated::Repeated;
use super::replicates::Replicates;
use super::truncated_gaussian::TruncatedGaussian;
use super::weibull::Weibull;

macro_rules! families {
    ($($name:ident($likelihood:ty),)*) => {
        /// A [`Likelihood`], as Python names it.
        #[derive(Clone, Debug, Deserialize)]
        #[allow(clippy::large_enum_variant, reason = "a plan holds a few, and never moves them")]
        #[serde(tag = "type", rename_all = "snake_case")]
        pub enum Family {
            $($name($likelihood),)*
        }

        impl Deref for Family {
            type Target = dyn Likelihood;

            fn deref(&self) -> &Self::Target {
                match self {
                    $(Self::$name(likelihood) => likelihood,)*
                }
            }
        }

        impl DerefMut for Family {
            fn deref_mut(&mut self) -> &mut Self::Target {
                match self {
                    $(Self::$name(likelihood) => likelihood,)*
                }
            }
        }
    };
}

families! {
    Gaussian(Gaussian),
    TruncatedGaussian(TruncatedGaussian),
    Flexible(Scale),
    Repeated(Repeated),
    Replicates(Replicates),
    Binomial(Binomial),
    Poisson(Poisson),
    TruncatedPoisson(TruncatedPoisson),
    NegativeBinomial(NegativeBinomial),
    Multinomial(Multinomial),
    Ordinal(Ordinal),
    Matched(Matched),
    Weibull(Weibull),
    Parametric(Parametric),
    Cox(RiskSets),
    Effects(Effects),
}
