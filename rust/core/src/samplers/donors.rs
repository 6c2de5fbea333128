//! Predictive mean matching: each recipient takes one of the donors predicted to be most like it.
//!
//! The draw is uniform over the five donors whose predicted means are nearest to the recipient's. Donors
//! with equal means share their places equally. There is no density here to keep: matching stands in for
//! a draw from the column's conditional, and so cannot be multiplied by other submodels.

use crate::numeric::random::{Stream, below};
use crate::numeric::sorting::order;

const DONORS: usize = 5;

/// One recipient's donor.
#[derive(Clone, Copy, Default)]
pub struct Match {
    /// Its position among the donors.
    pub donor: usize,
    /// From the recipient's predicted mean to the nearest of any donor.
    pub distance: f64,
}

/// A match for each recipient. Both lists hold finite predicted means.
pub fn draw(donors: &[f64], recipients: &[f64], stream: &mut Stream) -> Vec<Match> {
    // Sorting the two together places each recipient among the donors, with no search.
    let all = [donors, recipients].concat();
    // With infinities at both ends, the walk below needs no checks of its bounds.
    let mut sorted = vec![(f64::NEG_INFINITY, 0); donors.len() + 2 * DONORS];
    // Each recipient, with the place in `sorted` of the first donor above it.
    let mut placed = vec![(0, 0); recipients.len() + 1];
    let (mut next, mut count) = (DONORS, 0);
    for position in order(&all) {
        // Writing to both lists and advancing only one avoids a branch that cannot be predicted.
        let is_donor = (position as usize) < donors.len();
        sorted[next] = (all[position as usize], position);
        placed[count] = (position, next as u32);
        next += usize::from(is_donor);
        count += usize::from(!is_donor);
    }
    sorted[next..].fill((f64::INFINITY, 0));

    let mut choices = vec![Match::default(); recipients.len()];
    for &(position, above) in &placed[..count] {
        let (mean, mut above) = (all[position as usize], above as usize);
        let (mut lower, mut nearest) = (above - 1, [0; DONORS]);
        // Whole-number predictors put donors equally far on both sides. Rounding must not decide between them.
        let handicap = if position % 2 == 0 { 1.0 + 1e-7 } else { 1.0 - 1e-7 };
        for place in &mut nearest {
            let lower_is_nearer = handicap * (mean - sorted[lower].0) < sorted[above].0 - mean;
            *place = if lower_is_nearer { lower } else { above };
            lower = lower.saturating_sub(usize::from(lower_is_nearer));
            above += usize::from(!lower_is_nearer);
        }
        let mut chosen = nearest[below(DONORS.min(donors.len()), stream)];
        // Donors with the same prediction are equally near, so each recipient picks among them afresh.
        let value = sorted[chosen].0;
        if sorted[chosen + 1].0 == value || sorted[chosen - 1].0 == value {
            let first = sorted.partition_point(|donor| donor.0 < value);
            chosen = first + below(sorted[first..].partition_point(|donor| donor.0 <= value), stream);
        }
        let distance = (sorted[nearest[0]].0 - mean).abs();
        choices[position as usize - donors.len()] = Match { donor: sorted[chosen].1 as usize, distance };
    }
    choices
}
