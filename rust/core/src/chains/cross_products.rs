//! One matrix of cross-products, from which many linear regressions are fitted.
//!
//! Under chained equations they have nearly the same features, and nearly the same rows. So with `Z` all
//! their features and responses,
//!
//! ```text
//! Z'Z on a regression's rows = Z'Z on all rows - Z'Z on the few that it leaves out
//! ```
//!
//! A response is taken less its offset, which may hold a random intercept.
//!
//! When a column is imputed, only its own features' entries of `Z'Z` are summed again. An entry is always
//! summed in the same order, so it does not depend on what the thread did before.

use crate::design::{Binary, Expr, Feature, Points, Rows, Sample, Table};
use crate::families::Family;
use crate::families::gaussian::LeastSquares;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::matrix::{BLOCK_ROWS, Block, Square, triangle};
use crate::numeric::products::{add_gram, every_pair};
use crate::numeric::workers::checkpoint;
use crate::numeric::{add_scaled, dot};
use crate::submodel::Regression;

const FEWEST_REGRESSIONS: usize = 3;
const FEWEST_FEATURES: usize = 8;
/// Features times the share of rows left out, beyond which conjugate gradients are cheaper.
const MOST_WORK: f64 = 40.0;
/// A sum of squares is trusted unless all but this share of it cancelled.
const TRUSTED: f64 = 1e-7;
/// A `Z` with no more entries than this is kept, so that only its stale columns are worked out again.
const MOST_KEPT: usize = 1 << 20;
/// Stale features that are multiplied by the earlier ones at once.
const BAND: usize = 4;

/// The columns of `Z`, and where each regression finds its own.
#[derive(Clone, Default)]
pub struct CrossProducts {
    /// Standardised on all rows. The first is the constant.
    features: Vec<Feature>,
    /// By feature, the table's columns that it reads.
    reads: Vec<Vec<usize>>,
    /// By submodel.
    members: Vec<Option<Member>>,
}

#[derive(Clone)]
struct Member {
    /// Of its features, and then of its response.
    places: Vec<usize>,
    left_out: Vec<u32>,
}

/// One thread's `Z'Z`, and the revision of each of the table's columns that it was summed from.
#[derive(Default)]
pub struct Sums {
    gram: Square,
    revisions: Vec<u64>,
    /// `Z` itself, by blocks of rows. Of a large one there is room for a single block.
    blocks: Vec<Block>,
}

impl CrossProducts {
    /// For the prepared `submodels` that gain by it.
    pub fn new(submodels: &[Regression], table: &Table) -> Self {
        let mut features = vec![Feature::from(Expr::Constant(1.0))];
        let mut place = |expr: &Expr| {
            features.iter().position(|feature| feature.expr == *expr).unwrap_or_else(|| {
                features.push(expr.clone().into());
                features.len() - 1
            })
        };
        let member = |model: &Regression| {
            let left_out = rows_left_out(model, table)?;
            let response = match model.offset.clone() {
                Some(offset) => Expr::Binary(Binary::Subtract, model.response.clone().into(), offset.into()),
                None => model.response.clone(),
            };
            let exprs = model.features.iter().map(|feature| &feature.expr).chain([&response]);
            Some(Member { places: exprs.map(&mut place).collect(), left_out })
        };
        let mut members: Vec<Option<Member>> = submodels.iter().map(member).collect();
        for member in &mut members {
            member.take_if(|member| 2 * member.places.len() < features.len());
        }
        if members.iter().flatten().count() < FEWEST_REGRESSIONS {
            return Self::default();
        }
        features[1..].iter_mut().for_each(|feature| feature.standardise(&table.all(), true));
        let columns = || 0..table.revisions().len();
        let read_by = |feature: &Feature| columns().filter(|&k| feature.expr.mentions(&[k])).collect();
        Self { reads: features.iter().map(read_by).collect(), features, members }
    }

    /// Whether it serves this submodel.
    pub fn has(&self, submodel: usize) -> bool {
        self.members.get(submodel).is_some_and(Option::is_some)
    }

