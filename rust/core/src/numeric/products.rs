//! `Xb`, `X'v` and `X'WZ` on one block of rows: the loops in which fits spend their time.

use pulp::Simd;

use super::lanes::Lanes;
use super::matrix::{Block, Columns, Square};

/// Columns handled at once; a tile of sums then stays in registers.
const TILE: usize = 4;

/// `TILE` columns from `first` on, as vectors. Past the end, the last column repeats.
#[inline(always)]
fn tile<'a, S: Simd, const N: usize>(x: Columns<'a>, first: usize) -> [&'a [S::f64s]; N] {
    let mut columns: [&[S::f64s]; N] = [&[]; N];
    for (k, column) in columns.iter_mut().enumerate() {
        *column = S::as_simd_f64s(x.padded((first + k).min(x.count() - 1))).0;
    }
    columns
}

/// The dot product of `other` with the start of each of `vectors`.
pub fn dots<const N: usize>(vectors: [&[f64]; N], other: &[f64]) -> [f64; N] {
    #[inline(always)]
    fn kernel<S: Simd, const N: usize>(simd: S, vectors: [&[f64]; N], other: &[f64]) -> [f64; N] {
        let (whole, rest) = S::as_simd_f64s(other);
        let (mut heads, mut sums): ([&[S::f64s]; N], _) = ([&[]; N], [simd.splat_f64s(0.0); N]);
        for (head, vector) in heads.iter_mut().zip(vectors) {
            *head = &S::as_simd_f64s(vector).0[..whole.len()];
        }
        for (i, &value) in whole.iter().enumerate() {
            for k in 0..N {
                sums[k] = simd.mul_add_e_f64s(heads[k][i], value, sums[k]);
            }
        }
        let mut totals = [0.0; N];
        for k in 0..N {
            let tail = rest.iter().zip(&vectors[k][other.len() - rest.len()..]);
            totals[k] = tail.fold(simd.reduce_sum_f64s(sums[k]), |total, (a, b)| total + a * b);
        }
        totals
    }
    dispatch!(kernel(vectors, other))
}

/// The dot product of each of `left` with each of `right`, in the order of `left`.
pub fn every_pair(left: &[&[f64]], right: &[&[f64]]) -> Vec<f64> {
    /// So many of `right` stay in the cache while all of `left` pass by.
    const PANEL: usize = 4 * TILE;
    #[inline(always)]
    fn whole<'a, S: Simd>(vectors: &[&'a [f64]]) -> [&'a [S::f64s]; TILE] {
        std::array::from_fn(|k| S::as_simd_f64s(vectors[k.min(vectors.len() - 1)]).0)
    }
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, left: &[&[f64]], right: &[&[f64]], out: &mut [f64]) {
        for (start, panel) in (0..).step_by(PANEL).zip(right.chunks(PANEL)) {
            for (top, rows) in (0..).step_by(TILE).zip(left.chunks(TILE)) {
                for (first, columns) in (start..).step_by(TILE).zip(panel.chunks(TILE)) {
                    let sums =
                        tile_sums::<S, TILE, TILE, false>(simd, whole::<S>(rows), None, whole::<S>(columns));
                    for (i, row) in rows.iter().enumerate() {
                        for (j, column) in columns.iter().enumerate() {
                            let tail = S::as_simd_f64s(row).1.iter().zip(S::as_simd_f64s(column).1);
                            out[(top + i) * right.len() + first + j] =
                                tail.fold(sums[i][j], |total, (a, b)| total + a * b);
                        }
                    }
                }
            }
        }
    }
    let mut products = vec![0.0; left.len() * right.len()];
    let out = &mut products[..];
    dispatch!(kernel(left, right, out));
    products
}

/// `out += X * coefficients`.
pub fn add_combination(x: Columns, coefficients: &[f64], out: &mut [f64]) {
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, x: Columns, coefficients: &[f64], out: &mut [f64]) {
        for first in (0..x.count()).step_by(TILE) {
            let columns = tile::<S, TILE>(x, first);
            let mut factors = [Lanes::splat(simd, 0.0); TILE];
            for (factor, &value) in factors.iter_mut().zip(&coefficients[first..x.count()]) {
                *factor = Lanes::splat(simd, value);
            }
            for (i, chunk) in out.chunks_mut(S::F64_LANES).enumerate() {
                let mut total = Lanes::load(simd, chunk);
                for k in 0..TILE {
                    total = total.with(columns[k][i]).mul_add(factors[k], total);
                }
                total.store(chunk);
            }
        }
    }
    dispatch!(kernel(x, coefficients, out));
}

