//! `delta` for a category that takes donors.

use serde::Deserialize;

use crate::design::Expr;
use crate::numeric::random::{Stream, uniform};

/// A linear prediction of a level's probability is kept above this.
const LEAST_CHANCE: f64 = 0.002;

/// `delta` is added to the log odds of a higher level, or if they have no order of any level but the first.
#[derive(Clone, Debug, Deserialize)]
pub struct Tilt {
    pub delta: Expr,
    pub ordered: bool,
}

impl Tilt {
    /// Turns the donor's `own` level, a draw from about these `chances`, into one from the tilted chances.
    /// It keeps its quantile, so a `delta` of zero changes nothing.
    pub fn level(&self, own: usize, chances: &[f64], delta: f64, stream: &mut Stream) -> usize {
        let mut up_to = vec![0.0];
        chances.iter().for_each(|chance| up_to.push(up_to[up_to.len() - 1] + chance.max(LEAST_CHANCE)));
        let total = up_to[chances.len()];
        up_to.iter_mut().for_each(|share| *share /= total);
        let quantile = up_to[own] + uniform(stream) * (up_to[own + 1] - up_to[own]);

        let shifted = |share: f64| share / (share + (1.0 - share) * delta.exp());
        let tilted = |share: f64| {
            let (first, others) = (up_to[1], 1.0 - up_to[1]);
            if self.ordered { shifted(share) } else { 1.0 - (1.0 - shifted(first)) * (1.0 - share) / others }
        };
        up_to[1..chances.len()].iter().filter(|&&share| tilted(share) <= quantile).count()
    }
}
