//! Exact draws from a posterior that has no closed form: one Hamiltonian transition in each sweep.
//!
//! A transition needs scores only. Its metric and its number of steps come from a fit and a few trial
//! transitions, which all chains share if there is a [`Guide`]. They are reviewed after 2, 4, 8, ... draws,
//! and are fixed in between, so the transitions keep the posterior however much the completed data have
//! changed since.
//!
//! While a chain is still leaving its crude start, the posterior can move far from the last draw. No
//! transition would be accepted from there, so the walk starts again at the mode. That happens only when
//! the last draw is less likely than a log-concave posterior allows once in a billion times. A nearer move
//! is met, in the first few draws only, by a second transition.

use std::borrow::Cow;

use crate::error::Result;
use crate::numeric::add_scaled;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::hamiltonian::Position;
use crate::numeric::newton::{Expansion, Maximum};
use crate::numeric::random::Stream;

/// Below this mean chance of acceptance, a walk is tuned again.
const ACCEPTABLE: f64 = 0.7;
/// In a walk's first draws, a transition with less chance than this is followed by one with finer steps.
const HOPELESS: f64 = 0.05;
const SETTLING_DRAWS: usize = 8;
const TRIAL_TRANSITIONS: usize = 2;
const MOST_STEPS: usize = 32;
/// With more parameters than this for each step, a fit costs more than the steps that it could save.
const PARAMETERS_PER_STEP: usize = 12;
/// How many times as long a warm-up is when the posterior is far from normal.
const LONG_WARM_UP: usize = 20;

/// A log-posterior in one sweep.
pub(crate) trait Posterior {
    /// Its value and score.
    fn score(&self, at: &[f64]) -> Expansion;

    /// Its mode and the information there, sought from `start` unless that is empty.
    fn fit(&self, start: &[f64]) -> Result<Maximum>;
}

/// What a pilot completion showed of one submodel's posterior. It saves each chain a fit of its own.
#[derive(Clone, Debug)]
pub struct Guide {
    /// The mode, and the factor of the information there.
    pub(crate) mode: Vec<f64>,
    pub(crate) metric: Cholesky,
    /// A draw, and the steps of the transitions that led to it. A linear regression has neither.
    pub(crate) point: Vec<f64>,
    pub(crate) steps: usize,
}

impl Guide {
    /// From a fit and a few trial transitions.
    pub(crate) fn new(posterior: &impl Posterior, fit: Maximum, stream: &mut Stream) -> Self {
        let Maximum { point: mode, last, .. } = fit;
        let Walk { point, steps, .. } =
            Walk::from_the_mode(posterior, &mode, Cow::Borrowed(&last.factor), 0, stream);
        Self { mode, metric: last.factor, point, steps }
    }
}

/// What one submodel's draws keep from sweep to sweep.
pub(crate) struct Walk<'a> {
    /// The last draw.
    pub point: Vec<f64>,
    /// Its guide's, or its own.
    pub metric: Cow<'a, Cholesky>,
    steps: usize,
    /// How many draws there have been, and their total chance of acceptance since the last review.
    draws: usize,
    accepted: f64,
}

impl<'a> Walk<'a> {
    /// Reads [`Self::memory`] for this many parameters. Failing that, it starts from the guide.
    pub fn resume(memory: &[f64], size: usize, guide: Option<&'a Guide>) -> Option<Self> {
        let shared = guide.map(|guide| Cow::Borrowed(&guide.metric));
        let remembered = || {
            let (point, rest) = memory.split_at_checked(size)?;
            let (&[steps, draws, accepted], triangle) = rest.split_first_chunk()?;
            let metric = Cholesky::unpacked(triangle, size).map(Cow::Owned).or(shared.clone())?;
            let steps = (steps as usize).clamp(1, MOST_STEPS);
            Some(Self { point: point.to_vec(), metric, steps, draws: draws as usize, accepted })
        };
        remembered().or_else(|| {
            let Guide { point, steps, .. } = guide?;
            Some(Self { point: point.clone(), metric: shared?, steps: *steps, draws: 0, accepted: 0.0 })
        })
    }

    /// The last draw, and then the rest. A guide's metric is left out.
    pub fn memory(&self) -> Vec<f64> {
        let mut values = [&self.point[..], &[self.steps as f64, self.draws as f64, self.accepted]].concat();
        if let Cow::Owned(metric) = &self.metric {
            values.extend(metric.packed());
        }
        values
    }

    /// A walk from the mode, with as few steps as its trial transitions allow. `warm_up` more follow.
    pub fn begin(posterior: &impl Posterior, fit: Maximum, warm_up: usize, stream: &mut Stream) -> Self {
        Self::from_the_mode(posterior, &fit.point, Cow::Owned(fit.last.factor), warm_up, stream)
    }

