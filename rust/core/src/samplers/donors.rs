//! Predictive mean matching: each recipient takes one of the donors predicted to be most like it.

use crate::numeric::random::{Stream, below};

const DONORS: usize = 5;

/// The position in `donors` chosen for each recipient. Both hold predicted means.
pub fn draw(donors: &[f64], recipients: &[f64], stream: &mut Stream) -> Vec<usize> {
    let mut sorted: Vec<(f64, usize)> = donors.iter().copied().zip(0..).collect();
    sorted.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    let choose = |&mean: &f64| {
        let mut above = sorted.partition_point(|donor| donor.0 < mean);
        let (mut below_mean, mut chosen) = (above, 0);
        for _ in 0..=below(DONORS.min(sorted.len()), stream) {
            let lower_is_nearer = above == sorted.len()
                || (below_mean > 0 && mean - sorted[below_mean - 1].0 < sorted[above].0 - mean);
            if lower_is_nearer {
                below_mean -= 1;
                chosen = below_mean;
            } else {
                chosen = above;
                above += 1;
            }
        }
        // Donors with the same prediction are equally near, so each recipient picks among them afresh.
        let same = |position: usize| sorted.get(position).is_some_and(|donor| donor.0 == sorted[chosen].0);
        if same(chosen + 1) || same(chosen.wrapping_sub(1)) {
            let first = sorted.partition_point(|donor| donor.0 < sorted[chosen].0);
            let end = sorted.partition_point(|donor| donor.0 <= sorted[chosen].0);
            chosen = first + below(end - first, stream);
        }
        sorted[chosen].1
    };
    recipients.iter().map(choose).collect()
}
