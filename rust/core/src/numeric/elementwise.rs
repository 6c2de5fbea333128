//! `exp`, `ln` and the logistic function over slices, accurate to a few units in the last place.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

use pulp::Simd;

use super::lanes::{Lanes, wide};

/// Adding this to a small whole number puts it in the low bits of a float's upper word.
const UPPER_WORD: f64 = (1 << 20) as f64;
const EXPONENT_BIAS: f64 = 1023.0;

/// `exp` of each lane: zero below -708, and infinite above 709.
#[inline(always)]
pub(super) fn exp_lanes<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    const ROUNDER: f64 = 1.5 * (1u64 << 52) as f64;
    const LN_2_HIGH: f64 = 0.693_359_375;
    const LN_2_LOW: f64 = -2.121_944_400_546_905_8e-4;
    if S::F64_LANES == 1 {
        return x.constant(x.sum().exp());
    }
    let simd = x.simd;
    let power = (x * LOG2_E + ROUNDER) - ROUNDER;
    let rest = power.mul_add(x.constant(-LN_2_LOW), power.mul_add(x.constant(-LN_2_HIGH), x));
    // The even and odd halves of the series run side by side, which halves the latency.
    let square = rest * rest;
    let even = [1.0 / 479_001_600.0, 1.0 / 3_628_800.0, 1.0 / 40_320.0, 1.0 / 720.0, 1.0 / 24.0, 0.5, 1.0];
    let odd = [1.0 / 39_916_800.0, 1.0 / 362_880.0, 1.0 / 5040.0, 1.0 / 120.0, 1.0 / 6.0, 1.0];
    let series = square.polynomial(odd).mul_add(rest, square.polynomial(even));
    let biased = bytemuck::cast((power + (UPPER_WORD + EXPONENT_BIAS)).raw);
    let scale = x.with(bytemuck::cast(simd.wrapping_dyn_shl_u32s(biased, simd.splat_u32s(20))));
    let in_range = x.if_below(-708.0, x.constant(0.0), series * scale);
    (-x).if_below(-709.0, x.constant(f64::INFINITY), in_range)
}

/// The size up to which [`exp_small`] is accurate.
pub(super) const SMALL: f64 = 1.0;

/// Half the work of the general one, and right to 2e-12, for `|x|` below [`SMALL`].
#[inline(always)]
pub(super) fn exp_small<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    // The series of `exp(x / 4)`.
    const fn term(k: u32) -> f64 {
        if k == 0 { 1.0 } else { term(k - 1) / (4 * k) as f64 }
    }
    let square = x * x;
    let odd = square.polynomial(const { [term(9), term(7), term(5), term(3), term(1)] });
    let root = odd.mul_add(x, square.polynomial(const { [term(8), term(6), term(4), term(2), 1.0] }));
    (root * root) * (root * root)
}

/// `ln((1 + s) / (1 - s))` for `|s| <= 0.172`.
#[inline(always)]
fn log_ratio<S: Simd>(s: Lanes<S>) -> Lanes<S> {
    let (square, fourth) = (s * s, (s * s) * (s * s));
    let first = fourth.polynomial([2.0 / 17.0, 2.0 / 13.0, 2.0 / 9.0, 2.0 / 5.0, 2.0]);
    let second = fourth.polynomial([2.0 / 19.0, 2.0 / 15.0, 2.0 / 11.0, 2.0 / 7.0, 2.0 / 3.0]);
    second.mul_add(square, first) * s
}

