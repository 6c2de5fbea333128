//! The imputers by name. This is the one place that lists them all.

use serde::Deserialize;

use super::external::External;
use super::guided::GuidedDonors;
use super::imputer::Imputer;
use super::kernel::KernelSampler;
use super::matching::Matching;
use super::over_visits::OverVisits;

/// An [`Imputer`], as Python names it.
#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Method {
    Kernel(KernelSampler),
    Donors(Matching),
    Tree(Box<GuidedDonors>),
    OverVisits(OverVisits),
    External(External),
}

impl Method {
    pub fn imputer(&self) -> &dyn Imputer {
        match self {
            Self::Kernel(imputer) => imputer,
            Self::Donors(imputer) => imputer,
            Self::Tree(imputer) => imputer.as_ref(),
            Self::OverVisits(imputer) => imputer,
            Self::External(imputer) => imputer,
        }
    }

    pub fn imputer_mut(&mut self) -> &mut dyn Imputer {
        match self {
            Self::Kernel(imputer) => imputer,
            Self::Donors(imputer) => imputer,
            Self::Tree(imputer) => imputer.as_mut(),
            Self::OverVisits(imputer) => imputer,
            Self::External(imputer) => imputer,
        }
    }
}
