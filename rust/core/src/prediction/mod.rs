//! Prediction models: the lasso, the filling of a new row's gaps, and the resamples that validate both.

mod fills;
mod lasso;
mod margins;
mod samples;

pub use fills::{FillModel, Filler, Program};
pub use lasso::{Lasso, Path};
pub use samples::{Sample, Sampler};
