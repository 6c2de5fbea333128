//! Tests of many markers, each adjusted for a model's covariates.
//!
//! `wald` fits the Cox model again for each marker, in each completed data set. `score` needs one fit for
//! all markers, from `fitted`, and takes its far p-values from `saddlepoint`.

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

/// One marker's result. The `test` means nothing unless the status is `Ok`.
pub struct Scanned<Test> {
    pub status: Status,
    pub summary: Summary,
    pub test: Test,
}
