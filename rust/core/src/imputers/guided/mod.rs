//! Guided donors: a gap takes the value of an observed row like it, and the analysis model says where to look.
//!
//! 1. `guide` gives every row the column's mean and spread under its compatible kernel, roughly.
//! 2. `wide` predicts the column from that mean, the other columns, their curves and their products.
//! 3. `tree` sorts a resample of the observed rows into leaves, by that prediction and by the other columns.
//! 4. Each gap takes a donor from its leaf.
//!
//! Only the observed rows say how the column relates to the guide, so a wrong model costs precision and
//! not validity. The resample, and a posterior draw of the prediction, make the imputations proper. Donors and
//! gaps share that draw. Drawn for the gaps alone, it would count twice what the resample gives, and where
//! the predictors are weak would push all gaps into the outermost leaves.

mod discriminants;
mod guide;
mod ridge;
mod scores;
#[cfg(test)]
mod tests;
mod tilt;
mod tree;
mod wide;

use serde::Deserialize;

use self::guide::{Guide, explains, fitted};
use self::tilt::Tilt;
use self::tree::{Outcomes, Tree};
use self::wide::Wide;
use super::imputer::{Fit, Gaps, Imputer};
use super::matching::FAR;
use super::term::Factor;
use crate::design::{Expr, Points, Rows, Table};
use crate::error::Result;
use crate::numeric::bounds::Bounds;
use crate::numeric::elementwise::{apply, extremes, inner, sum};
use crate::numeric::gather;
use crate::numeric::random::{Stream, resample, rising_sample};
use crate::numeric::recording::Recording;
use crate::numeric::sorting::order;

/// A residual takes no value further than this many widths beyond the donors' range.
const REACH: f64 = 0.25;
/// Nor is a predictor followed further than this many standard deviations. A count and its logarithm may have
/// opposite slopes, so a count far beyond the donors' would send its gap to the wrong end.
const EXTRAPOLATION: f64 = 4.0;
/// A prediction is sharp if it leaves less than this share of the standard deviation.
const SHARP: f64 = 0.35;
/// Of over twice this many observed rows, a random half or less takes the resample's place. A half varies as a
/// resample does (Politis and Romano 1994). Fewer vary more, by a third of the draws' own noise at most.
const FEWEST_OF_MANY: usize = 1000;
const DONORS_PER_GAP: usize = 3;
/// How many predictors lead a tree's columns, beside the predictions.
const LEADING: usize = 2;
/// Beyond this many levels, a few scores are predicted in place of an indicator for each.
const FEW_LEVELS: usize = 12;

/// Some values for each of several quantities, all on the same rows.
type Columns = Vec<Vec<f64>>;

#[derive(Clone, Debug, Deserialize)]
pub struct GuidedDonors {
    /// The analysis model's regressions that read the column, or the one whose response it is.
    factors: Vec<Factor>,
    /// The predictors that those regressions do not condition on, such as the outcome.
    downstream: Vec<usize>,
    /// A category's values; empty for a number.
    levels: Vec<f64>,
    /// To which a value that no donor has is kept. Without it every gap takes an observed value.
    recording: Option<Recording>,
    /// Gives the column from the conditional's response, read as the column, unless they are the same.
    inverse: Option<Expr>,
    tilt: Option<Tilt>,
}

/// All that is learnt from the observed rows.
struct Donors {
    guide: Option<Guide>,
    wide: Wide,
    tree: Tree,
    /// By donor: its value, the conditional's response, its level's place, and its first prediction.
    values: Vec<f64>,
    responses: Vec<f64>,
    classes: Vec<u32>,
    predictions: Vec<f64>,
    /// Those predictions, in rising order.
    ranked: Vec<f64>,
    /// Within which a gap's predictors are held.
    ranges: Vec<(f64, f64)>,
}

impl Imputer for GuidedDonors {
    fn fit(&self, gaps: Gaps, table: &Table, most: usize, stream: &mut Stream) -> Result<Option<Fit>> {
        let donors = self.learn(gaps, table, most, &mut Vec::new(), stream);
        Ok(Some(Box::new(donors.ok_or_else(|| gaps.failure())?)))
    }

