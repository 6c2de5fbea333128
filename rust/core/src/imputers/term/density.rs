//! One submodel's factor in a kernel, as a function of the values being drawn.
//!
//! A cell's term is the sum of the submodel's log-densities over the cell's rows:
//!
//! ```text
//! term(point) = sum of ln f(y | eta),   eta = fixed + the features and offset that read the point
//! ```
//!
//! `fixed` is worked out once, so a trial point costs only what it changes. If the point also decides
//! whether a row belongs to the submodel, a row that does not belong adds zero. If it is part
//! of the response, as a baseline is of a change score, the response's Jacobian is added.

use std::borrow::Cow;

use serde::Deserialize;

use super::target::Target;
use crate::design::{Expr, Groups, Points, Rows, Table};
use crate::families::{Family, Parameters};
use crate::numeric::elementwise::update;
use crate::numeric::{add_scaled, gather};
use crate::samplers::kernel::Kernel;
use crate::submodel::Regression;

/// A submodel that multiplies a kernel.
#[derive(Clone, Debug, Deserialize)]
#[serde(from = "usize")]
pub struct Factor {
    pub submodel: usize,
    /// Each cell's rows in it, if no sweep changes them.
    settled: Option<Groups>,
}

impl From<usize> for Factor {
    fn from(submodel: usize) -> Self {
        Self { submodel, settled: None }
    }
}

impl Factor {
    /// Finds each cell's rows in the submodel once, if they depend on no imputed columns but those that
    /// this chain `holds`. The `cells` must not change afterwards.
    pub fn settle(&mut self, cells: &Groups, models: &[Regression], table: &Table, holds: &[usize]) {
        let condition = models[self.submodel].counts_where().filter(|rows| rows.is_settled(table, holds));
        self.settled = condition.map(|rows| cells.keeping(&rows.values(&table.at(cells.members()))));
    }
}

/// A factor at one moment of a chain. An entry is one row of the submodel that belongs to a cell.
pub struct Term<'a> {
    pub(super) target: Target<'a>,
    pub(super) model: &'a Regression,
    pub(super) parameters: &'a Parameters,
    /// Each cell's rows.
    pub(super) entries: Cow<'a, Groups>,
    /// Whether entries and cells are the same thing.
    pub(super) one_each: bool,
    /// The response, by entry.
    pub(super) y: Vec<f64>,
    /// By entry, if the response is a share of trials; otherwise empty.
    pub(super) trials: Vec<f64>,
    /// The part of the linear predictors that the target does not change.
    pub(super) fixed: Vec<f64>,
    /// What it does change: some features, and perhaps the offset, the response or which rows count.
    features: Vec<usize>,
    offset_varies: bool,
    response_varies: bool,
    condition: Option<&'a Expr>,
}

impl<'a> Term<'a> {
    /// The factor's term for each of `cells`. `models` and `parameters` are by submodel.
    pub fn new(
        target: Target<'a>,
        cells: &'a Groups,
        factor: &'a Factor,
        models: &'a [Regression],
        parameters: &'a [Parameters],
    ) -> Self {
        let (model, parameters) = (&models[factor.submodel], &parameters[factor.submodel]);
        let varies = |expr: &&Expr| expr.mentions(target.columns);
        let condition = model.counts_where().filter(varies);
        let entries = match (&factor.settled, model.counts_where()) {
            (None, Some(rows)) if condition.is_none() => {
                Cow::Owned(cells.keeping(&rows.values(&target.table.at(cells.members()))))
            }
            (settled, _) => Cow::Borrowed(settled.as_ref().unwrap_or(cells)),
        };
        let at = Points { rows: entries.rows(), ..target.table.all() };
        let (features, others): (Vec<_>, Vec<_>) =
            (0..model.features.len()).partition(|&j| varies(&&model.features[j].expr));
        let mut fixed = model.sum_of_features(&others, &parameters.coefficients, &at);
        let offset_varies = model.offset.as_ref().filter(varies).is_some();
        if !offset_varies {
            model.add_offset(&at, &mut fixed);
        }
        // Given its baseline, a Cox regression is a Poisson one with the log hazard as an offset.
        if !parameters.log_hazard.is_empty() {
            add_scaled(&mut fixed, 1.0, &gather(&parameters.log_hazard, entries.members()));
        }
        let (y, trials) = model.responses(&at);
        let one_each = y.len() == cells.count()
            && (0..).zip(entries.owners()).fold(true, |all, (i, &cell)| all & (cell == i));
        let response_varies = varies(&&model.response);
        // The other families leave out of their densities what depends on the response alone.
        assert!(
            !response_varies || matches!(model.family, Family::Gaussian(_) | Family::TruncatedGaussian(_))
        );
        Self {
            target,
            model,
            parameters,
            entries,
            one_each,
            y,
            trials,
            fixed,
            features,
            offset_varies,
            response_varies,
            condition,
        }
    }

