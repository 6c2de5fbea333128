//! A column's kernel at one moment of a chain, and the draw from it for each kind of support.
//!
//! - Levels are enumerated.
//! - On an interval, Gaussian factors that are linear in the value join the normal conditional in closed
//!   form. Other log-concave factors tilt it, and rejection corrects for them and for all the rest.
//! - A flexible column is drawn on the scale where its conditional is normal, by rejection.
//! - Counts are drawn by rejection from their conditional.
//!
//! Enumeration and rejection are exact draws, and so Gibbs steps. A cell that rejection does not settle
//! takes a slice step from its current value. Which cells those are does not depend on their values,
//! so the kernel is kept either way.

use super::term::{Plane, Term};
use crate::design::{Expr, Table};
use crate::families::{Family, Parameters, Transformation};
use crate::numeric::bounds::Bounds;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::gather;
use crate::numeric::random::{Stream, uniform};
use crate::samplers::counts::{Counts, Law};
use crate::samplers::envelope::{self, Tangents};
use crate::samplers::kernel::Kernel;
use crate::samplers::proposal::{Ceiling, Normals, Proposal};
use crate::samplers::{enumeration, rejection, slice};
use crate::submodel::Regression;

/// The conditional times the terms, for each cell.
pub struct Product<'a> {
    pub table: &'a Table<'a>,
    pub conditional: &'a Regression,
    pub parameters: &'a Parameters,
    /// One row of each cell.
    pub firsts: &'a [u32],
    /// By cell, on the scale of the conditional's response; empty if no gap has any.
    pub limits: Vec<Bounds>,
    pub terms: Vec<Term<'a>>,
    pub tries: usize,
}

/// The terms of a flexible column, as functions of its transformed value.
struct Transformed<'a> {
    transformation: &'a Transformation<'a>,
    terms: &'a Vec<&'a Term<'a>>,
}

impl Kernel for Transformed<'_> {
    fn log_density(&self, cells: &[u32], points: &[f64]) -> Vec<f64> {
        self.terms.log_density(cells, &self.transformation.recover(points))
    }
}

/// What rejection needs, for a target that is a base distribution times some terms.
struct Envelope<'a, P> {
    /// The base times the exponential of the ceiling.
    proposal: &'a P,
    ceiling: Ceiling,
    /// The terms that the ceiling does not bound yet.
    uncovered: &'a [&'a Term<'a>],
}

