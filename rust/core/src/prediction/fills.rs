//! The distribution of a row's gaps given the rest of it, from a summary that holds no row.
//!
//! The summary is each column's margin, and the inverse `P` of the covariance matrix of their features. For a
//! row whose features `M` are missing and `O` known, the least squares regression of the one on the other has
//!
//! ```text
//! residual covariance  L L' = inverse of P[M, M]          mean  -L L' P[M, O] z[O]
//! ```
//!
//! The gaps are drawn in turn, and `L` passes each one's residual on to the later ones. A number's score is
//! normal about its mean. A category follows Fisher's linear discriminant, which can be read from the same
//! regression of its indicators: with their prediction `l`, the class with indicators `y` and share `s` has
//!
//! ```text
//! ln probability = ln s + 1 / (2 s) - |L⁻¹ (y - l)|² / 2 + a constant
//! ```
//!
//! So any pattern of gaps costs one small factorisation and no chain. Every row uses the same Latin
//! hypercube in place of random numbers, so its result depends on nothing but the row.

use rand::seq::SliceRandom;
use serde::{Deserialize, Serialize};

use super::margins::{Levels, Margin};
use crate::design::{Expr, Table};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::matrix::Square;
use crate::numeric::normal::quantile;
use crate::numeric::random::stream;
use crate::numeric::workers::checkpoint;
use crate::numeric::{add_scaled, dot, gather};

/// Keeps columns that restate each other from making the matrix singular.
const LEAST_SHRINKAGE: f64 = 1e-4;
/// Most relations are nearly straight, so a square's correlations are shrunk more.
const SQUARE_SHRINKAGE: f64 = 5.0;

/// All that is kept of the completed data.
#[derive(Deserialize, Serialize)]
pub struct FillModel {
    margins: Vec<Margin>,
    /// `P`, row by row.
    precision: Vec<f64>,
}

impl FillModel {
    /// From complete columns. `weights` count people.
    pub fn learn(columns: &[&[f64]], weights: &[f64], are_categories: &[bool]) -> Self {
        let learn = |(values, &is_category): (&&[f64], _)| Margin::learn(values, weights, is_category);
        let margins: Vec<Margin> = columns.iter().zip(are_categories).map(learn).collect();
        let mut features: Vec<Vec<f64>> =
            margins.iter().zip(columns).flat_map(|(margin, values)| margin.features(values)).collect();
        let people: f64 = weights.iter().sum();
        let roots: Vec<f64> = weights.iter().map(|weight| (weight / people).sqrt()).collect();
        features.iter_mut().for_each(|values| values.iter_mut().zip(&roots).for_each(|(x, root)| *x *= root));

        // Covariances between blocks shrink as the features grow many beside the people. Each feature has its
        // block's first place, and the share of its covariances that it keeps.
        let crowding = features.len() as f64 / people;
        let kept = 1.0 / (1.0 + LEAST_SHRINKAGE + crowding * crowding);
        let mut blocks: Vec<(usize, f64)> = Vec::new();
        for margin in &margins {
            let first = blocks.len();
            match margin {
                Margin::Number(_) => {
                    blocks.extend([(first, kept), (first + 1, kept / (1.0 + SQUARE_SHRINKAGE * crowding))]);
                }
                Margin::Levels(_) => blocks.resize(first + margin.width(), (first, kept)),
            }
        }
        let covariance = Square::from_fn(features.len(), |i, j| {
            if j > i {
                return 0.0;
            }
            checkpoint();
            let share = if blocks[i].0 == blocks[j].0 { 1.0 } else { (blocks[i].1 * blocks[j].1).sqrt() };
            share * dot(&features[i], &features[j]) + if i == j { 1e-10 } else { 0.0 }
        });
        Self { margins, precision: Cholesky::new(covariance, 0.0).inverse().values().to_vec() }
    }
}

/// What to compute from the filled rows.
#[derive(Deserialize)]
pub struct Program {
    /// The outputs read only this many of the first columns. The others help to fill those.
    used: usize,
    draws: usize,
    /// In turn, each column's gaps take the value (the last) where the condition holds.
    rules: Vec<(usize, Expr, Expr)>,
    outputs: Vec<Expr>,
}

