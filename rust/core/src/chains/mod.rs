//! Chains: their state, the steps of a sweep, and fits to the data that they complete.

mod bootstrap;
mod completions;
mod cross_products;
mod fill;
mod imputation;
mod joint;
mod matching;
mod moves;
mod pilot;
mod plan;
mod product;
mod repeated;
mod resampling;
mod step;
mod term;

pub use bootstrap::{Bootstrap, Replicate};
pub use completions::{Completions, Fitted};
pub use plan::{Chain, Plan, Progress};
