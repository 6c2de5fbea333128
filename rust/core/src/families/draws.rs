//! A submodel's parameters for one sweep of a chain.
//!
//! Linear regressions and random effects have conjugate posteriors. The others take an exact Markov step
//! from their last draw; see [`super::posterior`].

use super::data::{Data, Draw, Parameters, Purpose};
use super::family::Family;
use super::posterior::{Posterior, Walk};
use super::regression::Regression;
use super::roots::Roots;
use super::{cox, flexible, shrinkage, truncated_gaussian};
use crate::design::Table;
use crate::error::{Cause, Result};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::newton::{Expansion, Maximum, Order};
use crate::numeric::random::Stream;

/// What a draw keeps between sweeps.
pub struct Memory<'a> {
    /// Empty before the first draw. After an estimate it holds that, for the next fit to start from.
    pub values: &'a mut Vec<f64>,
    /// Extra Markov steps in the first draw, for when no later sweep will help it to forget the mode.
    pub warm_up: usize,
}

impl Posterior for (&Regression, &Data<'_>) {
    fn score(&self, at: &[f64]) -> Expansion {
        self.0.expand_to(Order::Score, self.1, at, Purpose::Chain)
    }

    fn fit(&self, start: &[f64]) -> Result<Maximum> {
        self.0.maximise_kept(self.1, start, Purpose::Chain)
    }
}

impl Regression {
    /// The posterior mode. `weights` says how often each row of the table counts.
    pub fn mode(&self, table: &Table, weights: Option<&[f64]>, stream: &mut Stream) -> Result<Parameters> {
        self.draw(table, Draw::Mode, weights, Memory { values: &mut Vec::new(), warm_up: 0 }, stream)
    }

    /// `weights` is the resample of a bootstrap draw.
    pub fn draw(
        &self,
        table: &Table,
        draw: Draw,
        weights: Option<&[f64]>,
        memory: Memory,
        stream: &mut Stream,
    ) -> Result<Parameters> {
        let mut data = self.data(table, weights);
        let mut stream = (draw == Draw::Posterior).then_some(stream);
        Ok(match &self.family {
            Family::Binomial
            | Family::Poisson
            | Family::TruncatedPoisson { .. }
            | Family::Weibull
            | Family::Multinomial { .. }
            | Family::Ordinal { .. } => Parameters::fixed(self.next_point(&mut data, memory, stream)?.0),
            Family::Flexible(_) => flexible::parameters(self.next_point(&mut data, memory, stream)?.0),
            Family::Cox(risk_sets) => {
                // The partial likelihood has the baseline integrated out, so the baseline comes second.
                let (coefficients, _) = self.next_point(&mut data, memory, stream.as_deref_mut())?;
                let log_hazard = cox::log_hazard(risk_sets, &data, &coefficients, stream);
                Parameters { log_hazard, ..Parameters::fixed(coefficients) }
            }
            Family::TruncatedGaussian { units, .. } => {
                let (natural, information) = self.next_point(&mut data, memory, stream)?;
                let redundant = (0..self.size()).filter(|&j| information.dropped(j)).collect();
                Parameters { redundant, ..truncated_gaussian::parameters(natural, *units) }
            }
            Family::Gaussian { prior_variance } => match self.shrinkage {
                Some(scale) => shrinkage::draw(&self.features, scale, &mut data, memory.values, stream)
                    .ok_or_else(|| Cause::NotFinite.at(&self.label))?,
                None => {
                    let start = memory.values.get(..self.size()).unwrap_or(&[]);
                    let fit = self.least_squares(&mut data, start, Purpose::Chain)?;
                    memory.values.clone_from(&fit.coefficients);
                    fit.parameters(*prior_variance, stream)
                }
            },
            Family::Effects(effects) => {
                let squares = effects.squares(&data.sample);
                let covariance = effects.covariance(&squares, data.sample.total_weight(), stream);
                Parameters { covariance, ..Parameters::default() }
            }
        })
    }

    /// The next draw of what the likelihood is maximised over, or without a `stream` the mode. The
    /// factor of an information matrix comes with it.
    fn next_point(
        &self,
        data: &mut Data,
        memory: Memory,
        stream: Option<&mut Stream>,
    ) -> Result<(Vec<f64>, Cholesky)> {
        data.sample.keep();
        let posterior = (self, &*data);
        let size = self.size() + usize::from(matches!(self.family, Family::TruncatedGaussian { .. }));
        let start = if memory.values.len() == size { &memory.values[..] } else { &[] };
        let Some(stream) = stream else {
            let Maximum { point, last, .. } = posterior.fit(start)?;
            memory.values.clone_from(&point);
            return Ok((point, last.factor));
        };
        // An ordinal family's first threshold has no gap below it.
        let cumulative = matches!(self.family, Family::Ordinal { .. });
        let first = size - self.family.shape_parameters() + usize::from(cumulative);
        let roots = Roots { posterior, first, cumulative };
        let walk = match Walk::resume(memory.values, size) {
            Some(walk) => walk.advance(&roots, stream)?,
            None => Walk::begin(&roots, roots.converted(posterior.fit(start)?), memory.warm_up, stream),
        };
        *memory.values = walk.memory();
        Ok((roots.parameters(&walk.point), walk.metric))
    }
}

#[cfg(test)]
mod tests;
