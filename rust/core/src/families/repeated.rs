//! Outcomes at fixed visits, whose residuals are multivariate normal within a subject.

pub(crate) mod profile;

use std::collections::BTreeMap;

use serde::Deserialize;

use super::data::{Data, Parameters};
use super::likelihood::Likelihood;
use crate::design::Table;
use crate::numeric::cholesky::{Cholesky, solve_lower};
use crate::numeric::matrix::{Square, triangle};
use crate::numeric::random::Stream;
use crate::numeric::{add_scaled, dot};

/// A linear regression whose density is a product over subjects, and so is no factor of a single row.
#[derive(Clone, Debug, Deserialize)]
pub struct Repeated {
    pub visits: Visits,
}

/// The mean variance is stored, and then each arm's covariance.
impl Likelihood for Repeated {
    fn stored(&self, parameters: &Parameters) -> Vec<f64> {
        [parameters.variance]
            .iter()
            .chain(parameters.by_visit.iter().flat_map(Square::values))
            .copied()
            .collect()
    }

    fn restored<'a>(
        &self,
        coefficients: Vec<f64>,
        rest: &[f64],
        _: &dyn Fn() -> Data<'a>,
        _: Option<&mut Stream>,
    ) -> Parameters {
        let size = self.visits.count;
        let square = |values: &[f64]| Square::from_fn(size, |i, j| values[i * size + j]);
        let by_visit = rest[1..].chunks(size * size).map(square).collect();
        Parameters { variance: rest[0], by_visit, ..Parameters::fixed(coefficients) }
    }
}

/// Which row is which subject's visit. Each `usize` but the counts is a column of codes from zero.
#[derive(Clone, Debug, Deserialize)]
pub struct Visits {
    pub subjects: usize,
    visit: usize,
    /// Of visits; at most 64.
    pub count: usize,
    /// Each arm has its own covariance.
    arm: Option<usize>,
    pub arms: usize,
    pub structure: Structure,
}

/// The form of a covariance.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Structure {
    /// Its parameters are its lower triangle.
    Unstructured,
    /// A variance, and one correlation for all pairs.
    Compound,
    /// A variance, and a correlation that is raised to the number of visits between a pair.
    Ar1,
}

/// The subjects of an arm who were seen at the same visits.
pub struct Pattern {
    pub arm: usize,
    /// In their order.
    pub seen: Vec<usize>,
    /// For each subject and each visit, its position among the rows, if it has one.
    pub subjects: Vec<Vec<Option<usize>>>,
}

impl Structure {
    /// Where a search begins. If no two visits are neighbours, an autoregression is flat at no correlation.
    pub fn start(self, size: usize) -> Vec<f64> {
        if self == Self::Ar1 { vec![1.0, 0.3] } else { self.identity(size) }
    }

    /// The parameters of the identity.
    pub fn identity(self, size: usize) -> Vec<f64> {
        match self {
            Self::Unstructured => triangle(size).map(|(i, j)| f64::from(u8::from(i == j))).collect(),
            Self::Compound | Self::Ar1 => vec![1.0, 0.0],
        }
    }

    /// The covariance with these parameters.
    pub fn matrix(self, size: usize, at: &[f64]) -> Square {
        Square::from_fn(size, |i, j| match self {
            Self::Unstructured => at[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)],
            Self::Compound | Self::Ar1 => at[0] * at[1].powi(self.power(i, j)),
        })
    }

    /// Its derivative in parameter `k`.
    pub fn derivative(self, size: usize, at: &[f64], k: usize) -> Square {
        let mut unit = vec![0.0; at.len()];
        unit[k] = 1.0;
        match (self, k) {
            (Self::Unstructured, _) => self.matrix(size, &unit),
            (_, 0) => self.matrix(size, &[1.0, at[1]]),
            _ => Square::from_fn(size, |i, j| {
                at[0] * f64::from(self.power(i, j)) * at[1].powi((self.power(i, j) - 1).max(0))
            }),
        }
    }

    fn power(self, i: usize, j: usize) -> i32 {
        if self == Self::Ar1 { i.abs_diff(j) as i32 } else { (i != j).into() }
    }
}

