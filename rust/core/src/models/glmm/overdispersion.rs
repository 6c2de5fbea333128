//! What a negative binomial outcome adds to the quadrature. The symbols are those of its family.
//!
//! A point holds `a`, where `alpha = FLOOR + a²`. Like `L` it is free in sign, so that the Poisson model is a
//! stationary point and no boundary.
//!
//! Given the effects, the likelihood need not be concave in `a`. So the information of complete data gets the
//! rows' squared scores, and the difference from the true one is booked as missing.

use crate::families::Derivatives;
use crate::families::negative_binomial::{PRIOR_RATE, PRIOR_SHAPE, Rising};
use crate::numeric::newton::Expansion;

/// Keeps `theta` finite, and the derivatives' rounding errors small.
const FLOOR: f64 = 1e-9;
/// A search that began nearer to zero would be slow to leave it.
pub(super) const LEAST_START: f64 = 0.1;

pub(super) struct Overdispersion {
    pub alpha: f64,
    rising: Rising,
    /// The first two derivatives of `t` in `a`.
    chain: [f64; 2],
}

/// One row's derivatives at one node.
pub(super) struct InTheRoot {
    pub score: f64,
    /// Minus the second derivatives: in `a` twice, and in `a` and `eta`.
    pub curvature: f64,
    pub cross: f64,
}

impl Overdispersion {
    pub fn new(a: f64) -> Self {
        let alpha = FLOOR + a * a;
        let first = -2.0 * a / alpha;
        Self { alpha, rising: Rising::new(1.0 / alpha), chain: [first, first * first - 2.0 / alpha] }
    }

    /// `alpha` as it is reported, which is zero for the Poisson model.
    pub fn reported(a: f64) -> f64 {
        if a * a > FLOOR { FLOOR + a * a } else { 0.0 }
    }

    /// Adds the family's prior for `alpha`, whose root is at this `place`.
    pub fn add_prior(at: &[f64], place: usize, expansion: &mut Expansion) {
        let (a, power) = (at[place], 2.0 * (PRIOR_SHAPE - 1.0));
        expansion.value += power * a.abs().ln() - PRIOR_RATE * a * a;
        expansion.gradient[place] += power / a - 2.0 * PRIOR_RATE * a;
        expansion.add_information((place, place), power / (a * a) + 2.0 * PRIOR_RATE);
    }

    /// For a row with the count `y`: its `rising`, and its derivatives at any place among `eta` and `rows`.
    pub fn of_row<'a>(
        &self,
        y: f64,
        eta: &'a [f64],
        rows: &'a Derivatives,
    ) -> (f64, impl Fn(usize) -> InTheRoot + 'a) {
        let ([rising, slope, curve], [first, second]) = (self.rising.at(y), self.chain);
        let (alpha, share) = (self.alpha, 1.0 / (1.0 + self.alpha * y));
        let at_node = move |k: usize| {
            // `s` and `p`, each times `y + theta`.
            let (s, p) = (y * eta[k] - rows.value[k], y - rows.slope[k]);
            let score = slope - share * s + p;
            let bend = curve + share * (2.0 * p - s) - rows.curvature[k];
            InTheRoot {
                score: first * score,
                curvature: -(first * first * bend + second * score),
                cross: -first * alpha * share * p * rows.slope[k],
            }
        };
        (rising, at_node)
    }
}
