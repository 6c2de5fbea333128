//! The models that users fit: one likelihood a file, their baseline hazards and the bootstrap.

mod analysis;
mod baseline;
mod bootstrap;
mod conditional_logit;
mod cook_kosorok;
mod cure;
mod estimate;
mod glmm;
mod influence;
mod mixed;
mod mixture;
mod mixture_likelihood;
mod random_design;
mod repeated;

pub use analysis::Analysis;
pub use bootstrap::Subjects;
pub use estimate::{Estimate, VarianceParameters};
pub use mixture::matching;
