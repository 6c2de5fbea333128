//! Redraws random effects' covariance with the standardised effects held, and so the effects with it.
//!
//! Effects that the data say little about pin their own covariance, which then moves by a few percent
//! in a sweep. This move is fastest just there (Yu and Meng 2011).

use crate::numeric::cholesky::{Cholesky, solve_lower, solve_upper};
use crate::numeric::matrix::Square;
use crate::numeric::random::{Stream, below, exponential, standard_normal};
use crate::numeric::workers::checkpoint;
use crate::numeric::{add_scaled, dot};

/// A log-likelihood that is quadratic in how much of the standardised coordinate `j` effect `i` takes.
pub trait Likelihood {
    /// Its slope, and minus its curvature.
    fn along(&self, i: usize, j: usize) -> (f64, f64);
    fn moved(&mut self, i: usize, j: usize, by: f64);
}

/// Effects as `root` times independent standard normal `coordinates`.
pub struct Standardised {
    root: Square,
    pub coordinates: Vec<Vec<f64>>,
}

impl Standardised {
    /// `None` if rounding has made the covariance singular.
    pub fn new(covariance: &Square, effects: &[Vec<f64>]) -> Option<Self> {
        let factor = Cholesky::new(covariance.clone(), 0.0);
        let (root, mut coordinates) = (factor.lower().clone(), Vec::<Vec<f64>>::new());
        for (i, own) in effects.iter().enumerate() {
            let shrink = 1.0 / root[(i, i)];
            let mut own: Vec<f64> = own.iter().map(|effect| shrink * effect).collect();
            (0..i).for_each(|j| add_scaled(&mut own, -shrink * root[(i, j)], &coordinates[j]));
            coordinates.push(own);
        }
        (factor.rank() == root.size()).then_some(Self { root, coordinates })
    }

    pub fn effects(&self) -> Vec<Vec<f64>> {
        let effect = |i: usize| {
            let mut own = vec![0.0; self.coordinates[i].len()];
            (0..=i).for_each(|j| add_scaled(&mut own, self.root[(i, j)], &self.coordinates[j]));
            own
        };
        (0..self.root.size()).map(effect).collect()
    }

    pub fn covariance(&self) -> Square {
        Square::from_fn(self.root.size(), |i, j| dot(self.root.row(i), self.root.row(j)))
    }

    /// Updates each entry of the root, under an inverse Wishart prior with this scale and degrees.
    ///
    /// A coin picks the direction of the pass, which makes it reversible: it can serve as a proposal.
    pub fn stretch(&mut self, prior: (&Square, f64), likelihood: &mut impl Likelihood, stream: &mut Stream) {
        let mut entries: Vec<_> = (0..self.root.size()).flat_map(|i| (0..=i).map(move |j| (i, j))).collect();
        if below(2, stream) == 1 {
            entries.reverse();
        }
        for (i, j) in entries {
            checkpoint();
            let by = self.step(i, j, prior, likelihood.along(i, j), stream);
            self.root[(i, j)] += by;
            likelihood.moved(i, j, by);
        }
    }

    /// A step changes the root's inverse by a multiple `c` of its column `i` times its row `j`, and so
    /// the prior's exponent by `c * pull - c² * stiffness / 2`.
    fn step(
        &self,
        i: usize,
        j: usize,
        (scale, degrees): (&Square, f64),
        (slope, curvature): (f64, f64),
        stream: &mut Stream,
    ) -> f64 {
        let (size, root) = (self.root.size(), self.root.values());
        let (mut column, mut row) = (vec![0.0; size], vec![0.0; size]);
        (column[i], row[j]) = (1.0, 1.0);
        solve_lower(root, size, &mut column);
        solve_upper(root, size, &mut row);
        let mut scaled: Vec<f64> = (0..size).map(|k| dot(scale.row(k), &row)).collect();
        let stiffness = dot(&column, &column) * dot(&row, &scaled);
        solve_lower(root, size, &mut scaled);
        let pull = dot(&column, &scaled);
        let mut normal =
            |slope: f64, curvature: f64| (slope + curvature.sqrt() * standard_normal(stream)) / curvature;
        if i != j {
            // Here `c` is the step itself, so its conditional is normal.
            return normal(slope + pull, curvature + stiffness);
        }
        let by = normal(slope, curvature);
        let ratio = 1.0 + by / self.root[(j, j)];
        let c = by / ratio;
        let gain = c * pull - 0.5 * c * c * stiffness - (degrees + 1.0 + j as f64) * ratio.ln();
        // A negative ratio gives NaN, and is rejected.
        if gain > -exponential(stream) { by } else { 0.0 }
    }
}
