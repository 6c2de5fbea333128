//! The rows that a fit uses, served as blocks of its design.

use std::cell::OnceCell;
use std::ops::Range;

use super::expr::Expr;
use super::feature::Feature;
use super::table::{Points, Rows, Table};
use crate::numeric::elementwise::sum;
use crate::numeric::gather;
use crate::numeric::matrix::{BLOCK_ROWS, Block, Columns};
use crate::numeric::workers::checkpoint;

/// A design with more entries than this is rebuilt on every pass, to bound memory.
const MOST_KEPT: usize = 1 << 22;

/// Some rows of a table with their weights, and the features to evaluate on them.
pub struct Sample<'a> {
    table: &'a Table<'a>,
    features: Vec<&'a Feature>,
    /// Of the table, in rising order. A position is a place in this list.
    pub rows: Vec<u32>,
    /// How often each of `rows` counts; once when absent.
    pub weights: Option<Vec<f64>>,
    kept: Vec<OnceCell<Block>>,
}

impl<'a> Sample<'a> {
    /// The rows on which `condition` holds and `weights`, one per row of the table, is positive.
    pub fn new(
        table: &'a Table<'a>,
        features: impl IntoIterator<Item = &'a Feature>,
        condition: Option<&Expr>,
        weights: Option<&[f64]>,
    ) -> Self {
        let mut rows: Vec<u32> = (0..table.rows() as u32).collect();
        condition.inspect(|condition| keep_marked(&mut rows, &condition.values(&table.all())));
        Self::on(table, features, rows, weights)
    }

    /// Those of these rising rows whose weight is positive.
    pub fn on(
        table: &'a Table<'a>,
        features: impl IntoIterator<Item = &'a Feature>,
        mut rows: Vec<u32>,
        weights: Option<&[f64]>,
    ) -> Self {
        weights.inspect(|weights| keep_marked(&mut rows, weights));
        let weights = weights.map(|weights| gather(weights, &rows));
        Self { table, features: features.into_iter().collect(), rows, weights, kept: Vec::new() }
    }

    /// Keeps the design from the next pass on, for a fit that will make several.
    pub fn keep(&mut self) {
        if self.rows.len() * self.features.len() <= MOST_KEPT {
            self.kept.resize(self.rows.len().div_ceil(BLOCK_ROWS), OnceCell::new());
        }
    }

    /// The number of features.
    pub fn width(&self) -> usize {
        self.features.len()
    }

    /// The sum of the weights, or without any the number of rows.
    pub fn total_weight(&self) -> f64 {
        self.weights.as_deref().map_or(self.rows.len() as f64, sum)
    }

    /// The weight of the row at this position.
    #[inline]
    pub fn weight(&self, position: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[position])
    }

    /// The weights at these positions, or `None` if all are one.
    pub fn weights_in(&self, span: &Range<usize>) -> Option<&[f64]> {
        self.weights.as_ref().map(|weights| &weights[span.clone()])
    }

    /// Its rows, as points at which to evaluate an expression.
    pub fn points(&self) -> Points<'_> {
        Points { table: self.table, rows: Rows::rising(&self.rows), trial: &[] }
    }

    /// Visits the design in order. The range is the block's place in [`Self::rows`].
    pub fn each_block(&self, mut visit: impl FnMut(Range<usize>, Columns)) {
        let mut scratch = Block::zeros(0, 0);
        for (number, first) in (0..self.rows.len()).step_by(BLOCK_ROWS).enumerate() {
            checkpoint();
            let span = first..self.rows.len().min(first + BLOCK_ROWS);
            let block = if let Some(kept) = self.kept.get(number) {
                kept.get_or_init(|| self.filled(span.clone(), Block::zeros(0, 0)))
            } else {
                scratch = self.filled(span.clone(), scratch);
                &scratch
            };
            visit(span, block.view());
        }
    }

    /// The whole design, a vector for each feature.
    pub fn columns(&self) -> Vec<Vec<f64>> {
        let column = |feature: &&Feature| {
            let mut values = vec![0.0; self.rows.len()];
            feature.evaluate(&self.points(), &mut values);
            values
        };
        self.features.iter().map(column).collect()
    }

    /// Reuses `block` if it is the right size.
    fn filled(&self, span: Range<usize>, mut block: Block) -> Block {
        if block.rows() != span.len() {
            block = Block::zeros(span.len(), self.width());
        }
        let at =
            Points { table: self.table, rows: Rows::for_reading(&self.rows[span], self.width()), trial: &[] };
        for (column, feature) in self.features.iter().enumerate() {
            feature.evaluate(&at, block.column_mut(column));
        }
        block
    }
}

/// Keeps the rows with a positive mark. It has no branch, as the marks are often random.
pub(super) fn keep_marked(rows: &mut Vec<u32>, marks: &[f64]) {
    let mut kept = 0;
    for position in 0..rows.len() {
        let row = rows[position];
        rows[kept] = row;
        kept += usize::from(marks[row as usize] > 0.0);
    }
    rows.truncate(kept);
}
