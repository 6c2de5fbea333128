//! What every imputer is given, and must do.

use std::any::Any;
use std::sync::Arc;

use super::external::Function;
use crate::design::{Groups, Table};
use crate::error::{Cause, Error, Result};
use crate::families::Parameters;
use crate::numeric::random::Stream;
use crate::submodel::Regression;

/// What an imputer keeps of the rows that it was fitted on, such as its donors.
pub type Fit = Box<dyn Any + Send + Sync>;

/// The cells to draw, and a chain's submodels at that moment.
#[derive(Clone, Copy)]
pub struct Gaps<'a> {
    /// Several only for a subject's random effects, which are drawn together.
    pub columns: &'a [usize],
    /// The rows that share each value.
    pub cells: &'a Groups,
    /// The submodel that has the column's predictors, and the rows to learn from.
    pub conditional: usize,
    /// Both are by submodel.
    pub models: &'a [Regression],
    pub parameters: &'a [Parameters],
}

impl<'a> Gaps<'a> {
    /// The conditional and its parameters.
    pub fn regression(&self) -> (&'a Regression, &'a Parameters) {
        (&self.models[self.conditional], &self.parameters[self.conditional])
    }

    /// The error for a cell that has no possible value.
    pub fn failure(&self) -> Error {
        Cause::NoSupport.at(&self.regression().0.label)
    }

    /// Writes a value for each row of the cells, unless one is not finite.
    pub fn write(&self, table: &mut Table, column: usize, values: &[f64]) -> Result<()> {
        if !values.iter().fold(true, |all, value| all & value.is_finite()) {
            return Err(self.failure());
        }
        table.write(column, self.cells.members(), values);
        Ok(())
    }
}

pub trait Imputer {
    /// Offers it the caller's function, which cannot cross as JSON.
    fn attach(&mut self, _function: &Arc<dyn Function>) {}

    /// Works out once what depends on no imputed columns but those that this chain `holds`. The `cells` do
    /// not change afterwards.
    fn settle(&mut self, _cells: &Groups, _models: &[Regression], _table: &Table, _holds: &[usize]) {}

    /// What it needs of at most `most` of this table's rows in order to impute another's, if the parameters
    /// are not enough.
    fn fit(&self, _gaps: Gaps, _table: &Table, _most: usize, _stream: &mut Stream) -> Result<Option<Fit>> {
        Ok(None)
    }

    /// Writes a new value into every cell. Without a `fit`, it learns from the table's own rows. `memory` is
    /// kept from one sweep to the next, and is empty in the first.
    fn draw(
        &self,
        gaps: Gaps,
        fit: Option<&Fit>,
        table: &mut Table,
        memory: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Result<()>;
}
