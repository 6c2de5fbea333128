//! The data as columns of numbers, with one completion of the gaps laid over them.

use std::ops::Range;

use super::written::Written;
use crate::numeric::elementwise::update;
use crate::numeric::gather_with;
use crate::numeric::runs::Runs;

/// A large table has more than both. Of fewer columns, most steps read most.
const FEW_COLUMNS: usize = 64;
const FEW_VALUES: usize = 1 << 23;

/// Whether a table of this shape saves memory, at some cost in time.
pub fn is_large(rows: usize, columns: usize) -> bool {
    columns > FEW_COLUMNS && rows * columns > FEW_VALUES
}

/// Columns of equal length, named by their positions.
pub struct Table<'a> {
    /// Shared by all threads. NaN is a gap.
    observed: &'a [&'a [f64]],
    /// This thread's copies of the columns it has written to.
    written: Vec<Option<Written<'a>>>,
    revisions: Vec<u64>,
}

impl<'a> Table<'a> {
    /// With nothing imputed yet.
    pub fn new(observed: &'a [&'a [f64]]) -> Self {
        Self {
            observed,
            written: observed.iter().map(|_| None).collect(),
            revisions: vec![0; observed.len()],
        }
    }

    /// The same data with nothing imputed.
    pub fn as_observed(&self) -> Self {
        Self::new(self.observed)
    }

    /// The length of every column.
    pub fn rows(&self) -> usize {
        self.observed.first().map_or(0, |column| column.len())
    }

    /// A column as it was given, with NaN in its gaps.
    pub fn observed(&self, column: usize) -> &'a [f64] {
        self.observed[column]
    }

    /// A column as it is now, with whatever has been imputed.
    pub fn column(&self, column: usize) -> &[f64] {
        self.written[column].as_ref().map_or(self.observed[column], Written::values)
    }

    /// The same, to write to. The first call copies the column.
    pub fn column_mut(&mut self, column: usize) -> &mut [f64] {
        self.revisions[column] += 1;
        self.written[column].get_or_insert_with(|| Written::new(self.observed[column])).values_mut()
    }

    /// See [`is_large`].
    pub fn is_large(&self) -> bool {
        is_large(self.rows(), self.observed.len())
    }

    /// In a large table, frees the copies of the columns that were not used since the last call. No value changes.
    pub fn put_away_idle_columns(&mut self) {
        if self.is_large() {
            self.written.iter_mut().flatten().for_each(Written::put_away_if_idle);
        }
    }

    /// By column, how often it has been written to.
    pub fn revisions(&self) -> &[u64] {
        &self.revisions
    }

    /// The rows on which `column` was not observed.
    pub fn gaps(&self, column: usize) -> Vec<u32> {
        (0..).zip(self.observed[column]).filter(|(_, value)| value.is_nan()).map(|(row, _)| row).collect()
    }

    /// Puts `values[i]` on `rows[i]` of a column.
    pub fn write(&mut self, column: usize, rows: &[u32], values: &[f64]) {
        let column = self.column_mut(column);
        rows.iter().zip(values).for_each(|(&row, &value)| column[row as usize] = value);
    }

    /// The columns' values, row after row.
    pub fn interleaved(&self, columns: &[usize], rows: &[u32]) -> Vec<f64> {
        let mut values = vec![0.0; rows.len() * columns.len()];
        for (k, column) in columns.iter().map(|&column| self.column(column)).enumerate() {
            values
                .chunks_exact_mut(columns.len())
                .zip(rows)
                .for_each(|(point, &row)| point[k] = column[row as usize]);
        }
        values
    }

    /// Every row, as points at which to evaluate an expression.
    pub fn all(&self) -> Points<'_> {
        Points { table: self, rows: Rows::Range(0..self.rows()), trial: &[] }
    }

    /// These rows, likewise. They may repeat, and be in any order.
    pub fn at<'b>(&'b self, rows: &'b [u32]) -> Points<'b> {
        Points { table: self, rows: Rows::List(rows), trial: &[] }
    }
}

/// Some rows of a table, in the form that is fastest to read.
#[derive(Clone)]
pub enum Rows<'a> {
    Range(Range<usize>),
    List(&'a [u32]),
    Runs(Runs<'a>),
}

impl<'a> Rows<'a> {
    /// Strictly rising rows, as a range where they have no holes.
    pub fn rising(rows: &'a [u32]) -> Self {
        match rows {
            [first, .., last] if (last - first) as usize + 1 == rows.len() => {
                Self::Range(*first as usize..*last as usize + 1)
            }
            _ => Self::List(rows),
        }
    }

    /// The same, for reading this many columns. Finding runs pays when they are long and used often.
    pub fn for_reading(rows: &'a [u32], columns: usize) -> Self {
        let dense =
            |rows: &[u32]| rows.last().is_some_and(|last| 2 * (last - rows[0]) < 3 * rows.len() as u32);
        match Self::rising(rows) {
            Self::List(rows) if columns >= 4 && dense(rows) => Self::Runs(Runs::new(rows)),
            other => other,
        }
    }

    /// Replaces each of `out` by `operation` of it and the column's value.
    #[inline(always)]
    fn combine(&self, column: &[f64], out: &mut [f64], operation: impl Fn(f64, f64) -> f64) {
        match self {
            Self::Range(range) => update(out, &column[range.clone()], operation),
            Self::List(rows) | Self::Runs(Runs { rows, .. }) => gather_with(column, rows, out, operation),
        }
    }

    /// Writes `operation` of the column's values.
    #[inline(always)]
    pub fn read(&self, column: &[f64], out: &mut [f64], operation: impl Fn(f64) -> f64) {
        match self {
            Self::Runs(runs) => runs.read(column, out, operation),
            _ => self.combine(column, out, |_, value| operation(value)),
        }
    }
}

/// Where expressions are evaluated: some rows, perhaps with trial values in some columns.
#[derive(Clone)]
pub struct Points<'a> {
    pub table: &'a Table<'a>,
    pub rows: Rows<'a>,
    /// A column and its value at each point, in place of the table's. The last for a column counts.
    pub trial: &'a [(usize, Vec<f64>)],
}

impl Points<'_> {
    /// The number of points.
    pub fn count(&self) -> usize {
        match &self.rows {
            Rows::Range(range) => range.len(),
            Rows::List(rows) | Rows::Runs(Runs { rows, .. }) => rows.len(),
        }
    }

    fn tried(&self, column: usize) -> Option<&[f64]> {
        self.trial.iter().rfind(|(tried, _)| *tried == column).map(|(_, values)| &values[..])
    }

    /// Replaces each of `out` by `operation` of it and the column's value.
    #[inline(always)]
    pub fn combine(&self, column: usize, out: &mut [f64], operation: impl Fn(f64, f64) -> f64) {
        match self.tried(column) {
            Some(values) => update(out, values, operation),
            None => self.rows.combine(self.table.column(column), out, operation),
        }
    }

    /// Writes `operation` of the column's values.
    #[inline(always)]
    pub fn read(&self, column: usize, out: &mut [f64], operation: impl Fn(f64) -> f64) {
        match self.tried(column) {
            Some(values) => update(out, values, |_, value| operation(value)),
            None => self.rows.read(self.table.column(column), out, operation),
        }
    }
}
