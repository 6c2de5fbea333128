//! The step that redraws a column's gaps from its conditional times the submodels that mention it.
//!
//! With all parameters and other columns held, the cells are independent, and each has the target
//!
//! ```text
//! kernel(value) = conditional(value) * the product over factors of f(response | value, the rest)
//! ```
//!
//! where a factor counts on each of the cell's rows. Beesley et al. (2019) give this kernel for an
//! outcome, a covariate and the latent variable in equations 5, 6 and 7.
//!
//! - Levels are enumerated.
//! - On an interval, Gaussian factors that are linear in the value join the normal conditional in closed
//!   form. Other log-concave factors tilt it, and rejection corrects for them and for all the rest.
//! - Counts are drawn by rejection from their Poisson conditional.
//! - Donors are chosen by predictive mean matching, which has no factors.
//!
//! Enumeration and rejection are exact draws, and so Gibbs steps. A cell that rejection does not settle
//! takes a slice step from its current value. Which cells those are does not depend on their values,
//! so the kernel is kept either way.

use std::borrow::Cow;

use serde::Deserialize;

use super::fill;
use super::term::{Factor, Plane, Target, Term};
use crate::design::{Expr, Groups, Table};
use crate::error::{Cause, Result};
use crate::families::{Family, Parameters, Regression};
use crate::numeric::bounds::Bounds;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::elementwise::sum;
use crate::numeric::gather;
use crate::numeric::random::{Stream, uniform};
use crate::samplers::envelope::{self, Tangents};
use crate::samplers::proposal::{Ceiling, Counts, Normals, Proposal};
use crate::samplers::{donors, enumeration, rejection, slice};

/// Which gaps to draw, and the submodels whose product is their kernel.
#[derive(Clone, Debug, Deserialize)]
pub struct Imputation {
    /// Several only for a subject's random effects, which are drawn together.
    columns: Vec<usize>,
    /// The submodel whose response is the column, or a transformation of it.
    conditional: usize,
    /// The submodels that have the column among their predictors.
    factors: Vec<Factor>,
    support: Support,
    /// Rows with the same code in this column share a value.
    by: Option<usize>,
    /// Only the gaps on which this holds are drawn.
    rows: Option<Expr>,
    /// Rejections before a cell takes a slice step instead.
    tries: usize,
    /// The rows that share each value.
    #[serde(skip)]
    cells: Groups,
    /// Whether `cells` are already just those on which `rows` holds.
    #[serde(skip)]
    settled: bool,
}

/// The values that the column can take, which decide the sampler.
#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Support {
    /// The column's value at each level of its conditional.
    Levels { values: Vec<f64> },
    /// The conditional's response is normal within `bounds`; `inverse` gives the column from it.
    Interval { bounds: Bounds, inverse: Option<Expr> },
    /// Whole numbers, from a Poisson conditional.
    Counts,
    /// The values observed on the conditional's rows.
    Donors,
}

impl Imputation {
    /// Groups the gaps into cells.
    pub fn prepare(&mut self, table: &Table) {
        self.cells = fill::cells(table, table.gaps(self.columns[0]), self.by);
        self.settled = self.rows.is_none();
    }

    /// Finds its rows once, if they depend on no imputed columns but those that this chain `holds`.
    pub fn settle(&mut self, models: &[Regression], table: &Table, holds: &[usize]) {
        if !self.settled && self.rows.as_ref().is_some_and(|rows| rows.is_settled(table, holds)) {
            (self.cells, self.settled) = (self.cells_now(table).into_owned(), true);
        }
        if self.settled {
            self.factors.iter_mut().for_each(|factor| factor.settle(&self.cells, models, table, holds));
        }
    }

    /// The cells to draw in the table's current completion.
    fn cells_now(&self, table: &Table) -> Cow<'_, Groups> {
        match &self.rows {
            Some(rows) if !self.settled => {
                let holds = rows.values(&table.at(&self.cells.firsts()));
                Cow::Owned(self.cells.choosing(&holds))
            }
            _ => Cow::Borrowed(&self.cells),
        }
    }

    /// Writes a new value into every cell. It fails if a cell has no possible value, or gets one that is
    /// not finite. `parameters` are by submodel.
    pub fn run(
        &self,
        models: &[Regression],
        parameters: &[Parameters],
        table: &mut Table,
        stream: &mut Stream,
    ) -> Result<()> {
        let cells = self.cells_now(table);
        if cells.count() == 0 {
            return Ok(());
        }
        let (inverse, whole) = match &self.support {
            Support::Interval { inverse, .. } => (inverse.as_ref(), false),
            Support::Counts => (None, true),
            Support::Levels { .. } | Support::Donors => (None, false),
        };
        let target = Target { table, columns: &self.columns, inverse, whole };
        let term = |factor| Term::new(target, &cells, factor, models, parameters);
        let kernel = Product {
            table,
            conditional: &models[self.conditional],
            parameters: &parameters[self.conditional],
            firsts: cells.firsts(),
            terms: self.factors.iter().map(term).collect(),
            tries: self.tries,
        };
        let points = match &self.support {
            Support::Levels { values } => kernel.enumerate(values, stream),
            Support::Interval { bounds, .. } => Some(kernel.draw_continuous(*bounds, &self.columns, stream)),
            Support::Counts => Some(kernel.draw_counts(stream)),
            Support::Donors => kernel.match_donors(self.columns[0], stream),
        };
        let failure = || Cause::NoSupport.at(&models[self.conditional].label);
        let points = points.ok_or_else(failure)?;
        for (column, values) in target.values(&cells.rows(), cells.owners(), &points) {
            if !values.iter().fold(true, |all, value| all & value.is_finite()) {
                return Err(failure());
            }
            table.write(column, cells.members(), &values);
        }
        Ok(())
    }
}

