//! The steps of a sweep. Each draws some parameters or writes one column.
//!
//! With posterior draws a sweep is a Gibbs sampler: `Draw` updates a submodel's parameters given the
//! completed data, and `Impute` updates a column given the parameters. `Recentring`, `Interweaving` and
//! `Joint` have their targets in their files. With bootstrap draws, an estimate on a resample of the
//! subjects stands in for the posterior draw.
//!
//! The other steps use no randomness. `Hazard`, `Total` and `Assign` bring up to date a column that is a
//! function of the rest. `Alignment` only renames classes, so that all chains mean the same by each.

use serde::Deserialize;

use super::components::Components;
use super::cross_products::{CrossProducts, Sums};
use super::imputation::Imputation;
use super::joint::Joint;
use super::moves::{Interweaving, Recentring};
use crate::design::{Expr, Table};
use crate::error::Result;
use crate::families::{Family, Parameters};
use crate::models::{Analysis, Subjects, matching};
use crate::numeric::elementwise::exp;
use crate::numeric::gather_with;
use crate::numeric::matrix::Square;
use crate::numeric::random::Stream;
use crate::posterior::{Draw, Guide, Memory};
use crate::submodel::Regression;

/// Resamples to try when one cannot be fitted, say because it holds no observed value.
const MOST_RESAMPLES: usize = 20;

/// One step of a plan. Submodels and columns are named by their positions.
#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Step {
    /// Draws one submodel's parameters, given the latent variable.
    Draw { submodel: usize, draw: Draw },
    /// Sets the parameters of `submodels` from a fit with the latent variable integrated out.
    Refit { likelihood: Analysis, submodels: Vec<usize>, draw: Draw },
    /// Redraws a column's gaps.
    Impute(Imputation),
    /// Trades random effects against fixed ones.
    Recentring(Recentring),
    /// Rescales random effects with their covariance.
    Interweaving(Interweaving),
    /// Redraws several columns' gaps from one multivariate normal model.
    Joint(Box<Joint>),
    /// Redraws a wide table's principal components.
    Components(Components),
    /// Renumbers the classes in `column` to agree with the `reference` columns of probabilities.
    Alignment { column: usize, reference: Vec<usize> },
    /// Writes a survival submodel's cumulative baseline hazard at each row's time.
    Hazard { submodel: usize, into: usize },
    /// Writes on each row the sum of `of` over the rows with its code in `by`.
    Total {
        of: Expr,
        by: usize,
        into: usize,
        #[serde(skip)]
        codes: Vec<u32>,
    },
    /// Writes `value` into the gaps of `column` on which `rows` holds.
    Assign { column: usize, rows: Expr, value: Expr },
}

/// A thread's copy of one chain.
pub struct Workspace<'a> {
    pub table: Table<'a>,
    /// By submodel. A sweep draws them before it uses them; a Markov step has its last draw in its memory.
    pub parameters: Vec<Parameters>,
    pub sums: Sums,
}

impl<'a> Workspace<'a> {
    /// With nothing imputed or drawn yet.
    pub fn new(columns: &'a [&'a [f64]], submodels: usize) -> Self {
        Self {
            table: Table::new(columns),
            parameters: vec![Parameters::default(); submodels],
            sums: Sums::default(),
        }
    }
}

/// What all chains share.
pub struct Shared<'a> {
    pub submodels: &'a [Regression],
    pub subjects: &'a Subjects,
    /// See [`Memory`].
    pub warm_up: usize,
    /// By submodel; empty if there was no pilot.
    pub guides: &'a [Option<Guide>],
    pub cross_products: &'a CrossProducts,
}

impl Shared<'_> {
    /// One submodel's parameters, given the completed data in `table`.
    pub fn draw(
        &self,
        (submodel, draw): (usize, Draw),
        table: &Table,
        sums: &mut Sums,
        memory: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Result<Parameters> {
        let model = &self.submodels[submodel];
        if let Family::Gaussian(gaussian) = model.family
            && draw != Draw::Bootstrap
            && let Some(fit) = self.cross_products.fit(submodel, model, table, sums)
        {
            return Ok(fit.parameters(gaussian.prior_variance, (draw == Draw::Posterior).then_some(stream)));
        }
        let guide = self.guides.get(submodel).and_then(Option::as_ref);
        weighted(draw, self.subjects, stream, |weights, stream| {
            model.draw(table, draw, weights, Memory { values: memory, warm_up: self.warm_up, guide }, stream)
        })
    }
}

impl Step {
    /// Finds what no sweep changes. A refit gets copies of the `prepared` submodels' features, so that
    /// its coefficients mean the same as theirs.
    pub fn prepare(&mut self, table: &Table, prepared: &[Regression]) {
        match self {
            Self::Impute(imputation) => {
                imputation.prepare(table);
                imputation.settle(prepared, table, &[]);
            }
            Self::Recentring(recentring) => recentring.moving.prepare(prepared, table),
            Self::Interweaving(interweaving) => interweaving.moving.prepare(prepared, table),
            Self::Joint(joint) => joint.prepare(table),
            Self::Total { by, codes, .. } => {
                *codes = table.observed(*by).iter().map(|&code| code as u32).collect()
            }
            Self::Refit { likelihood, submodels, .. } => {
                for (part, &submodel) in likelihood.parts().into_iter().zip(&*submodels) {
                    part.features.clone_from(&prepared[submodel].features);
                    part.family.clone_from(&prepared[submodel].family);
                }
            }
            Self::Draw { .. }
            | Self::Components(_)
            | Self::Alignment { .. }
            | Self::Hazard { .. }
            | Self::Assign { .. } => {}
        }
    }

