//! The models that users fit.

use serde::Deserialize;

use super::cure::Cure;
use super::{Estimate, Parameters, Regression};
use crate::design::Table;
use crate::error::Result;

#[derive(Clone, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Analysis {
    /// Regressions that share no parameter: a single one, or a model's parts given its latent variable.
    Separate(Vec<Regression>),
    Cure(Box<Cure>),
}

impl Analysis {
    pub fn parts(&mut self) -> Vec<&mut Regression> {
        match self {
            Self::Separate(parts) => parts.iter_mut().collect(),
            Self::Cure(cure) => vec![&mut cure.incidence, &mut cure.latency],
        }
    }

    pub fn prepare(&mut self, table: &Table) {
        self.parts().into_iter().for_each(|part| part.prepare(table));
    }

    /// Maximum likelihood. `start` is empty, or that of an earlier estimate.
    pub fn estimate(&self, table: &Table, weights: Option<&[f64]>, mut start: &[f64]) -> Result<Estimate> {
        match self {
            Self::Separate(parts) => {
                let nothing = Estimate { converged: true, ..Estimate::default() };
                parts.iter().try_fold(nothing, |all, part| {
                    let own = start.split_off(..part.size()).unwrap_or(&[]);
                    Ok(all.join(part.estimate(table, weights, own)?))
                })
            }
            Self::Cure(cure) => cure.estimate(table, weights, start),
        }
    }

    /// The posterior mode of each part, with the latent variable integrated out. `start` is empty,
    /// or the `mode`s of an earlier refit, one after another.
    pub fn refit(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Vec<Parameters>> {
        match self {
            Self::Separate(_) => Ok(Vec::new()),
            Self::Cure(cure) => cure.refit(table, weights, start),
        }
    }
}
