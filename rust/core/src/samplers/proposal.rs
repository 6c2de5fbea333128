//! Distributions that can be drawn from directly, one for each cell.
//!
//! A target is always such a proposal times a kernel. Rejection draws from the proposal, under a
//! [`Ceiling`] on the kernel. A slice step takes its directions and its scale from it.

use crate::numeric::bounds::Bounds;
use crate::numeric::cholesky::solve_upper;
use crate::numeric::normal::draw_between;
use crate::numeric::random::{Stream, fill_normal, standard_normal};

/// A distribution for each cell. In a list of points, each point's coordinates are adjacent.
pub trait Proposal {
    /// Coordinates in a point.
    fn dimension(&self) -> usize;

    /// Writes a draw from one cell's distribution to `point`.
    fn draw(&self, cell: usize, stream: &mut Stream, point: &mut [f64]);

    /// Up to a constant for each cell; minus infinity outside the support.
    fn log_density(&self, cell: usize, point: &[f64]) -> f64;

    /// A move of about one standard deviation along one of the distribution's independent axes.
    fn stride(&self, cell: usize, axis: usize, stride: &mut [f64]);

    /// One point for each entry of `cells`.
    fn draw_each(&self, cells: &[u32], stream: &mut Stream, points: &mut [f64]) {
        draw_one_by_one(self, cells, stream, points);
    }

    /// One point for every cell, in order.
    fn draw_all(&self, stream: &mut Stream, points: &mut [f64]) {
        self.draw_each(&Vec::from_iter(0..(points.len() / self.dimension()) as u32), stream, points);
    }
}

fn draw_one_by_one(
    proposal: &(impl Proposal + ?Sized),
    cells: &[u32],
    stream: &mut Stream,
    points: &mut [f64],
) {
    let points = points.chunks_exact_mut(proposal.dimension());
    cells.iter().zip(points).for_each(|(&cell, point)| proposal.draw(cell as usize, stream, point));
}

/// A normal distribution for each cell, perhaps truncated.
#[derive(Clone)]
pub struct Normals {
    pub dimension: usize,
    /// Cell by cell, before truncation.
    pub means: Vec<f64>,
    /// For each cell, the lower Cholesky factor of its precision, row by row. In one dimension, `1 / sd`.
    pub roots: Vec<f64>,
    /// By cell, or empty if there are none. Only in one dimension.
    pub bounds: Vec<Bounds>,
}

impl Normals {
    /// The number of distributions.
    pub fn cells(&self) -> usize {
        self.means.len() / self.dimension
    }

    /// One cell's entries of [`Self::means`].
    #[inline]
    pub fn mean(&self, cell: usize) -> &[f64] {
        &self.means[cell * self.dimension..][..self.dimension]
    }

    /// One cell's entries of [`Self::roots`].
    #[inline]
    pub fn root(&self, cell: usize) -> &[f64] {
        &self.roots[cell * self.dimension * self.dimension..][..self.dimension * self.dimension]
    }
}

impl Proposal for Normals {
    fn dimension(&self) -> usize {
        self.dimension
    }

    #[inline]
    fn draw(&self, cell: usize, stream: &mut Stream, point: &mut [f64]) {
        if let [value] = point {
            let (mean, root) = (self.means[cell], self.roots[cell]);
            *value = if self.bounds.is_empty() {
                mean + standard_normal(stream) / root
            } else {
                let Bounds { low, high } = self.bounds[cell];
                let distance = draw_between((low - mean) * root, (high - mean) * root, stream);
                // The draw is inside already; this only undoes rounding.
                self.bounds[cell].nearest(mean + distance / root)
            };
        } else {
            point.fill_with(|| standard_normal(stream));
            solve_upper(self.root(cell), self.dimension, point);
            point.iter_mut().zip(self.mean(cell)).for_each(|(value, mean)| *value += mean);
        }
    }

    fn draw_each(&self, cells: &[u32], stream: &mut Stream, points: &mut [f64]) {
        if self.dimension > 1 || !self.bounds.is_empty() {
            return draw_one_by_one(self, cells, stream, points);
        }
        fill_normal(points, stream);
        for (point, &cell) in points.iter_mut().zip(cells) {
            *point = self.means[cell as usize] + *point / self.roots[cell as usize];
        }
    }

    fn log_density(&self, cell: usize, point: &[f64]) -> f64 {
        if self.bounds.get(cell).is_some_and(|bounds| !bounds.contains(point[0])) {
            return f64::NEG_INFINITY;
        }
        let (mean, root, size) = (self.mean(cell), self.root(cell), self.dimension);
        let whitened = |j| (j..size).map(|i| root[i * size + j] * (point[i] - mean[i])).sum::<f64>();
        -0.5 * (0..size).map(|j| whitened(j).powi(2)).sum::<f64>()
    }

    fn stride(&self, cell: usize, axis: usize, stride: &mut [f64]) {
        stride.fill(0.0);
        stride[axis] = 1.0;
        solve_upper(self.root(cell), self.dimension, stride);
    }
}

/// A plane above each cell's log kernel: `level + slope·(point - origin)`.
#[derive(Clone, Default)]
pub struct Ceiling {
    /// By cell: the plane's height at its origin.
    pub levels: Vec<f64>,
    /// These two have a point's shape for each cell, and are empty for flat planes.
    pub slopes: Vec<f64>,
    pub origins: Vec<f64>,
}

impl Ceiling {
    /// A plane at height zero for each of this many cells.
    pub fn flat(cells: usize) -> Self {
        Self { levels: vec![0.0; cells], ..Self::default() }
    }
    /// Subtracts from each of `logs` the height of its cell's plane at its point.
    pub fn subtract(&self, cells: &[u32], points: &[f64], logs: &mut [f64]) {
        logs.iter_mut().zip(cells).for_each(|(log, &cell)| *log -= self.levels[cell as usize]);
        let size = self.slopes.len() / self.levels.len();
        for k in 0..size {
            for (i, (log, &cell)) in logs.iter_mut().zip(cells).enumerate() {
                let place = cell as usize * size + k;
                *log -= self.slopes[place] * (points[i * size + k] - self.origins[place]);
            }
        }
    }
}
