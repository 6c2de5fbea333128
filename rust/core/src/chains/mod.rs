//! Chains: their state, the steps of a sweep, and fits to the data that they complete.

mod bootstrap;
mod completions;
mod components;
mod cross_products;
mod expectation;
mod fill;
mod imputation;
mod joint;
mod moves;
mod new_rows;
mod pilot;
mod plan;
mod recovery;
mod resampling;
mod residuals;
mod step;

pub use bootstrap::{Bootstrap, Replicate};
pub use completions::{Completions, Fitted};
pub use new_rows::Applying;
pub use plan::{Chain, Plan, Progress};
pub use recovery::{Learnt, Recovery};
pub use resampling::{Resample, Resampling};
pub use residuals::Residuals;
