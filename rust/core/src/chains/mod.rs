//! Chains: their state, the steps of a sweep, and fits to the data that they complete.

mod bootstrap;
mod completions;
mod cross_products;
mod expectation;
mod fill;
mod imputation;
mod joint;
mod learning;
mod matching;
mod moves;
mod new_rows;
mod pilot;
mod plan;
mod product;
mod repeated;
mod resampling;
mod step;
mod term;

pub use bootstrap::{Bootstrap, Replicate};
pub use completions::{Completions, Fitted};
pub use learning::{Course, Learnt};
pub use new_rows::Applying;
pub use plan::{Chain, Plan, Progress};
