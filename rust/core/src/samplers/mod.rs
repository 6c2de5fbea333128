//! Draws from a kernel, for many cells at once. Nothing here knows which model a kernel came from.

pub mod donors;
pub mod enumeration;
pub mod envelope;
pub mod interweaving;
pub mod proposal;
pub mod rejection;
pub mod slice;

#[cfg(test)]
mod tests;

/// A density for each cell, known up to a constant.
pub trait Kernel {
    /// At one point for each entry of `cells`, which may repeat. A point's coordinates are adjacent
    /// in `points`. Impossible points give minus infinity or NaN.
    fn log_density(&self, cells: &[u32], points: &[f64]) -> Vec<f64>;
}
