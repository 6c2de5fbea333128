//! One transition of Hamiltonian Monte Carlo (Neal 2011), tuned for a density that is nearly normal.
//!
//! The metric `L L'` is a stored information matrix. With the momentum `p` standard normal, a step is
//!
//! ```text
//! p     += tan(angle / 2) * inverse(L) * score
//! point += sin(angle) * inverse(L') * p
//! p     += tan(angle / 2) * inverse(L) * score, at the new point
//! ```
//!
//! Like leapfrog these are three shears, so the step is reversible and keeps volume. Accepting the end of
//! the path with probability `min(1, exp(-energy error))` therefore keeps the density, whatever the metric.
//!
//! For a normal density with that information, the step is an exact rotation by `angle`. The steps add up
//! to a quarter turn, so the path then ends at an independent draw, and is always accepted. The further
//! a density is from that, the more steps it needs.

use std::f64::consts::FRAC_PI_2;

use super::cholesky::{Cholesky, solve_lower, solve_upper};
use super::newton::Expansion;
use super::random::{Stream, fill_normal, uniform};
use super::{add_scaled, dot};

/// A point, with the log-density there and its score in the metric's standard units.
#[derive(Clone)]
pub struct Position {
    pub point: Vec<f64>,
    pub value: f64,
    force: Vec<f64>,
}

impl Position {
    /// `density` need only give the value and the score.
    pub fn new(point: Vec<f64>, metric: &Cholesky, density: impl Fn(&[f64]) -> Expansion) -> Self {
        let Expansion { value, gradient: mut force, .. } = density(&point);
        solve_lower(metric.lower().values(), metric.size(), &mut force);
        Self { point, value, force }
    }

    /// The squared length of a Newton step, in standard errors. It is NaN outside the domain.
    pub fn decrement(&self) -> f64 {
        if self.value.is_finite() { dot(&self.force, &self.force) } else { f64::NAN }
    }

    /// Moves to the end of a path of this many steps, or stays. Returns the chance of moving that it had.
    pub fn advance(
        &mut self,
        metric: &Cholesky,
        steps: usize,
        density: impl Fn(&[f64]) -> Expansion,
        stream: &mut Stream,
    ) -> f64 {
        let angle = FRAC_PI_2 / steps as f64;
        let (kick, drift) = ((angle / 2.0).tan(), angle.sin());
        let mut momentum = vec![0.0; self.point.len()];
        fill_normal(&mut momentum, stream);
        let threshold = uniform(stream);
        let energy = |at: &Self, momentum: &[f64]| dot(momentum, momentum) / 2.0 - at.value;
        let (before, mut end) = (energy(self, &momentum), self.clone());
        for _ in 0..steps {
            add_scaled(&mut momentum, kick, &end.force);
            let mut velocity = momentum.clone();
            solve_upper(metric.lower().values(), metric.size(), &mut velocity);
            add_scaled(&mut end.point, drift, &velocity);
            end = Self::new(end.point, metric, &density);
            // The reverse path would leave the domain at the same point, so refusing both is fair.
            if !end.decrement().is_finite() {
                return 0.0;
            }
            add_scaled(&mut momentum, kick, &end.force);
        }
        let chance = (before - energy(&end, &momentum)).min(0.0).exp();
        if threshold < chance {
            *self = end;
        }
        chance
    }
}
