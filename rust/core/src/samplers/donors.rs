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

/// A donor among the others, in the order of their predicted means.
#[derive(Clone, Copy)]
struct Ranked {
    mean: f64,
    position: u32,
    /// How many copies there are of the donors before it.
    before: u32,
}

/// Donors in the order of their predicted means, for recipients who come later.
#[derive(Clone)]
pub struct Ranking(Vec<Ranked>);

impl Ranking {
    /// The arguments are as in [`draw`].
    pub fn new(donors: &[f64], copies: &[u32]) -> Self {
        Self(ranked(donors, copies, &[]).0)
    }

    /// A match for each recipient, whose predicted means must be finite.
    pub fn draw(&self, recipients: &[f64], stream: &mut Stream) -> Vec<Match> {
        // All searches halve together, so that none waits for its own last comparison.
        let (mut lowers, mut span) = (vec![0_u32; recipients.len()], self.0.len());
        while span > 1 {
            let half = span / 2;
            for (lower, &mean) in lowers.iter_mut().zip(recipients) {
                *lower += half as u32 * u32::from(self.0[*lower as usize + half].mean <= mean);
            }
            span -= half;
        }
        let first = below(2, stream);
        let choose = |(place, (&mean, lower)): (usize, (&f64, u32))| {
            choose(&self.0, mean, lower as usize + 1, place % 2 == first, stream)
        };
        recipients.iter().zip(lowers).enumerate().map(choose).collect()
    }
}

/// A match for each recipient. Both lists hold finite predicted means. Each donor stands for its positive
/// number of `copies`.
pub fn draw(donors: &[f64], copies: &[u32], recipients: &[f64], stream: &mut Stream) -> Vec<Match> {
    let (ranked, placed) = ranked(donors, copies, recipients);
    let mut choices = vec![Match::default(); recipients.len()];
    for (position, above) in placed {
        let recipient = position as usize - donors.len();
        choices[recipient] =
            choose(&ranked, recipients[recipient], above as usize, position % 2 == 0, stream);
    }
    choices
}

/// The donors in order; and each recipient's position after them, with the rank of the first donor above it.
fn ranked(donors: &[f64], copies: &[u32], recipients: &[f64]) -> (Vec<Ranked>, Vec<(u32, u32)>) {
    // Sorting the two together places each recipient among the donors, with no search.
    let (all, copies) = ([donors, recipients].concat(), [copies, &vec![0; recipients.len()]].concat());
    // With an infinity at both ends, a walk needs no checks of its bounds.
    let mut ranked = vec![Ranked { mean: f64::NEG_INFINITY, position: 0, before: 0 }; donors.len() + 2];
    let mut placed = vec![(0, 0); recipients.len() + 1];
    let (mut next, mut count, mut before) = (1, 0, 0);
    for position in order(&all) {
        // Writing to both lists and advancing only one avoids a branch that cannot be predicted.
        let is_donor = (position as usize) < donors.len();
        ranked[next] = Ranked { mean: all[position as usize], position, before };
        placed[count] = (position, next as u32);
        before += copies[position as usize];
        next += usize::from(is_donor);
        count += usize::from(!is_donor);
    }
    ranked[next] = Ranked { mean: f64::INFINITY, position: 0, before };
    placed.truncate(count);
    (ranked, placed)
}

/// The match for a recipient, the first donor above whom has the rank `above`.
#[inline(always)]
fn choose(ranked: &[Ranked], mean: f64, above: usize, looks_up: bool, stream: &mut Stream) -> Match {
    // Whole-number predictors put donors equally far on both sides. Rounding must not decide between them.
    let handicap = if looks_up { 1.0 + 1e-7 } else { 1.0 - 1e-7 };
    let passed = below(DONORS.min(ranked[ranked.len() - 1].before as usize), stream) as u32;
    let chosen = among_equals(ranked, walk(ranked, mean, above, handicap, passed), stream);
    let distance = (mean - ranked[above - 1].mean).min(ranked[above].mean - mean);
    Match { donor: ranked[chosen].position as usize, distance }
}

/// The rank of the donor nearest to `mean`, once the `passed` nearest copies are set aside.
#[inline(always)]
fn walk(ranked: &[Ranked], mean: f64, mut above: usize, handicap: f64, passed: u32) -> usize {
    let mut lower = above - 1;
    loop {
        let lower_is_nearer = handicap * (mean - ranked[lower].mean) < ranked[above].mean - mean;
        let nearest = if lower_is_nearer { lower } else { above };
        lower -= usize::from(lower_is_nearer);
        above += usize::from(!lower_is_nearer);
        if ranked[above].before - ranked[lower + 1].before > passed {
            return nearest;
        }
    }
}

/// Donors with the same prediction are equally near, so each recipient picks among their copies afresh.
#[inline(always)]
fn among_equals(ranked: &[Ranked], rank: usize, stream: &mut Stream) -> usize {
    let mean = ranked[rank].mean;
    if ranked[rank + 1].mean != mean && ranked[rank - 1].mean != mean {
        return rank;
    }
    let first = ranked.partition_point(|donor| donor.mean < mean);
    let end = first + ranked[first..].partition_point(|donor| donor.mean <= mean);
    let copy =
        ranked[first].before + below((ranked[end].before - ranked[first].before) as usize, stream) as u32;
    first + ranked[first..end].partition_point(|donor| donor.before <= copy) - 1
}
