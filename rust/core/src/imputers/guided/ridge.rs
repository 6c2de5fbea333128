//! A linear regression whose terms fall into blocks, each with a ridge penalty that the data set (MacKay 1992).

use std::ops::Range;

use super::Columns;
use crate::numeric::cholesky::{Cholesky, solve_lower};
use crate::numeric::dot;
use crate::numeric::elementwise::update;
use crate::numeric::matrix::{Block, Square};
use crate::numeric::products::{add_combination, add_gram};
use crate::numeric::random::{Stream, chi_squared};

/// Rows whose terms are held at once.
const ROWS: usize = 256;
/// Updates of the penalties in a first fit. Later fits start from those, and make one.
const FIRST_UPDATES: usize = 6;

/// Writes the terms on some rows into the first columns of a block. Each should have a size of about one.
pub type Terms<'a> = &'a dyn Fn(Range<usize>, &mut Block);

fn in_blocks(rows: usize, width: usize, terms: Terms, mut visit: impl FnMut(Range<usize>, &mut Block)) {
    // Equal blocks, if they can be, so that one serves for all.
    let each = rows.div_ceil(rows.div_ceil(ROWS).max(1)).max(1);
    let mut block = Block::zeros(0, 0);
    for range in (0..rows).step_by(each).map(|first| first..rows.min(first + each)) {
        if range.len() != block.rows() {
            block = Block::zeros(range.len(), width);
        }
        terms(range.clone(), &mut block);
        visit(range, &mut block);
    }
}

/// Each set of `coefficients` times the terms.
pub fn predict(coefficients: &Columns, rows: usize, terms: Terms) -> Columns {
    let mut predictions = vec![vec![0.0; rows]; coefficients.len()];
    in_blocks(rows, coefficients[0].len(), terms, |range, block| {
        for (coefficients, out) in coefficients.iter().zip(&mut predictions) {
            add_combination(block.view(), coefficients, &mut out[range.clone()]);
        }
    });
    predictions
}

/// The fit of several responses, which share their terms and penalties.
pub struct Ridge {
    /// Both are by response.
    pub estimates: Columns,
    squares: Vec<f64>,
    /// The rows, less the coefficients that the penalties leave free.
    degrees: f64,
    factor: Cholesky,
}

impl Ridge {
    /// Terms outside the `blocks` have no penalty. `penalties` has one for each block, or else is started afresh.
    pub fn new(
        (terms, width): (Terms, usize),
        responses: &Columns,
        blocks: &[Range<usize>],
        penalties: &mut Vec<f64>,
    ) -> Self {
        let (rows, size) = (responses[0].len(), width + responses.len());
        let mut products = Square::zeros(size);
        in_blocks(rows, size, terms, |range, block| {
            for (place, response) in responses.iter().enumerate() {
                block.column_mut(width + place).copy_from_slice(&response[range.clone()]);
            }
            add_gram(block.view(), None, block.view(), &mut products, (0, 0));
        });
        let updates = if penalties.len() == blocks.len() { 1 } else { FIRST_UPDATES };
        penalties.resize(blocks.len(), 10.0);
        for _ in 1..updates {
            Self::updating(&products, (rows, width), blocks, penalties);
        }
        Self::updating(&products, (rows, width), blocks, penalties)
    }

    /// The fit under these penalties, which it then improves.
    fn updating(
        products: &Square,
        (rows, width): (usize, usize),
        blocks: &[Range<usize>],
        penalties: &mut [f64],
    ) -> Self {
        let mut ridge = vec![0.0; width];
        blocks.iter().zip(&*penalties).for_each(|(block, &penalty)| ridge[block.clone()].fill(penalty));
        let entry = |i: usize, j: usize| products.row(i)[j] + if i == j { ridge[i] } else { 0.0 };
        let factor = Cholesky::new(Square::from_fn(width, entry), 1e-9);
        let (mut estimates, mut squares) = (Vec::new(), Vec::new());
        for response in width..products.size() {
            let (cross, total) = (&products.row(response)[..width], products.row(response)[response]);
            let estimate = factor.solve(cross);
            let penalty: f64 = estimate.iter().zip(&ridge).map(|(slope, ridge)| ridge * slope * slope).sum();
            squares.push((total - dot(&estimate, cross) - penalty).max(1e-12 * total));
            estimates.push(estimate);
        }

        // How far the data, and not its penalty, decide a coefficient.
        let freedom = |term: usize| {
            // The solution is zero before this term, so only the factor's later corner is needed.
            let mut unit = vec![0.0; width - term];
            unit[0] = 1.0;
            solve_lower(&factor.lower().values()[term * width + term..], width, &mut unit);
            (1.0 - ridge[term] * dot(&unit, &unit)).max(0.0)
        };
        let free: Vec<f64> = blocks.iter().map(|block| block.clone().map(freedom).sum()).collect();
        let held: f64 = blocks.iter().zip(&free).map(|(block, free)| block.len() as f64 - free).sum();
        let degrees = (rows as f64 - factor.rank() as f64 + held).max(1.0);
        let variance = squares.iter().sum::<f64>() / degrees;
        for ((block, free), penalty) in blocks.iter().zip(free).zip(penalties) {
            let size: f64 =
                estimates.iter().map(|each| dot(&each[block.clone()], &each[block.clone()])).sum();
            // The upper limit lets a block that was switched off come back within a few sweeps.
            *penalty = (free * variance / size).min(30.0 * rows as f64).max(1e-3);
        }
        Self { estimates, squares, degrees, factor }
    }

    /// The residual standard deviation of a response.
    pub fn spread(&self, response: usize) -> f64 {
        (self.squares[response] / self.degrees).sqrt()
    }

    /// Each response's coefficients, from their posterior given the penalties.
    pub fn draw(&self, stream: &mut Stream) -> Columns {
        let draw = |(estimate, squares): (&Vec<f64>, &f64)| {
            let spread = (squares / chi_squared(self.degrees.max(3.0), stream)).sqrt();
            self.factor.draw(estimate, spread, stream)
        };
        self.estimates.iter().zip(&self.squares).map(draw).collect()
    }
}

/// An intercept, and some columns as terms.
pub struct Linear(Vec<(f64, f64)>);

impl Linear {
    /// It centres and scales the columns as on these rows.
    pub fn new(columns: &[&[f64]]) -> Self {
        let scaling = |column: &&[f64]| {
            let (mean, spread) = super::moments(column);
            (mean, if spread > 0.0 { 1.0 / spread } else { 0.0 })
        };
        Self(columns.iter().map(scaling).collect())
    }

    pub fn width(&self) -> usize {
        1 + self.0.len()
    }

    pub fn write(&self, columns: &[&[f64]], rows: Range<usize>, block: &mut Block) {
        block.column_mut(0).fill(1.0);
        for (place, column) in columns.iter().enumerate() {
            self.standardise(place, &column[rows.clone()], block.column_mut(1 + place));
        }
    }

    /// Writes the term for some values of the column at this place.
    pub fn standardise(&self, place: usize, values: &[f64], term: &mut [f64]) {
        let (mean, factor) = self.0[place];
        update(term, values, |_, value| (value - mean) * factor);
    }
}
