//! One likelihood a file, the baseline hazards and the bootstrap.

mod analysis;
mod baseline;
mod bootstrap;
mod conditional_logit;
mod cook_kosorok;
mod cox;
mod cure;
mod effects;
mod estimate;
mod family;
mod gaussian;
mod glm;
mod mixed;
mod mixture;
mod mixture_likelihood;
mod multinomial;
mod ordinal;
mod regression;
mod risk_sets;
mod single_case;
mod truncated;

pub use analysis::Analysis;
pub use bootstrap::Subjects;
pub use estimate::Estimate;
pub use family::{Derivatives, Family};
pub use mixture::matching;
pub use regression::{Draw, Parameters, Purpose, Regression};
pub use risk_sets::{RiskSets, Ties};
pub use truncated::{Bounds, CountsBetween};
