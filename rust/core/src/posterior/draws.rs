//! A submodel's parameters for one sweep of a chain.
//!
//! Linear regressions and random effects have conjugate posteriors. The others take an exact Markov step
//! from their last draw; see [`super::walk`].

use std::borrow::Cow;

use serde::Deserialize;

use super::roots::Roots;
use super::walk::{Guide, Posterior, Walk};
use super::{over_visits, perturbation, shrinkage};
use crate::design::Table;
use crate::error::{Cause, Result};
use crate::families::data::Data;
use crate::families::repeated::Observed;
use crate::families::{Baseline, Family, Parameters, Purpose};
use crate::numeric::newton::{Expansion, Maximum, Order};
use crate::numeric::random::Stream;
use crate::submodel::Regression;

/// How a chain gets a submodel's parameters in a sweep.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Draw {
    /// A draw from the posterior, or an exact Markov step towards one.
    Posterior,
    /// The estimate on a resample.
    Bootstrap,
    /// The estimate itself.
    Mode,
}

/// What a draw keeps between sweeps.
pub struct Memory<'a> {
    /// Empty before the first draw. After an estimate it holds that, for the next fit to start from.
    pub values: &'a mut Vec<f64>,
    /// Extra Markov steps in the first draw, for when no later sweep will help it to forget the mode.
    pub warm_up: usize,
    pub guide: Option<&'a Guide>,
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
        self.draw(
            table,
            Draw::Mode,
            weights,
            Memory { values: &mut Vec::new(), warm_up: 0, guide: None },
            stream,
        )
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
        let mut parameters = match &self.family {
            Family::Gaussian(gaussian) => match self.shrinkage {
                Some(scale) => shrinkage::draw(&self.features, scale, &mut data, memory.values, stream)
                    .ok_or_else(|| Cause::NotFinite.at(&self.label))?,
                None => self.linear(&mut data, gaussian.prior_variance, memory, stream)?,
            },
            Family::Replicates(replicates) => replicates.draw(&data, memory.values, stream),
            Family::Effects(effects) => {
                let squares = effects.squares(&data.sample);
                let covariance = effects.covariance(&squares, data.sample.total_weight(), stream);
                Parameters { covariance, ..Parameters::default() }
            }
            Family::Repeated(repeated) => {
                let (visits, observed) = (&repeated.visits, Observed::new(&data, &repeated.visits, table));
                let drawn = match stream {
                    Some(stream) => over_visits::posterior(visits, &observed, memory.values, stream),
                    None => over_visits::estimate(visits, &observed),
                };
                return drawn.ok_or_else(|| Cause::NotFinite.at(&self.label));
            }
            family => {
                let (point, dropped) = self.next_point(&mut data, memory, stream.as_deref_mut())?;
                // Only a flat prior leaves a redundant feature's coefficient undecided.
                let redundant = if family.has_precision() { dropped } else { Vec::new() };
                Parameters { redundant, ..family.parameters(point, &data, stream) }
            }
        };
        parameters.redundant.extend((0..self.features.len()).filter(|&j| self.features[j].is_blank));
        Ok(parameters)
    }

    /// What chains can use of its posterior in `table`. `mode` is the memory of an estimate there.
    pub fn guide(&self, table: &Table, mode: &[f64], stream: &mut Stream) -> Result<Option<Guide>> {
        let data = || self.data(table, None);
        Ok(match self.family {
            Family::Gaussian(_) if self.shrinkage.is_none() && perturbation::pays(self.size()) => {
                let fit = self.least_squares(&mut data(), mode, Purpose::Chain)?;
                Some(Guide { mode: fit.coefficients, metric: fit.factor, point: Vec::new(), steps: 0 })
            }
            Family::Gaussian(_) | Family::Effects(_) | Family::Repeated(_) | Family::Replicates(_) => None,
            _ => {
                let mut data = data();
                let roots = self.posterior(&mut data);
                Some(Guide::new(&roots, roots.converted(roots.posterior.fit(mode)?), stream))
            }
        })
    }

    /// The conjugate draw, or without a `stream` the estimate.
    fn linear(
        &self,
        data: &mut Data,
        prior_variance: Option<f64>,
        memory: Memory,
        mut stream: Option<&mut Stream>,
    ) -> Result<Parameters> {
        let start = memory.values.get(..self.size());
        let guided = memory.guide.zip(stream.as_deref_mut()).and_then(|(guide, stream)| {
            perturbation::draw(data, &guide.metric, start.unwrap_or(&guide.mode), prior_variance, stream)
        });
        let parameters = match guided {
            Some(parameters) => parameters,
            None => self
                .least_squares(data, start.unwrap_or(&[]), Purpose::Chain)?
                .parameters(prior_variance, stream),
        };
        memory.values.clone_from(&parameters.mode);
        Ok(parameters)
    }

    /// How many parameters its likelihood is maximised over.
    fn dimension(&self) -> usize {
        self.size() + usize::from(self.family.has_precision())
    }

    /// In the coordinates in which it is walked.
    fn posterior<'a, 'b>(&'a self, data: &'a mut Data<'b>) -> Roots<(&'a Self, &'a Data<'b>)> {
        data.sample.keep();
        // An ordinal family's first threshold has no gap below it.
        let cumulative = self.family.baseline() == Baseline::Thresholds;
        let first = self.dimension() - self.family.positive_shapes() + usize::from(cumulative);
        Roots { posterior: (self, data), first, cumulative }
    }

    /// The next draw of what the likelihood is maximised over, or without a `stream` the mode. The
    /// features that an information matrix left out come with it.
    fn next_point(
        &self,
        data: &mut Data,
        memory: Memory,
        stream: Option<&mut Stream>,
    ) -> Result<(Vec<f64>, Vec<usize>)> {
        let (roots, size) = (self.posterior(data), self.dimension());
        let start = if memory.values.len() == size { &memory.values[..] } else { &[] };
        let Some(stream) = stream else {
            let Maximum { point, last, .. } = roots.posterior.fit(start)?;
            memory.values.clone_from(&point);
            return Ok((point, (0..self.features.len()).filter(|&j| last.factor.dropped(j)).collect()));
        };
        let needs_warming_up = memory.warm_up > 0 && memory.values.is_empty();
        let walk = match (memory.guide, Walk::resume(memory.values, size, memory.guide)) {
            (Some(Guide { mode, metric, .. }), _) if needs_warming_up => {
                Walk::from_the_mode(&roots, mode, Cow::Borrowed(metric), memory.warm_up, stream)
            }
            (_, Some(walk)) => walk.advance(&roots, stream)?,
            (_, None) => {
                Walk::begin(&roots, roots.converted(roots.posterior.fit(start)?), memory.warm_up, stream)
            }
        };
        *memory.values = walk.memory();
        let dropped = (0..self.features.len()).filter(|&j| walk.metric.dropped(j));
        Ok((roots.parameters(&walk.point), dropped.collect()))
    }
}

#[cfg(test)]
mod tests;
