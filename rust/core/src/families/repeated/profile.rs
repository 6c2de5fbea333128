//! The likelihood of repeated measures: `y = X b + e`, where a subject's `e` has the covariance `V`.
//!
//! The coefficients are profiled out. Sums run over subjects, with `S` the inverse of `V` at the visits seen,
//! `r` the residual and `A = sum X'S X`. `D[k]` is the derivative of `V` in its parameter `k`. Terms in
//! brackets are for REML alone (Harville 1977).
//!
//! ```text
//! M               S (r r' [+ X A⁻¹ X']) S
//! score           trace(G D[k]),  G = sum (M - S) / 2
//! information     sum trace(D[k] S D[l] (M - S / 2))  -  trace(G d D[k] / d l)
//!                     -  c[k]' A⁻¹ c[l]  [- trace(A⁻¹ P[k] A⁻¹ P[l]) / 2]
//! P[k], c[k]      sum X'S D[k] S X,  sum X'S D[k] S r
//! ```
//!
//! Only the information's first term grows with the subjects, so the search uses that one alone.

use std::f64::consts::TAU;

use super::{Observed, Pattern, Visits};
use crate::numeric::cholesky::{Cholesky, solve_lower, solve_upper};
use crate::numeric::matrix::Square;
use crate::numeric::newton::{Direction, Expansion, maximise};
use crate::numeric::workers::checkpoint;
use crate::numeric::{add_scaled, dot};

const DIFFERENCE_STEP: f64 = 1e-6;

/// A point holds each arm's parameters in turn, for a covariance in `units` that make them near one.
pub(crate) struct ProfileLikelihood<'a> {
    visits: &'a Visits,
    observed: &'a Observed,
    reml: bool,
    units: Square,
}

/// The likelihood at one point, with what was profiled out.
pub(crate) struct Profile {
    point: Vec<f64>,
    pub value: f64,
    pub covariances: Vec<Square>,
    pub coefficients: Vec<f64>,
    /// Of `A`.
    pub factor: Cholesky,
    /// By pattern: the number of subjects, `S`, and the sum of `M`. They are zero at the visits not seen.
    sums: Vec<(f64, Square, Square)>,
}

impl<'a> ProfileLikelihood<'a> {
    pub fn new(visits: &'a Visits, observed: &'a Observed, reml: bool) -> Self {
        let variances = observed.variances(visits);
        let units = Square::from_fn(visits.count, |i, j| (variances[i] * variances[j]).sqrt());
        Self { visits, observed, reml, units }
    }

    /// The fit, and whether it converged.
    pub fn maximum(&self) -> Option<(Profile, bool)> {
        let start = self.visits.structure.start(self.visits.count).repeat(self.visits.arms);
        let maximum = maximise(|at| self.direction(at), start, 1e-13)?;
        Some((self.profile(&maximum.point)?, maximum.converged))
    }

    fn in_units(&self, matrix: &Square) -> Square {
        Square::from_fn(matrix.size(), |i, j| matrix[(i, j)] * self.units[(i, j)])
    }

    /// By arm, `D` for each of its parameters.
    fn derivatives(&self, at: &[f64]) -> Vec<Vec<Square>> {
        let Visits { structure, count, arms, .. } = *self.visits;
        let of_arm = |own: &[f64]| {
            (0..own.len()).map(|k| self.in_units(&structure.derivative(count, own, k))).collect()
        };
        at.chunks(at.len() / arms).map(of_arm).collect()
    }

    /// Row by row, `L⁻¹ x` where `A = L L'`, and then the residual.
    fn reduced(&self, factor: &Cholesky, coefficients: &[f64]) -> Vec<f64> {
        let (width, mut rows) = (self.observed.width, Vec::new());
        for (position, residual) in self.observed.residuals(coefficients).into_iter().enumerate() {
            rows.extend(&self.observed.row(position)[..width]);
            solve_lower(factor.lower().values(), width, &mut rows[position * (width + 1)..]);
            rows.push(residual);
        }
        rows
    }