    fn draw(
        &self,
        gaps: Gaps,
        fit: Option<&Fit>,
        table: &mut Table,
        memory: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Result<()> {
        let values = match fit.and_then(|fit| fit.downcast_ref()) {
            Some(donors) => self.values(donors, gaps, table, stream),
            None => self
                .learn(gaps, table, DONORS_PER_GAP * gaps.cells.count(), memory, stream)
                .and_then(|donors| self.values(&donors, gaps, table, stream)),
        };
        gaps.write(
            table,
            gaps.columns[0],
            &gather(&values.ok_or_else(|| gaps.failure())?, gaps.cells.owners()),
        )
    }
}

impl GuidedDonors {
    /// `None` if there is no donor, or a predictor is not finite. `penalties` last from sweep to sweep.
    fn learn(
        &self,
        gaps: Gaps,
        table: &Table,
        most: usize,
        penalties: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Option<Donors> {
        let observed = gaps.regression().0.rows_now(table);
        let is_halved = observed.len() > 2 * FEWEST_OF_MANY;
        let most = if is_halved { most.clamp(FEWEST_OF_MANY, observed.len() / 2) } else { usize::MAX };
        let rows = rising_sample(observed, most, stream);
        let values = gather(table.column(gaps.columns[0]), &rows);
        let by_value = order(&self.levels);
        let place = |value: &f64| {
            let found = by_value
                .binary_search_by(|&level| (self.levels[level as usize] + 0.0).total_cmp(&(value + 0.0)));
            found.map_or(0, |rank| by_value[rank])
        };
        let classes: Vec<u32> = values.iter().map(place).collect();
        let predictors = self.predictors(gaps, table, &rows).filter(|_| !rows.is_empty())?;

        // A level's chance is no straight line, so a category's gap beyond the donors counts as at their edge.
        let beyond = if self.levels.is_empty() { EXTRAPOLATION } else { 0.0 };
        let range = |predictor: &Vec<f64>| {
            let ((low, high), margin) = (extremes(predictor), beyond * moments(predictor).1);
            (low - margin, high + margin)
        };
        let ranges = predictors.iter().map(range).collect();
        let guide = self.is_a_covariate(gaps).then(|| Guide::new(self, gaps, table, &predictors, &values));
        let own = predictors.len();
        let (predictors, spreads) = self.guided(guide.as_ref(), gaps, table, &rows, predictors);
        let responses = gaps.regression().0.response.values(&table.at(&rows));
        let predicted = self.predicted(&responses, &classes, &predictors);
        let (wide, mut orders) = Wide::new(&predictors, own, &predicted, penalties, stream);
        let predictions = wide.predict(&predictors, rows.len());
        if !predictions.iter().all(|each| sum(each).is_finite()) {
            return None;
        }

        let first = predictions[0].clone();
        let derived = [predictions, spreads].concat();
        orders.splice(0..0, derived.iter().map(|column| order(column)));
        let ranked = gather(&first, &orders[0]);
        // Two levels are split as a number is, which is quicker and comes to the same.
        let (apart, amounts) = match self.levels.len() {
            0..=2 => (&vec![0; rows.len()], standardised(&responses)),
            _ => (&classes, vec![1.0; rows.len()]),
        };
        let copies = if is_halved { vec![1; rows.len()] } else { resample(rows.len(), stream) };
        let outcomes = Outcomes { classes: apart, amounts: &amounts, copies: &copies };
        let columns = wide.beside(&derived, &predictors);
        let tree = Tree::grow(&columns, derived.len() + LEADING, &orders, outcomes);
        Some(Donors { guide, wide, tree, values, responses, classes, predictions: first, ranked, ranges })
    }

    fn is_a_covariate(&self, gaps: Gaps) -> bool {
        self.factors.iter().any(|factor| !explains(&gaps.models[factor.submodel], gaps.columns))
    }

    /// The conditional's features; its offset, which may hold a random intercept; and an outcome's fitted means.
    fn predictors(&self, gaps: Gaps, table: &Table, rows: &[u32]) -> Option<Columns> {
        let (conditional, at) = (gaps.regression().0, table.at(rows));
        let mut columns: Columns =
            conditional.features.iter().map(|feature| feature.expr.values(&at)).collect();
        if let Some(offset) = &conditional.offset {
            let mut values = offset.values(&at);
            if let Some(tilt) = &self.tilt {
                // A gap's offset has `delta` too, which must not choose its donors.
                let given = gather(table.observed(gaps.columns[0]), rows);
                let shifts = tilt.delta.values(&at).into_iter().zip(given);
                for (value, (delta, given)) in values.iter_mut().zip(shifts) {
                    *value -= if given.is_nan() { delta } else { 0.0 };
                }
            }
            columns.push(values);
        }
        if !self.is_a_covariate(gaps) {
            let submodels = self.factors.iter().map(|factor| factor.submodel);
            columns.extend(submodels.flat_map(|k| fitted(&gaps.models[k], &gaps.parameters[k], &at)));
        }
        columns.iter().all(|column| sum(column).is_finite()).then_some(columns)
    }

    /// What is predicted: a number itself, or each level's indicator. Of two levels, one says it all.
    fn predicted(&self, values: &[f64], classes: &[u32], predictors: &Columns) -> Columns {
        if self.levels.is_empty() {
            return vec![values.to_vec()];
        }
        // A tilt needs every level's chance.
        if self.levels.len() > FEW_LEVELS && self.tilt.is_none() {
            return discriminants::scores(classes, self.levels.len(), predictors);
        }
        let indicator = |level: &f64| values.iter().map(|value| f64::from(value == level)).collect();
        self.levels.iter().skip(usize::from(self.levels.len() == 2)).map(indicator).collect()
    }

    /// The predictors followed by the guide's means; and for a number, the guide's spread.
    fn guided(
        &self,
        guide: Option<&Guide>,
        gaps: Gaps,
        table: &Table,
        rows: &[u32],
        mut predictors: Columns,
    ) -> (Columns, Columns) {
        let moments = guide.map(|guide| guide.moments(self, gaps, table, rows, &predictors));
        let (means, spreads) = moments.unwrap_or_default();
        predictors.extend(means);
        (predictors, spreads)
    }

    /// A value for each gap, or for each cluster of gaps.
    fn values(&self, donors: &Donors, gaps: Gaps, table: &Table, stream: &mut Stream) -> Option<Vec<f64>> {
        let rows = &gaps.cells.firsts();
        let mut predictors = self.predictors(gaps, table, rows)?;
        for (predictor, &(low, high)) in predictors.iter_mut().zip(&donors.ranges) {
            apply(predictor, |value| value.clamp(low, high));
        }
        let (predictors, spreads) = self.guided(donors.guide.as_ref(), gaps, table, rows, predictors);
        let derived = [donors.wide.predict(&predictors, rows.len()), spreads].concat();
        let columns = donors.wide.beside(&derived, &predictors);
        let chosen: Vec<u32> =
            (0..rows.len()).map(|gap| donors.tree.donor(|column| columns[column][gap], stream)).collect();
        let mut values = gather(&donors.values, &chosen);

        if let Some(recording) = &self.recording {
            let (far, mut moved) = donors.far_gaps(&chosen, &derived[0]);
            if let Some(inverse) = &self.inverse {
                let (rows, trial) = (gather(rows, &far), [(gaps.columns[0], moved)]);
                moved = inverse.values(&Points { table, rows: Rows::List(&rows), trial: &trial });
            }
            let (low, high) = extremes(&donors.values);
            let within = Bounds { low: low - REACH * (high - low), high: high + REACH * (high - low) };
            apply(&mut moved, |value| within.nearest(value));
            recording.record(&mut moved);
            far.iter().zip(moved).for_each(|(&gap, value)| values[gap as usize] = value);
        }
        if let Some(tilt) = &self.tilt {
            for (gap, delta) in tilt.delta.values(&table.at(rows)).into_iter().enumerate() {
                let mut chances: Vec<f64> = derived.iter().map(|level| level[gap]).collect();
                if self.levels.len() == 2 {
                    chances.insert(0, 1.0 - chances[0]);
                }
                let own = donors.classes[chosen[gap] as usize] as usize;
                values[gap] = self.levels[tilt.level(own, &chances, delta, stream)];
            }
        }
        Some(values)
    }
}

impl Donors {
    /// The gaps that are far from every donor, and for each its prediction plus its donor's residual. A guided
    /// prediction may be so sharp that a leaf of sparse donors blurs it. A gap must then be near its own donor.
    fn far_gaps(&self, chosen: &[u32], wanted: &[f64]) -> (Vec<u32>, Vec<f64>) {
        let reach = FAR * self.wide.spread;
        let is_sharp = self.guide.is_some() && self.wide.spread < SHARP * moments(&self.responses).1;
        let moved = |(gap, (&donor, &wanted)): (u32, (&u32, &f64))| {
            let next = self.ranked.partition_point(|&offered| offered < wanted - reach);
            let is_far = self.ranked.get(next).is_none_or(|&offered| offered > wanted + reach);
            let step = wanted - self.predictions[donor as usize];
            (is_far || (is_sharp && step.abs() > reach)).then(|| (gap, self.responses[donor as usize] + step))
        };
        (0..).zip(chosen.iter().zip(wanted)).filter_map(moved).unzip()
    }
}

/// The mean and the standard deviation.
fn moments(values: &[f64]) -> (f64, f64) {
    let mean = sum(values) / values.len() as f64;
    let mut centred = values.to_vec();
    apply(&mut centred, |value| value - mean);
    let spread = (inner(&centred, &centred) / values.len() as f64).sqrt();
    // Rounding gives a constant a little spread.
    (mean, if spread > 1e-13 * mean.abs() { spread } else { 0.0 })
}

/// With a mean of zero and a standard deviation of one; or all zero, if they are constant.
fn standardised(values: &[f64]) -> Vec<f64> {
    let (mean, spread) = moments(values);
    let (mut values, factor) = (values.to_vec(), if spread > 0.0 { 1.0 / spread } else { 0.0 });
    apply(&mut values, |value| (value - mean) * factor);
    values
}
