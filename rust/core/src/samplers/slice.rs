//! Slice sampling with stepping out and shrinkage (Neal 2003), for many cells in lockstep.

use super::Kernel;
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
            *height = f64::max(*height + self.proposal.log_density(cell as usize, point), f64::NEG_INFINITY);
        }
        heights
    }

    /// How far each cell moves.
    fn slice(&self, stream: &mut Stream) -> Vec<f64> {
        let all: Vec<usize> = (0..self.cells.len()).collect();
        let mut moves = vec![0.0; all.len()];
        let mut levels = self.heights(&all, &moves);
        levels.iter_mut().for_each(|level| *level -= exponential(stream));
        let mut low: Vec<f64> = all.iter().map(|_| -WIDTH * uniform(stream)).collect();
        let mut high: Vec<f64> = low.iter().map(|low| low + WIDTH).collect();
        let down: Vec<usize> = all.iter().map(|_| below(MOST_STEPS_OUT, stream)).collect();
        let up: Vec<usize> = down.iter().map(|down| MOST_STEPS_OUT - 1 - down).collect();
        for (ends, allowed, step) in [(&mut low, down, -WIDTH), (&mut high, up, WIDTH)] {
            let mut open = all.clone();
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
        let mut open = all;
        for _ in 0..MOST_SHRINKS {
            if open.is_empty() {
                break;
            }
            open.iter()
                .for_each(|&line| moves[line] = low[line] + (high[line] - low[line]) * uniform(stream));
            let mut heights = self.heights(&open, &moves).into_iter();
            open.retain(|&line| heights.next() <= Some(levels[line]));
            for &line in &open {
                *(if moves[line] < 0.0 { &mut low[line] } else { &mut high[line] }) = moves[line];
            }
        }
        open.iter().for_each(|&line| moves[line] = 0.0);
        moves
    }
}

/// Moves the points of `cells` so as to keep the density `proposal * exp(kernel)`.
pub fn step(
    proposal: &impl Proposal,
    kernel: &impl Kernel,
    cells: &[u32],
    points: &mut [f64],
    stream: &mut Stream,
) {
    let size = proposal.dimension();
    let span = |cell: u32| cell as usize * size..(cell as usize + 1) * size;
    for axis in 0..if cells.is_empty() { 0 } else { size } {
        let origins = cells.iter().flat_map(|&cell| &points[span(cell)]).copied().collect();
        let mut strides = vec![0.0; cells.len() * size];
        for (&cell, stride) in cells.iter().zip(strides.chunks_mut(size)) {
            proposal.stride(cell as usize, axis, stride);
        }
        let lines = Lines { proposal, kernel, cells, origins, strides };
        for ((&cell, stride), distance) in
            cells.iter().zip(lines.strides.chunks(size)).zip(lines.slice(stream))
        {
            add_scaled(&mut points[span(cell)], distance, stride);
        }
    }
}