    fn profile(&self, at: &[f64]) -> Option<Profile> {
        checkpoint();
        let (&Visits { structure, count, arms, .. }, observed) = (self.visits, self.observed);
        let covariances: Vec<Square> =
            at.chunks(at.len() / arms).map(|own| self.in_units(&structure.matrix(count, own))).collect();
        let roots = observed.roots(&covariances)?;
        let (factor, coefficients) = observed.regress(&roots);
        let (reduced, width) = (self.reduced(&factor, &coefficients), observed.width);
        let row =
            |position: usize| &reduced[position * (width + 1)..][if self.reml { 0 } else { width }..=width];
        let restricted =
            if self.reml { factor.log_determinant() - factor.rank() as f64 * TAU.ln() } else { 0.0 };
        let (mut deviance, mut sums) = (restricted, Vec::new());
        for (pattern, root) in observed.patterns.iter().zip(&roots) {
            let (inverse, mut products, mut subjects) =
                (padded(pattern, root, count), Square::zeros(count), 0.0);
            for places in &pattern.subjects {
                let seen = || pattern.seen.iter().copied().zip(pattern.positions(places));
                let weight = seen().next().map_or(0.0, |(_, position)| observed.weights[position]);
                subjects += weight;
                for ((i, a), (j, b)) in seen().flat_map(|first| seen().map(move |second| (first, second))) {
                    products[(i, j)] += weight * dot(row(a), row(b));
                    deviance += weight * inverse[(i, j)] * row(a).last()? * row(b).last()?;
                }
            }
            deviance += subjects * (root.log_determinant() + pattern.seen.len() as f64 * TAU.ln());
            let m = inverse.times(&products).times(&inverse);
            sums.push((subjects, inverse, m));
        }
        Some(Profile { point: at.to_vec(), value: -deviance / 2.0, covariances, coefficients, factor, sums })
    }

    /// The score with the `derivatives`, which need not be those at the fit's own point.
    fn score(&self, fit: &Profile, derivatives: &[Vec<Square>]) -> Vec<f64> {
        let mut score = vec![0.0; fit.point.len()];
        for (pattern, (subjects, inverse, m)) in self.observed.patterns.iter().zip(&fit.sums) {
            let own = &derivatives[pattern.arm];
            for (entry, d) in score[pattern.arm * own.len()..].iter_mut().zip(own) {
                *entry += (dot(m.values(), d.values()) - subjects * dot(inverse.values(), d.values())) / 2.0;
            }
        }
        score
    }

    /// The information's first term, or its expectation.
    fn leading_information(&self, fit: &Profile, derivatives: &[Vec<Square>], expected: bool) -> Square {
        let mut information = Square::zeros(fit.point.len());
        for (pattern, (subjects, inverse, m)) in self.observed.patterns.iter().zip(&fit.sums) {
            let mut last = inverse.clone().scaled(subjects / 2.0);
            if !expected {
                last = last.scaled(-1.0);
                add_scaled(last.values_mut(), 1.0, m.values());
            }
            let own = &derivatives[pattern.arm];
            for (l, second) in own.iter().enumerate() {
                let (product, first) = (inverse.times(second).times(&last), pattern.arm * own.len());
                for (k, d) in own.iter().enumerate() {
                    information[(first + k, first + l)] += dot(d.values(), product.values());
                }
            }
        }
        information
    }

    /// Far from the maximum the observed information is a poor guide, so the steps there are Fisher's.
    fn direction(&self, at: &[f64]) -> Option<Direction> {
        let (fit, derivatives) = (self.profile(at)?, self.derivatives(at));
        let gradient = self.score(&fit, &derivatives);
        let with = |expected: bool| {
            let information = self.leading_information(&fit, &derivatives, expected);
            Expansion { value: fit.value, gradient: gradient.clone(), information }.direction(1.0)
        };
        let scoring = with(true)?;
        let is_sound =
            |newton: &Direction| newton.factor.semidefinite && newton.factor.rank() == scoring.factor.rank();
        let newton = if scoring.decrement < 1.0 { with(false).filter(is_sound) } else { None };
        Some(newton.unwrap_or(scoring))
    }

