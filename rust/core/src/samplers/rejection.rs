//! Exact draws by rejection, with a bounded number of tries.
//!
//! The target is `proposal * exp(kernel - ceiling)`, where the ceiling is nowhere below the log kernel.
//! A draw from the proposal is accepted with probability `exp(kernel - ceiling)`, so an accepted one has
//! the target's distribution.
//!
//! Whether all of a cell's tries fail does not depend on its current point. If the cells that fail then
//! take any move that keeps the target, the whole is a mixture of that move and an exact draw, with fixed
//! weights. It therefore keeps the target too.

use std::hint::select_unpredictable;

use super::kernel::Kernel;
use super::proposal::{Ceiling, Proposal};
use crate::numeric::elementwise::exp;
use crate::numeric::random::{Stream, uniform};
use crate::numeric::workers::checkpoint;

/// Proposals in a round, when the cells that are left allow it.
const ROUND: usize = 1 << 16;

/// Draws into `points`, which has a point for every cell. Returns the cells whose `tries` proposals all
/// failed, and whose points are untouched.
pub fn draw(
    proposal: &impl Proposal,
    kernel: &impl Kernel,
    ceiling: &Ceiling,
    tries: usize,
    points: &mut [f64],
    stream: &mut Stream,
) -> Vec<u32> {
    let size = proposal.dimension();
    let mut waiting: Vec<u32> = (0..(points.len() / size) as u32).collect();
    let mut tried = 0;
    while tried < tries && !waiting.is_empty() {
        checkpoint();
        // Cells that keep failing get ever more proposals at once, so that batches stay long.
        let each = tried.min(tries - tried).min(ROUND / waiting.len()).max(1);
        tried += each;
        let mut cells = vec![0; waiting.len() * each];
        cells.chunks_exact_mut(each).zip(&waiting).for_each(|(repeats, &cell)| repeats.fill(cell));
        let mut proposed = vec![0.0; cells.len() * size];
        proposal.draw_each(&cells, stream, &mut proposed);
        let mut chances = kernel.log_density(&cells, &proposed);
        ceiling.subtract(&cells, &proposed, &mut chances);
        exp(&mut chances);
        // A literal size lets the compiler remove the loops in the common case.
        match (each, size) {
            (1, 1) => accept((1, 1), &proposed, &chances, &mut waiting, points, stream),
            shape => accept(shape, &proposed, &chances, &mut waiting, points, stream),
        }
    }
    waiting
}

/// Gives each waiting cell the first of its `each` proposals that is accepted, and keeps the other
/// cells waiting. It has no branch, as the outcomes are random.
#[inline(always)]
fn accept(
    (each, size): (usize, usize),
    proposed: &[f64],
    chances: &[f64],
    waiting: &mut Vec<u32>,
    points: &mut [f64],
    stream: &mut Stream,
) {
    let mut left = 0;
    for (place, (proposed, chances)) in
        proposed.chunks_exact(each * size).zip(chances.chunks_exact(each)).enumerate()
    {
        // The first `k` are all rejected with probability `all_rejected`, so one uniform decides them all.
        let (threshold, mut all_rejected, mut rejected) = (uniform(stream), 1.0, 0);
        for &chance in chances {
            all_rejected *= if chance > 0.0 { (1.0 - chance).max(0.0) } else { 1.0 };
            rejected += usize::from(all_rejected > threshold);
        }
        let (cell, last_tried) = (waiting[place], &proposed[rejected.min(each - 1) * size..]);
        for (point, &value) in points[cell as usize * size..][..size].iter_mut().zip(last_tried) {
            *point = select_unpredictable(rejected < each, value, *point);
        }
        waiting[left] = cell;
        left += usize::from(rejected == each);
    }
    waiting.truncate(left);
}
