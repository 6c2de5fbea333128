//! What a family of regressions must say of itself. Each family implements this in its own file.
//!
//! The defaults suit an exponential family with one linear predictor, which need only name its
//! [`Exponential`] form. Any other gives its own `expand` and `log_density`.

use super::data::{Data, Parameters, Purpose};
use super::glm::{self, Derivatives, Exponential};
use crate::design::{Expr, Feature, Table};
use crate::numeric::elementwise::update;
use crate::numeric::newton::{Expansion, Order};
use crate::numeric::random::Stream;

/// What stands for the level of the linear predictor.
#[derive(Clone, Copy, PartialEq)]
pub enum Baseline {
    /// An intercept among the features, if there is one.
    Intercept,
    /// Thresholds, which follow the coefficients and move against the features' centres.
    Thresholds,
    /// Something that is conditioned out, such as a baseline hazard or the matched sets' effects.
    Absorbed,
}

/// The distribution of a response, given its linear predictors.
pub trait Likelihood {
    // Its parameters

    /// How many linear predictors a row has.
    fn predictors(&self) -> usize {
        1
    }

    /// How many thresholds, rises or overdispersions follow the features' coefficients.
    fn shape_parameters(&self) -> usize {
        0
    }

    /// How many of those, the last, are positive or rising.
    fn positive_shapes(&self) -> usize {
        self.shape_parameters()
    }

    /// Whether it is maximised over a precision too, which comes last.
    fn has_precision(&self) -> bool {
        false
    }

    fn baseline(&self) -> Baseline {
        Baseline::Intercept
    }

    /// The parameters at a point of the likelihood. Any that it integrates out are drawn given that point,
    /// or without a `stream` estimated.
    fn parameters(&self, point: Vec<f64>, _data: &Data, _stream: Option<&mut Stream>) -> Parameters {
        Parameters::fixed(point)
    }

    /// What a saved run holds besides the coefficients.
    fn stored(&self, _parameters: &Parameters) -> Vec<f64> {
        Vec::new()
    }

    /// The parameters with these coefficients, and what `stored` gave as the `rest`.
    fn restored<'a>(
        &self,
        coefficients: Vec<f64>,
        _rest: &[f64],
        data: &dyn Fn() -> Data<'a>,
        stream: Option<&mut Stream>,
    ) -> Parameters {
        self.parameters(coefficients, &data(), stream)
    }

    // Its fit

    /// Works out once what no sweep changes. `data` is built only if it is called.
    fn prepare<'a>(
        &mut self,
        _table: &Table,
        _response: &Expr,
        _has_intercept: bool,
        _data: &dyn Fn() -> Data<'a>,
    ) {
    }

    /// The log-likelihood, score and information at a point. For a chain, with the shape parameters' prior.
    fn expand(&self, data: &Data, at: &[f64], order: Order, _purpose: Purpose) -> Expansion {
        glm::expand(self.exponential().expect("an exponential family"), data, at, order)
    }

    /// Adds a flat prior for the coefficients if it has one, as a linear regression does, and says so.
    fn add_flat_prior(&self, _at: &[f64], _expansion: &mut Expansion) -> bool {
        false
    }

    /// A point with no effects, from which any fit can start. `zeros` has one for each coefficient.
    fn start(&self, zeros: Vec<f64>, _features: &[Feature], _data: &Data) -> Vec<f64> {
        zeros
    }

    /// The start of a family whose every fit must begin afresh, and never where the last one ended.
    fn fresh_start(&self, _features: &[Feature], _data: &Data, _purpose: Purpose) -> Option<Vec<f64>> {
        None
    }

    /// By row, what `expand` leaves out because no coefficient changes it. `trials` may be empty.
    fn constants(&self, _features: &[Feature], _data: &Data, _trials: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// For each coefficient, each row's share of the score. A Gaussian's is for a variance of one.
    fn scores(&self, data: &Data, _at: &[f64], eta: &[f64]) -> Vec<Vec<f64>> {
        let mut rows = Derivatives::default();
        self.differentiate(1.0, &data.y, eta, &mut rows);
        times_the_features(data, rows.slope)
    }

    // One row's density, for a kernel

    /// Its form as an exponential family in one linear predictor, if it has one.
    fn exponential(&self) -> Option<Exponential> {
        None
    }

    /// Writes each row's log-density and its derivatives in `eta`, for an exponential family.
    fn differentiate(&self, variance: f64, y: &[f64], eta: &[f64], out: &mut Derivatives) {
        self.exponential().expect("an exponential family").differentiate(variance, y, eta, out);
    }

    /// Whether `derivatives` exist. The log-density is then concave in the one linear predictor.
    fn is_log_concave(&self) -> bool {
        self.exponential().is_some()
    }

    /// Whether the log-density is quadratic in the linear predictor.
    fn is_quadratic(&self) -> bool {
        false
    }

    /// `log_density` with its derivatives in `eta`.
    fn derivatives(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Derivatives {
        let mut derivatives = Derivatives::default();
        self.differentiate(parameters.variance, y, eta, &mut derivatives);
        derivatives
    }

    /// Each row's log-density, less what depends on `y` alone. `eta` holds one linear predictor after
    /// another.
    fn log_density(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Vec<f64> {
        self.derivatives(parameters, y, eta).value
    }

    /// For each response, a bound on `log_density` over all linear predictors, if there is one.
    fn ceiling(&self, _parameters: &Parameters, _y: &[f64]) -> Option<Vec<f64>> {
        None
    }

    /// For a family with levels: every row's log-probability of the first, then of the second, and so on.
    fn log_probabilities(&self, _parameters: &Parameters, _eta: &[f64]) -> Vec<f64> {
        unreachable!("only a family with levels is enumerated")
    }

    /// For a survival family, what each row's time adds to its linear predictor. Under proportional hazards that
    /// is the logarithm of the cumulative baseline hazard.
    fn log_hazard(&self, _parameters: &Parameters, _features: &[Feature], _table: &Table) -> Vec<f64> {
        unreachable!("only a survival family has a hazard")
    }
}

/// The scores of a family with one linear predictor, from each row's derivative in that.
pub(super) fn times_the_features(data: &Data, mut slopes: Vec<f64>) -> Vec<Vec<f64>> {
    update(&mut slopes, data.sample.weights.as_deref().unwrap_or(&[]), |slope, weight| slope * weight);
    let mut scores = data.sample.columns();
    scores.iter_mut().for_each(|x| update(x, &slopes, |x, slope| x * slope));
    scores
}

/// Each row's log-density, from a table that `log_probabilities` gave.
pub(super) fn at_the_levels(table: &[f64], y: &[f64]) -> Vec<f64> {
    y.iter().enumerate().map(|(row, &level)| table[level as usize * y.len() + row]).collect()
}
