//! Exact draws by rejection, with a bounded number of tries.

use super::Kernel;
use super::proposal::{Ceiling, Proposal};
use crate::numeric::crew::checkpoint;
use crate::numeric::random::{Stream, exponential};

/// Proposals in a round, when the cells that are left allow it.
const ROUND: usize = 1 << 16;

/// Draws from `proposal * exp(kernel - ceiling)` into `points`, and returns the cells whose `tries`
/// proposals all failed. Their points are untouched. Which cells fail does not depend on `points`,
/// so any move that keeps the target may follow for them.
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
        let cells: Vec<u32> = waiting.iter().flat_map(|&cell| std::iter::repeat_n(cell, each)).collect();
        let mut proposed = vec![0.0; cells.len() * size];
        for (&cell, point) in cells.iter().zip(proposed.chunks_exact_mut(size)) {
            proposal.draw(cell as usize, stream, point);
        }
        let densities = kernel.log_density(&cells, &proposed);
        let mut batches = proposed.chunks_exact(each * size).zip(densities.chunks_exact(each));
        waiting.retain(|&cell| {
            let cell = cell as usize;
            let candidates =
                batches.next().into_iter().flat_map(|(points, logs)| points.chunks_exact(size).zip(logs));
            for (point, log) in candidates {
                if ceiling.at(cell, point) - log < exponential(stream) {
                    points[cell * size..][..size].copy_from_slice(point);
                    return false;
                }
            }
            true
        });
    }
    waiting
}
