//! The likelihoods of which models and chains are made.
//!
//! `data` and `likelihood` say what each reads and must answer, each has a file, and `family` lists them.
//!
//! The files use the same symbols. A row has standardised features `x`, a response `y`, a weight `w`
//! and a linear predictor `eta = offset + x'b`, and `sum` runs over rows. The score is the gradient of
//! the log-likelihood, and the information is minus its Hessian. An `expand` function returns them
//! at the point `at`, up to the `order` asked for.

pub(crate) mod data;
pub(crate) mod glm;
mod likelihood;
mod truncated_poisson;

mod canonical;
pub(crate) mod cox;
mod effects;
pub(crate) mod flexible;
pub(crate) mod gaussian;
pub(crate) mod matched;
mod multinomial;
pub(crate) mod negative_binomial;
mod ordinal;
mod parametric;
pub(crate) mod repeated;
mod replicates;
pub(crate) mod truncated_gaussian;
pub(crate) mod weibull;

mod family;

pub use cox::risk_sets::{RiskSets, Ties};
pub use data::{Jumps, Parameters, Purpose};
pub use effects::Effects;
pub use family::Family;
pub use flexible::Transformation;
pub use glm::{Derivatives, Exponential};
pub use likelihood::{Baseline, Likelihood};
pub use truncated_poisson::CountsBetween;