/// A fill model that is ready for rows.
pub struct Filler {
    model: FillModel,
    program: Program,
    /// The place of each column's first feature, and then the number of features.
    firsts: Vec<usize>,
    /// Each column's side of the hypercube: normal scores for a number, and shares for a category.
    points: Vec<Vec<f64>>,
}

/// The regression of one row's missing features on its known ones, and the draws from it so far.
struct Drawing {
    factor: Cholesky,
    mean: Vec<f64>,
    /// The standardised residuals of the features that have been drawn, each over the draws.
    residuals: Vec<Vec<f64>>,
    draws: usize,
}

impl Drawing {
    /// A feature's mean in each draw, given those that have been drawn.
    fn expected(&self, feature: usize) -> Vec<f64> {
        let mut expected = vec![self.mean[feature]; self.draws];
        for (residuals, &slope) in self.residuals.iter().zip(self.factor.lower().row(feature)) {
            add_scaled(&mut expected, slope, residuals);
        }
        expected
    }

    fn spread(&self, feature: usize) -> f64 {
        self.factor.lower()[(feature, feature)].max(1e-8)
    }

    /// Records the next feature's value in each draw.
    fn settle(&mut self, values: &[f64]) {
        let next = self.residuals.len();
        let (expected, spread) = (self.expected(next), self.spread(next));
        self.residuals
            .push(values.iter().zip(expected).map(|(value, mean)| (value - mean) / spread).collect());
    }

    fn draw(&mut self, margin: &Margin, points: &[f64]) -> Vec<f64> {
        let next = self.residuals.len();
        let values = match margin {
            Margin::Number(number) => {
                let mut values = self.expected(next);
                add_scaled(&mut values, self.spread(next), points);
                number.to_values(&mut values);
                values
            }
            Margin::Levels(levels) => self.draw_levels(levels, points),
        };
        margin.features(&values).iter().for_each(|feature| self.settle(feature));
        values
    }

    fn draw_levels(&self, levels: &Levels, points: &[f64]) -> Vec<f64> {
        let (next, shares) = (self.residuals.len(), &levels.class_shares);
        let width = shares.len() - 1;
        let whiten = |vector: &mut [f64]| {
            for i in 0..width {
                let earlier = &self.factor.lower().row(next + i)[next..next + i];
                vector[i] = (vector[i] - dot(earlier, vector)) / self.spread(next + i);
            }
        };
        let corner = |class: usize| {
            let mut centred: Vec<f64> =
                (1..=width).map(|k| f64::from(u8::from(k == class)) - shares[k]).collect();
            whiten(&mut centred);
            centred
        };
        let corners: Vec<Vec<f64>> = (0..=width).map(corner).collect();
        let expected: Vec<Vec<f64>> = (0..width).map(|k| self.expected(next + k)).collect();
        let (mut centre, mut odds) = (vec![0.0; width], vec![0.0; width + 1]);
        let draw = |(draw, point): (usize, &f64)| {
            // The first gap of a row has the same probabilities in every draw.
            if draw == 0 || next > 0 {
                centre.iter_mut().zip(&expected).for_each(|(centre, expected)| *centre = expected[draw]);
                whiten(&mut centre);
                for ((odds, corner), share) in odds.iter_mut().zip(&corners).zip(shares) {
                    let distance: f64 = corner.iter().zip(&centre).map(|(a, b)| (a - b).powi(2)).sum();
                    *odds = (1.0 / share - distance) / 2.0;
                }
                let top = odds.iter().copied().fold(f64::MIN, f64::max);
                odds.iter_mut().for_each(|odds| *odds = (*odds - top).exp());
            }
            let mut rest = point * dot(&odds, shares);
            let passes = |(share, &class): (&f64, &usize)| {
                rest -= share * odds[class];
                rest <= 0.0
            };
            let level = levels.shares.iter().zip(&levels.classes).position(passes);
            levels.values[level.unwrap_or(levels.values.len() - 1)]
        };
        points.iter().enumerate().map(draw).collect()
    }
}