impl Product<'_> {
    /// The conditional's, at each cell.
    fn linear_predictor(&self) -> Vec<f64> {
        self.conditional.linear_predictor(&self.parameters.coefficients, &self.table.at(self.firsts))
    }

    /// Each cell's value, or `None` if some cell has no possible level.
    pub fn enumerate(&self, values: &[f64], stream: &mut Stream) -> Option<Vec<f64>> {
        let cells = self.firsts.len();
        let mut log_weights =
            self.conditional.family.log_probabilities(self.parameters, &self.linear_predictor());
        for (&value, weights) in values.iter().zip(log_weights.chunks_mut(cells)) {
            self.terms.iter().for_each(|term| term.add_everywhere(&vec![value; cells], weights));
        }
        let levels = enumeration::draw(log_weights, cells, stream)?;
        Some(levels.into_iter().map(|level| values[level]).collect())
    }

    /// Each cell's limits, within those that all cells have.
    fn limits_within(&self, bounds: Bounds) -> Vec<Bounds> {
        if self.limits.is_empty() {
            return vec![bounds; self.firsts.len()];
        }
        self.limits.iter().map(|limits| limits.within(bounds)).collect()
    }

    /// Each cell's value, from a flexible conditional.
    pub fn draw_recorded(&self, stream: &mut Stream) -> Vec<f64> {
        let Family::Flexible(scale) = &self.conditional.family else {
            unreachable!("only a flexible conditional has a recording")
        };
        let transformation = Transformation::new(scale, &self.parameters.coefficients);
        let (cells, bounds) = (self.firsts.len(), transformation.ranges(&self.limits));
        let normals =
            Normals { dimension: 1, means: self.linear_predictor(), roots: vec![1.0; cells], bounds };
        let (mut points, terms) = (vec![0.0; cells], self.terms.iter().collect());
        let kernel = Transformed { transformation: &transformation, terms: &terms };
        let envelope = Envelope { proposal: &normals, ceiling: Ceiling::flat(cells), uncovered: &terms };
        let unsettled = self.reject(&kernel, envelope, &mut points, stream);
        // The terms see only the recorded value, so given that, the transformed one follows the conditional.
        let values = self.conditional.response.values(&self.table.at(&gather(self.firsts, &unsettled)));
        let current = transformation.draw_given(&values, &gather(&normals.means, &unsettled), stream);
        unsettled.iter().zip(current).for_each(|(&cell, point)| points[cell as usize] = point);
        move_inside(&normals.bounds, &mut points);
        slice::step(&normals, &kernel, &unsettled, &mut points, stream);

        let mut values = transformation.recover(&points);
        // This only undoes rounding.
        move_inside(&self.limits, &mut values);
        values
    }

    /// A point for each cell, whose whole part is its count.
    pub fn draw_counts(&self, stream: &mut Stream) -> Vec<f64> {
        let law = match (&self.conditional.family, &self.conditional.trials) {
            (Family::Poisson(_), _) => Law::Poisson { bounds: self.limits_within(Bounds::NONE) },
            (Family::TruncatedPoisson(family), _) => {
                Law::Poisson { bounds: self.limits_within(family.bounds) }
            }
            (Family::NegativeBinomial(_), _) => {
                Law::NegativeBinomial { theta: 1.0 / self.parameters.overdispersion() }
            }
            (Family::Binomial(_), Some(trials)) => {
                Law::Binomial { trials: trials.values(&self.table.at(self.firsts)) }
            }
            _ => unreachable!("a count's conditional is a Poisson, negative binomial or binomial regression"),
        };
        let counts = Counts { eta: self.linear_predictor(), law };
        let mut points = self.conditional.response.values(&self.table.at(self.firsts));
        move_inside(&self.limits, &mut points);
        if let Law::Binomial { trials } = &counts.law {
            // A gap's first value is another row's count.
            points.iter_mut().zip(trials).for_each(|(count, trials)| *count = count.min(*trials));
        }
        // A slice step needs a density on the line, so each count is spread evenly up to the next.
        points.iter_mut().for_each(|count| *count += uniform(stream));
        let terms: Vec<&Term> = self.terms.iter().collect();
        let envelope =
            Envelope { proposal: &counts, ceiling: Ceiling::flat(points.len()), uncovered: &terms };
        self.reject_then_slice(&counts, &terms, envelope, &mut points, stream);
        points
    }

    /// The conditional's distributions, the current points, and the atoms: the expressions that a point's
    /// coordinates stand for. A term that is affine in the atoms is affine in the point.
    fn normals(&self, bounds: Bounds, columns: &[usize]) -> (Normals, Vec<f64>, Vec<Expr>) {
        let (cells, dimension) = (self.firsts.len(), columns.len());
        let unbounded = bounds == Bounds::NONE && self.limits.is_empty();
        let bounds = if unbounded { Vec::new() } else { self.limits_within(bounds) };
        if let Family::Effects(_) = self.conditional.family {
            let precision = Cholesky::new(self.parameters.covariance.clone(), 0.0).inverse();
            let roots = Cholesky::new(precision, 0.0).lower().values().repeat(cells);
            let normals = Normals { dimension, means: vec![0.0; cells * dimension], roots, bounds };
            let atoms = columns.iter().map(|&column| Expr::column(column)).collect();
            return (normals, self.table.interleaved(columns, self.firsts), atoms);
        }
        let response = &self.conditional.response;
        let roots = vec![self.parameters.variance.sqrt().recip(); cells];
        let atoms = if response.is_unbounded_scale() { vec![response.clone()] } else { Vec::new() };
        let normals = Normals { dimension, means: self.linear_predictor(), roots, bounds };
        (normals, response.values(&self.table.at(self.firsts)), atoms)
    }

    /// A point for each cell, on the scale of the conditional's response.
    pub fn draw_continuous(&self, bounds: Bounds, columns: &[usize], stream: &mut Stream) -> Vec<f64> {
        let cells = self.firsts.len();
        let (mut normals, mut points, atoms) = self.normals(bounds, columns);
        move_inside(&normals.bounds, &mut points);

        let (concave, general): (Vec<&Term>, Vec<&Term>) =
            self.terms.iter().partition(|term| term.is_concave(&atoms));
        let (gaussian, concave): (Vec<&Term>, Vec<&Term>) =
            concave.into_iter().partition(|term| term.is_gaussian());
        let tangents = |planes: &[Plane], at: &[f64]| {
            let mut tangents = Tangents::zeros(cells, columns.len());
            planes.iter().for_each(|plane| plane.add_tangents(at, &mut tangents));
            tangents
        };
        if !gaussian.is_empty() {
            let planes: Vec<Plane> = gaussian.iter().map(|term| term.plane(&normals)).collect();
            let at_means = tangents(&planes, &normals.means);
            envelope::absorb(&mut normals, at_means);
        }
        let rest = [&concave[..], &general[..]].concat();
        if concave.is_empty() {
            let envelope =
                Envelope { proposal: &normals, ceiling: Ceiling::flat(cells), uncovered: &general };
            self.reject_then_slice(&normals, &rest, envelope, &mut points, stream);
        } else {
            let planes: Vec<Plane> = concave.iter().map(|term| term.plane(&normals)).collect();
            let (tilted, ceiling) = envelope::tilt(&normals, |at| tangents(&planes, at));
            let envelope = Envelope { proposal: &tilted, ceiling, uncovered: &general };
            self.reject_then_slice(&normals, &rest, envelope, &mut points, stream);
        }
        points
    }

    /// Replaces `points` by draws from `base * terms`, or moves them so as to keep that density.
    fn reject_then_slice<P: Proposal>(
        &self,
        base: &P,
        terms: &Vec<&Term>,
        envelope: Envelope<P>,
        points: &mut [f64],
        stream: &mut Stream,
    ) {
        if terms.is_empty() {
            return base.draw_all(stream, points);
        }
        let unsettled = self.reject(terms, envelope, points, stream);
        slice::step(base, terms, &unsettled, points, stream);
    }

    /// Draws into `points` by rejection, and returns the cells that it did not settle.
    fn reject<P: Proposal>(
        &self,
        kernel: &impl Kernel,
        envelope: Envelope<P>,
        points: &mut [f64],
        stream: &mut Stream,
    ) -> Vec<u32> {
        let Envelope { proposal, mut ceiling, uncovered } = envelope;
        if self.terms.is_empty() {
            proposal.draw_all(stream, points);
            return Vec::new();
        }
        let bounded = uncovered.iter().all(|term| term.add_ceiling(&mut ceiling.levels).is_some());
        // Without a bound on every term, rejection would not be exact.
        let tries = if bounded { self.tries } else { 0 };
        rejection::draw(proposal, kernel, &ceiling, tries, points, stream)
    }
}

/// Moves each point to within its bounds, if there are any. A gap's first value knows nothing of them.
fn move_inside(bounds: &[Bounds], points: &mut [f64]) {
    points.iter_mut().zip(bounds).for_each(|(point, bounds)| *point = bounds.nearest(*point));
}
