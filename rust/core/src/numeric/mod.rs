//! Vector kernels, small dense algebra, Newton's method, Hamiltonian steps, random streams and threads.

#[macro_use]
mod lanes;

pub mod bounds;
pub mod cholesky;
pub mod concordance;
pub mod elementwise;
pub mod hamiltonian;
pub mod hermite;
pub mod intervals;
pub mod masses;
pub mod matrix;
pub mod newton;
pub mod normal;
pub mod products;
pub mod random;
pub mod recording;
pub mod risk_walk;
pub mod runs;
pub mod sorting;
pub mod workers;

pub use lanes::{level_name, wide};

/// The dot product, over the shorter vector's length. Only long ones repay a call to the vector kernel.
#[inline]
pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    match a.len().min(b.len()) {
        ..24 => a.iter().zip(b).map(|(a, b)| a * b).sum(),
        length => products::dots([a], &b[..length])[0],
    }
}

/// `target += factor * source`.
#[inline(always)]
pub fn add_scaled(target: &mut [f64], factor: f64, source: &[f64]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}

/// Replaces each of `out` by `operation` of it and `values[i]`, for each `i` in `positions`. Vector
/// gathers are slower on many processors.
#[inline(always)]
pub fn gather_with(values: &[f64], positions: &[u32], out: &mut [f64], operation: impl Fn(f64, f64) -> f64) {
    let ((fours, rest), (places, last)) = (out.as_chunks_mut::<4>(), positions.as_chunks::<4>());
    for (out, places) in fours.iter_mut().zip(places) {
        let read = |k: usize| values[places[k] as usize];
        let ([a, b, c, d], [w, x, y, z]) = (*out, [read(0), read(1), read(2), read(3)]);
        *out = [operation(a, w), operation(b, x), operation(c, y), operation(d, z)];
    }
    rest.iter_mut().zip(last).for_each(|(out, &i)| *out = operation(*out, values[i as usize]));
}

/// `values[i]` for each `i` in `positions`.
pub fn gather<T: Copy>(values: &[T], positions: &[u32]) -> Vec<T> {
    positions.iter().map(|&i| values[i as usize]).collect()
}
