//! A Poisson distribution cut off at known bounds.
//!
//! ```text
//! P(k) = exp(k * eta - A) / k!   for the counts k within bounds
//! A    = ln of the sum of exp(k * eta) / k! over those counts
//! ```
//!
//! `A'` is the mean and `A''` the variance, so a row's score in `eta` is `y - mean` and its information
//! is the variance. The sums start at the likeliest count and run outwards until their terms vanish,
//! so they neither overflow nor visit a long tail.

use crate::numeric::bounds::Bounds;
use crate::numeric::random::{Stream, uniform};

/// The counts within bounds that carry any weight under a Poisson distribution.
pub struct CountsBetween {
    /// Each count, and its probability relative to the likeliest.
    weights: Vec<(f64, f64)>,
    /// `ln(exp(k * eta) / k!)` at the likeliest count.
    log_peak: f64,
}

impl CountsBetween {
    /// The distribution whose mean would be `exp(log_mean)` without the bounds.
    pub fn new(log_mean: f64, bounds: Bounds) -> Self {
        // A mean beyond any count of events would only make the sums below endless.
        let mean = log_mean.exp().min(1e10);
        let (low, high) = (bounds.low.max(0.0).ceil(), bounds.high.floor());
        let peak = mean.floor().min(high).max(low);
        let up = |&(count, weight): &(f64, f64)| Some((count + 1.0, weight * mean / (count + 1.0)));
        let down = |&(count, weight): &(f64, f64)| Some((count - 1.0, weight * count / mean));
        let matters = |&(count, weight): &(f64, f64)| low <= count && count <= high && weight > 1e-17;
        let above = std::iter::successors(Some((peak, 1.0)), up).take_while(matters);
        let below = std::iter::successors(Some((peak, 1.0)), down).skip(1).take_while(matters);
        Self { weights: above.chain(below).collect(), log_peak: peak * log_mean - libm::lgamma(peak + 1.0) }
    }

    fn moment(&self, term: impl Fn(f64) -> f64) -> f64 {
        self.weights.iter().map(|&(count, weight)| weight * term(count)).sum()
    }

    /// The log-normaliser `A`, the mean and the variance.
    pub fn cumulants(&self) -> (f64, f64, f64) {
        let total = self.moment(|_| 1.0);
        let mean = self.moment(|count| count) / total;
        (self.log_peak + total.ln(), mean, self.moment(|count| (count - mean).powi(2)) / total)
    }

    /// A count, by inversion; NaN if the bounds hold none.
    pub fn draw(&self, stream: &mut Stream) -> f64 {
        let mut left = uniform(stream) * self.moment(|_| 1.0);
        let reached = |(_, weight): &&(f64, f64)| {
            left -= weight;
            left < 0.0
        };
        self.weights.iter().find(reached).or(self.weights.first()).map_or(f64::NAN, |&(count, _)| count)
    }
}
