//! Random streams named by a seed and a path, so that no draw depends on a thread.

use rand::{RngExt, SeedableRng};
use rand_distr::{Distribution, Exp1, Gamma, StandardNormal};
use rand_xoshiro::{SplitMix64, Xoshiro256PlusPlus};

/// A source of random numbers. Whatever draws takes one as an argument.
pub type Stream = Xoshiro256PlusPlus;

/// The stream at `path` (such as chain, sweep, step) under `seed`.
pub fn stream(seed: u64, path: &[u64]) -> Stream {
    let scramble = |key: u64| SplitMix64::seed_from_u64(key).random::<u64>();
    Stream::seed_from_u64(path.iter().fold(scramble(seed), |key, &part| scramble(key ^ part)))
}

/// A draw from `[0, 1)`.
#[inline]
pub fn uniform(stream: &mut Stream) -> f64 {
    stream.random()
}

/// A whole number below `count`.
#[inline]
pub fn below(count: usize, stream: &mut Stream) -> usize {
    stream.random_range(0..count)
}

/// How often each of `count` items comes up in as many draws with replacement.
pub fn resample(count: usize, stream: &mut Stream) -> Vec<u32> {
    let (mut copies, mut copy) = (vec![0; count], stream.clone());
    for _ in 0..count {
        // The high word of a product, whose bias is below count / 2^64.
        copies[((u128::from(copy.random::<u64>()) * count as u128) >> 64) as usize] += 1;
    }
    *stream = copy;
    copies
}

/// A normal draw with mean zero and variance one.
#[inline]
pub fn standard_normal(stream: &mut Stream) -> f64 {
    StandardNormal.sample(stream)
}

/// Overwrites `values` with standard normal draws. It works on a copy of the stream, which can then stay
/// in registers.
pub fn fill_normal(values: &mut [f64], stream: &mut Stream) {
    let mut copy = stream.clone();
    values.fill_with(|| StandardNormal.sample(&mut copy));
    *stream = copy;
}

/// An exponential draw with mean one. Its negative is the logarithm of a uniform.
#[inline]
pub fn exponential(stream: &mut Stream) -> f64 {
    Exp1.sample(stream)
}

/// A chi-squared draw; NaN unless `degrees` is positive.
pub fn chi_squared(degrees: f64, stream: &mut Stream) -> f64 {
    Gamma::new(degrees / 2.0, 2.0).map_or(f64::NAN, |gamma| gamma.sample(stream))
}

/// A random choice of `most` of the rows, in their order; or all, if they are no more (Knuth's algorithm S).
pub fn rising_sample(mut rows: Vec<u32>, most: usize, stream: &mut Stream) -> Vec<u32> {
    let (count, mut kept) = (rows.len(), 0);
    for place in 0..if count > most { count } else { 0 } {
        rows[kept] = rows[place];
        kept += usize::from(below(count - place, stream) < most - kept);
    }
    rows.truncate(most);
    rows
}
