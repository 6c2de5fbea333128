//! What a sampler knows of its target.

/// A density for each cell, known up to a constant.
pub trait Kernel {
    /// The log-density at one point for each entry of `cells`, which may repeat. A point's coordinates
    /// are adjacent in `points`. Impossible points give minus infinity or NaN.
    fn log_density(&self, cells: &[u32], points: &[f64]) -> Vec<f64>;
}
