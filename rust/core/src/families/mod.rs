//! The regressions of which models and chains are made.
//!
//! `data`, `prior`, `posterior`, `roots`, `risk_sets`, `scale` and `truncated_poisson` hold what likelihoods
//! share. Each likelihood has a file. `family`, `regression`, `draws` and `storing` sit above them, and
//! dispatch.
//!
//! The files use the same symbols. A row has standardised features `x`, a response `y`, a weight `w`
//! and a linear predictor `eta = offset + x'b`, and `sum` runs over rows. The score is the gradient of
//! the log-likelihood, and the information is minus its Hessian. An `expand` function returns them
//! at the point `at`, up to the `order` asked for.

pub(crate) mod data;
mod posterior;
mod prior;
mod roots;
mod scale;

pub(crate) mod cox;
mod effects;
mod flexible;
pub(crate) mod gaussian;
mod glm;
pub(crate) mod matched;
pub(crate) mod multinomial;
pub(crate) mod negative_binomial;
pub(crate) mod ordinal;
mod perturbation;
mod ridge;
mod risk_sets;
mod shrinkage;
mod single_case;
mod truncated_gaussian;
mod truncated_poisson;
pub(crate) mod weibull;

mod draws;
mod family;
mod regression;
mod storing;

#[cfg(test)]
mod tests;

pub use data::{Draw, Parameters, Purpose};
pub use draws::Memory;
pub use effects::Effects;
pub use family::Family;
pub use flexible::Transformation;
pub use glm::{Derivatives, Exponential};
pub use posterior::Guide;
pub use regression::Regression;
pub use risk_sets::{Jumps, RiskSets, Ties};
pub use truncated_poisson::CountsBetween;
