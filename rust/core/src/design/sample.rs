//! The rows that a fit uses, served as blocks of its design.

use std::ops::Range;

use super::{Expr, Feature, Points, Rows, Table};
use crate::numeric::crew::checkpoint;
use crate::numeric::elementwise::sum;
use crate::numeric::gather;
use crate::numeric::matrix::{BLOCK_ROWS, Block, Columns};

/// A design with more entries than this is rebuilt on every pass, to bound memory.
const MOST_KEPT: usize = 1 << 22;

pub struct Sample<'a> {
    table: &'a Table<'a>,
    features: Vec<&'a Feature>,
    pub rows: Vec<u32>,
    /// How often each of `rows` counts; once when absent.
    pub weights: Option<Vec<f64>>,
    kept: Vec<Block>,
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

    /// Builds the design once, for a fit that will pass over it several times.
    pub fn keep(&mut self) {
        if self.rows.len() * self.features.len() <= MOST_KEPT {
            let build = |span: Range<usize>| {
                let mut block = Block::zeros(span.len(), self.features.len());
                self.fill(span, &mut block);
                block
            };
            self.kept = self.spans().map(build).collect();
        }
    }

    pub fn width(&self) -> usize {
        self.features.len()
    }

    pub fn total_weight(&self) -> f64 {
        self.weights.as_deref().map_or(self.rows.len() as f64, sum)
    }

    #[inline]
    pub fn weight(&self, position: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[position])
    }

    pub fn weights_in(&self, span: &Range<usize>) -> Option<&[f64]> {
        self.weights.as_ref().map(|weights| &weights[span.clone()])
    }

    pub fn points(&self) -> Points<'_> {
        Points { table: self.table, rows: Rows::rising(&self.rows), trial: &[] }
    }

    /// Visits the design in order. The range is the block's place in [`Self::rows`].
    pub fn each_block(&self, mut visit: impl FnMut(Range<usize>, Columns)) {
        let mut scratch = Block::zeros(0, 0);
        for (number, span) in self.spans().enumerate() {
            checkpoint();
            let block = self.kept.get(number).unwrap_or_else(|| {
                if scratch.rows() != span.len() {
                    scratch = Block::zeros(span.len(), self.features.len());
                }
                self.fill(span.clone(), &mut scratch);
                &scratch
            });
            visit(span, block.view());
        }
    }

    fn spans(&self) -> impl Iterator<Item = Range<usize>> + use<> {
        let count = self.rows.len();
        (0..count).step_by(BLOCK_ROWS).map(move |start| start..count.min(start + BLOCK_ROWS))
    }

    fn fill(&self, span: Range<usize>, block: &mut Block) {
        let at =
            Points { table: self.table, rows: Rows::for_reading(&self.rows[span], self.width()), trial: &[] };
        for (column, feature) in self.features.iter().enumerate() {
            feature.evaluate(&at, block.column_mut(column));
        }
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