/// Right for positive normal numbers only.
#[inline(always)]
pub(super) fn ln_lanes<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    const MANTISSA: u64 = (1 << 52) - 1;
    if S::F64_LANES == 1 {
        return x.constant(x.sum().ln());
    }
    let simd = x.simd;
    let bits: S::u64s = bytemuck::cast(x.raw);
    let mantissa = simd.and_u64s(bits, simd.splat_u64s(MANTISSA));
    let fraction = x.with(bytemuck::cast(simd.or_u64s(mantissa, simd.splat_u64s(1f64.to_bits()))));
    let exponent = bytemuck::cast(simd.xor_u64s(bits, mantissa));
    let shifted = bytemuck::cast(simd.wrapping_dyn_shr_u32s(exponent, simd.splat_u32s(20)));
    let biased = simd.or_u64s(shifted, simd.splat_u64s(UPPER_WORD.to_bits()));
    let power = x.with(bytemuck::cast(biased)) - (UPPER_WORD + EXPONENT_BIAS);
    let power = fraction.if_below(SQRT_2, power, power + 1.0);
    let fraction = fraction.if_below(SQRT_2, fraction, fraction * 0.5);
    power * LN_2 + log_ratio((fraction - 1.0) / (fraction + 1.0))
}

/// `ln(1 + exp(x))` and `1 / (1 + exp(-x))`, given `small`, which is `exp(-|x|)`.
#[inline(always)]
fn logistic_lanes<S: Simd>(x: Lanes<S>, small: Lanes<S>) -> (Lanes<S>, Lanes<S>) {
    let zero = x.constant(0.0);
    let split = SQRT_2 - 1.0;
    let above = small.if_below(split, small, small - 1.0);
    let below = small.if_below(split, small + 2.0, small + 3.0);
    // Division is the slowest instruction here, so one serves both quotients.
    let inverse = x.constant(1.0) / (below * (small + 1.0));
    let log = log_ratio(above * (small + 1.0) * inverse) + small.if_below(split, zero, x.constant(LN_2));
    let upper = below * inverse;
    (x.if_below(0.0, zero, x) + log, x.if_below(0.0, small * upper, upper))
}

/// Replaces each value by its exponential.
pub fn exp(values: &mut [f64]) {
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, values: &mut [f64]) {
        for chunk in values.chunks_mut(S::F64_LANES) {
            exp_lanes(Lanes::load(simd, chunk)).store(chunk);
        }
    }
    dispatch!(kernel(values));
}

/// Replaces each value by its natural logarithm.
pub fn ln(values: &mut [f64]) {
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, values: &mut [f64]) {
        let ordinary = |x: &f64| (f64::MIN_POSITIVE..=f64::MAX).contains(x);
        if !values.iter().fold(true, |all, x| all & ordinary(x)) {
            return values.iter_mut().for_each(|x| *x = x.ln());
        }
        for chunk in values.chunks_mut(S::F64_LANES) {
            ln_lanes(Lanes::load(simd, chunk)).store(chunk);
        }
    }
    dispatch!(kernel(values));
}

/// Writes `ln(1 + exp(x))` to `softplus` and its derivative to `probability`.
pub fn logistic(x: &[f64], softplus: &mut [f64], probability: &mut [f64]) {
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, x: &[f64], softplus: &mut [f64], probability: &mut [f64]) {
        // Two short chains of dependent instructions overlap better than one long one.
        for (x, small) in x.chunks(S::F64_LANES).zip(softplus.chunks_mut(S::F64_LANES)) {
            exp_lanes(-Lanes::load(simd, x).abs()).store(small);
        }
        let outputs = softplus.chunks_mut(S::F64_LANES).zip(probability.chunks_mut(S::F64_LANES));
        for (x, (softplus, probability)) in x.chunks(S::F64_LANES).zip(outputs) {
            let (log, share) = logistic_lanes(Lanes::load(simd, x), Lanes::load(simd, softplus));
            log.store(softplus);
            share.store(probability);
        }
    }
    dispatch!(kernel(x, softplus, probability));
}

/// The sum of a long vector. Its last digits depend on the instruction set.
pub fn sum(values: &[f64]) -> f64 {
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, values: &[f64]) -> f64 {
        let mut total = Lanes::splat(simd, 0.0);
        for chunk in values.chunks(S::F64_LANES) {
            total = total + Lanes::load(simd, chunk);
        }
        total.sum()
    }
    dispatch!(kernel(values))
}