impl Visits {
    /// The subjects who have any of these `rows`. `is_seen` takes a position among them.
    pub fn patterns(&self, table: &Table, rows: &[u32], is_seen: impl Fn(usize) -> bool) -> Vec<Pattern> {
        let code = |column: usize, position: usize| table.observed(column)[rows[position] as usize] as usize;
        let mut subjects: Vec<(usize, u64, Vec<Option<usize>>)> = Vec::new();
        for position in 0..rows.len() {
            let (subject, visit) = (code(self.subjects, position), code(self.visit, position));
            subjects.resize(subjects.len().max(subject + 1), Default::default());
            let (arm, marks, places) = &mut subjects[subject];
            *arm = self.arm.map_or(0, |column| code(column, position));
            *marks |= u64::from(is_seen(position)) << visit;
            places.resize(self.count, None);
            places[visit] = Some(position);
        }
        let mut patterns = BTreeMap::new();
        for (arm, marks, places) in subjects.into_iter().filter(|subject| !subject.2.is_empty()) {
            let seen = || (0..self.count).filter(|visit| marks >> visit & 1 == 1).collect();
            let new = || Pattern { arm, seen: seen(), subjects: Vec::new() };
            patterns.entry((arm, marks)).or_insert_with(new).subjects.push(places);
        }
        patterns.into_values().collect()
    }

    /// Each subject's log-density, less a constant, from the residuals and the log-Jacobians on these `rows`.
    /// There is none unless the arms' `covariances` are positive definite.
    pub fn density(
        &self,
        table: &Table,
        rows: &[u32],
        covariances: &[Square],
    ) -> Option<impl Fn(&[f64], &[f64]) -> Vec<f64> + use<>> {
        let (patterns, codes) = (self.patterns(table, rows, |_| true), table.observed(self.subjects));
        let root_of = |pattern: &Pattern| root(&covariances[pattern.arm], &pattern.seen);
        let roots: Vec<Cholesky> = patterns.iter().map(root_of).collect::<Option<_>>()?;
        let subjects = codes.iter().fold(0.0, |last: f64, &code| last.max(code)) as usize + 1;
        let owners: Vec<usize> = rows.iter().map(|&row| codes[row as usize] as usize).collect();
        Some(move |residuals: &[f64], jacobians: &[f64]| {
            let (mut sums, mut values) = (vec![0.0; subjects], Vec::new());
            for (pattern, root) in patterns.iter().zip(&roots) {
                for places in &pattern.subjects {
                    values.clear();
                    values.extend(pattern.positions(places).map(|position| residuals[position]));
                    solve_lower(root.lower().values(), root.size(), &mut values);
                    for (position, value) in pattern.positions(places).zip(&values) {
                        sums[owners[position]] += jacobians[position] - value * value / 2.0;
                    }
                }
            }
            sums
        })
    }
}

impl Pattern {
    /// A subject's positions at the visits that were seen.
    pub fn positions<'a>(&'a self, places: &'a [Option<usize>]) -> impl Iterator<Item = usize> + 'a {
        self.seen.iter().filter_map(|&visit| places[visit])
    }
}

/// The factor of the covariance at these visits, in this order, if that is positive definite.
pub fn root(covariance: &Square, visits: &[usize]) -> Option<Cholesky> {
    let factor = Cholesky::new(Square::from_fn(visits.len(), |i, j| covariance[(visits[i], visits[j])]), 0.0);
    (factor.semidefinite && factor.rank() == visits.len()).then_some(factor)
}

/// The source of standard normal errors. With zeros in their place, a draw is the conditional mean.
pub type Noise<'a> = &'a mut dyn FnMut() -> f64;

/// Keeps the first `known` values, and draws the others given those. `root` factors their covariance.
pub fn draw_the_rest(root: &Cholesky, values: &mut [f64], known: usize, noise: Noise) {
    let mut innovations = Vec::with_capacity(values.len());
    for (j, value) in values.iter_mut().enumerate() {
        let row = root.lower().row(j);
        let expected = dot(&row[..j], &innovations);
        if j >= known {
            *value = expected + row[j] * noise();
        }
        innovations.push((*value - expected) / row[j]);
    }
}

/// Draws a subject's unseen residuals given the seen ones, under one covariance.
pub struct Completer {
    /// The seen visits, and then the others.
    order: Vec<usize>,
    root: Cholesky,
}

impl Completer {
    pub fn new(seen: &[usize], covariance: &Square) -> Option<Self> {
        let unseen = (0..covariance.size()).filter(|visit| !seen.contains(visit));
        let order: Vec<usize> = seen.iter().copied().chain(unseen).collect();
        Some(Self { root: root(covariance, &order)?, order })
    }

