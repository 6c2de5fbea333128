//! A prediction that is wide enough to be nearly right, whatever the analysis model.
//!
//! Every predictor enters as it is, and the guide's mean is one of them. The strongest also bring a spline of
//! their normal scores, and the products of those scores in pairs, which are shrunk as far as the data say.

use std::ops::Range;

use super::ridge::{Linear, Ridge, predict};
use super::scores::Grid;
use super::{Columns, moments, standardised};
use crate::numeric::elementwise::{apply, inner, sum, update};
use crate::numeric::gather;
use crate::numeric::matrix::Block;
use crate::numeric::random::Stream;
use crate::numeric::sorting::order;

/// How many predictors get curves and products, and may be split on.
const MOST_CURVED: usize = 8;
/// Where a spline bends, in normal scores. The first is below them all, and so gives the score itself.
const KNOTS: [f64; 6] = [-4.0, -1.5, -0.75, 0.0, 0.75, 1.5];
/// With fewer rows than this for each predictor, the predictors themselves are shrunk too.
const ROWS_PER_FREE_TERM: usize = 10;

pub struct Wide {
    terms: Terms,
    /// The places of the predictors that vary, strongest first.
    strongest: Vec<usize>,
    /// By response: its mean and standard deviation.
    scales: Vec<(f64, f64)>,
    drawn: Columns,
    /// The residual standard deviation of the first response.
    pub spread: f64,
}

struct Terms {
    linear: Linear,
    /// The place of each predictor that has normal scores, and their grid.
    curved: Vec<(usize, Grid)>,
}

impl Wide {
    /// The fit to the observed rows; and their order by each predictor that a tree may split on. The guide's
    /// means follow the conditional's `own` predictors.
    pub fn new(
        predictors: &Columns,
        own: usize,
        responses: &Columns,
        penalties: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> (Self, Vec<Vec<u32>>) {
        let scales: Vec<_> = responses.iter().map(|response| moments(response)).collect();
        let responses: Columns = responses.iter().map(|response| standardised(response)).collect();
        let linear = Linear::new(&slices(predictors));
        let strongest = strongest(predictors, &linear, &responses);
        let orders: Vec<Vec<u32>> = strongest.iter().map(|&place| order(&predictors[place])).collect();
        let grid =
            |(&place, order): (&usize, &Vec<u32>)| (place, Grid::new(&gather(&predictors[place], order)));
        let mut curved: Vec<_> = strongest.iter().zip(&orders).map(grid).collect();
        // So that each keeps its penalty from sweep to sweep.
        curved.sort_by_key(|&(place, _)| place);
        let terms = Terms { linear, curved };

        let mut blocks = terms.blocks();
        let width = blocks[blocks.len() - 1].end;
        if responses[0].len() < ROWS_PER_FREE_TERM * terms.linear.width() {
            blocks.push(1..1 + own);
        }
        let fit = Ridge::new((&terms.writer(predictors), width), &responses, &blocks, penalties);
        let (drawn, spread) = (fit.draw(stream), fit.spread(0) * scales[0].1);
        (Self { terms, strongest, scales, drawn, spread }, orders)
    }

    /// Each response's prediction, from the posterior draw.
    pub fn predict(&self, predictors: &Columns, rows: usize) -> Columns {
        let mut predictions = predict(&self.drawn, rows, &self.terms.writer(predictors));
        for (column, (mean, spread)) in predictions.iter_mut().zip(&self.scales) {
            column.iter_mut().for_each(|value| *value = mean + spread * *value);
        }
        predictions
    }

    /// What a tree splits on: the `derived` columns, and then the strongest predictors.
    pub fn beside<'a>(&self, derived: &'a Columns, predictors: &'a Columns) -> Vec<&'a [f64]> {
        let own = self.strongest.iter().map(|&place| &predictors[place]);
        derived.iter().chain(own).map(Vec::as_slice).collect()
    }
}

impl Terms {
    /// Where each spline lies among the terms, and last the products.
    fn blocks(&self) -> Vec<Range<usize>> {
        let splines = self.curved.iter().map(|(_, grid)| knots(grid).len());
        let pairs = self.curved.len() * self.curved.len().saturating_sub(1) / 2;
        let mut end = self.linear.width();
        let next = |size: usize| {
            end += size;
            end - size..end
        };
        splines.chain([pairs]).map(next).collect()
    }

    fn writer(&self, predictors: &Columns) -> impl Fn(Range<usize>, &mut Block) {
        let linear = slices(predictors);
        let scores: Columns =
            self.curved.iter().map(|(place, grid)| grid.scores_of(&predictors[*place])).collect();
        move |rows, block| {
            self.linear.write(&linear, rows.clone(), block);
            let mut next = self.linear.width();
            let mut add = |first: &[f64], second: &[f64], knot: Option<f64>| {
                let (term, first) = (block.column_mut(next), &first[rows.clone()]);
                match knot {
                    Some(knot) => update(term, first, |_, score| (score - knot).max(0.0)),
                    None => {
                        term.copy_from_slice(first);
                        update(term, &second[rows.clone()], |first, second| first * second);
                    }
                }
                next += 1;
            };
            for ((_, grid), own) in self.curved.iter().zip(&scores) {
                knots(grid).iter().for_each(|&knot| add(own, own, Some(knot)));
            }
            for (place, first) in scores.iter().enumerate() {
                scores[..place].iter().for_each(|second| add(first, second, None));
            }
        }
    }
}

/// An indicator has no curve.
fn knots(grid: &Grid) -> &'static [f64] {
    if grid.values.len() > 2 { &KNOTS } else { &[] }
}

fn slices(columns: &Columns) -> Vec<&[f64]> {
    columns.iter().map(Vec::as_slice).collect()
}

/// The predictors that vary, by how much of the responses they or their sizes explain alone.
fn strongest(predictors: &Columns, linear: &Linear, responses: &Columns) -> Vec<usize> {
    // The responses are centred, so a term need not be.
    let explained =
        |term: &[f64]| responses.iter().map(|response| inner(term, response).powi(2)).sum::<f64>();
    let mut term = vec![0.0; responses[0].len()];
    let strength = |(place, predictor): (usize, &Vec<f64>)| {
        linear.standardise(place, predictor, &mut term);
        let straight = explained(&term);
        apply(&mut term, f64::abs);
        let mean_size = sum(&term) / term.len() as f64;
        // The sizes of a balanced indicator are all the same.
        let variance = 1.0 - mean_size * mean_size;
        let curved = if variance > 1e-9 { explained(&term) / variance } else { 0.0 };
        (mean_size > 0.0).then_some((place, straight + curved))
    };
    let mut found: Vec<(usize, f64)> = predictors.iter().enumerate().filter_map(strength).collect();
    found.sort_by(|a, b| b.1.total_cmp(&a.1));
    found.into_iter().take(MOST_CURVED).map(|(place, _)| place).collect()
}