/// The dot product of two long vectors.
pub fn inner(a: &[f64], b: &[f64]) -> f64 {
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, a: &[f64], b: &[f64]) -> f64 {
        let mut total = Lanes::splat(simd, 0.0);
        for (a, b) in a.chunks(S::F64_LANES).zip(b.chunks(S::F64_LANES)) {
            total = Lanes::load(simd, a).mul_add(Lanes::load(simd, b), total);
        }
        total.sum()
    }
    dispatch!(kernel(a, b))
}

/// For each of a few codes from zero up, the sum of each vector where `codes` has that one. A pass for each
/// code beats one pass in which every row waits for the last sum of its code.
pub fn sums_by_code<const N: usize>(codes: &[f64], vectors: [&[f64]; N], totals: &mut [[f64; N]]) {
    #[inline(always)]
    fn kernel<S: Simd, const N: usize>(
        simd: S,
        codes: &[f64],
        vectors: [&[f64]; N],
        totals: &mut [[f64; N]],
    ) {
        let ((whole, rest), zero) = (S::as_simd_f64s(codes), Lanes::splat(simd, 0.0));
        let mut heads: [&[S::f64s]; N] = [&[]; N];
        for (head, vector) in heads.iter_mut().zip(vectors) {
            *head = &S::as_simd_f64s(vector).0[..whole.len()];
        }
        for (code, totals) in totals.iter_mut().enumerate() {
            let mut sums = [zero; N];
            for (i, &own) in whole.iter().enumerate() {
                let distance = (zero.with(own) - code as f64).abs();
                for k in 0..N {
                    sums[k] = distance.if_below(0.5, sums[k] + zero.with(heads[k][i]), sums[k]);
                }
            }
            (0..N).for_each(|k| totals[k] += sums[k].sum());
        }
        for (i, &code) in (codes.len() - rest.len()..).zip(rest) {
            (0..N).for_each(|k| totals[code as usize][k] += vectors[k][i]);
        }
    }
    dispatch!(kernel(codes, vectors, totals));
}

/// The lowest and highest values that are not NaN; infinity and minus infinity if there are none.
pub fn extremes(values: &[f64]) -> (f64, f64) {
    const WIDTH: usize = 8;
    wide(
        #[inline(always)]
        || {
            let (mut low, mut high) = ([f64::INFINITY; WIDTH], [f64::NEG_INFINITY; WIDTH]);
            let (chunks, rest) = values.as_chunks::<WIDTH>();
            for chunk in chunks {
                for k in 0..WIDTH {
                    low[k] = if chunk[k] < low[k] { chunk[k] } else { low[k] };
                    high[k] = if chunk[k] > high[k] { chunk[k] } else { high[k] };
                }
            }
            let (lows, highs) = (low.iter().chain(rest).copied(), high.iter().chain(rest).copied());
            (lows.fold(f64::INFINITY, f64::min), highs.fold(f64::NEG_INFINITY, f64::max))
        },
    )
}

/// Replaces each value by `operation(value, other)`, in a loop that the compiler vectorises.
#[inline(always)]
pub fn update(values: &mut [f64], others: &[f64], operation: impl Fn(f64, f64) -> f64) {
    wide(
        #[inline(always)]
        || values.iter_mut().zip(others).for_each(|(x, &other)| *x = operation(*x, other)),
    );
}

/// Replaces each value by `operation(value)`, in a loop that the compiler vectorises.
#[inline(always)]
pub fn apply(values: &mut [f64], operation: impl Fn(f64) -> f64) {
    wide(
        #[inline(always)]
        || values.iter_mut().for_each(|x| *x = operation(*x)),
    );
}

