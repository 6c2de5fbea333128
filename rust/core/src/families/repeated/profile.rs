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

use std::f64::consts::{FRAC_1_SQRT_2, TAU};

use super::{Observed, Pattern, Structure, Visits};
use crate::numeric::cholesky::{Cholesky, solve_lower};
use crate::numeric::matrix::{Block, Square, triangle};
use crate::numeric::newton::{Direction, Expansion, maximise};
use crate::numeric::products::add_gram;
use crate::numeric::workers::checkpoint;
use crate::numeric::{add_scaled, dot};

const DIFFERENCE_STEP: f64 = 1e-6;
/// So many subjects' rows are multiplied at once.
const SUBJECTS_IN_A_BLOCK: usize = 128;

/// The entries of a `D` that are not zero, row by row. An unstructured covariance's has one or two.
struct Sparse(Vec<(usize, usize, f64)>);

impl Sparse {
    fn of(matrix: &Square) -> Self {
        let entries = (0..).zip(matrix.values()).filter(|(_, value)| **value != 0.0);
        Self(entries.map(|(place, &value)| (place / matrix.size(), place % matrix.size(), value)).collect())
    }

    /// `trace(D * other)`.
    fn trace_with(&self, other: &Square) -> f64 {
        self.0.iter().map(|&(i, j, value)| value * other[(i, j)]).sum()
    }

    /// Adds `D * first * second` to `out`.
    fn add_product(&self, first: &Square, second: &Square, out: &mut Square) {
        let mut row = vec![0.0; first.size()];
        for entries in self.0.chunk_by(|a, b| a.0 == b.0) {
            row.fill(0.0);
            entries.iter().for_each(|&(_, j, value)| add_scaled(&mut row, value, first.row(j)));
            (0..row.len()).for_each(|j| add_scaled(out.row_mut(entries[0].0), row[j], second.row(j)));
        }
    }

