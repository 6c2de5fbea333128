//! The steps of a sweep. Each draws some parameters or writes one column.

use serde::Deserialize;

use super::imputation::Imputation;
use super::joint::Joint;
use super::moves::{Interweaving, Recentring};
use crate::design::{Expr, Table};
use crate::error::Result;
use crate::families::{Draw, Family, Parameters, Regression};
use crate::models::{Analysis, Subjects, matching};
use crate::numeric::elementwise::exp;
use crate::numeric::gather_with;
use crate::numeric::matrix::Square;
use crate::numeric::random::Stream;

/// Resamples to try when one cannot be fitted, say because it holds no observed value.
const MOST_RESAMPLES: usize = 20;

#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Step {
    /// Draws one submodel's parameters, given the latent variable.
    Draw {
        submodel: usize,
        draw: Draw,
    },
    /// Sets the parameters of `submodels` from a fit with the latent variable integrated out.
    Refit {
        likelihood: Analysis,
        submodels: Vec<usize>,
        draw: Draw,
    },
    Impute(Imputation),
    Recentring(Recentring),
    Interweaving(Interweaving),
    Joint(Box<Joint>),
    /// Renumbers the classes in `column` to agree with the `reference` columns of probabilities.
    Alignment {
        column: usize,
        reference: Vec<usize>,
    },
    /// Writes a survival submodel's cumulative baseline hazard at each row's time.
    Hazard {
        submodel: usize,
        into: usize,
    },
    /// Writes on each row the sum of `of` over the rows with its code in `by`.
    Total {
        of: Expr,
        by: usize,
        into: usize,
        #[serde(skip)]
        codes: Vec<u32>,
    },
    /// Writes `value` into the gaps of `column` on which `rows` holds.
    Assign {
        column: usize,
        rows: Expr,
        value: Expr,
    },
}

/// A thread's copy of one chain.
pub struct Workspace<'a> {
    pub table: Table<'a>,
    /// By submodel. A sweep draws them before it uses them, so a chain need not keep them.
    pub parameters: Vec<Parameters>,
}

/// What all chains share.
pub struct Shared<'a> {
    pub submodels: &'a [Regression],
    pub subjects: &'a Subjects,
}

impl Step {
    /// Copies the prepared submodels in, so that a refit's coefficients mean the same as theirs.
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
            Self::Draw { .. } | Self::Alignment { .. } | Self::Hazard { .. } | Self::Assign { .. } => {}
        }
    }

    /// `memory` is all that the step keeps from one sweep to the next.
    pub fn run(
        &self,
        shared: &Shared,
        work: &mut Workspace,
        memory: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Result<()> {
        let Workspace { table, parameters } = work;
        match self {
            Self::Draw { submodel, draw } => {
                let model = &shared.submodels[*submodel];
                let fit = |weights: Option<&[f64]>, stream: &mut Stream| {
                    model.draw(table, *draw, weights, memory, stream)
                };
                parameters[*submodel] = weighted(*draw, shared.subjects, stream, fit)?;
                memory.clone_from(&parameters[*submodel].mode);
            }
            Self::Refit { likelihood, submodels, draw } => {
                let parts = weighted(*draw, shared.subjects, stream, |weights, _| {
                    likelihood.refit(table, weights, memory)
                })?;
                *memory = parts.iter().flat_map(|part| &part.mode).copied().collect();
                submodels.iter().zip(parts).for_each(|(&submodel, part)| parameters[submodel] = part);
            }
            Self::Impute(imputation) => imputation.run(shared.submodels, parameters, table, stream)?,
            Self::Recentring(recentring) => recentring.run(shared.submodels, parameters, table, stream),
            Self::Interweaving(interweaving) => interweaving.run(shared.submodels, parameters, table, stream),
            Self::Joint(joint) => joint.run(table, memory, stream),
            Self::Alignment { column, reference } => align(table, *column, reference),
            Self::Hazard { submodel, into } => {
                let (model, parameters) = (&shared.submodels[*submodel], &parameters[*submodel]);
                let mut hazard = parameters.log_hazard.clone();
                if let Family::Weibull = model.family {
                    hazard = vec![0.0; table.rows()];
                    model.add_features(
                        &[model.size() - 1],
                        &parameters.coefficients,
                        &table.all(),
                        &mut hazard,
                    );
                }
                exp(&mut hazard);
                table.column_mut(*into).copy_from_slice(&hazard);
            }
            Self::Total { of, into, codes, .. } => {
                let mut totals = vec![0.0; table.rows()];
                codes
                    .iter()
                    .zip(of.values(&table.all()))
                    .for_each(|(&code, value)| totals[code as usize] += value);
                gather_with(&totals, codes, table.column_mut(*into), |_, total| total);
            }
            Self::Assign { column, rows, value } => {
                let mut gaps = table.gaps(*column);
                let mut holds = rows.values(&table.at(&gaps)).into_iter();
                gaps.retain(|_| holds.next() > Some(0.0));
                table.write(*column, &gaps, &value.values(&table.at(&gaps)));
            }
        }
        Ok(())
    }
}

fn align(table: &mut Table, column: usize, reference: &[usize]) {
    let mut agreement = Square::zeros(reference.len());
    for (k, &probabilities) in reference.iter().enumerate() {
        let rows = table.column(column).iter().zip(table.observed(probabilities));
        rows.for_each(|(&class, probability)| agreement[(class as usize, k)] += probability);
    }
    let order = matching(&agreement);
    if !order.is_sorted() {
        let renumber =
            |class: &mut f64| *class = order.iter().take_while(|&&old| old != *class as usize).count() as f64;
        table.column_mut(column).iter_mut().for_each(renumber);
    }
}

/// Runs `fit` on a resample if the draw asks for one, and otherwise on the data as they are.
fn weighted<T>(
    draw: Draw,
    subjects: &Subjects,
    stream: &mut Stream,
    fit: impl Fn(Option<&[f64]>, &mut Stream) -> Result<T>,
) -> Result<T> {
    if draw != Draw::Bootstrap {
        return fit(None, stream);
    }
    let mut attempt = || fit(Some(&subjects.resample(stream)), stream);
    (1..MOST_RESAMPLES).fold(attempt(), |result, _| result.or_else(|_| attempt()))
}
