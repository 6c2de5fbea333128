//! The step that redraws a column's gaps from its conditional times the submodels that mention it.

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

#[derive(Clone, Debug, Deserialize)]
pub struct Imputation {
    /// Several only for a subject's random effects, which are drawn together.
    columns: Vec<usize>,
    conditional: usize,
    factors: Vec<Factor>,
    support: Support,
    /// Rows with the same code in this column share a value.
    by: Option<usize>,
    /// Only the gaps on which this holds are drawn.
    rows: Option<Expr>,
    /// Rejections before a cell takes a slice step instead.
    tries: usize,
    #[serde(skip)]
    cells: Groups,
    /// Whether `cells` are already just those on which `rows` holds.
    #[serde(skip)]
    settled: bool,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Support {
    /// The column's value at each level of its conditional.
    Levels {
        values: Vec<f64>,
    },
    /// The conditional's response is normal within `bounds`; `inverse` gives the column from it.
    Interval {
        bounds: Bounds,
        inverse: Option<Expr>,
    },
    Counts,
    /// The values observed on the conditional's rows.
    Donors,
}

impl Imputation {
    pub fn prepare(&mut self, table: &Table) {
        (self.cells, self.settled) =
            (fill::cells(table, table.gaps(self.columns[0]), self.by), self.rows.is_none());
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

    fn cells_now(&self, table: &Table) -> Cow<'_, Groups> {
        match self.rows.as_ref().filter(|_| !self.settled) {
            Some(rows) => Cow::Owned(self.cells.choosing(&rows.values(&table.at(&self.cells.firsts())))),
            None => Cow::Borrowed(&self.cells),
        }
    }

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
        let inverse =
            if let Support::Interval { inverse, .. } = &self.support { inverse.as_ref() } else { None };
        let target =
            Target { table, columns: &self.columns, inverse, whole: matches!(self.support, Support::Counts) };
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
        for (column, values) in target.values(&cells.rows(), cells.owners(), &points.ok_or_else(failure)?) {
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

impl Product<'_> {
    fn linear_predictor(&self) -> Vec<f64> {
        self.conditional.linear_predictor(&self.parameters.coefficients, &self.table.at(&self.firsts))
    }

    fn enumerate(&self, values: &[f64], stream: &mut Stream) -> Option<Vec<f64>> {
        let cells = self.firsts.len();
        let mut log_weights =
            self.conditional.family.log_probabilities(self.parameters, &self.linear_predictor());
        for (&value, weights) in values.iter().zip(log_weights.chunks_mut(cells)) {
            self.terms.iter().for_each(|term| term.add_everywhere(&vec![value; cells], weights));
        }
        Some(enumeration::draw(log_weights, cells, stream)?.into_iter().map(|level| values[level]).collect())
    }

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

    fn draw_counts(&self, stream: &mut Stream) -> Vec<f64> {
        let bounds = if let Family::TruncatedPoisson { bounds } = self.conditional.family {
            bounds
        } else {
            Bounds::NONE
        };
        let counts = Counts { log_means: self.linear_predictor(), bounds };
        let mut points = self.conditional.response.values(&self.table.at(&self.firsts));
        points.iter_mut().for_each(|count| *count += uniform(stream));
        let terms: Vec<&Term> = self.terms.iter().collect();
        let flat = Ceiling { levels: vec![0.0; points.len()], ..Ceiling::default() };
        self.reject_then_slice((&counts, &counts), (&terms, &terms), flat, &mut points, stream);
        points
    }

    /// The conditional's distributions, the current points, and what a point's coordinates stand for.
    fn normals(&self, bounds: Bounds, columns: &[usize]) -> (Normals, Vec<f64>, Vec<Expr>) {
        let (cells, dimension) = (self.firsts.len(), columns.len());
        if let Family::Effects(_) = self.conditional.family {
            let precision = Cholesky::new(self.parameters.covariance.clone(), 0.0).inverse();
            let roots = Cholesky::new(precision, 0.0).lower().values().repeat(cells);
            let normals = Normals { dimension, means: vec![0.0; cells * dimension], roots, bounds };
            let atoms = columns.iter().map(|&column| Expr::column(column)).collect();
            return (normals, self.table.interleaved(columns, &self.firsts), atoms);
        }
        let (response, roots) =
            (&self.conditional.response, vec![self.parameters.variance.sqrt().recip(); cells]);
        let atoms = Vec::from_iter(response.is_unbounded_scale().then(|| response.clone()));
        let normals = Normals { dimension, means: self.linear_predictor(), roots, bounds };
        (normals, response.values(&self.table.at(&self.firsts)), atoms)
    }

    fn draw_continuous(&self, bounds: Bounds, columns: &[usize], stream: &mut Stream) -> Vec<f64> {
        let cells = self.firsts.len();
        let (mut normals, mut points, atoms) = self.normals(bounds, columns);

        let (concave, curved): (Vec<&Term>, Vec<&Term>) =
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
        let rest = [&concave[..], &curved[..]].concat();
        if concave.is_empty() {
            let flat = Ceiling { levels: vec![0.0; cells], ..Ceiling::default() };
            self.reject_then_slice((&normals, &normals), (&rest, &curved), flat, &mut points, stream);
        } else {
            let planes: Vec<Plane> = concave.iter().map(|term| term.plane(&normals)).collect();
            let (tilted, ceiling) = envelope::tilt(&normals, |at| tangents(&planes, at));
            self.reject_then_slice((&normals, &tilted), (&rest, &curved), ceiling, &mut points, stream);
        }
        points
    }

    /// Draws from `base * terms`. `ceiling` bounds all but the `curved` terms, and `tilted` is
    /// `base` times its exponential.
    fn reject_then_slice<P: Proposal>(
        &self,
        (base, tilted): (&P, &P),
        (terms, curved): (&Vec<&Term>, &[&Term]),
        mut ceiling: Ceiling,
        points: &mut [f64],
        stream: &mut Stream,
    ) {
        if terms.is_empty() {
            return base.draw_all(stream, points);
        }
        let bounded = curved.iter().all(|term| term.add_ceiling(&mut ceiling.levels).is_some());
        let left =
            rejection::draw(tilted, terms, &ceiling, if bounded { self.tries } else { 0 }, points, stream);
        slice::step(base, terms, &left, points, stream);
    }
}
