//! The imputer that draws from a column's conditional times the submodels that mention it.
//!
//! With all parameters and other columns held, the cells are independent, and each has the target
//!
//! ```text
//! kernel(value) = conditional(value) * the product over factors of f(response | value, the rest)
//! ```
//!
//! where a factor counts on each of the cell's rows. Beesley et al. (2019) give this kernel for an
//! outcome, a covariate and the latent variable in equations 5, 6 and 7.
//!
//! A factor whose density spans a subject's rows ties that subject's cells together. The rest of the kernel then
//! proposes all of them, and that factor's likelihood ratio accepts or refuses (Metropolis and Hastings).

use serde::Deserialize;

use super::imputer::{Fit, Gaps, Imputer};
use super::product::Product;
use super::term::{Factor, Target, Term};
use crate::design::{Expr, Groups, Table};
use crate::error::{Cause, Result};
use crate::families::Family;
use crate::families::repeated::Visits;
use crate::numeric::bounds::Bounds;
use crate::numeric::random::{Stream, exponential};
use crate::numeric::{add_scaled, gather};
use crate::submodel::Regression;

/// Metropolis-Hastings steps in one sweep.
const PROPOSALS: usize = 6;

#[derive(Clone, Debug, Deserialize)]
pub struct KernelSampler {
    /// The submodels that have the column among their predictors.
    factors: Vec<Factor>,
    support: Support,
    /// The columns of each gap's lower and upper limits, on the scale of the conditional's response.
    between: Option<(usize, usize)>,
    /// Rejections before a cell takes a slice step instead.
    tries: usize,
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
}

impl Imputer for KernelSampler {
    fn settle(&mut self, cells: &Groups, models: &[Regression], table: &Table, holds: &[usize]) {
        self.factors.iter_mut().for_each(|factor| factor.settle(cells, models, table, holds));
    }

    fn draw(
        &self,
        gaps: Gaps,
        _: Option<&Fit>,
        table: &mut Table,
        memory: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Result<()> {
        let Some((outcome, visits)) = self.factors.iter().find_map(|factor| spanning(factor, gaps.models))
        else {
            return self.draw_by_cell(gaps, table, stream);
        };
        if memory.is_empty() {
            // The first fills may lie outside a cell's limits, so the first proposal is taken as it is.
            self.draw_by_cell(gaps, table, stream)?;
            *memory = vec![1.0];
        }
        self.draw_by_subject(gaps, outcome, visits, table, stream)
    }
}

/// The factor's submodel and visits, if its density spans a subject's rows.
fn spanning<'a>(factor: &Factor, models: &'a [Regression]) -> Option<(usize, &'a Visits)> {
    let Family::Repeated(family) = &models[factor.submodel].family else { return None };
    Some((factor.submodel, &family.visits))
}

impl KernelSampler {
    /// A draw from the conditional times the factors that are products over rows.
    fn draw_by_cell(&self, gaps: Gaps, table: &mut Table, stream: &mut Stream) -> Result<()> {
        let Gaps { columns, cells, models, parameters, .. } = gaps;
        let inverse =
            if let Support::Interval { inverse, .. } = &self.support { inverse.as_ref() } else { None };
        let target = Target { table, columns, inverse, whole: matches!(self.support, Support::Counts) };
        let by_row = self.factors.iter().filter(|factor| spanning(factor, models).is_none());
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
            conditional: gaps.regression().0,
            parameters: gaps.regression().1,
            limits: self.between.map(limits_of).unwrap_or_default(),
            firsts: &firsts,
            terms: by_row.map(|factor| Term::new(target, cells, factor, models, parameters)).collect(),
            tries: self.tries,
        };
        let points = match &self.support {
            Support::Levels { values } => kernel.enumerate(values, stream).ok_or_else(|| gaps.failure())?,
            Support::Interval { bounds, .. } => kernel.draw_continuous(*bounds, columns, stream),
            Support::Counts => kernel.draw_counts(stream),
            Support::Recorded => kernel.draw_recorded(stream),
        };
        let drawn = target.values(&cells.rows(), cells.owners(), &points);
        drawn.into_iter().try_for_each(|(column, values)| gaps.write(table, column, &values))
    }

    /// Such draws as proposals, which the likelihood of each subject's observed outcomes accepts or not.
    fn draw_by_subject(
        &self,
        gaps: Gaps,
        outcome: usize,
        visits: &Visits,
        table: &mut Table,
        stream: &mut Stream,
    ) -> Result<()> {
        let (model, own, column) = (&gaps.models[outcome], &gaps.parameters[outcome], gaps.columns[0]);
        let (rows, codes) = (model.rows_now(table), table.observed(visits.subjects));
        let density =
            visits.density(table, &rows, &own.by_visit).ok_or_else(|| Cause::NotFinite.at(&model.label))?;
        let log_likelihoods = |table: &Table| {
            let at = table.at(&rows);
            let mut residuals = model.response.values(&at);
            add_scaled(&mut residuals, -1.0, &model.linear_predictor(&own.coefficients, &at));
            density(&residuals, &model.log_jacobian.as_ref().unwrap_or(&Expr::Constant(0.0)).values(&at))
        };
        let mut current = log_likelihoods(table);
        for _ in 0..PROPOSALS {
            let before = table.column(column).to_vec();
            self.draw_by_cell(gaps, table, stream)?;
            let mut is_accepted = Vec::with_capacity(current.len());
            for (old, new) in current.iter_mut().zip(log_likelihoods(table)) {
                let accepts = new + exponential(stream) >= *old || old.is_nan();
                is_accepted.push(accepts);
                *old = if accepts { new } else { *old };
            }
            let members = gaps.cells.members().iter().copied();
            let refused: Vec<u32> =
                members.filter(|&row| !is_accepted[codes[row as usize] as usize]).collect();
            table.write(column, &refused, &gather(&before, &refused));
        }
        Ok(())
    }
}
