//! A vector less its regression on some columns, and its moments: the loop of a score scan.

use pulp::Simd;

use super::lanes::Lanes;
use super::matrix::Columns;

/// Of an adjusted vector `g`, beside three other vectors `a`, `b` and `c`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct AdjustedSums {
    /// `sum g²` and `sum g³`.
    pub squares: f64,
    pub cubes: f64,
    /// `sum g * a`.
    pub product: f64,
    /// `sum g² * b` and `sum g² * c`.
    pub weighted_squares: [f64; 2],
}

/// Takes `X * coefficients` off `values`, and adds to `sums`. `x` has three more columns: `a`, `b` and `c`.
pub fn adjust(x: Columns, coefficients: &[f64], values: &mut [f64], sums: &mut AdjustedSums) {
    #[inline(always)]
    fn kernel<S: Simd>(
        simd: S,
        x: Columns,
        coefficients: &[f64],
        values: &mut [f64],
        out: &mut AdjustedSums,
    ) {
        let column = |j: usize| S::as_simd_f64s(x.padded(j)).0;
        let [a, b, c] = [0, 1, 2].map(|k| column(coefficients.len() + k));
        let mut sums = [Lanes::splat(simd, 0.0); 5];
        for (i, chunk) in values.chunks_mut(S::F64_LANES).enumerate() {
            let g = Lanes::load(simd, chunk);
            let square = g * g;
            sums[0] = sums[0] + square;
            sums[1] = square.mul_add(g, sums[1]);
            sums[2] = g.mul_add(g.with(a[i]), sums[2]);
            sums[3] = square.mul_add(g.with(b[i]), sums[3]);
            sums[4] = square.mul_add(g.with(c[i]), sums[4]);
        }
        out.squares += sums[0].sum();
        out.cubes += sums[1].sum();
        out.product += sums[2].sum();
        out.weighted_squares[0] += sums[3].sum();
        out.weighted_squares[1] += sums[4].sum();
    }
    let negated: Vec<f64> = coefficients.iter().map(|coefficient| -coefficient).collect();
    super::products::add_combination(x.select(0..coefficients.len()), &negated, values);
    dispatch!(kernel(x, coefficients, values, sums));
}

#[cfg(test)]
mod tests {
    use super::super::lanes::at_every_level;
    use super::super::matrix::Block;
    use super::*;

    // Small whole numbers make every order of summation exact.
    #[test]
    fn every_level_matches_plain_loops() {
        let entry = |i: usize, j: usize| ((i * 7 + j * 13 + i * j) % 11) as f64 - 5.0;
        for (rows, width) in (1..40).flat_map(|rows| [0, 1, 5].map(|width| (rows, width))) {
            let mut block = Block::zeros(rows, width + 3);
            for j in 0..width + 3 {
                block.column_mut(j).iter_mut().enumerate().for_each(|(i, x)| *x = entry(i, j));
            }
            let coefficients: Vec<f64> = (0..width).map(|j| entry(99, j)).collect();
            let g = |i: usize| entry(i, 20) - (0..width).map(|j| entry(i, j) * coefficients[j]).sum::<f64>();
            let total = |term: &dyn Fn(usize) -> f64| (0..rows).map(term).sum::<f64>();
            let expected = AdjustedSums {
                squares: total(&|i| g(i).powi(2)),
                cubes: total(&|i| g(i).powi(3)),
                product: total(&|i| g(i) * entry(i, width)),
                weighted_squares: [1, 2].map(|k| total(&|i| g(i).powi(2) * entry(i, width + k))),
            };
            at_every_level(|| {
                let mut values: Vec<f64> = (0..rows).map(|i| entry(i, 20)).collect();
                let mut sums = AdjustedSums::default();
                adjust(block.view(), &coefficients, &mut values, &mut sums);
                assert_eq!((values, sums), ((0..rows).map(g).collect(), expected));
            });
        }
    }
}
