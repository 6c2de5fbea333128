//! A marker less its regression on the covariates, and its moments: the loop of a score scan.

use crate::numeric::matrix::Block;
use crate::numeric::wide;

/// The rows that are handled at once. Markers are padded with zeros to a multiple.
pub(super) const LINE: usize = 8;
type Line = [f64; LINE];

/// Of an adjusted marker `g`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct AdjustedSums {
    /// `sum g²`, `sum g³` and `sum g⁴`.
    pub powers: [f64; 3],
    /// `sum g * residual`.
    pub product: f64,
    /// `sum g² * slope` and `sum g² * spread`.
    pub weighted_squares: [f64; 2],
}

/// For each line of rows in turn: the residual, the slope, the spread and then the covariates' basis.
pub(super) struct Interleaved {
    lines: Block,
    width: usize,
}

impl Interleaved {
    pub fn new(columns: &[&[f64]]) -> Self {
        let width = columns.len();
        let mut lines = Block::zeros(columns[0].len().next_multiple_of(LINE) * width, 1);
        for (j, column) in columns.iter().enumerate() {
            let places = lines.column_mut(0).chunks_mut(LINE).skip(j).step_by(width);
            places.zip(column.chunks(LINE)).for_each(|(line, rows)| line[..rows.len()].copy_from_slice(rows));
        }
        Self { lines, width }
    }

    /// Takes `basis * coefficients` off a marker's `values`, which are from row `first` on, and adds to `out`.
    pub fn adjust(&self, first: usize, coefficients: &[f64], values: &mut [f64], out: &mut AdjustedSums) {
        let lines: &[Line] = self.lines.view().column(0)[first * self.width..].as_chunks().0;
        let coefficients = &coefficients[..self.width - 3];
        let mut totals = [[0.0; LINE]; 6];
        wide(
            #[inline(always)]
            || {
                let mut sums = [[0.0; LINE]; 6];
                for (values, null) in values.as_chunks_mut().0.iter_mut().zip(lines.chunks_exact(self.width))
                {
                    let ([residual, slope, spread, basis @ ..], mut g) = (null, *values) else { break };
                    for j in 0..basis.len() {
                        add_product(&mut g, basis[j], [-coefficients[j]; LINE]);
                    }
                    let mut square = [0.0; LINE];
                    for k in 0..LINE {
                        square[k] = g[k] * g[k];
                    }
                    add_product(&mut sums[0], g, g);
                    add_product(&mut sums[1], square, g);
                    add_product(&mut sums[2], square, square);
                    add_product(&mut sums[3], g, *residual);
                    add_product(&mut sums[4], square, *slope);
                    add_product(&mut sums[5], square, *spread);
                    *values = g;
                }
                // Summing the lanes here would lead the compiler to lay its vectors across the six sums.
                totals = std::hint::black_box(sums);
            },
        );
        let outs = out.powers.iter_mut().chain([&mut out.product]).chain(&mut out.weighted_squares);
        outs.zip(totals).for_each(|(out, lanes)| *out += lanes.iter().sum::<f64>());
    }
}

#[inline(always)]
fn add_product(total: &mut Line, a: Line, b: Line) {
    for k in 0..LINE {
        total[k] += a[k] * b[k];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    // Small whole numbers make every order of summation exact.
    #[test]
    fn the_sums_are_those_of_plain_loops() {
        let entry = |i: usize, j: usize| ((i * 7 + j * 13 + i * j) % 11) as f64 - 5.0;
        for (rows, width) in (9..40_usize).flat_map(|rows| [0, 1, 5].map(|width| (rows, width))) {
            let columns: Vec<Vec<f64>> =
                (0..width + 3).map(|j| (0..rows).map(|i| entry(i, j)).collect()).collect();
            let null = Interleaved::new(&columns.iter().map(Vec::as_slice).collect::<Vec<_>>());
            let coefficients: Vec<f64> = (0..width).map(|j| entry(99, j)).collect();
            let g =
                |i: usize| entry(i, 20) - (0..width).map(|j| entry(i, 3 + j) * coefficients[j]).sum::<f64>();
            let total = |term: &dyn Fn(usize) -> f64| (0..rows).map(term).sum::<f64>();
            let expected = AdjustedSums {
                powers: [2, 3, 4].map(|power| total(&|i| g(i).powi(power))),
                product: total(&|i| g(i) * entry(i, 0)),
                weighted_squares: [1, 2].map(|k| total(&|i| g(i).powi(2) * entry(i, k))),
            };
            let (mut values, mut sums): (Vec<f64>, _) =
                ((0..rows).map(|i| entry(i, 20)).collect(), AdjustedSums::default());
            values.resize(rows.next_multiple_of(LINE), 0.0);
            null.adjust(0, &coefficients, &mut values[..LINE], &mut sums);
            null.adjust(LINE, &coefficients, &mut values[LINE..], &mut sums);
            assert_eq!((values[..rows].to_vec(), sums), ((0..rows).map(g).collect(), expected));
        }
    }
}
