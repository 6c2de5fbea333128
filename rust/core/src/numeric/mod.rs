//! Vector kernels, small dense algebra, Newton's method, random streams and threads.

#[macro_use]
mod lanes;

pub mod cholesky;
pub mod crew;
pub mod elementwise;
pub mod matrix;
pub mod newton;
pub mod normal;
pub mod products;
pub mod random;
pub mod risk_walk;

pub use lanes::{level_name, wide};

/// The dot product of two short vectors.
#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `target += factor * source`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// `values[i]` for each `i` in `positions`.
pub fn gather<T: Copy>(values: &[T], positions: &[u32]) -> Vec<T> {
    positions.iter().map(|&i| values[i as usize]).collect()
}
