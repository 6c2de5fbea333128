//! Slice sampling with stepping out and shrinkage (Neal 2003), for many cells in lockstep.
//!
//! The target is `f = proposal * exp(kernel)`. Along each of the proposal's axes in turn, a cell
//!
//! 1. draws a level, `ln f(current point)` less a standard exponential;
//! 2. puts an interval at random around its point, and steps each end out until it is below the level;
//! 3. draws uniformly from the interval until a point is above the level, cutting the interval back to
//!    each point that is not.
//!
//! The point and the level together are uniform under the graph of `f`. Any point of the slice that can
//! be reached would have built the same interval with the same probability, since the interval's place
//! and the split of the steps between its ends are both uniform. So the move is reversible, and keeps
//! `f`. A cell that runs out of shrinks stays where it is, which is reversible too.

use super::kernel::Kernel;
use super::proposal::Proposal;
use crate::numeric::add_scaled;
use crate::numeric::random::{Stream, below, exponential, uniform};

/// The width of the first interval, and of each step out, in the proposal's strides.
const WIDTH: f64 = 3.0;
const MOST_STEPS_OUT: usize = 32;
const MOST_SHRINKS: usize = 200;

/// One line through each cell's point.
struct Lines<'a, P, K> {
    proposal: &'a P,
    kernel: &'a K,
    cells: &'a [u32],
    origins: Vec<f64>,
    strides: Vec<f64>,
}

impl<P: Proposal, K: Kernel> Lines<'_, P, K> {
    fn push_point(&self, line: usize, distance: f64, points: &mut Vec<f64>) {
        let span = line * self.proposal.dimension()..(line + 1) * self.proposal.dimension();
        let first = points.len();
        points.extend_from_slice(&self.origins[span.clone()]);
        add_scaled(&mut points[first..], distance, &self.strides[span]);
    }

    /// The target's log-density on some lines, at `distances[line]` along each.
    fn heights(&self, lines: &[usize], distances: &[f64]) -> Vec<f64> {
        let cells: Vec<u32> = lines.iter().map(|&line| self.cells[line]).collect();
        let mut points = Vec::with_capacity(lines.len() * self.proposal.dimension());
        lines.iter().for_each(|&line| self.push_point(line, distances[line], &mut points));
        let mut heights = self.kernel.log_density(&cells, &points);
        for ((height, &cell), point) in
            heights.iter_mut().zip(&cells).zip(points.chunks(self.proposal.dimension()))
        {
            let log_density = *height + self.proposal.log_density(cell as usize, point);
            // This turns NaN into minus infinity.
            *height = f64::max(log_density, f64::NEG_INFINITY);
        }
        heights
    }

    /// How far each cell moves, in its strides.
    fn slice(&self, stream: &mut Stream) -> Vec<f64> {
        let all: Vec<usize> = (0..self.cells.len()).collect();
        let mut levels = self.heights(&all, &vec![0.0; all.len()]);
        levels.iter_mut().for_each(|level| *level -= exponential(stream));
        let (low, high) = self.step_out(&all, &levels, stream);
        self.shrink(all, &levels, low, high, stream)
    }

    /// The lower and upper ends of an interval around each line's origin.
    fn step_out(&self, all: &[usize], levels: &[f64], stream: &mut Stream) -> (Vec<f64>, Vec<f64>) {
        let mut low: Vec<f64> = all.iter().map(|_| -WIDTH * uniform(stream)).collect();
        let mut high: Vec<f64> = low.iter().map(|low| low + WIDTH).collect();
        let steps_down: Vec<usize> = all.iter().map(|_| below(MOST_STEPS_OUT, stream)).collect();
        let steps_up: Vec<usize> = steps_down.iter().map(|down| MOST_STEPS_OUT - 1 - down).collect();
        for (ends, allowed, step) in [(&mut low, steps_down, -WIDTH), (&mut high, steps_up, WIDTH)] {
            let mut open = all.to_vec();
            for taken in 0.. {
                open.retain(|&line| taken < allowed[line]);
                if open.is_empty() {
                    break;
                }
                let mut heights = self.heights(&open, ends).into_iter();
                open.retain(|&line| heights.next() > Some(levels[line]));
                open.iter().for_each(|&line| ends[line] += step);
            }
        }
        (low, high)
    }

    /// For each line, a distance between its ends at which the target is above its level.
    fn shrink(
        &self,
        mut open: Vec<usize>,
        levels: &[f64],
        mut low: Vec<f64>,
        mut high: Vec<f64>,
        stream: &mut Stream,
    ) -> Vec<f64> {
        let mut moves = vec![0.0; open.len()];
        for _ in 0..MOST_SHRINKS {
            if open.is_empty() {
                break;
            }
            for &line in &open {
                moves[line] = low[line] + (high[line] - low[line]) * uniform(stream);
            }
            let mut heights = self.heights(&open, &moves).into_iter();
            open.retain(|&line| heights.next() <= Some(levels[line]));
            for &line in &open {
                let end = if moves[line] < 0.0 { &mut low[line] } else { &mut high[line] };
                *end = moves[line];
            }
        }
        open.iter().for_each(|&line| moves[line] = 0.0);
        moves
    }
}

/// Moves the points of `cells` so as to keep the density `proposal * exp(kernel)`. `points` holds a
/// point for every cell, and the others are untouched.
pub fn step(
    proposal: &impl Proposal,
    kernel: &impl Kernel,
    cells: &[u32],
    points: &mut [f64],
    stream: &mut Stream,
) {
    if cells.is_empty() {
        return;
    }
    let size = proposal.dimension();
    let span = |cell: u32| cell as usize * size..(cell as usize + 1) * size;
    for axis in 0..size {
        let origins = cells.iter().flat_map(|&cell| &points[span(cell)]).copied().collect();
        let mut strides = vec![0.0; cells.len() * size];
        for (&cell, stride) in cells.iter().zip(strides.chunks_mut(size)) {
            proposal.stride(cell as usize, axis, stride);
        }
        let lines = Lines { proposal, kernel, cells, origins, strides };
        let distances = lines.slice(stream);
        for ((&cell, stride), distance) in cells.iter().zip(lines.strides.chunks(size)).zip(distances) {
            add_scaled(&mut points[span(cell)], distance, stride);
        }
    }
}
