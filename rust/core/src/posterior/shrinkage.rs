//! A linear regression with nearly as many predictors as rows, or more.
//!
//! Under a flat prior its draws would be mostly noise. So each slope, in residual standard deviations, gets
//! a Cauchy prior with a small `scale`. That holds weak predictors near zero, and its heavy tails leave a
//! strong one alone. A Cauchy is a normal whose precision, here `ridge`, is gamma distributed:
//!
//! ```text
//! b[j] | variance, ridge  ~ N(0, variance / ridge[j])
//! ridge[j]                ~ Gamma(1/2, rate scale² / 2)
//! ```
//!
//! Given `ridge` the draw is conjugate (see [`super::gaussian`]), and given that draw
//!
//! ```text
//! ridge[j] ~ Exponential(rate (scale² + b[j]² / variance) / 2)
//! ```
//!
//! The two together are a Gibbs step. With means in place of draws they are an EM step.

use crate::design::{Expr, Feature};
use crate::families::data::{Data, Parameters, Purpose};
use crate::families::gaussian;
use crate::numeric::random::{Stream, exponential};

/// Steps in a chain's first draw, which starts from a wide prior, and in each later one.
const FIRST_STEPS: usize = 25;
const LATER_STEPS: usize = 2;

/// The next draw, or without a `stream` an estimate. `memory` holds the last estimate, then `ridge`.
/// Returns `None` if a value is not finite.
pub(crate) fn draw(
    features: &[Feature],
    scale: f64,
    data: &mut Data,
    memory: &mut Vec<f64>,
    mut stream: Option<&mut Stream>,
) -> Option<Parameters> {
    let is_slope = |feature: &Feature| feature.expr != Expr::Constant(1.0);
    let (size, fresh) = (features.len(), memory.len() != 2 * features.len());
    if fresh {
        *memory = vec![0.0; size];
        memory.extend(features.iter().map(|feature| f64::from(u8::from(is_slope(feature)))));
    }
    let (estimate, ridge) = memory.split_at_mut(size);
    data.sample.keep();
    let mut parameters = Parameters::default();
    for _ in 0..if fresh { FIRST_STEPS } else { LATER_STEPS } {
        let fit = gaussian::fit(data, estimate, ridge, Purpose::Chain)?;
        estimate.copy_from_slice(&fit.coefficients);
        parameters = fit.parameters(None, stream.as_deref_mut());
        for (j, feature) in features.iter().enumerate().filter(|(_, feature)| is_slope(feature)) {
            let slope = parameters.coefficients[j];
            let rate = ((scale / feature.contrast).powi(2) + slope * slope / parameters.variance) / 2.0;
            ridge[j] = stream.as_deref_mut().map_or(1.0, exponential) / rate;
        }
    }
    // Under a proper prior, the draw's own predictions are calibrated.
    Some(Parameters { for_donors: None, ..parameters })
}