    /// Whether the log-density is quadratic in the linear predictor.
    pub fn is_gaussian(&self) -> bool {
        self.model.family.is_quadratic()
    }

    /// Whether the log-density is concave because the linear predictor is affine in `atoms`.
    pub fn is_concave(&self, atoms: &[Expr]) -> bool {
        let mut parts = self.features.iter().map(|&j| &self.model.features[j].expr).chain(&self.model.offset);
        self.model.family.is_log_concave()
            && !self.response_varies
            && self.condition.is_none()
            && parts.all(|part| part.degree(self.target.columns, atoms) <= 1)
    }

    /// Adds each cell's largest possible log-density to `levels`, or returns `None` without one.
    pub fn add_ceiling(&self, levels: &mut [f64]) -> Option<()> {
        if self.response_varies && self.model.log_jacobian.is_some() {
            return None;
        }
        let mut ceilings = self.model.family.ceiling(self.parameters, &self.y)?;
        update(&mut ceilings, &self.trials, |ceiling, trials| ceiling * trials);
        for (&cell, ceiling) in self.entries.owners().iter().zip(ceilings) {
            // A row that the point takes out of the submodel adds zero, which may be the higher.
            levels[cell as usize] += if self.condition.is_some() { ceiling.max(0.0) } else { ceiling };
        }
        Some(())
    }

    /// Completes the linear predictors in `eta`.
    pub(super) fn complete(&self, rows: Rows, owners: &[u32], points: &[f64], eta: &mut [f64]) {
        let trial = self.target.values(&rows, owners, points);
        self.complete_at(&Points { table: self.target.table, rows, trial: &trial }, eta);
    }

    fn complete_at(&self, at: &Points, eta: &mut [f64]) {
        self.model.add_features(&self.features, &self.parameters.coefficients, at, eta);
        if self.offset_varies {
            self.model.add_offset(at, eta);
        }
    }

    /// Adds each row's log-density to its owner's entry of `out`. `eta` comes in as the fixed part.
    fn add_densities(
        &self,
        rows: Rows,
        owners: &[u32],
        y: &[f64],
        mut eta: Vec<f64>,
        points: &[f64],
        out: &mut [f64],
    ) {
        let trial = self.target.values(&rows, owners, points);
        let at = Points { table: self.target.table, rows, trial: &trial };
        self.complete_at(&at, &mut eta);
        let y = if self.response_varies { &self.model.response.values(&at) } else { y };
        let mut densities = self.model.family.log_density(self.parameters, y, &eta);
        if let Some(trials) = &self.model.trials {
            trials.combine(&at, &mut densities, |log, trials| log * trials);
        }
        if let Some(log_jacobian) = self.model.log_jacobian.as_ref().filter(|_| self.response_varies) {
            log_jacobian.combine(&at, &mut densities, |log, jacobian| log + jacobian);
        }
        if let Some(counted) = self.condition.map(|condition| condition.values(&at)) {
            update(&mut densities, &counted, |log, counted| if counted > 0.0 { log } else { 0.0 });
        }
        owners.iter().zip(densities).for_each(|(&owner, log)| out[owner as usize] += log);
    }

    /// Adds to `out`, which has an entry for every cell, the log-density at that cell's point.
    pub fn add_everywhere(&self, points: &[f64], out: &mut [f64]) {
        self.add_densities(
            self.entries.rows(),
            self.entries.owners(),
            &self.y,
            self.fixed.clone(),
            points,
            out,
        );
    }

    /// The same for a list of cells, which may repeat. `points` and `out` follow that list.
    fn add_for(&self, cells: &[u32], points: &[f64], out: &mut [f64]) {
        let (mut chosen, mut owners) = (Vec::new(), Vec::new());
        if self.one_each {
            (chosen, owners) = (cells.to_vec(), (0..cells.len() as u32).collect());
        } else {
            for (owner, &cell) in (0..).zip(cells) {
                for entry in self.entries.span(cell as usize) {
                    chosen.push(entry as u32);
                    owners.push(owner);
                }
            }
        }
        let mut eta = Vec::with_capacity(chosen.len() * self.model.family.predictors());
        for fixed in self.fixed.chunks(self.y.len().max(1)) {
            eta.extend(chosen.iter().map(|&entry| fixed[entry as usize]));
        }
        let rows = gather(self.entries.members(), &chosen);
        let y = gather(&self.y, &chosen);
        self.add_densities(Rows::List(&rows), &owners, &y, eta, points, out);
    }
}

impl Kernel for Vec<&Term<'_>> {
    fn log_density(&self, cells: &[u32], points: &[f64]) -> Vec<f64> {
        let mut total = vec![0.0; cells.len()];
        self.iter().for_each(|term| term.add_for(cells, points, &mut total));
        total
    }
}