/// `out += X' * values`.
pub fn add_cross(x: Columns, values: &[f64], out: &mut [f64]) {
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, x: Columns, values: &[f64], out: &mut [f64]) {
        for first in (0..x.count()).step_by(TILE) {
            let columns = tile::<S, TILE>(x, first);
            let mut sums = [Lanes::splat(simd, 0.0); TILE];
            for (i, chunk) in values.chunks(S::F64_LANES).enumerate() {
                let value = Lanes::load(simd, chunk);
                for k in 0..TILE {
                    sums[k] = value.with(columns[k][i]).mul_add(value, sums[k]);
                }
            }
            for (out, sum) in out[first..x.count()].iter_mut().zip(sums) {
                *out += sum.sum();
            }
        }
    }
    dispatch!(kernel(x, values, out));
}

/// Adds `left' * diag(weights) * right` to the part of `out` whose top left entry is `corner`.
pub fn add_gram(
    left: Columns,
    weights: Option<&[f64]>,
    right: Columns,
    out: &mut Square,
    corner: (usize, usize),
) {
    #[inline(always)]
    fn kernel<S: Simd>(simd: S, task: Gram, out: &mut Square) {
        if S::REGISTER_COUNT >= 32 { task.run::<S, 4>(simd, out) } else { task.run::<S, 2>(simd, out) }
    }
    dispatch!(kernel(Gram { left, weights, right, corner }, out));
}

#[derive(Clone, Copy)]
struct Gram<'a> {
    left: Columns<'a>,
    weights: Option<&'a [f64]>,
    right: Columns<'a>,
    corner: (usize, usize),
}

impl Gram<'_> {
    #[inline(always)]
    fn run<S: Simd, const WIDTH: usize>(self, simd: S, out: &mut Square) {
        let Some(weights) = self.weights else { return self.bands::<S, WIDTH, false>(simd, &[], out) };
        let mut padded = Block::zeros(self.left.rows(), 1);
        padded.column_mut(0).copy_from_slice(&weights[..self.left.rows()]);
        self.bands::<S, WIDTH, true>(simd, tile::<S, 1>(padded.view(), 0)[0], out);
    }

    #[inline(always)]
    fn bands<S: Simd, const WIDTH: usize, const WEIGHTED: bool>(
        self,
        simd: S,
        weights: &[S::f64s],
        out: &mut Square,
    ) {
        for top in (0..self.left.count()).step_by(TILE) {
            match self.left.count() - top {
                1 => self.band::<S, 1, WIDTH, WEIGHTED>(simd, top, weights, out),
                2 => self.band::<S, 2, WIDTH, WEIGHTED>(simd, top, weights, out),
                3 => self.band::<S, 3, WIDTH, WEIGHTED>(simd, top, weights, out),
                _ => self.band::<S, TILE, WIDTH, WEIGHTED>(simd, top, weights, out),
            }
        }
    }

    /// `HEIGHT` rows of the product, from `top` on. Of a symmetric one, each pair is summed once.
    #[inline(always)]
    fn band<S: Simd, const HEIGHT: usize, const WIDTH: usize, const WEIGHTED: bool>(
        self,
        simd: S,
        top: usize,
        weights: &[S::f64s],
        out: &mut Square,
    ) {
        let Self { left, right, corner, .. } = self;
        let (rows, weights) = (tile::<S, HEIGHT>(left, top), WEIGHTED.then_some(weights));
        let symmetric = left.is(right);
        let mut add = |row: usize, first: usize, sums: &[f64]| {
            for (column, sum) in (first..right.count()).zip(sums) {
                out[(corner.0 + row, corner.1 + column)] += sum;
                if symmetric && column < row {
                    out[(corner.0 + column, corner.1 + row)] += sum;
                }
            }
        };
        for first in (0..if symmetric { top } else { right.count() }).step_by(WIDTH) {
            let sums =
                tile_sums::<S, HEIGHT, WIDTH, false>(simd, rows, weights, tile::<S, WIDTH>(right, first));
            (top..).zip(&sums).for_each(|(row, sums)| add(row, first, sums));
        }
        if symmetric {
            let sums =
                tile_sums::<S, HEIGHT, HEIGHT, true>(simd, rows, weights, tile::<S, HEIGHT>(right, top));
            sums.iter().enumerate().for_each(|(k, sums)| add(top + k, top, &sums[..=k]));
        }
    }
}

