//! The step that redraws a column's gaps. It finds the cells, and an imputer draws them.

use std::borrow::Cow;

use serde::Deserialize;

use super::fill;
use crate::design::{Expr, Groups, Table};
use crate::error::Result;
use crate::families::Parameters;
use crate::imputers::{Fit, Gaps, Method};
use crate::numeric::random::Stream;
use crate::submodel::Regression;

/// A chain's regressions, and the parameters of each.
type Submodels<'a> = (&'a [Regression], &'a [Parameters]);

/// Which gaps to draw, and how.
#[derive(Clone, Debug, Deserialize)]
pub struct Imputation {
    /// Several only for a subject's random effects, which are drawn together.
    columns: Vec<usize>,
    /// The submodel whose response is the column, or a transformation of it.
    pub conditional: usize,
    pub imputer: Method,
    /// Rows with the same code in this column share a value.
    by: Option<usize>,
    /// Only the gaps on which this holds are drawn.
    rows: Option<Expr>,
    /// The rows that share each value.
    #[serde(skip)]
    cells: Groups,
    /// Whether `cells` are already just those on which `rows` holds.
    #[serde(skip)]
    settled: bool,
}

impl Imputation {
    /// Groups the gaps into cells.
    pub fn prepare(&mut self, table: &Table) {
        self.cells = fill::cells(table, table.gaps(self.columns[0]), self.by);
        self.settled = self.rows.is_none();
    }

    /// Finds its rows once, if they depend on no imputed columns but those that this chain `holds`.
    pub fn settle(&mut self, models: &[Regression], table: &Table, holds: &[usize]) {
        if !self.settled && self.rows.as_ref().is_some_and(|rows| rows.is_settled(table, holds)) {
            (self.cells, self.settled) = (self.cells_now(table).into_owned(), true);
        }
        if self.settled {
            self.imputer.imputer_mut().settle(&self.cells, models, table, holds);
        }
    }

    /// The cells to draw in the table's current completion.
    fn cells_now(&self, table: &Table) -> Cow<'_, Groups> {
        match &self.rows {
            Some(rows) if !self.settled => {
                let holds = rows.values(&table.at(&self.cells.firsts()));
                Cow::Owned(self.cells.choosing(&holds))
            }
            _ => Cow::Borrowed(&self.cells),
        }
    }

    fn gaps<'a>(&'a self, cells: &'a Groups, (models, parameters): Submodels<'a>) -> Gaps<'a> {
        Gaps { columns: &self.columns, cells, conditional: self.conditional, models, parameters }
    }

    /// What its imputer needs of at most `most` of these rows, in order to impute others.
    pub fn fit(
        &self,
        submodels: Submodels,
        table: &Table,
        most: usize,
        stream: &mut Stream,
    ) -> Result<Option<Fit>> {
        self.imputer.imputer().fit(self.gaps(&self.cells, submodels), table, most, stream)
    }

    /// Writes a new value into every cell, from a `fit` to other rows if there is one. It fails if a cell has no
    /// possible value, or gets one that is not finite.
    pub fn run(
        &self,
        submodels: Submodels,
        fit: Option<&Fit>,
        table: &mut Table,
        memory: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Result<()> {
        let cells = self.cells_now(table);
        if cells.count() == 0 {
            return Ok(());
        }
        self.imputer.imputer().draw(self.gaps(&cells, submodels), fit, table, memory, stream)
    }
}

#[cfg(test)]
mod tests;
