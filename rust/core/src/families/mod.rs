//! The regressions of which models and chains are made.
//!
//! `data`, `prior`, `risk_sets` and `truncated_poisson` hold what likelihoods share. Each likelihood has
//! a file that imports no other likelihood's. `family` and `regression` sit above them all, and dispatch.
//!
//! The files use the same symbols. A row has standardised features `x`, a response `y`, a weight `w`
//! and a linear predictor `eta = offset + x'b`, and `sum` runs over rows. The score is the gradient of
//! the log-likelihood, and the information is minus its Hessian. An `expand` function returns all three
//! at the point `at`.

pub(crate) mod data;
mod prior;

pub(crate) mod cox;
mod effects;
pub(crate) mod gaussian;
mod glm;
mod multinomial;
mod ordinal;
mod risk_sets;
mod truncated_gaussian;
mod truncated_poisson;
pub(crate) mod weibull;

mod family;
mod regression;

#[cfg(test)]
mod tests;

pub use data::{Draw, Parameters, Purpose};
pub use effects::Effects;
pub use family::Family;
pub use glm::{Derivatives, Exponential};
pub use regression::Regression;
pub use risk_sets::{RiskSets, Ties};
pub use truncated_poisson::CountsBetween;
