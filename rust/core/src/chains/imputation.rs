//! The step that redraws a column's gaps from its conditional times the submodels that mention it.
//!
//! With all parameters and other columns held, the cells are independent, and each has the target
//!
//! ```text
//! kernel(value) = conditional(value) * the product over factors of f(response | value, the rest)
//! ```
//!
//! where a factor counts on each of the cell's rows. Beesley et al. (2019) give this kernel for an
//! outcome, a covariate and the latent variable in equations 5, 6 and 7.

use std::borrow::Cow;

use serde::Deserialize;

use super::fill;
use super::matching::{Matching, Pool};
use super::product::Product;
use super::term::{Factor, Target, Term};
use crate::design::{Expr, Groups, Table};
use crate::error::{Cause, Result};
use crate::families::{Parameters, Regression};
use crate::numeric::bounds::Bounds;
use crate::numeric::random::Stream;

/// Which gaps to draw, and the submodels whose product is their kernel.
#[derive(Clone, Debug, Deserialize)]
pub struct Imputation {
    /// Several only for a subject's random effects, which are drawn together.
    columns: Vec<usize>,
    /// The submodel whose response is the column, or a transformation of it.
    conditional: usize,
    /// The submodels that have the column among their predictors.
    factors: Vec<Factor>,
    support: Support,
    /// Rows with the same code in this column share a value.
    by: Option<usize>,
    /// Only the gaps on which this holds are drawn.
    rows: Option<Expr>,
    /// The columns of each gap's lower and upper limits, on the scale of the conditional's response.
    between: Option<(usize, usize)>,
    /// Rejections before a cell takes a slice step instead.
    tries: usize,
    /// The rows that share each value.
    #[serde(skip)]
    cells: Groups,
    /// Whether `cells` are already just those on which `rows` holds.
    #[serde(skip)]
    settled: bool,
}

/// The values that the column can take, which decide the sampler.
#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Support {
    /// The column's value at each level of its conditional.
    Levels { values: Vec<f64> },
    /// The conditional's response is normal within `bounds`; `inverse` gives the column from it.
    Interval { bounds: Bounds, inverse: Option<Expr> },
    /// Whatever its flexible conditional can record.
    Recorded,
    /// Whole numbers, from a conditional for counts.
    Counts,
    /// The values observed on the conditional's rows. Matching has no factors.
    Donors(Matching),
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
            self.factors.iter_mut().for_each(|factor| factor.settle(&self.cells, models, table, holds));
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

    /// Writes a new value into every cell. It fails if a cell has no possible value, or gets one that is
    /// not finite. `parameters` are by submodel.
    pub fn run(
        &self,
        models: &[Regression],
        parameters: &[Parameters],
        table: &mut Table,
        stream: &mut Stream,
    ) -> Result<()> {
        self.run_with(&[], models, parameters, table, stream)
    }

    /// The same, where a submodel's donors may be a pool that was kept from other rows.
    pub fn run_with(
        &self,
        pools: &[Option<Pool>],
        models: &[Regression],
        parameters: &[Parameters],
        table: &mut Table,
        stream: &mut Stream,
    ) -> Result<()> {
        let cells = self.cells_now(table);
        if cells.count() == 0 {
            return Ok(());
        }
        let (inverse, whole) = match &self.support {
            Support::Interval { inverse, .. } => (inverse.as_ref(), false),
            Support::Counts => (None, true),
            Support::Levels { .. } | Support::Recorded | Support::Donors(_) => (None, false),
        };
        let target = Target { table, columns: &self.columns, inverse, whole };
        let term = |factor| Term::new(target, &cells, factor, models, parameters);
        let firsts = cells.firsts();
        let limits_of = |(low, high): (usize, usize)| {
            let on_row = |&row: &u32| Bounds {
                low: table.column(low)[row as usize],
                high: table.column(high)[row as usize],
            };
            firsts.iter().map(on_row).collect()
        };
        let kernel = Product {
            table,
            conditional: &models[self.conditional],
            parameters: &parameters[self.conditional],
            limits: self.between.map(limits_of).unwrap_or_default(),
            firsts: &firsts,
            terms: self.factors.iter().map(term).collect(),
            tries: self.tries,
        };
        let points = match &self.support {
            Support::Levels { values } => kernel.enumerate(values, stream),
            Support::Interval { bounds, .. } => Some(kernel.draw_continuous(*bounds, &self.columns, stream)),
            Support::Counts => Some(kernel.draw_counts(stream)),
            Support::Recorded => Some(kernel.draw_recorded(stream)),
            Support::Donors(matching) => matching.draw(
                (kernel.conditional, kernel.parameters),
                pools.get(self.conditional).and_then(Option::as_ref),
                table,
                self.columns[0],
                &firsts,
                stream,
            ),
        };
        let failure = || Cause::NoSupport.at(&models[self.conditional].label);
        let points = points.ok_or_else(failure)?;
        for (column, values) in target.values(&cells.rows(), cells.owners(), &points) {
            if !values.iter().fold(true, |all, value| all & value.is_finite()) {
                return Err(failure());
            }
            table.write(column, cells.members(), &values);
        }
        Ok(())
    }
}
