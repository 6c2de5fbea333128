//! Distributions of counts, one for each cell. A point stands for its whole part, so that slices can move
//! between counts.

use rand_distr::{Binomial, Distribution, Poisson};

use super::proposal::Proposal;
use crate::families::CountsBetween;
use crate::numeric::bounds::Bounds;
use crate::numeric::random::{Stream, chi_squared};

/// Each cell's linear predictor, and what it is the linear predictor of.
pub struct Counts {
    pub eta: Vec<f64>,
    pub law: Law,
}

/// The vectors have an entry for each cell.
pub enum Law {
    Poisson { bounds: Vec<Bounds> },
    NegativeBinomial { theta: f64 },
    Binomial { trials: Vec<f64> },
}

fn poisson(mean: f64, stream: &mut Stream) -> f64 {
    Poisson::new(mean.clamp(1e-300, 1e15)).map_or(f64::NAN, |poisson| poisson.sample(stream))
}

fn expit(eta: f64) -> f64 {
    1.0 / (1.0 + (-eta).exp())
}

impl Proposal for Counts {
    fn dimension(&self) -> usize {
        1
    }

    fn draw(&self, cell: usize, stream: &mut Stream, point: &mut [f64]) {
        let eta = self.eta[cell];
        point[0] = match &self.law {
            Law::Poisson { bounds } if bounds[cell] == Bounds::NONE => poisson(eta.exp(), stream),
            Law::Poisson { bounds } => CountsBetween::new(eta, bounds[cell]).draw(stream),
            // A Poisson whose mean is gamma distributed.
            Law::NegativeBinomial { theta } => {
                poisson(eta.exp() * chi_squared(2.0 * theta, stream) / (2.0 * theta), stream)
            }
            Law::Binomial { trials } => Binomial::new(trials[cell] as u64, expit(eta))
                .map_or(f64::NAN, |law| law.sample(stream) as f64),
        };
    }

    fn log_density(&self, cell: usize, point: &[f64]) -> f64 {
        let (count, eta) = (point[0].floor(), self.eta[cell]);
        let beyond_poisson = match &self.law {
            _ if count < 0.0 => return f64::NEG_INFINITY,
            Law::Poisson { bounds } if bounds[cell].contains(count) => 0.0,
            Law::NegativeBinomial { theta } => libm::lgamma(count + theta) - count * (eta.exp() + theta).ln(),
            Law::Binomial { trials } if count <= trials[cell] => -libm::lgamma(trials[cell] - count + 1.0),
            Law::Poisson { .. } | Law::Binomial { .. } => return f64::NEG_INFINITY,
        };
        count * eta - libm::lgamma(count + 1.0) + beyond_poisson
    }

    fn stride(&self, cell: usize, _: usize, stride: &mut [f64]) {
        let eta = self.eta[cell];
        let variance = match &self.law {
            Law::Poisson { .. } => eta.exp(),
            Law::NegativeBinomial { theta } => eta.exp() * (1.0 + eta.exp() / theta),
            Law::Binomial { trials } => trials[cell] * expit(eta) * expit(-eta),
        };
        stride[0] = variance.sqrt().max(1.0);
    }
}
