//! The regressions of which models and chains are made.
//!
//! `data` and `prior` hold what likelihoods share. Each likelihood has a file that imports no other
//! likelihood's. `family` and `regression` sit above them all, and dispatch.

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

pub use data::{Draw, Parameters, Purpose};
pub use family::Family;
pub use glm::{Derivatives, Exponential};
pub use regression::Regression;
pub use risk_sets::{RiskSets, Ties};
pub use truncated_poisson::CountsBetween;
