//! Redraws random effects' covariance with the standardised effects held, and so the effects with it.
//!
//! Effects that the data say little about pin their covariance, which then moves by a few percent in
//! a sweep. This move is fastest just there (Yu and Meng 2011).
//!
//! Write the effects as `L z`, where `L` is the covariance's lower Cholesky factor, the `root`, and the
//! `coordinates` `z` are standard normal whatever `L` is. The target is the conditional of `L` given `z`.
//! An inverse Wishart prior with scale `S`, times the Jacobian from the covariance to `L`, gives
//!
//! ```text
//! ln target = log-likelihood(L z) - trace(inverse(L) S inverse(L)') / 2
//!             - sum over j of (degrees + 1 + j) * ln L[j, j]           with j from zero
//! ```
//!
//! The entries of `L` are updated one at a time, and the log-likelihood is quadratic in each. So is the
//! prior in an entry below the diagonal, which gets a Gibbs draw. A diagonal entry is proposed from the
//! likelihood alone, and accepted by the ratio of the priors. Each update keeps the target, and
//! `(L, z)` is only another way to write the covariance and the effects, so their posterior is kept.
//!
//! Where the log-likelihood is only concave, each entry takes a Metropolis-Hastings step instead. It is proposed
//! from the normal density that matches the likelihood at its current value.

use crate::numeric::cholesky::{Cholesky, solve_lower, solve_upper};
use crate::numeric::matrix::Square;
use crate::numeric::random::{Stream, below, exponential, standard_normal};
use crate::numeric::workers::checkpoint;
use crate::numeric::{add_scaled, dot};

/// A log-likelihood that is quadratic in each entry of the root.
pub trait Likelihood {
    /// The score and the information for the root's entry `(i, j)`, at its current value.
    fn derivatives(&self, i: usize, j: usize) -> (f64, f64);

    /// Takes note that the entry has grown by `change`.
    fn shift(&mut self, i: usize, j: usize, change: f64);
}

/// A log-likelihood that is concave in each entry of the root.
pub trait Curved {
    /// The value, the score and the information, were the root's entry `(i, j)` to grow by `change`.
    fn expand(&self, i: usize, j: usize, change: f64) -> [f64; 3];

    /// Takes note that it has.
    fn shift(&mut self, i: usize, j: usize, change: f64);
}

/// Effects as `root` times independent standard normal `coordinates`.
pub struct Standardised {
    root: Square,
    /// For each coordinate, its value for every subject.
    pub coordinates: Vec<Vec<f64>>,
}

impl Standardised {
    /// From each effect's value for every subject. `None` if rounding has made the covariance singular.
    pub fn new(covariance: &Square, effects: &[Vec<f64>]) -> Option<Self> {
        let factor = Cholesky::new(covariance.clone(), 0.0);
        let (root, mut coordinates) = (factor.lower().clone(), Vec::<Vec<f64>>::new());
        for (i, values) in effects.iter().enumerate() {
            // Forward substitution, for all subjects at once.
            let reciprocal = 1.0 / root[(i, i)];
            let mut coordinate: Vec<f64> = values.iter().map(|effect| reciprocal * effect).collect();
            (0..i).for_each(|j| add_scaled(&mut coordinate, -reciprocal * root[(i, j)], &coordinates[j]));
            coordinates.push(coordinate);
        }
        (factor.rank() == root.size()).then_some(Self { root, coordinates })
    }

    /// For each effect, its value for every subject under the current root.
    pub fn effects(&self) -> Vec<Vec<f64>> {
        let effect = |i: usize| {
            let mut values = vec![0.0; self.coordinates[i].len()];
            (0..=i).for_each(|j| add_scaled(&mut values, self.root[(i, j)], &self.coordinates[j]));
            values
        };
        (0..self.root.size()).map(effect).collect()
    }

    /// The effects' covariance under the current root.
    pub fn covariance(&self) -> Square {
        Square::from_fn(self.root.size(), |i, j| dot(self.root.row(i), self.root.row(j)))
    }