    /// By arm, the sum of the outer products of `S (X L'⁻¹, r)`, whose rows are laid end to end.
    fn outer_products(&self, fit: &Profile) -> Vec<Square> {
        let (size, reduced) = (self.observed.width + 1, self.reduced(&fit.factor, &fit.coefficients));
        let mut sums = vec![Square::zeros(self.visits.count * size); self.visits.arms];
        for (pattern, (_, inverse, _)) in self.observed.patterns.iter().zip(&fit.sums) {
            for places in &pattern.subjects {
                let mut rows = vec![0.0; self.visits.count * size];
                for (&j, position) in pattern.seen.iter().zip(pattern.positions(places)) {
                    let each = rows.chunks_mut(size).zip(inverse.row(j));
                    each.for_each(|(row, &entry)| {
                        add_scaled(row, entry, &reduced[position * size..][..size])
                    });
                }
                sums[pattern.arm].add_outer(1.0, &rows);
            }
        }
        sums
    }

    /// The information of the covariance's parameters, and the derivative in each of the coefficients'
    /// covariance. `unstandardise` takes coefficients to the user's units.
    pub fn variance_parameters(
        &self,
        fit: &Profile,
        unstandardise: impl Fn(&mut [f64]),
    ) -> (Square, Vec<Square>) {
        let (width, derivatives) = (self.observed.width, self.derivatives(&fit.point));
        // For each parameter, `L⁻¹ P L'⁻¹` and `L⁻¹ c`.
        let mut parts = Vec::new();
        for (own, sums) in derivatives.iter().zip(self.outer_products(fit)) {
            for d in own {
                let mut total = Square::zeros(width + 1);
                for (place, &entry) in d.values().iter().enumerate().filter(|(_, entry)| **entry != 0.0) {
                    let (i, j) = (place / d.size() * (width + 1), place % d.size() * (width + 1));
                    (0..=width)
                        .for_each(|a| add_scaled(total.row_mut(a), entry, &sums.row(i + a)[j..=j + width]));
                }
                parts
                    .push((Square::from_fn(width, |a, b| total[(a, b)]), total.row(width)[..width].to_vec()));
            }
        }
        let (mut information, score) =
            (self.leading_information(fit, &derivatives, false), self.score(fit, &derivatives));
        for (l, (p, c)) in parts.iter().enumerate() {
            let mut moved = fit.point.clone();
            moved[l] += DIFFERENCE_STEP;
            for (k, moved_score) in self.score(fit, &self.derivatives(&moved)).into_iter().enumerate() {
                let restricted = if self.reml { dot(p.values(), parts[k].0.values()) / 2.0 } else { 0.0 };
                information[(k, l)] -=
                    (moved_score - score[k]) / DIFFERENCE_STEP + dot(c, &parts[k].1) + restricted;
            }
        }
        let in_user_units = |row: &mut [f64]| {
            solve_upper(fit.factor.lower().values(), width, row);
            unstandardise(row);
        };
        (information, parts.into_iter().map(|(p, _)| p.mapped(in_user_units)).collect())
    }
}

/// The inverse of a pattern's covariance, with zeros for the visits not seen.
fn padded(pattern: &Pattern, root: &Cholesky, visits: usize) -> Square {
    let (inverse, mut whole) = (root.inverse(), Square::zeros(visits));
    for (a, &i) in pattern.seen.iter().enumerate() {
        pattern.seen.iter().enumerate().for_each(|(b, &j)| whole[(i, j)] = inverse[(a, b)]);
    }
    whole
}
