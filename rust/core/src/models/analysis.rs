//! The models that users fit, and the dispatch to their likelihoods.

use serde::Deserialize;

use super::baseline::{Baseline, breslow};
use super::conditional_logit::ConditionalLogit;
use super::cook_kosorok::CookKosorok;
use super::cure::Cure;
use super::estimate::Estimate;
use super::glmm::Glmm;
use super::mixed::Mixed;
use super::mixture::Mixture;
use super::repeated::Repeated;
use crate::design::{Expr, Table};
use crate::error::Result;
use crate::families::{Family, Parameters};
use crate::numeric::elementwise::update;
use crate::submodel::Regression;

/// A model to be fitted by maximum likelihood, with any latent variable integrated out.
#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Analysis {
    /// Regressions that share no parameter: a single one, or a model's parts given its latent variable.
    Separate { parts: Vec<Regression> },
    #[serde(rename = "cure_likelihood")]
    Cure(Box<Cure>),
    #[serde(rename = "mixed_likelihood")]
    Mixed(Box<Mixed>),
    #[serde(rename = "glmm_likelihood")]
    Glmm(Box<Glmm>),
    #[serde(rename = "repeated_likelihood")]
    Repeated(Box<Repeated>),
    #[serde(rename = "mixture_likelihood")]
    Mixture(Box<Mixture>),
    #[serde(rename = "conditional_logit_likelihood")]
    ConditionalLogit(Box<ConditionalLogit>),
    #[serde(rename = "cook_kosorok_likelihood")]
    CookKosorok(Box<CookKosorok>),
    /// Another model, on the rows where a condition holds in the table's current completion.
    #[serde(rename = "within_rows")]
    Subgroup { model: Box<Analysis>, rows: Expr },
}

/// How often each row of the table counts in a subgroup.
fn within(rows: &Expr, table: &Table, weights: Option<&[f64]>) -> Vec<f64> {
    let mut inside = rows.values(&table.all());
    update(&mut inside, weights.unwrap_or(&[]), |inside, weight| inside * weight);
    inside
}

impl Analysis {
    /// Its regressions, in the order in which [`Self::refit`] returns their parameters.
    pub fn parts(&mut self) -> Vec<&mut Regression> {
        match self {
            Self::Separate { parts } => parts.iter_mut().collect(),
            Self::Cure(cure) => vec![&mut cure.incidence, &mut cure.latency],
            Self::Mixed(mixed) => vec![&mut mixed.effects, &mut mixed.outcome],
            Self::Glmm(mixed) => vec![&mut mixed.effects, &mut mixed.outcome],
            Self::Repeated(repeated) => vec![&mut repeated.outcome],
            Self::Mixture(mixture) => {
                [&mut mixture.membership].into_iter().chain(&mut mixture.classes).collect()
            }
            Self::ConditionalLogit(matched) => vec![&mut matched.regression],
            Self::CookKosorok(weighted) => vec![&mut weighted.cox, &mut weighted.events],
            Self::Subgroup { model, .. } => model.parts(),
        }
    }

    /// Prepares each part on this completion of the table.
    pub fn prepare(&mut self, table: &Table) {
        self.parts().into_iter().for_each(|part| part.prepare(table));
    }

    /// The maximum likelihood fit. `weights` says how often each row of the table counts. `start` is
    /// empty, or that of an earlier estimate.
    pub fn estimate(&self, table: &Table, weights: Option<&[f64]>, mut start: &[f64]) -> Result<Estimate> {
        match self {
            Self::Separate { parts } => {
                let nothing = Estimate { converged: true, ..Estimate::default() };
                parts.iter().try_fold(nothing, |all, part| {
                    let part_start = start.split_off(..part.size()).unwrap_or(&[]);
                    Ok(all.join(part.estimate(table, weights, part_start)?))
                })
            }
            Self::Cure(cure) => cure.estimate(table, weights, start),
            Self::Mixed(mixed) => mixed.estimate(table, weights),
            Self::Glmm(mixed) => mixed.estimate(table, weights, start),
            Self::Repeated(repeated) => repeated.estimate(table, weights),
            Self::Mixture(mixture) => mixture.estimate(table, weights, start),
            Self::ConditionalLogit(matched) => matched.estimate(table, weights, start),
            Self::CookKosorok(weighted) => weighted.estimate(table, weights, start),
            Self::Subgroup { model, rows } => {
                model.estimate(table, Some(&within(rows, table, weights)), start)
            }
        }
    }

    /// The posterior mode of each part, with the latent variable integrated out. `start` is empty,
    /// or the `mode`s of an earlier refit, one after another.
    pub fn refit(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Vec<Parameters>> {
        match self {
            Self::Cure(cure) => cure.refit(table, weights, start),
            Self::Mixed(mixed) => mixed.refit(table, weights),
            Self::Glmm(mixed) => mixed.refit(table, weights),
            Self::Mixture(mixture) => mixture.refit(table, weights, start),
            Self::Separate { .. }
            | Self::Repeated(_)
            | Self::ConditionalLogit(_)
            | Self::CookKosorok(_)
            | Self::Subgroup { .. } => {
                unreachable!("only a model with a latent variable is refitted")
            }
        }
    }

    /// The one regression of a model that has sandwich errors, and how often each row counts in it.
    pub fn single(&self, table: &Table) -> (&Regression, Option<Vec<f64>>) {
        match self {
            Self::Separate { parts } if parts.len() == 1 => (&parts[0], None),
            Self::Subgroup { model, rows } => {
                let (regression, weights) = model.single(table);
                (regression, Some(within(rows, table, weights.as_deref())))
            }
            _ => unreachable!("only a single regression has sandwich errors"),
        }
    }

    /// The fitted cumulative baseline hazard, for a model whose last part has a Breslow baseline.
    pub fn baseline<'a>(&'a self, table: &'a Table<'a>, weights: Option<&[f64]>) -> Result<Baseline<'a>> {
        match self {
            Self::Cure(cure) => cure.baseline(table, weights),
            Self::Subgroup { model, rows } => model.baseline(table, Some(&within(rows, table, weights))),
            Self::Separate { parts } => {
                let [earlier @ .., last @ Regression { family: Family::Cox(sets), .. }] = &parts[..] else {
                    unreachable!("only a Cox regression has a baseline")
                };
                breslow(last, sets, table, weights, earlier.iter().map(Regression::size).sum())
            }
            Self::Mixed(_)
            | Self::Glmm(_)
            | Self::Mixture(_)
            | Self::Repeated(_)
            | Self::ConditionalLogit(_)
            | Self::CookKosorok(_) => {
                unreachable!("only a survival model has a baseline")
            }
        }
    }
}