    /// Whether it changes any parameters.
    pub fn moves_parameters(&self) -> bool {
        match self {
            Self::Draw { .. }
            | Self::Refit { .. }
            | Self::Recentring(_)
            | Self::Interweaving(_)
            | Self::Joint(_) => true,
            Self::Impute(_)
            | Self::Components(_)
            | Self::Alignment { .. }
            | Self::Hazard { .. }
            | Self::Total { .. }
            | Self::Assign { .. } => false,
        }
    }

    /// Updates the chain in `work`. `memory` is all that the step keeps from one sweep to the next, and
    /// is empty in the first.
    pub fn run(
        &self,
        shared: &Shared,
        work: &mut Workspace,
        memory: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Result<()> {
        let Workspace { table, parameters, sums } = work;
        table.put_away_idle_columns();
        match self {
            Self::Draw { submodel, draw } => {
                parameters[*submodel] = shared.draw((*submodel, *draw), table, sums, memory, stream)?;
            }
            Self::Refit { likelihood, submodels, draw } => {
                let parts = weighted(*draw, shared.subjects, stream, |weights, _| {
                    likelihood.refit(table, weights, memory)
                })?;
                *memory = parts.iter().flat_map(|part| &part.mode).copied().collect();
                submodels.iter().zip(parts).for_each(|(&submodel, part)| parameters[submodel] = part);
            }
            Self::Impute(imputation) => {
                imputation.run((shared.submodels, parameters), None, table, memory, stream)?
            }
            Self::Recentring(recentring) => {
                if let Some(outcome) = recentring.outcome {
                    parameters[outcome] =
                        shared.draw((outcome, Draw::Posterior), table, sums, memory, stream)?;
                }
                recentring.run(shared.submodels, parameters, table, stream);
                if let Some(outcome) = recentring.outcome {
                    // The outcome's walk goes on from where the move left it.
                    let moved = &parameters[outcome].coefficients;
                    memory[..moved.len()].copy_from_slice(moved);
                }
            }
            Self::Interweaving(interweaving) => interweaving.run(shared.submodels, parameters, table, stream),
            Self::Joint(joint) => joint.run(table, memory, stream),
            Self::Components(components) => components.run(table, stream),
            Self::Alignment { column, reference } => align(table, *column, reference),
            Self::Hazard { submodel, into } => {
                let model = &shared.submodels[*submodel];
                let mut hazard = model.family.log_hazard(&parameters[*submodel], &model.features, table);
                exp(&mut hazard);
                table.column_mut(*into).copy_from_slice(&hazard);
            }
            Self::Total { of, into, codes, .. } => {
                let mut totals = vec![0.0; codes.iter().max().map_or(0, |&last| last as usize + 1)];
                // A cluster's rows mostly lie together, and their sum then stays in a register.
                let mut values = of.values(&table.all()).into_iter();
                for run in codes.chunk_by(u32::eq) {
                    let total = &mut totals[run[0] as usize];
                    *total = values.by_ref().take(run.len()).fold(*total, |total, value| total + value);
                }
                gather_with(&totals, codes, table.column_mut(*into), |_, total| total);
            }
            Self::Assign { column, rows, value } => {
                let mut gaps = table.gaps(*column);
                let mut holds = rows.values(&table.at(&gaps)).into_iter();
                gaps.retain(|_| holds.next() > Some(0.0));
                let values = value.values(&table.at(&gaps));
                table.write(*column, &gaps, &values);
            }
        }
        Ok(())
    }
}

/// Renumbers the classes in `column`, so that each is the one that `reference` finds likeliest on its rows.
fn align(table: &mut Table, column: usize, reference: &[usize]) {
    let mut agreement = Square::zeros(reference.len());
    for (k, &probabilities) in reference.iter().enumerate() {
        for (&class, probability) in table.column(column).iter().zip(table.observed(probabilities)) {
            agreement[(class as usize, k)] += probability;
        }
    }
    let order = matching(&agreement);
    if !order.is_sorted() {
        for class in table.column_mut(column) {
            let place = order.iter().take_while(|&&old| old != *class as usize).count();
            *class = place as f64;
        }
    }
}

/// Runs `fit` on a resample if the draw asks for one, and otherwise on the data as they are.
fn weighted<T>(
    draw: Draw,
    subjects: &Subjects,
    stream: &mut Stream,
    mut fit: impl FnMut(Option<&[f64]>, &mut Stream) -> Result<T>,
) -> Result<T> {
    if draw != Draw::Bootstrap {
        return fit(None, stream);
    }
    let mut attempt = || fit(Some(&subjects.resample(stream)), stream);
    for _ in 1..MOST_RESAMPLES {
        if let Ok(fitted) = attempt() {
            return Ok(fitted);
        }
    }
    attempt()
}