    /// `left * D * right`, where `left` is symmetric.
    fn between(&self, left: &Square, right: &Square) -> Square {
        let (mut product, mut row) = (Square::zeros(left.size()), vec![0.0; left.size()]);
        for entries in self.0.chunk_by(|a, b| a.0 == b.0) {
            row.fill(0.0);
            entries.iter().for_each(|&(_, j, value)| add_scaled(&mut row, value, right.row(j)));
            for (i, &factor) in
                left.row(entries[0].0).iter().enumerate().filter(|(_, factor)| **factor != 0.0)
            {
                add_scaled(product.row_mut(i), factor, &row);
            }
        }
        product
    }
}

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
    fn derivatives(&self, at: &[f64]) -> Vec<Vec<Sparse>> {
        let Visits { structure, count, arms, .. } = *self.visits;
        let of_arm = |own: &[f64]| {
            (0..own.len()).map(|k| Sparse::of(&self.in_units(&structure.derivative(count, own, k)))).collect()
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
    fn score(&self, fit: &Profile, derivatives: &[Vec<Sparse>]) -> Vec<f64> {
        let mut score = vec![0.0; fit.point.len()];
        for (pattern, (subjects, inverse, m)) in self.observed.patterns.iter().zip(&fit.sums) {
            let own = &derivatives[pattern.arm];
            for (entry, d) in score[pattern.arm * own.len()..].iter_mut().zip(own) {
                *entry += (d.trace_with(m) - subjects * d.trace_with(inverse)) / 2.0;
            }
        }
        score
    }

    /// The information's first term, or its expectation.
    fn leading_information(&self, fit: &Profile, derivatives: &[Vec<Sparse>], expected: bool) -> Square {
        let mut information = Square::zeros(fit.point.len());
        for (pattern, (subjects, inverse, m)) in self.observed.patterns.iter().zip(&fit.sums) {
            let mut last = inverse.clone().scaled(subjects / 2.0);
            if !expected {
                last = last.scaled(-1.0);
                add_scaled(last.values_mut(), 1.0, m.values());
            }
            let own = &derivatives[pattern.arm];
            // A parameter of visits that were not seen adds nothing.
            let is_seen = |d: &Sparse| d.0.iter().any(|&(i, j, _)| inverse[(i, i)] * inverse[(j, j)] != 0.0);
            let seen: Vec<_> = (pattern.arm * own.len()..).zip(own).filter(|(_, d)| is_seen(d)).collect();
            for (place, &(l, second)) in seen.iter().enumerate() {
                let (product, row) = (second.between(inverse, &last), information.row_mut(l));
                seen[..=place].iter().for_each(|&(k, d)| row[k] += d.trace_with(&product));
            }
            checkpoint();
        }
        Square::from_fn(information.size(), |k, l| information[(k.max(l), k.min(l))])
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
        let mut rows = vec![0.0; self.visits.count * size];
        let of_arm = |arm: usize| {
            let patterns =
                self.observed.patterns.iter().zip(&fit.sums).filter(|(pattern, _)| pattern.arm == arm);
            let subjects: Vec<_> = patterns
                .flat_map(|(pattern, sums)| {
                    pattern.subjects.iter().map(move |places| (pattern, &sums.1, places))
                })
                .collect();
            let mut sums = Square::zeros(rows.len());
            for subjects in subjects.chunks(SUBJECTS_IN_A_BLOCK) {
                checkpoint();
                let mut block = Block::zeros(subjects.len(), rows.len());
                for (subject, (pattern, inverse, places)) in subjects.iter().enumerate() {
                    rows.fill(0.0);
                    for (&j, position) in pattern.seen.iter().zip(pattern.positions(places)) {
                        let each = rows.chunks_mut(size).zip(inverse.row(j));
                        each.for_each(|(row, &entry)| {
                            add_scaled(row, entry, &reduced[position * size..][..size])
                        });
                    }
                    rows.iter().enumerate().for_each(|(k, &value)| block.column_mut(k)[subject] = value);
                }
                add_gram(block.view(), None, block.view(), &mut sums, (0, 0));
            }
            sums
        };
        (0..self.visits.arms).map(of_arm).collect()
    }

    /// The information of the covariance's parameters, and the derivative in each of the covariance of `L'b`.
    pub fn variance_parameters(&self, fit: &Profile) -> (Square, Vec<Square>) {
        let (width, derivatives) = (self.observed.width, self.derivatives(&fit.point));
        // For each parameter, `L⁻¹ P L'⁻¹` and `L⁻¹ c`.
        let mut parts = Vec::new();
        for (own, sums) in derivatives.iter().zip(self.outer_products(fit)) {
            for d in own {
                let mut total = Square::zeros(width + 1);
                for &(i, j, entry) in &d.0 {
                    let (i, j) = (i * (width + 1), j * (width + 1));
                    (0..=width)
                        .for_each(|a| add_scaled(total.row_mut(a), entry, &sums.row(i + a)[j..=j + width]));
                }
                parts
                    .push((Square::from_fn(width, |a, b| total[(a, b)]), total.row(width)[..width].to_vec()));
            }
        }
        // The terms in `P` and `c` are the cross-products of one column for each parameter. `P` is symmetric.
        let mut columns =
            Block::zeros(width + if self.reml { width * (width + 1) / 2 } else { 0 }, parts.len());
        for (k, (p, c)) in parts.iter().enumerate() {
            let halved = triangle(width).map(|(a, b)| p[(a, b)] * if a == b { FRAC_1_SQRT_2 } else { 1.0 });
            columns
                .column_mut(k)
                .iter_mut()
                .zip(c.iter().copied().chain(halved))
                .for_each(|(out, x)| *out = x);
        }
        let (mut information, mut lost) =
            (self.leading_information(fit, &derivatives, false), Square::zeros(parts.len()));
        add_gram(columns.view(), None, columns.view(), &mut lost, (0, 0));
        add_scaled(information.values_mut(), -1.0, lost.values());
        // An unstructured covariance is linear in its parameters.
        if self.visits.structure != Structure::Unstructured {
            let score = self.score(fit, &derivatives);
            for l in 0..parts.len() {
                let mut moved = fit.point.clone();
                moved[l] += DIFFERENCE_STEP;
                for (k, moved_score) in self.score(fit, &self.derivatives(&moved)).into_iter().enumerate() {
                    information[(k, l)] -= (moved_score - score[k]) / DIFFERENCE_STEP;
                }
            }
        }
        (information, parts.into_iter().map(|(p, _)| p).collect())
    }

    /// What Kenward and Roger (1997) add to the covariance of `L'b`, whose derivatives are the `changes`. `w` is
    /// the parameters' covariance. The term in second derivatives of `V` is left out, so any parameters will do.
    ///
    /// ```text
    /// 2 L⁻¹ sum w[k, l] (Q[k, l] - P[k] A⁻¹ P[l]) L'⁻¹,   Q[k, l] = sum X'S D[k] S D[l] S X
    /// ```
    pub fn kenward_roger(&self, fit: &Profile, w: &Square, changes: &[Square]) -> Square {
        let (visits, width) = (self.visits.count, self.observed.width);
        let (derivatives, mut total) = (self.derivatives(&fit.point), Square::zeros(width));
        // For each parameter `k`, the sum of `w[k, l] D[l]` over its own arm's.
        let mut partners = vec![Square::zeros(visits); changes.len()];
        let count = derivatives[0].len();
        for (k, partner) in partners.iter_mut().enumerate() {
            checkpoint();
            for (d, weight) in derivatives[k / count].iter().zip(&w.row(k)[k - k % count..]) {
                d.0.iter().for_each(|&(i, j, value)| partner[(i, j)] += weight * value);
            }
            let mut weighted = Square::zeros(width);
            for (change, &weight) in changes.iter().zip(w.row(k)) {
                add_scaled(weighted.values_mut(), weight, change.values());
            }
            add_scaled(total.values_mut(), -1.0, changes[k].times(&weighted).values());
        }
        let (reduced, mut combined) = (self.reduced(&fit.factor, &fit.coefficients), vec![0.0; width]);
        let x = |position: usize| &reduced[position * (width + 1)..][..width];
        for (pattern, (_, inverse, _)) in self.observed.patterns.iter().zip(&fit.sums) {
            checkpoint();
            let mut middle = Square::zeros(visits);
            for (d, partner) in derivatives[pattern.arm].iter().zip(&partners[pattern.arm * count..]) {
                d.add_product(inverse, partner, &mut middle);
            }
            let middle = inverse.times(&middle).times(inverse);
            for places in &pattern.subjects {
                let seen = || pattern.seen.iter().copied().zip(pattern.positions(places));
                for (i, position) in seen() {
                    combined.fill(0.0);
                    seen().for_each(|(j, other)| add_scaled(&mut combined, middle[(i, j)], x(other)));
                    (0..width).for_each(|a| add_scaled(total.row_mut(a), x(position)[a], &combined));
                }
            }
        }
        Square::from_fn(width, |a, b| total[(a, b)] + total[(b, a)])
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
