//! One likelihood a file, the baseline hazards and the bootstrap.

mod analysis;
mod bootstrap;
mod cox;
mod cure;
mod estimate;
mod family;
mod gaussian;
mod glm;
mod multinomial;
mod ordinal;
mod regression;
mod risk_sets;
mod truncated;

pub use analysis::Analysis;
pub use bootstrap::Subjects;
pub use estimate::Estimate;
pub use family::{Derivatives, Family};
pub use regression::{Draw, Parameters, Purpose, Regression};
pub use truncated::{Bounds, CountsBetween};
