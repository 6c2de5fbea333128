//! Cholesky factors that leave out columns which the earlier ones already span.

use super::matrix::Square;
use super::products::dots;
use super::random::{Stream, chi_squared, fill_normal, standard_normal};
use super::workers::checkpoint;
use super::{add_scaled, dot};

/// A column is redundant when less than this share of it is new.
const REDUNDANT: f64 = 1e-11;

/// Rows of a large matrix that are solved together, so that each earlier row is read once for all of them.
const PANEL: usize = 8;

/// Factors the lower triangle of a `size` by `size` matrix in place. A pivot that does not
/// clear `floor` drops its column, leaving zeros. Returns whether no pivot was clearly negative.
#[inline(always)]
pub fn factor_in_place(matrix: &mut [f64], size: usize, floor: f64) -> bool {
    let (mut semidefinite, mut solved) = (true, 0);
    for i in 0..size {
        if i > PANEL && i % PANEL == 0 && i + PANEL <= size {
            solve_panel(matrix, size, i);
            solved = i;
        }
        let (earlier, row) = matrix.split_at_mut(i * size);
        solve_lower_from(if i < solved + PANEL { solved } else { 0 }, earlier, size, &mut row[..i]);
        let pivot = row[i] - dot(&row[..i], &row[..i]);
        let threshold = REDUNDANT * row[i].abs() + floor;
        semidefinite &= pivot >= -threshold;
        if pivot > threshold {
            row[i] = pivot.sqrt();
        } else {
            row[..=i].fill(0.0);
        }
    }
    semidefinite
}

/// Gives the `PANEL` rows from `first` on their entries of the factor, to the left of column `first`.
fn solve_panel(matrix: &mut [f64], size: usize, first: usize) {
    checkpoint();
    let (earlier, panel) = matrix.split_at_mut(first * size);
    for (j, row) in earlier.chunks_exact(size).enumerate() {
        let known: [f64; PANEL] = dots(std::array::from_fn(|k| &panel[k * size..]), &row[..j]);
        let reciprocal = if row[j] == 0.0 { 0.0 } else { 1.0 / row[j] };
        for (k, known) in known.into_iter().enumerate() {
            panel[k * size + j] = (panel[k * size + j] - known) * reciprocal;
        }
    }
}

/// Replaces `vector` by `L⁻¹ * vector`.
#[inline(always)]
pub fn solve_lower(lower: &[f64], size: usize, vector: &mut [f64]) {
    solve_lower_from(0, lower, size, vector);
}

/// The same, when the entries before `first` are solved already.
#[inline(always)]
fn solve_lower_from(first: usize, lower: &[f64], size: usize, vector: &mut [f64]) {
    for i in first..vector.len() {
        let row = &lower[i * size..][..=i];
        vector[i] = if row[i] == 0.0 { 0.0 } else { (vector[i] - dot(&row[..i], vector)) / row[i] };
    }
}

/// Replaces `vector` by `L'⁻¹ * vector`.
#[inline(always)]
pub fn solve_upper(lower: &[f64], size: usize, vector: &mut [f64]) {
    for i in (0..size).rev() {
        let row = &lower[i * size..][..=i];
        let value = if row[i] == 0.0 { 0.0 } else { vector[i] / row[i] };
        vector[i] = value;
        add_scaled(&mut vector[..i], -value, row);
    }
}

/// The factor of a symmetric matrix. Solutions are zero in dropped columns.
#[derive(Clone, Debug)]
pub struct Cholesky {
    lower: Square,
    /// Whether no pivot was clearly negative.
    pub semidefinite: bool,
}

impl Cholesky {
    /// Reads the lower triangle. Pivots below `floor` count as rounding error.
    pub fn new(mut matrix: Square, floor: f64) -> Self {
        let size = matrix.size();
        let semidefinite = factor_in_place(matrix.values_mut(), size, floor);
        (0..size).for_each(|row| matrix.row_mut(row)[row + 1..].fill(0.0));
        Self { lower: matrix, semidefinite }
    }

    /// The entries of [`Self::lower`] up to the diagonal, row by row.
    pub fn packed(&self) -> impl Iterator<Item = f64> {
        (0..self.size()).flat_map(|i| &self.lower.row(i)[..=i]).copied()
    }

    /// Undoes [`Self::packed`], unless the entries are not as many as that size has.
    pub fn unpacked(entries: &[f64], size: usize) -> Option<Self> {
        (entries.len() == size * (size + 1) / 2).then(|| {
            let mut lower = Square::zeros(size);
            (0..size).for_each(|i| lower.row_mut(i)[..=i].copy_from_slice(&entries[i * (i + 1) / 2..][..=i]));
            Self { lower, semidefinite: true }
        })
    }

    /// The number of rows, dropped ones included.
    pub fn size(&self) -> usize {
        self.lower.size()
    }

    /// `L`, where the matrix is `L L'`. A dropped column's row and column are zero.
    pub fn lower(&self) -> &Square {
        &self.lower
    }

    /// Whether the earlier columns span this one.
    pub fn dropped(&self, column: usize) -> bool {
        self.lower[(column, column)] == 0.0
    }