    /// The same, from a fit that may be a guide's.
    pub fn from_the_mode(
        posterior: &impl Posterior,
        mode: &[f64],
        metric: Cow<'a, Cholesky>,
        warm_up: usize,
        stream: &mut Stream,
    ) -> Self {
        let density = |at: &[f64]| posterior.score(at);
        let mut position = Position::new(mode.to_vec(), &metric, density);
        // One step overshoots from a skewed posterior's tail, which a short trial may not visit.
        let sparse = is_sparse(&metric);
        let far_from_normal = warm_up > 0 && sparse && is_skewed(posterior, &position, &metric);
        let mut steps = if sparse { 2 } else { 1 };
        loop {
            let trial = (0..TRIAL_TRANSITIONS).map(|_| position.advance(&metric, steps, density, stream));
            if trial.sum::<f64>() >= ACCEPTABLE * TRIAL_TRANSITIONS as f64 || steps == MOST_STEPS {
                break;
            }
            steps *= 2;
        }
        for transition in 0..if far_from_normal { LONG_WARM_UP * warm_up } else { warm_up } {
            // Finer steps reach the steep edges that coarse ones overshoot.
            let finer = far_from_normal && transition % 4 == 3;
            position.advance(
                &metric,
                if finer { (4 * steps).min(MOST_STEPS) } else { steps },
                density,
                stream,
            );
        }
        Self { point: position.point, metric, steps, draws: 0, accepted: 0.0 }
    }

    /// The next draw.
    pub fn advance(mut self, posterior: &impl Posterior, stream: &mut Stream) -> Result<Self> {
        let density = |at: &[f64]| posterior.score(at);
        let mut position = Position::new(self.point.clone(), &self.metric, density);
        // The drop from the mode of a log-concave density is at most gamma distributed, with this shape.
        let size = self.point.len() as f64;
        let furthest = size + 6.0 * size.sqrt() + 15.0;
        // The decrement is twice that drop in a normal posterior, and costs no fit.
        let plainly_near = position.decrement() < 2.0 * furthest;
        if !plainly_near {
            let fit = posterior.fit(&self.point)?;
            let near = fit.last.value - position.value < furthest;
            if !near {
                return Ok(Self::begin(posterior, fit, 0, stream));
            }
        }
        let chance = position.advance(&self.metric, self.steps, density, stream);
        if chance < HOPELESS && self.draws < SETTLING_DRAWS {
            position.advance(&self.metric, (4 * self.steps).min(MOST_STEPS), density, stream);
        }
        self.accepted += chance;
        self.point = position.point;
        self.draws += 1;
        if self.draws > 1 && self.draws.is_power_of_two() {
            self.review(posterior, stream)?;
        }
        Ok(self)
    }

    /// If too few transitions were accepted, takes more steps, or a fresh metric, or both.
    fn review(&mut self, posterior: &impl Posterior, stream: &mut Stream) -> Result<()> {
        let transitions = (self.draws / 2).max(2);
        if std::mem::take(&mut self.accepted) >= ACCEPTABLE * transitions as f64 {
            return Ok(());
        }
        let more_steps = (self.steps + self.steps.div_ceil(2)).min(MOST_STEPS);
        let is_large = self.point.len() > PARAMETERS_PER_STEP * self.steps;
        if matches!(self.metric, Cow::Borrowed(_)) && is_large && more_steps > self.steps {
            self.steps = more_steps;
            return Ok(());
        }
        let fresh = Self::begin(posterior, posterior.fit(&self.point)?, 0, stream);
        // The first metric may come from crude fills, which explains the first failures.
        let fewest = if self.draws > 4 { more_steps } else { self.steps };
        (self.metric, self.steps) = (fresh.metric, fresh.steps.max(fewest));
        Ok(())
    }
}

/// Whether some standardised parameter has less information than a hundred rows of a linear model give.
fn is_sparse(information: &Cholesky) -> bool {
    (0..information.size()).any(|j| !information.dropped(j) && information.lower()[(j, j)] < 10.0)
}

/// Whether the log-posterior falls by much more or less than a normal's 2, at two standard errors either
/// side of its mode in some parameter. Its tails then take many transitions to reach.
fn is_skewed(posterior: &impl Posterior, mode: &Position, information: &Cholesky) -> bool {
    let covariance = information.inverse();
    let fall = |j: usize, errors: f64| {
        let mut point = mode.point.clone();
        add_scaled(&mut point, errors / covariance[(j, j)].sqrt(), covariance.row(j));
        mode.value - posterior.score(&point).value
    };
    let kept = (0..covariance.size()).filter(|&j| !information.dropped(j));
    kept.flat_map(|j| [fall(j, -2.0), fall(j, 2.0)]).any(|fall| !(1.0..3.5).contains(&fall))
}
