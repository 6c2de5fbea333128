//! The crude first values of a chain's gaps.
//!
//! They need only be possible values: the sweeps forget them. The exception is a shuffled column, which is
//! a uniform permutation within each cell, and which the chain holds for good.

use serde::Deserialize;

use crate::design::{Expr, Groups, Sample, Table};
use crate::error::{Cause, Result};
use crate::numeric::random::{Stream, below};

/// How one column's gaps start.
#[derive(Clone, Debug, Deserialize)]
pub struct Fill {
    pub column: usize,
    /// Rows with the same code in this column share a value.
    by: Option<usize>,
    source: Source,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Source {
    /// The column's values on the rows where this holds.
    ObservedValues {
        rows: Expr,
    },
    /// Any of these.
    Among {
        values: Vec<f64>,
    },
    /// Whole numbers below this.
    AnyLevel {
        levels: usize,
    },
    Constant {
        value: f64,
    },
    /// Another column's values, shuffled among the rows that would otherwise share one.
    Shuffled {
        column: usize,
    },
}

/// Groups `rows` into those that share an imputed value: by their code in the column `by`, or each alone.
pub fn cells(table: &Table, rows: Vec<u32>, by: Option<usize>) -> Groups {
    match by {
        Some(codes) => Groups::by_code(rows, table.observed(codes)),
        None => Groups::singletons(rows),
    }
}

impl Fill {
    /// Whether a chain keeps these values for good.
    pub fn is_held(&self) -> bool {
        matches!(self.source, Source::Shuffled { .. })
    }

    /// Writes a value into each of the column's `gaps`. It fails if there is no observed value to take.
    pub fn run(&self, table: &mut Table, gaps: &[u32], stream: &mut Stream) -> Result<()> {
        let mut pool = Vec::new();
        if let Source::ObservedValues { rows: condition } = &self.source {
            pool = Sample::new(&table.as_observed(), [], Some(condition), None).rows;
            if pool.is_empty() {
                return Err(Cause::NoRows.at(""));
            }
        }
        let (cells, observed) = (cells(table, gaps.to_vec(), self.by), table.observed(self.column));
        let shuffled =
            if let Source::Shuffled { column: other } = self.source { table.observed(other) } else { &[] };
        let column = table.column_mut(self.column);
        for rows in cells.iter() {
            let value = match self.source {
                Source::ObservedValues { .. } => observed[pool[below(pool.len(), stream)] as usize],
                Source::Among { ref values } => values[below(values.len(), stream)],
                Source::AnyLevel { levels } => below(levels, stream) as f64,
                Source::Constant { value } => value,
                Source::Shuffled { .. } => {
                    for (place, &row) in rows.iter().enumerate() {
                        column[row as usize] = shuffled[row as usize];
                        column.swap(row as usize, rows[below(place + 1, stream)] as usize);
                    }
                    continue;
                }
            };
            rows.iter().for_each(|&row| column[row as usize] = value);
        }
        Ok(())
    }
}