#[inline(always)]
fn tile_sums<S: Simd, const HEIGHT: usize, const WIDTH: usize, const LOWER: bool>(
    simd: S,
    left: [&[S::f64s]; HEIGHT],
    weights: Option<&[S::f64s]>,
    right: [&[S::f64s]; WIDTH],
) -> [[f64; WIDTH]; HEIGHT] {
    let length = left[0].len();
    // Lets the compiler drop the bounds checks below.
    assert!(left.iter().chain(&right).chain(&weights).all(|column| column.len() == length));
    let mut sums = [[simd.splat_f64s(0.0); WIDTH]; HEIGHT];
    for i in 0..length {
        for (row, (sums, left)) in sums.iter_mut().zip(&left).enumerate() {
            let left = match weights {
                Some(weights) => simd.mul_f64s(left[i], weights[i]),
                None => left[i],
            };
            for (column, (sum, right)) in sums.iter_mut().zip(&right).enumerate() {
                if !LOWER || column <= row {
                    *sum = simd.mul_add_e_f64s(left, right[i], *sum);
                }
            }
        }
    }
    let mut totals = [[0.0; WIDTH]; HEIGHT];
    for (total, &sum) in totals.as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
        *total = simd.reduce_sum_f64s(sum);
    }
    totals
}

#[cfg(test)]
mod tests {
    use super::super::lanes::at_every_level;
    use super::*;
    use proptest::prelude::*;

    proptest! {
        // Small whole numbers make every order of summation exact.
        #[test]
        fn every_level_matches_plain_loops(rows in 1usize..70, count in 1usize..11, split in 0usize..11) {
            let entry = |i: usize, j: usize| ((i * 7 + j * 13 + i * j) % 11) as f64 - 5.0;
            let mut block = Block::zeros(rows, count);
            for j in 0..count {
                block.column_mut(j).iter_mut().enumerate().for_each(|(i, x)| *x = entry(i, j));
            }
            let x = block.view();
            let weights: Vec<f64> = (0..rows).map(|i| entry(i, 20)).collect();
            let coefficients: Vec<f64> = (0..count).map(|j| entry(99, j)).collect();
            let split = split % count;
            at_every_level(|| {
                let mut combination = vec![1.0; rows];
                add_combination(x, &coefficients, &mut combination);
                for (i, &got) in combination.iter().enumerate() {
                    assert_eq!(got, 1.0 + (0..count).map(|j| entry(i, j) * coefficients[j]).sum::<f64>());
                }
                let both = dots([x.column(0), x.column(split)], &weights[1..]);
                let plainly = |j: usize| (1..rows).map(|i| entry(i - 1, j) * weights[i]).sum::<f64>();
                assert_eq!(both, [plainly(0), plainly(split)]);
                let mut cross = vec![0.0; count];
                let [mut plain, mut weighted, mut part] = [(); 3].map(|()| Square::zeros(count));
                add_cross(x, &weights, &mut cross);
                add_gram(x, None, x, &mut plain, (0, 0));
                add_gram(x, Some(&weights), x, &mut weighted, (0, 0));
                add_gram(x.select(split..count), Some(&weights), x.select(0..split), &mut part, (split, 0));
                for j in 0..count {
                    assert_eq!(cross[j], (0..rows).map(|i| entry(i, j) * weights[i]).sum::<f64>());
                    for k in 0..count {
                        let products = (0..rows).map(|i| entry(i, j) * entry(i, k));
                        assert_eq!(plain[(j, k)], products.clone().sum::<f64>());
                        let want: f64 = products.zip(&weights).map(|(x, w)| x * w).sum();
                        assert_eq!(weighted[(j, k)], want);
                        assert_eq!(part[(j, k)], if j >= split && k < split { want } else { 0.0 });
                    }
                }
            });
        }
    }
}