impl Filler {
    /// Lays out the hypercube, which is the same every time.
    pub fn new(model: FillModel, program: Program) -> Self {
        let shares: Vec<f64> = (0..program.draws).map(|k| (k as f64 + 0.5) / program.draws as f64).collect();
        let scores: Vec<f64> = shares.iter().map(|&share| quantile(share)).collect();
        let (mut firsts, mut points) = (vec![0], Vec::new());
        for (column, margin) in model.margins.iter().enumerate() {
            firsts.push(firsts[column] + margin.width());
            let mut side = if matches!(margin, Margin::Number(_)) { scores.clone() } else { shares.clone() };
            side.shuffle(&mut stream(0, &[column as u64]));
            points.push(side);
        }
        Self { model, program, firsts, points }
    }

    /// Whether the matrix has a row for each feature, as it must if it was read from a file.
    pub fn is_whole(&self) -> bool {
        self.model.precision.len() == self.firsts[self.model.margins.len()].pow(2)
    }

    /// Repeats each row that has gaps once for each draw, and fills them. Returns how many copies each of the
    /// `rows` has, and the outputs on all the copies, one output after another.
    pub fn run(&self, columns: &[&[f64]], rows: usize) -> (Vec<u32>, Vec<f64>) {
        let (margins, Program { used, draws, rules, outputs }) = (&self.model.margins, &self.program);
        let has_gaps = |row: usize| columns[..*used].iter().any(|column| column[row].is_nan());
        let counts: Vec<u32> = (0..rows).map(|row| if has_gaps(row) { *draws as u32 } else { 1 }).collect();
        let copies: Vec<u32> =
            (0..).zip(&counts).flat_map(|(row, &count)| std::iter::repeat_n(row, count as usize)).collect();
        let mut repeated: Vec<Vec<f64>> = columns.iter().map(|column| gather(column, &copies)).collect();
        // A model with no predictors still needs a table of this length.
        repeated.push(vec![0.0; copies.len()]);
        let repeated: Vec<&[f64]> = repeated.iter().map(Vec::as_slice).collect();
        let mut table = Table::new(&repeated);

        let gapped: Vec<u32> = (0..rows).filter(|&row| has_gaps(row)).map(|row| row as u32).collect();
        let of_gapped = |(margin, column): (&Margin, &&[f64])| margin.features(&gather(column, &gapped));
        let features: Vec<Vec<f64>> = margins.iter().zip(columns).flat_map(of_gapped).collect();
        for (place, &row) in gapped.iter().enumerate() {
            checkpoint();
            let start = row as usize + place * (draws - 1);
            let gaps = || (0..columns.len()).filter(|&column| columns[column][row as usize].is_nan());
            let known: Vec<f64> = features.iter().map(|feature| feature[place]).collect();
            let mut drawing = self.regression(gaps(), &known);
            for column in gaps() {
                let values = drawing.draw(&margins[column], &self.points[column]);
                table.column_mut(column)[start..start + draws].copy_from_slice(&values);
            }
        }
        for (column, condition, value) in rules {
            let mut gaps = table.gaps(*column);
            let mut holds = condition.values(&table.at(&gaps)).into_iter();
            gaps.retain(|_| holds.next() == Some(1.0));
            let values = value.values(&table.at(&gaps));
            table.write(*column, &gaps, &values);
        }
        (counts, outputs.iter().flat_map(|output| output.values(&table.all())).collect())
    }

    /// `known` has every feature of the row, with zeros for those of its `gaps`.
    fn regression(&self, gaps: impl Iterator<Item = usize>, known: &[f64]) -> Drawing {
        let missing: Vec<usize> = gaps.flat_map(|gap| self.firsts[gap]..self.firsts[gap + 1]).collect();
        let row = |i: usize| &self.model.precision[missing[i] * known.len()..][..known.len()];
        let precision = Cholesky::new(Square::from_fn(missing.len(), |i, j| row(i)[missing[j]]), 0.0);
        let pull: Vec<f64> = (0..missing.len()).map(|i| -dot(row(i), known)).collect();
        Drawing {
            factor: Cholesky::new(precision.inverse(), 0.0),
            mean: precision.solve(&pull),
            residuals: Vec::new(),
            draws: self.program.draws,
        }
    }
}