/// Replaces each value by the line through the points `(xs[k], ys[k])`, which runs on straight beyond
/// both ends. `xs` must rise.
pub fn broken_line(xs: &[f64], ys: &[f64], values: &mut [f64]) {
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, pieces: &[[f64; 3]], values: &mut [f64]) {
        for chunk in values.chunks_mut(S::F64_LANES) {
            let x = Lanes::load(simd, chunk);
            let piece =
                |[start, height, slope]: [f64; 3]| (x - start).mul_add(x.constant(slope), x.constant(height));
            let mut y = piece(pieces[0]);
            for &next in &pieces[1..] {
                y = x.if_below(next[0], y, piece(next));
            }
            y.store(chunk);
        }
    }
    let piece = |k: usize| [xs[k], ys[k], (ys[k + 1] - ys[k]) / (xs[k + 1] - xs[k])];
    let pieces: Vec<[f64; 3]> = (0..xs.len() - 1).map(piece).collect();
    dispatch!(kernel(&pieces, values));
}

/// Turns columns of scores, each `rows` long, into probabilities that sum to one across
/// columns. Returns the logarithm of each row's normaliser.
pub fn softmax(scores: &mut [f64], rows: usize) -> Vec<f64> {
    let mut top = vec![f64::NEG_INFINITY; rows];
    let mut total = vec![0.0; rows];
    if rows == 0 {
        return total;
    }
    scores.chunks(rows).for_each(|column| update(&mut top, column, f64::max));
    for column in scores.chunks_mut(rows) {
        update(column, &top, |score, top| score - top);
        exp(column);
        update(&mut total, column, |total, share| total + share);
    }
    scores.chunks_mut(rows).for_each(|column| update(column, &total, |share, total| share / total));
    ln(&mut total);
    update(&mut total, &top, |log, top| log + top);
    total
}

#[cfg(test)]
mod tests {
    use super::super::lanes::at_every_level;
    use super::*;
    use proptest::prelude::*;

    fn assert_close(got: &[f64], inputs: &[f64], exact: impl Fn(f64) -> f64) {
        for (&got, &x) in got.iter().zip(inputs) {
            let want = exact(x);
            let same = got == want || (got.is_nan() && want.is_nan());
            assert!(same || (got - want).abs() <= 2e-15 * want.abs(), "at {x}: {got} against {want}");
        }
    }

    fn check(inputs: &[f64]) {
        at_every_level(|| {
            let mut values = inputs.to_vec();
            exp(&mut values);
            assert_close(&values, inputs, f64::exp);
            let positive = values.clone();
            ln(&mut values);
            assert_close(&values, &positive, f64::ln);
            let mut probability = inputs.to_vec();
            logistic(inputs, &mut values, &mut probability);
            assert_close(&values, inputs, |x| x.max(0.0) + (-x.abs()).exp().ln_1p());
            assert_close(&probability, inputs, |x| 1.0 / (1.0 + (-x).exp()));
        });
    }

    proptest! {
        #[test]
        fn every_level_matches_the_standard_library(
            inputs in prop::collection::vec(prop_oneof![-700.0..700.0, -2.0..2.0], 0..40),
        ) {
            check(&inputs);
        }

        // Small whole numbers make every order of summation exact.
        #[test]
        fn sums_by_code_match_a_plain_loop(rows in prop::collection::vec((0..5u8, -9..9i8), 0..40)) {
            let (codes, values): (Vec<f64>, Vec<f64>) = rows.iter().map(|&(a, b)| (f64::from(a), f64::from(b))).unzip();
            let mut expected = [[1.0; 2]; 5];
            for (&code, &value) in codes.iter().zip(&values) {
                let [of_values, of_codes] = &mut expected[code as usize];
                (*of_values, *of_codes) = (*of_values + value, *of_codes + code);
            }
            at_every_level(|| {
                let mut totals = [[1.0; 2]; 5];
                sums_by_code(&codes, [&values, &codes], &mut totals);
                assert_eq!(totals, expected);
            });
        }
    }

    #[test]
    fn overflow_underflow_and_nan_pass_through() {
        check(&[0.0, 1e3, -1e3, 1e300, -1e300, f64::INFINITY, f64::NEG_INFINITY, f64::NAN]);
    }
}