    /// The residuals at all visits, from those at the seen ones.
    pub fn complete(&self, seen: impl Iterator<Item = f64>, noise: Noise) -> Vec<f64> {
        let mut values: Vec<f64> = seen.collect();
        let known = values.len();
        values.resize(self.order.len(), 0.0);
        draw_the_rest(&self.root, &mut values, known, noise);
        let mut by_visit = vec![0.0; values.len()];
        self.order.iter().zip(values).for_each(|(&visit, value)| by_visit[visit] = value);
        by_visit
    }
}

/// A regression's observed rows, by pattern.
pub(crate) struct Observed {
    pub patterns: Vec<Pattern>,
    /// Row by row, the standardised features and then the response less its offset.
    values: Vec<f64>,
    pub weights: Vec<f64>,
    /// The number of features.
    pub width: usize,
}

impl Observed {
    pub fn new(data: &Data, visits: &Visits, table: &Table) -> Self {
        let (mut columns, rows) = (data.sample.columns(), &data.sample.rows);
        columns.push(data.y.iter().zip(&data.offset).map(|(y, offset)| y - offset).collect());
        Self {
            patterns: visits.patterns(table, rows, |_| true),
            values: (0..rows.len()).flat_map(|i| columns.iter().map(move |column| column[i])).collect(),
            weights: (0..rows.len()).map(|i| data.sample.weight(i)).collect(),
            width: columns.len() - 1,
        }
    }

    /// The features and the response at a position.
    pub fn row(&self, position: usize) -> &[f64] {
        &self.values[position * (self.width + 1)..][..=self.width]
    }

    /// For each pattern, the factor of its arm's covariance.
    pub fn roots(&self, covariances: &[Square]) -> Option<Vec<Cholesky>> {
        self.patterns.iter().map(|pattern| root(&covariances[pattern.arm], &pattern.seen)).collect()
    }

    /// Generalised least squares: the factor of `X'V⁻¹X`, and the coefficients.
    pub fn regress(&self, roots: &[Cholesky]) -> (Cholesky, Vec<f64>) {
        let (size, mut whitened) = (self.width + 1, Vec::new());
        let mut products = Square::zeros(size);
        for (pattern, root) in self.patterns.iter().zip(roots) {
            for places in &pattern.subjects {
                whitened.clear();
                for (j, position) in pattern.positions(places).enumerate() {
                    whitened.extend(self.row(position));
                    let (earlier, own) = whitened.split_at_mut(j * size);
                    let lower = root.lower().row(j);
                    earlier.chunks(size).zip(lower).for_each(|(one, entry)| add_scaled(own, -entry, one));
                    own.iter_mut().for_each(|value| *value /= lower[j]);
                    products.add_outer(self.weights[position], own);
                }
            }
        }
        let largest = (0..self.width).map(|j| products[(j, j)]).fold(0.0, f64::max);
        let factor = Cholesky::new(Square::from_fn(self.width, |i, j| products[(i, j)]), 1e-14 * largest);
        let coefficients = factor.solve(&products.row(self.width)[..self.width]);
        (factor, coefficients)
    }

    /// By position.
    pub fn residuals(&self, coefficients: &[f64]) -> Vec<f64> {
        let residual = |row: &[f64]| row[self.width] - dot(&row[..self.width], coefficients);
        self.values.chunks(self.width + 1).map(residual).collect()
    }

    /// The mean square of least squares' residuals: at each visit if the structure allows, or else at all.
    pub fn variances(&self, visits: &Visits) -> Vec<f64> {
        let identity = visits.structure.matrix(visits.count, &visits.structure.identity(visits.count));
        let roots = self.roots(&vec![identity; visits.arms]).expect("the identity is positive definite");
        let (residuals, mut sums) = (self.residuals(&self.regress(&roots).1), vec![(0.0, 0.0); visits.count]);
        for places in self.patterns.iter().flat_map(|pattern| &pattern.subjects) {
            for (sum, position) in
                sums.iter_mut().zip(places).filter_map(|(sum, place)| Some((sum, (*place)?)))
            {
                *sum = (sum.0 + residuals[position].powi(2), sum.1 + 1.0);
            }
        }
        let overall = dot(&residuals, &residuals) / residuals.len() as f64;
        let has_its_own =
            |squares: f64| visits.structure == Structure::Unstructured && squares > 1e-12 * overall;
        sums.iter()
            .map(|&(squares, count)| if has_its_own(squares) { squares / count } else { overall })
            .collect()
    }
}