/// A column's kernel at this moment of the chain.
struct Product<'a> {
    table: &'a Table<'a>,
    conditional: &'a Regression,
    parameters: &'a Parameters,
    /// One row of each cell.
    firsts: Vec<u32>,
    terms: Vec<Term<'a>>,
    tries: usize,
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
        self.conditional.linear_predictor(&self.parameters.coefficients, &self.table.at(&self.firsts))
    }

    /// Each cell's value, or `None` if some cell has no possible level.
    fn enumerate(&self, values: &[f64], stream: &mut Stream) -> Option<Vec<f64>> {
        let cells = self.firsts.len();
        let mut log_weights =
            self.conditional.family.log_probabilities(self.parameters, &self.linear_predictor());
        for (&value, weights) in values.iter().zip(log_weights.chunks_mut(cells)) {
            self.terms.iter().for_each(|term| term.add_everywhere(&vec![value; cells], weights));
        }
        let levels = enumeration::draw(log_weights, cells, stream)?;
        Some(levels.into_iter().map(|level| values[level]).collect())
    }

    /// Each cell's donated value, or `None` if there is no donor or a prediction is not finite. Donors are
    /// predicted from the estimate and recipients from the draw, which is type 1 matching.
    fn match_donors(&self, column: usize, stream: &mut Stream) -> Option<Vec<f64>> {
        let pool = self.conditional.rows_now(self.table);
        // Predicting every row streams through the columns, which beats picking out most of them.
        let everyone = self.conditional.linear_predictor_in_blocks(&self.parameters.mode, self.table);
        let means = gather(&everyone, &pool);
        let values = gather(self.table.column(column), &pool);
        let wanted = self.linear_predictor();
        let usable = !values.is_empty() && (sum(&means) + sum(&wanted)).is_finite();
        let chosen = usable.then(|| donors::draw(&means, &wanted, stream))?;
        Some(chosen.into_iter().map(|donor| values[donor]).collect())
    }

    /// A point for each cell, whose whole part is its count.
    fn draw_counts(&self, stream: &mut Stream) -> Vec<f64> {
        let bounds = match self.conditional.family {
            Family::Poisson => Bounds::NONE,
            Family::TruncatedPoisson { bounds } => bounds,
            Family::Gaussian { .. }
            | Family::TruncatedGaussian { .. }
            | Family::Binomial
            | Family::Weibull
            | Family::Cox(_)
            | Family::Multinomial { .. }
            | Family::Ordinal { .. }
            | Family::Effects(_) => unreachable!("a count's conditional is a Poisson regression"),
        };
        let counts = Counts { log_means: self.linear_predictor(), bounds };
        let mut points = self.conditional.response.values(&self.table.at(&self.firsts));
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
        if let Family::Effects(_) = self.conditional.family {
            let precision = Cholesky::new(self.parameters.covariance.clone(), 0.0).inverse();
            let roots = Cholesky::new(precision, 0.0).lower().values().repeat(cells);
            let normals = Normals { dimension, means: vec![0.0; cells * dimension], roots, bounds };
            let atoms = columns.iter().map(|&column| Expr::column(column)).collect();
            return (normals, self.table.interleaved(columns, &self.firsts), atoms);
        }
        let response = &self.conditional.response;
        let roots = vec![self.parameters.variance.sqrt().recip(); cells];
        let atoms = if response.is_unbounded_scale() { vec![response.clone()] } else { Vec::new() };
        let normals = Normals { dimension, means: self.linear_predictor(), roots, bounds };
        (normals, response.values(&self.table.at(&self.firsts)), atoms)
    }

    /// A point for each cell, on the scale of the conditional's response.
    fn draw_continuous(&self, bounds: Bounds, columns: &[usize], stream: &mut Stream) -> Vec<f64> {
        let cells = self.firsts.len();
        let (mut normals, mut points, atoms) = self.normals(bounds, columns);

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
        let Envelope { proposal, mut ceiling, uncovered } = envelope;
        let bounded = uncovered.iter().all(|term| term.add_ceiling(&mut ceiling.levels).is_some());
        // Without a bound on every term, rejection would not be exact.
        let tries = if bounded { self.tries } else { 0 };
        let unsettled = rejection::draw(proposal, terms, &ceiling, tries, points, stream);
        slice::step(base, terms, &unsettled, points, stream);
    }
}
