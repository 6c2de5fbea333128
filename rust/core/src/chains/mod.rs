//! Chains: their state, the steps of a sweep, and fits to the data that they complete.

mod completions;
mod fill;
mod imputation;
mod joint;
mod plan;
mod recentring;
mod step;
mod term;

pub use completions::{Completions, Fitted};
pub use plan::{Chain, Plan, Progress};