    /// Updates each entry of the root, under an inverse Wishart prior with this scale and degrees.
    pub fn redraw_root(
        &mut self,
        prior: (&Square, f64),
        likelihood: &mut impl Likelihood,
        stream: &mut Stream,
    ) {
        for (i, j) in self.entries(stream) {
            checkpoint();
            let change = self.draw_change(i, j, prior, likelihood.derivatives(i, j), stream);
            self.root[(i, j)] += change;
            likelihood.shift(i, j, change);
        }
    }

    /// The same, for a likelihood that is not quadratic.
    pub fn walk_root(&mut self, prior: (&Square, f64), likelihood: &mut impl Curved, stream: &mut Stream) {
        // Of a step from a point with these derivatives.
        let log_proposal = |step: f64, [_, score, information]: [f64; 3]| {
            0.5 * (information.ln() - information * (step - score / information).powi(2))
        };
        for (i, j) in self.entries(stream) {
            checkpoint();
            let (here, mut root) = (likelihood.expand(i, j, 0.0), self.root.clone());
            let change = (here[1] + here[2].sqrt() * standard_normal(stream)) / here[2];
            let there = likelihood.expand(i, j, change);
            root[(i, j)] += change;
            let from_target = there[0] + log_prior(&root, prior) - here[0] - log_prior(&self.root, prior);
            // A negative diagonal gives NaN, and is rejected.
            if from_target + log_proposal(-change, there) - log_proposal(change, here) > -exponential(stream)
            {
                self.root = root;
                likelihood.shift(i, j, change);
            }
        }
    }

    /// A coin picks the direction of a pass, which makes it reversible: it can serve as a proposal.
    fn entries(&self, stream: &mut Stream) -> Vec<(usize, usize)> {
        let mut entries: Vec<_> = (0..self.root.size()).flat_map(|i| (0..=i).map(move |j| (i, j))).collect();
        if below(2, stream) == 1 {
            entries.reverse();
        }
        entries
    }

    /// The change in the root's entry `(i, j)`; zero if it is rejected.
    ///
    /// By Sherman and Morrison's formula, the root's inverse loses a multiple `c` of its column `i` times
    /// its row `j`. The prior's exponent then grows by `c * prior_score - c² * prior_information / 2`.
    fn draw_change(
        &self,
        i: usize,
        j: usize,
        (scale, degrees): (&Square, f64),
        (score, information): (f64, f64),
        stream: &mut Stream,
    ) -> f64 {
        let (size, root) = (self.root.size(), self.root.values());
        let (mut column, mut row) = (vec![0.0; size], vec![0.0; size]);
        (column[i], row[j]) = (1.0, 1.0);
        solve_lower(root, size, &mut column);
        solve_upper(root, size, &mut row);
        let mut scaled: Vec<f64> = (0..size).map(|k| dot(scale.row(k), &row)).collect();
        let prior_information = dot(&column, &column) * dot(&row, &scaled);
        solve_lower(root, size, &mut scaled);
        let prior_score = dot(&column, &scaled);

        // Its mean is `score / information`, and its variance `1 / information`.
        let mut normal = |score: f64, information: f64| {
            (score + information.sqrt() * standard_normal(stream)) / information
        };
        if i != j {
            // Here `c` is the change itself, so its conditional is normal.
            return normal(score + prior_score, information + prior_information);
        }
        let change = normal(score, information);
        let ratio = 1.0 + change / self.root[(j, j)];
        let c = change / ratio;
        let from_exponent = c * prior_score - 0.5 * c * c * prior_information;
        let log_acceptance = from_exponent - (degrees + 1.0 + j as f64) * ratio.ln();
        // A negative ratio gives NaN, and is rejected.
        if log_acceptance > -exponential(stream) { change } else { 0.0 }
    }
}

/// The last two terms of the target.
fn log_prior(root: &Square, (scale, degrees): (&Square, f64)) -> f64 {
    let size = root.size();
    let whitened = scale.clone().mapped(|row| solve_lower(root.values(), size, row));
    (0..size).map(|j| -0.5 * whitened[(j, j)] - (degrees + 1.0 + j as f64) * root[(j, j)].ln()).sum()
}
