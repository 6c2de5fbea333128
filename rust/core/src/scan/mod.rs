//! Tests of many markers, each adjusted for a model's covariates.
//!
//! `wald` fits the Cox model again for each marker, in each completed data set. `score` needs one fit for
//! all markers, from `fitted`, and takes its far p-values from `saddlepoint`.

mod adjusting;
pub mod files;
mod fitted;
mod markers;
mod null_fit;
mod saddlepoint;
mod score;
#[cfg(test)]
mod tests;
mod wald;

pub use fitted::{Fitted, fitted};
pub use markers::{Calls, Markers, Summary};
pub use score::{NullModel, Score, ScoreScan};
pub use wald::WaldScan;

/// Whether a marker could be tested, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Ok,
    Monomorphic,
    /// The covariates span it.
    Collinear,
    Diverging,
}

/// The results of consecutive jobs, or the first fault in a file.
fn joined<T>(jobs: Vec<files::Reading<Vec<T>>>) -> files::Reading<Vec<T>> {
    Ok(jobs.into_iter().collect::<files::Reading<Vec<_>>>()?.into_iter().flatten().collect())
}

/// One marker's result. The `test` means nothing unless the status is `Ok`.
pub struct Scanned<Test> {
    pub status: Status,
    pub summary: Summary,
    pub test: Test,
}
