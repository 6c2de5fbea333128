//! Distributions that can be drawn from directly, one for each cell.

use rand_distr::{Distribution, Poisson};

use crate::models::{Bounds, CountsBetween};
use crate::numeric::cholesky::solve_upper;
use crate::numeric::dot;
use crate::numeric::normal::draw_between;
use crate::numeric::random::{Stream, standard_normal};

pub trait Proposal {
    /// Coordinates in a point.
    fn dimension(&self) -> usize;

    fn draw(&self, cell: usize, stream: &mut Stream, point: &mut [f64]);

    /// Up to a constant.
    fn log_density(&self, cell: usize, point: &[f64]) -> f64;

    /// A move of about one standard deviation along one of the distribution's independent axes.
    fn stride(&self, cell: usize, axis: usize, stride: &mut [f64]);

    fn draw_all(&self, stream: &mut Stream, points: &mut [f64]) {
        points
            .chunks_mut(self.dimension())
            .enumerate()
            .for_each(|(cell, point)| self.draw(cell, stream, point));
    }
}

#[derive(Clone)]
pub struct Normals {
    pub dimension: usize,
    pub means: Vec<f64>,
    /// For each cell, the lower Cholesky factor of its precision.
    pub roots: Vec<f64>,
    /// Only in one dimension.
    pub bounds: Bounds,
}

impl Normals {
    pub fn cells(&self) -> usize {
        self.means.len() / self.dimension
    }

    #[inline]
    pub fn mean(&self, cell: usize) -> &[f64] {
        &self.means[cell * self.dimension..][..self.dimension]
    }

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
            let (mean, root, Bounds { low, high }) = (self.means[cell], self.roots[cell], self.bounds);
            *value = if self.bounds == Bounds::NONE {
                mean + standard_normal(stream) / root
            } else {
                let distance = draw_between((low - mean) * root, (high - mean) * root, stream);
                // The draw is inside already; this only undoes rounding.
                (mean + distance / root).clamp(low, high)
            };
        } else {
            point.fill_with(|| standard_normal(stream));
            solve_upper(self.root(cell), self.dimension, point);
            point.iter_mut().zip(self.mean(cell)).for_each(|(value, mean)| *value += mean);
        }
    }

    fn log_density(&self, cell: usize, point: &[f64]) -> f64 {
        if !self.bounds.contains(point[0]) {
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

/// Poisson distributions. A point stands for its whole part, so that slices can move between counts.
pub struct Counts {
    pub log_means: Vec<f64>,
    pub bounds: Bounds,
}

impl Proposal for Counts {
    fn dimension(&self) -> usize {
        1
    }

    fn draw(&self, cell: usize, stream: &mut Stream, point: &mut [f64]) {
        let log_mean = self.log_means[cell];
        point[0] = if self.bounds == Bounds::NONE {
            Poisson::new(log_mean.exp().clamp(1e-300, 1e15))
                .map_or(f64::NAN, |poisson| poisson.sample(stream))
        } else {
            CountsBetween::new(log_mean, self.bounds).draw(stream)
        };
    }

    fn log_density(&self, cell: usize, point: &[f64]) -> f64 {
        let count = point[0].floor();
        if count >= 0.0 && self.bounds.contains(count) {
            count * self.log_means[cell] - libm::lgamma(count + 1.0)
        } else {
            f64::NEG_INFINITY
        }
    }

    fn stride(&self, cell: usize, _: usize, stride: &mut [f64]) {
        stride[0] = (self.log_means[cell] / 2.0).exp().max(1.0);
    }
}

/// A plane above each cell's log kernel: `level + slope·(point - origin)`.
#[derive(Clone, Default)]
pub struct Ceiling {
    pub levels: Vec<f64>,
    /// These two are empty for flat planes.
    pub slopes: Vec<f64>,
    pub origins: Vec<f64>,
}

impl Ceiling {
    #[inline]
    pub fn at(&self, cell: usize, point: &[f64]) -> f64 {
        let span = cell * point.len()..(cell + 1) * point.len();
        let Some(slope) = self.slopes.get(span.clone()) else { return self.levels[cell] };
        self.levels[cell] + dot(slope, point) - dot(slope, &self.origins[span])
    }
}
