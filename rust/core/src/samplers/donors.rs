//! Predictive mean matching: each recipient takes one of the donors predicted to be most like it.

use crate::numeric::elementwise::extremes;
use crate::numeric::random::{Stream, below};

const DONORS: usize = 5;

/// Donors in the order of their means. Equal-width bins make both sorting and searching nearly free.
struct Ranked {
    low: f64,
    bins_per_unit: f64,
    starts: Vec<u32>,
    /// With infinities at both ends, so that a search needs no bounds.
    sorted: Vec<(f64, u32)>,
}

impl Ranked {
    fn new(means: &[f64]) -> Self {
        let ((low, high), count) = (extremes(means), means.len());
        let sorted =
            [vec![(f64::NEG_INFINITY, 0); DONORS + count], vec![(f64::INFINITY, 0); DONORS]].concat();
        let mut ranked =
            Self { low, bins_per_unit: count as f64 / (high - low), starts: vec![0; count + 2], sorted };
        let bins: Vec<usize> = means.iter().map(|&mean| ranked.bin(mean)).collect();
        bins.iter().for_each(|&bin| ranked.starts[bin] += 1);
        let mut end = DONORS as u32;
        ranked.starts.iter_mut().for_each(|start| *start = (end += *start, end).1);
        for (donor, (&mean, bin)) in (0..).zip(means.iter().zip(bins)) {
            ranked.starts[bin] -= 1;
            ranked.sorted[ranked.starts[bin] as usize] = (mean, donor);
        }
        for ends in ranked.starts.windows(2).filter(|ends| ends[1] - ends[0] > 1) {
            ranked.sorted[ends[0] as usize..ends[1] as usize].sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        }
        ranked
    }

    #[inline]
    fn bin(&self, mean: f64) -> usize {
        (((mean - self.low) * self.bins_per_unit) as u32 as usize).min(self.starts.len() - 2)
    }

    /// The first place, in the bin of `mean`, that is not `before`.
    fn search(&self, mean: f64, before: impl Fn(f64) -> bool) -> usize {
        let (first, end) = (self.starts[self.bin(mean)] as usize, self.starts[self.bin(mean) + 1] as usize);
        first + self.sorted[first..end].partition_point(|donor| before(donor.0))
    }
}

/// The position in `donors` chosen for each recipient. Both hold finite predicted means.
pub fn draw(donors: &[f64], recipients: &[f64], stream: &mut Stream) -> Vec<usize> {
    let ranked = Ranked::new(donors);
    let sorted = &ranked.sorted;
    let choose = |&mean: &f64| {
        let mut above = ranked.search(mean, |donor| donor < mean);
        let (mut lower, mut chosen) = (above - 1, 0);
        for _ in 0..=below(DONORS.min(donors.len()), stream) {
            let lower_is_nearer = mean - sorted[lower].0 < sorted[above].0 - mean;
            chosen = if lower_is_nearer { lower } else { above };
            lower -= usize::from(lower_is_nearer && lower > 0);
            above += usize::from(!lower_is_nearer);
        }
        // Donors with the same prediction are equally near, so each recipient picks among them afresh.
        let value = sorted[chosen].0;
        if sorted[chosen + 1].0 == value || sorted[chosen - 1].0 == value {
            let (first, end) =
                (ranked.search(value, |donor| donor < value), ranked.search(value, |donor| donor <= value));
            chosen = first + below(end - first, stream);
        }
        sorted[chosen].1 as usize
    };
    recipients.iter().map(choose).collect()
}
