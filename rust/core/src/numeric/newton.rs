//! The one Newton driver. A likelihood supplies directions; this halves steps and stops.

use super::cholesky::Cholesky;
use super::matrix::Square;
use super::{add_scaled, dot};

const MOST_STEPS: usize = 200;
const MOST_HALVINGS: usize = 60;

/// How far to differentiate. The score costs one product for each row and parameter, and the information
/// one for each row and pair of parameters.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Order {
    Score,
    Information,
}

/// A log-likelihood with its first two derivatives at one point.
#[derive(Clone)]
pub struct Expansion {
    pub value: f64,
    /// The score.
    pub gradient: Vec<f64>,
    /// Minus the Hessian; only the lower triangle is read. It is empty if only the score was asked for.
    pub information: Square,
}

impl Expansion {
    /// Those of no data, for this many parameters.
    pub fn zeros(size: usize) -> Self {
        Self::new(size, Order::Information)
    }

    /// The same, up to this order.
    pub fn new(size: usize, order: Order) -> Self {
        let information = Square::zeros(if order == Order::Information { size } else { 0 });
        Self { value: 0.0, gradient: vec![0.0; size], information }
    }

    /// Adds to an entry of the information, if that was asked for.
    #[inline]
    pub fn add_information(&mut self, entry: (usize, usize), amount: f64) {
        if self.information.size() > 0 {
            self.information[entry] += amount;
        }
    }

    /// The Newton step, or `None` outside the domain. `rows` sets the scale of rounding error.
    pub fn direction(self, rows: f64) -> Option<Direction> {
        let mut entries = self.gradient.iter().chain(self.information.values());
        if !(self.value.is_finite() && entries.all(|x| x.is_finite())) {
            return None;
        }
        let factor = Cholesky::new(self.information, 1e-14 * rows);
        let step = factor.solve(&self.gradient);
        let decrement = dot(&step, &self.gradient);
        Some(Direction { value: self.value, step, decrement, factor, safeguarded: false })
    }
}

/// Where Newton's method would go from one point.
pub struct Direction {
    /// The log-likelihood at the point.
    pub value: f64,
    /// The information's inverse times the score.
    pub step: Vec<f64>,
    /// The step's squared length in standard errors.
    pub decrement: f64,
    /// Of the information.
    pub factor: Cholesky,
    /// The information was not positive definite, and another matrix stood in for it.
    pub safeguarded: bool,
}

/// Where a search stopped.
pub struct Maximum {
    pub point: Vec<f64>,
    /// The last direction worked out. Its step stays long at a maximum that lies at infinity.
    pub last: Direction,
    pub converged: bool,
}

/// Steps uphill until the decrement is below `tolerance`, then takes that last step too.
/// Returns `None` if `start` is outside the domain.
pub fn maximise(
    mut direction_at: impl FnMut(&[f64]) -> Option<Direction>,
    start: Vec<f64>,
    tolerance: f64,
) -> Option<Maximum> {
    let mut point = start;
    let mut last = direction_at(&point)?;
    'ascent: for _ in 0..MOST_STEPS {
        if last.decrement < tolerance {
            add_scaled(&mut point, 1.0, &last.step);
            return Some(Maximum { point, converged: !last.safeguarded, last });
        }
        let mut length = 1.0;
        for _ in 0..MOST_HALVINGS {
            let mut trial = point.clone();
            add_scaled(&mut trial, length, &last.step);
            length /= 2.0;
            let Some(next) = direction_at(&trial) else { continue };
            // Information vanishes along a diverging coefficient: stop while it can be measured.
            let vanished = next.factor.rank() < last.factor.rank();
            if vanished && last.decrement < 1e-4 {
                return Some(Maximum { point, converged: !last.safeguarded, last });
            }
            if !vanished && next.value >= last.value - 1e-12 * (1.0 + last.value.abs()) {
                (point, last) = (trial, next);
                continue 'ascent;
            }
        }
        break;
    }
    // Rounding in the likelihood can stall the search within a thousandth of a standard error of the top.
    Some(Maximum { point, converged: last.decrement < 1e-6 && !last.safeguarded, last })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steps_that_leave_the_domain_are_halved() {
        // ln(x) - x peaks at 1, and the full step from 5 is negative.
        let direction_at = |at: &[f64]| {
            let x = at[0];
            let information = Square::from_fn(1, |_, _| 1.0 / (x * x));
            Expansion { value: x.ln() - x, gradient: vec![1.0 / x - 1.0], information }.direction(1.0)
        };
        let maximum = maximise(direction_at, vec![5.0], 1e-12).unwrap();
        assert!(maximum.converged && (maximum.point[0] - 1.0).abs() < 1e-11);
        assert!(maximise(direction_at, vec![-1.0], 1e-12).is_none());
    }
}