    /// The fit of a submodel that it serves, unless too many digits cancel.
    pub(crate) fn fit(
        &self,
        submodel: usize,
        model: &Regression,
        table: &Table,
        sums: &mut Sums,
    ) -> Option<LeastSquares> {
        let Member { places, left_out } = self.members.get(submodel)?.as_ref()?;
        self.refresh(places, table, sums);
        let mut excess = Square::zeros(places.len());
        let sample = Sample::on(table, places.iter().map(|&k| &self.features[k]), left_out.clone(), None);
        sample.each_block(|_, z| add_gram(z, None, z, &mut excess, (0, 0)));
        let own = |i: usize, j: usize| sums.gram[(places[i], places[j])] - excess[(i, j)];

        // The regression's feature is `stretch * z + shift`. Its response keeps its units, but is centred.
        let (width, response) = (model.features.len(), &self.features[places[places.len() - 1]]);
        let conversion = |(feature, &place): (&Feature, &usize)| match &self.features[place] {
            _ if feature.is_blank => (0.0, 0.0),
            z => (z.scale / feature.scale, (z.centre - feature.centre) / feature.scale),
        };
        let (stretch, shift): (Vec<f64>, Vec<f64>) =
            model.features.iter().zip(places).map(conversion).chain([(response.scale, 0.0)]).unzip();
        let product = |i: usize, j: usize| {
            stretch[i] * (stretch[j] * own(i, j) + shift[j] * own(i, 0))
                + shift[i] * (stretch[j] * own(0, j) + shift[j] * own(0, 0))
        };
        let (count, factor) = (own(0, 0), Cholesky::new(Square::from_fn(width, product), 0.0));
        let with_response: Vec<f64> = (0..width).map(|i| product(i, width)).collect();
        let mut coefficients = factor.solve(&with_response);
        let sum_of_squares = product(width, width) - dot(&coefficients, &with_response);
        coefficients[0] += response.centre;

        // NaN fails this too.
        let is_trusted = |i: usize, left: f64| left >= TRUSTED * stretch[i].powi(2) * table.rows() as f64;
        let all_trusted = (0..width).all(|i| is_trusted(i, factor.lower()[(i, i)].powi(2)));
        (all_trusted && is_trusted(width, sum_of_squares)).then_some(LeastSquares {
            coefficients,
            factor,
            sum_of_squares,
            count,
        })
    }

    /// Sums again the entries of the features whose columns were written to, if any of them is `needed`.
    fn refresh(&self, needed: &[usize], table: &Table, sums: &mut Sums) {
        let (size, is_new) = (self.features.len(), sums.revisions.is_empty());
        let changed = |&column: &usize| sums.revisions[column] != table.revisions()[column];
        let (stale, kept): (Vec<usize>, Vec<usize>) =
            (0..size).partition(|&k| is_new || self.reads[k].iter().any(changed));
        if !needed.iter().any(|place| stale.contains(place)) {
            return;
        }
        if is_new {
            sums.gram = Square::zeros(size);
        }
        // With the stale features last, each is multiplied only by those up to itself.
        let (order, mut fresh) = ([&kept[..], &stale].concat(), Square::zeros(size));
        let is_kept = size * table.rows() <= MOST_KEPT;
        sums.blocks.resize(if is_kept { table.rows().div_ceil(BLOCK_ROWS) } else { 1 }, Block::zeros(0, 0));
        for (number, first) in (0..table.rows()).step_by(BLOCK_ROWS).enumerate() {
            checkpoint();
            let at = Points { rows: Rows::Range(first..table.rows().min(first + BLOCK_ROWS)), ..table.all() };
            let block = &mut sums.blocks[if is_kept { number } else { 0 }];
            if block.rows() != at.count() {
                *block = Block::zeros(at.count(), size);
            }
            for &k in if is_kept { &stale } else { &order } {
                self.features[k].evaluate(&at, block.column_mut(k));
            }
            let z: Vec<&[f64]> = order.iter().map(|&k| block.view().column(k)).collect();
            for top in (kept.len()..size).step_by(BAND) {
                let end = size.min(top + BAND);
                for (i, products) in (top..).zip(every_pair(&z[top..end], &z[..end]).chunks(end)) {
                    add_scaled(&mut fresh.row_mut(i)[..end], 1.0, products);
                }
            }
        }
        for (i, j) in triangle(size).filter(|&(i, _)| i >= kept.len()) {
            (sums.gram[(order[i], order[j])], sums.gram[(order[j], order[i])]) =
                (fresh[(i, j)], fresh[(i, j)]);
        }
        sums.revisions = table.revisions().to_vec();
    }
}

/// If it is a plain linear regression, on most of the rows and always on the same ones.
fn rows_left_out(model: &Regression, table: &Table) -> Option<Vec<u32>> {
    let is_plain = matches!(model.family, Family::Gaussian(_)) && model.shrinkage.is_none();
    let same_rows = || model.rows.as_ref().is_none_or(|rows| rows.is_settled(table, &[]));
    if !(is_plain && model.has_intercept() && model.features.len() >= FEWEST_FEATURES && same_rows()) {
        return None;
    }
    let mut used = model.rows_now(table).into_iter().peekable();
    let left_out: Vec<u32> = (0..table.rows() as u32).filter(|row| used.next_if_eq(row).is_none()).collect();
    let share = left_out.len() as f64 / table.rows() as f64;
    (share < 0.4 && share * (model.features.len() as f64) < MOST_WORK).then_some(left_out)
}

#[cfg(test)]
mod tests;
