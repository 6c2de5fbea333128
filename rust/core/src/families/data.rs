//! What every likelihood reads, and what a draw of its parameters gives.

use std::any::Any;
use std::cell::OnceCell;

use crate::design::Sample;
use crate::numeric::elementwise::{inner, sum};
use crate::numeric::matrix::Square;

/// What a fit is for, which decides its prior and its precision.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Purpose {
    /// Maximum likelihood, to full precision.
    Analysis,
    /// The posterior mode under weak priors, well within a standard error.
    Chain,
}

/// One submodel's parameters at one moment of a chain. What a family does not have stays empty or zero.
#[derive(Clone, Debug, Default)]
pub struct Parameters {
    /// Of the standardised features, one linear predictor after another, then any shape parameters.
    pub coefficients: Vec<f64>,
    /// Where the fit peaked, in the parameters that it was maximised over; without a fit, the draw.
    pub mode: Vec<f64>,
    /// The coefficients by which matching predicts donors, unless they are the same.
    pub for_donors: Option<Vec<f64>>,
    /// The residual variance, in the response's units squared.
    pub variance: f64,
    /// Of random effects.
    pub covariance: Square,
    /// By arm, the covariance of a subject's residuals over the visits.
    pub by_visit: Vec<Square>,
    /// What each row's time adds to its linear predictor, if that is no feature: for Cox's model, the logarithm of
    /// the cumulative baseline hazard.
    pub log_hazard: Vec<f64>,
    /// That baseline, for other rows.
    pub jumps: Jumps,
    /// The features that added nothing to the others, and were left out.
    pub redundant: Vec<usize>,
}

/// A baseline hazard.
#[derive(Clone, Debug, Default)]
pub struct Jumps {
    pub by_slot: Vec<f64>,
    /// For Fine and Gray's model, the chance of not being censored before each slot.
    pub uncensored: Vec<f64>,
    /// See [`RiskSets::log_offsets`].
    pub smallest: f64,
}

impl Parameters {
    /// The residual variance, or the lower triangle of the random effects' covariance, row by row.
    pub fn variances(&self) -> Vec<f64> {
        match self.covariance.size() {
            0 => vec![self.variance],
            size => (0..size).flat_map(|i| &self.covariance.row(i)[..=i]).copied().collect(),
        }
    }

    /// A negative binomial's `alpha`, which follows its coefficients.
    pub fn overdispersion(&self) -> f64 {
        self.coefficients[self.coefficients.len() - 1]
    }

    /// Coefficients that are an estimate and not a draw, and so are also the mode.
    pub(crate) fn fixed(coefficients: Vec<f64>) -> Self {
        Self { mode: coefficients.clone(), coefficients, ..Self::default() }
    }
}

impl Purpose {
    /// The Newton decrement below which a fit stops. One more step follows, which squares the error.
    pub fn tolerance(self) -> f64 {
        match self {
            Self::Analysis => 1e-14,
            Self::Chain => 1e-3,
        }
    }
}

/// What a likelihood reads: the design with its response and offset.
pub struct Data<'a> {
    pub sample: Sample<'a>,
    /// By row of the sample, as is the offset.
    pub y: Vec<f64>,
    pub offset: Vec<f64>,
    /// How often each row appears, if the sample's weights are more than that.
    pub repeats: Option<Vec<f64>>,
    arranged: OnceCell<Box<dyn Any>>,
}

impl<'a> Data<'a> {
    pub fn new(sample: Sample<'a>, y: Vec<f64>, offset: Vec<f64>) -> Self {
        Self { sample, y, offset, repeats: None, arranged: OnceCell::new() }
    }

    /// What its family makes of it for every evaluation, such as its rows by set. That is worked out once.
    pub fn arranged<T: 'static>(&self, arrange: impl FnOnce() -> T) -> &T {
        self.arranged.get_or_init(|| Box::new(arrange())).downcast_ref().expect("it has one family")
    }

    /// `sum w * value`, given a value for each row of the sample.
    pub fn weighted_sum(&self, values: &[f64]) -> f64 {
        self.sample.weights.as_ref().map_or_else(|| sum(values), |weights| inner(weights, values))
    }
}