    /// The number of columns kept.
    pub fn rank(&self) -> usize {
        (0..self.size()).filter(|&column| !self.dropped(column)).count()
    }

    /// The logarithm of the matrix's determinant, over the columns kept.
    pub fn log_determinant(&self) -> f64 {
        (0..self.size()).filter(|&i| !self.dropped(i)).map(|i| 2.0 * self.lower[(i, i)].ln()).sum()
    }

    /// `L' * vector`, whose squared length is the matrix's quadratic form in `vector`.
    pub fn whitened(&self, vector: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; self.size()];
        for (i, &value) in vector.iter().enumerate() {
            add_scaled(&mut product[..=i], value, self.lower.row(i));
        }
        product
    }

    /// The matrix's inverse times `vector`.
    pub fn solve(&self, vector: &[f64]) -> Vec<f64> {
        let mut solution = vector.to_vec();
        solve_lower(self.lower.values(), self.size(), &mut solution);
        solve_upper(self.lower.values(), self.size(), &mut solution);
        solution
    }

    /// The matrix's inverse, with zeros in the rows and columns that were dropped.
    pub fn inverse(&self) -> Square {
        let mut inverse = Square::zeros(self.size());
        for i in 0..self.size() {
            inverse[(i, i)] = 1.0;
            let row = self.solve(inverse.row(i));
            inverse.row_mut(i).copy_from_slice(&row);
        }
        inverse
    }

    /// A normal draw around `centre` with covariance `spread²` times the matrix's inverse.
    pub fn draw(&self, centre: &[f64], spread: f64, stream: &mut Stream) -> Vec<f64> {
        let mut draw: Vec<f64> = centre.iter().map(|_| spread * standard_normal(stream)).collect();
        solve_upper(self.lower.values(), self.size(), &mut draw);
        add_scaled(&mut draw, 1.0, centre);
        draw
    }

    /// For many vectors `v`, given coordinate by coordinate: a normal draw whose precision is the
    /// matrix and whose mean solves it for `v`.
    pub fn draw_many(&self, coordinates: &mut [Vec<f64>], stream: &mut Stream) {
        let eliminate = |coordinates: &mut [Vec<f64>], i: usize, others: std::ops::Range<usize>| {
            let mut coordinate = std::mem::take(&mut coordinates[i]);
            for j in others {
                add_scaled(&mut coordinate, -self.lower[(i.max(j), i.min(j))], &coordinates[j]);
            }
            let reciprocal = if self.dropped(i) { 0.0 } else { 1.0 / self.lower[(i, i)] };
            coordinate.iter_mut().for_each(|value| *value *= reciprocal);
            coordinates[i] = coordinate;
        };
        (0..self.size()).for_each(|i| eliminate(coordinates, i, 0..i));
        for coordinate in &mut *coordinates {
            let mut normals = vec![0.0; coordinate.len()];
            fill_normal(&mut normals, stream);
            add_scaled(coordinate, 1.0, &normals);
        }
        (0..self.size()).rev().for_each(|i| eliminate(coordinates, i, i + 1..self.size()));
    }

    /// A draw whose scale is the factored matrix, by Bartlett's decomposition.
    pub fn inverse_wishart(&self, degrees: f64, stream: &mut Stream) -> Square {
        let size = self.size();
        let mut bartlett = Square::zeros(size);
        for i in 0..size {
            bartlett.row_mut(i)[..i].fill_with(|| standard_normal(stream));
            bartlett[(i, i)] = chi_squared(degrees - i as f64, stream).sqrt();
        }
        let mut root = self.lower.clone();
        (0..size).for_each(|i| solve_lower(bartlett.values(), size, root.row_mut(i)));
        root.times(&root.transposed())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_column_is_dropped_and_the_rest_is_solved() {
        let entries = [[4.0, 4.0, 2.0], [4.0, 4.0, 2.0], [2.0, 2.0, 10.0]];
        let factor = Cholesky::new(Square::from_fn(3, |i, j| entries[i][j]), 0.0);
        assert!(factor.semidefinite && factor.dropped(1));
        assert_eq!(factor.solve(&[8.0, 8.0, 22.0]), [1.0, 0.0, 2.0]);
        assert!((factor.log_determinant() - 36f64.ln()).abs() < 1e-14);
    }

    #[test]
    fn a_factor_of_any_size_is_recovered() {
        for size in [1, 9, 23, 24, 25, 61] {
            let dropped = size / 3;
            let lower = Square::from_fn(size, |i, j| match (i == dropped || j == dropped, i.cmp(&j)) {
                (true, _) | (_, std::cmp::Ordering::Less) => 0.0,
                (_, std::cmp::Ordering::Equal) => 4.0 + i as f64,
                _ => ((3 * i + 7 * j) % 5) as f64 - 2.0,
            });
            let factor = Cholesky::new(lower.times(&lower.transposed()), 0.0);
            assert!(factor.lower().values().iter().zip(lower.values()).all(|(a, b)| (a - b).abs() < 1e-12));
        }
    }

    #[test]
    fn a_saddle_is_flagged() {
        assert!(!Cholesky::new(Square::from_fn(2, |i, j| if i == j { 1.0 } else { 2.0 }), 0.0).semidefinite);
    }
}
