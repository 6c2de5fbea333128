//! Column-major storage laid out for the vector kernels, and small square matrices.

use std::ops::{Index, IndexMut, Range};

use bytemuck::{Pod, Zeroable};

/// Values in a cache line, and in the widest vector.
const LINE: usize = 8;

/// Rows in a block. An odd number of lines keeps its columns in different cache sets.
pub const BLOCK_ROWS: usize = 63 * LINE;

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C, align(64))]
struct Line([f64; LINE]);

/// A few hundred rows of a design. Each column is aligned, and padded with zeros to whole lines.
#[derive(Clone, Debug)]
pub struct Block {
    lines: Vec<Line>,
    rows: usize,
    columns: usize,
}

impl Block {
    /// A block of this shape, filled with zeros.
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { lines: vec![Line::zeroed(); rows.div_ceil(LINE) * columns], rows, columns }
    }

    /// The length of each column, without its padding.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// One column, without its padding.
    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        let start = column * self.rows.next_multiple_of(LINE);
        &mut bytemuck::cast_slice_mut(&mut self.lines)[start..start + self.rows]
    }

    /// All its columns, to read.
    pub fn view(&self) -> Columns<'_> {
        Columns { values: bytemuck::cast_slice(&self.lines), rows: self.rows, count: self.columns }
    }
}

/// Adjacent columns of a [`Block`].
#[derive(Clone, Copy)]
pub struct Columns<'a> {
    values: &'a [f64],
    rows: usize,
    count: usize,
}

impl<'a> Columns<'a> {
    /// The length of each column, without its padding.
    pub fn rows(self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn count(self) -> usize {
        self.count
    }

    /// One column, without its padding.
    #[inline(always)]
    pub fn column(self, column: usize) -> &'a [f64] {
        &self.padded(column)[..self.rows]
    }

    /// One column, with its zeros up to a whole line.
    #[inline(always)]
    pub(super) fn padded(self, column: usize) -> &'a [f64] {
        let stride = self.rows.next_multiple_of(LINE);
        &self.values[column * stride..][..stride]
    }

    /// A copy of these columns.
    pub fn to_block(self) -> Block {
        Block { lines: bytemuck::cast_slice(self.values).to_vec(), rows: self.rows, columns: self.count }
    }

    /// Copies the values out row by row.
    pub fn write_rows(self, out: &mut [f64]) {
        for j in 0..self.count {
            out[j..].iter_mut().step_by(self.count).zip(self.column(j)).for_each(|(out, x)| *out = *x);
        }
    }

    /// The columns in this range, numbered from zero again.
    pub fn select(self, range: Range<usize>) -> Self {
        let stride = self.rows.next_multiple_of(LINE);
        Self { values: &self.values[range.start * stride..range.end * stride], count: range.len(), ..self }
    }

    /// Whether both are the same columns of the same block.
    pub(super) fn is(self, other: Self) -> bool {
        std::ptr::eq(self.values, other.values)
    }
}

/// A row-major square matrix.
#[derive(Clone, Debug, Default)]
pub struct Square {
    size: usize,
    values: Vec<f64>,
}

impl Square {
    /// With this many rows and columns.
    pub fn zeros(size: usize) -> Self {
        Self { size, values: vec![0.0; size * size] }
    }

    /// With `entry(row, column)` in each place.
    pub fn from_fn(size: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut values = Vec::with_capacity(size * size);
        (0..size).for_each(|row| values.extend((0..size).map(|column| entry(row, column))));
        Self { size, values }
    }

    /// The number of rows.
    pub fn size(&self) -> usize {
        self.size
    }

    /// All entries, row by row.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The same, to write to.
    pub fn values_mut(&mut self) -> &mut [f64] {
        &mut self.values
    }

    /// One row's entries.
    pub fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.size..][..self.size]
    }

    /// The same, to write to.
    pub fn row_mut(&mut self, row: usize) -> &mut [f64] {
        &mut self.values[row * self.size..][..self.size]
    }

    /// Adds `factor * vector * vector'`.
    pub fn add_outer(&mut self, factor: f64, vector: &[f64]) {
        for (row, value) in vector.iter().enumerate() {
            super::add_scaled(self.row_mut(row), factor * value, vector);
        }
    }

    /// Every entry times `factor`.
    pub fn scaled(mut self, factor: f64) -> Self {
        self.values.iter_mut().for_each(|value| *value *= factor);
        self
    }

    /// The matrix product `self * other`.
    pub fn times(&self, other: &Self) -> Self {
        let mut product = Self::zeros(self.size);
        for row in 0..self.size {
            for (k, &entry) in self.row(row).iter().enumerate() {
                super::add_scaled(product.row_mut(row), entry, other.row(k));
            }
        }
        product
    }

    /// A copy with rows and columns exchanged.
    pub fn transposed(&self) -> Self {
        Self::from_fn(self.size, |row, column| self[(column, row)])
    }

    /// `A * self * A'` for a symmetric matrix, where `map` multiplies a vector by `A` in place.
    pub fn mapped(mut self, map: impl Fn(&mut [f64])) -> Self {
        for _ in 0..2 {
            (0..self.size).for_each(|row| map(self.row_mut(row)));
            self = self.transposed();
        }
        self
    }
}

impl Index<(usize, usize)> for Square {
    type Output = f64;
    #[inline]
    fn index(&self, (row, column): (usize, usize)) -> &f64 {
        &self.values[row * self.size + column]
    }
}

impl IndexMut<(usize, usize)> for Square {
    #[inline]
    fn index_mut(&mut self, (row, column): (usize, usize)) -> &mut f64 {
        &mut self.values[row * self.size + column]
    }
}

/// The places of a lower triangle, row by row.
pub fn triangle(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|i| (0..=i).map(move |j| (i, j)))
}
