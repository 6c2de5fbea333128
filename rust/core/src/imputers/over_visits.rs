//! The imputer for an outcome that is multivariate normal over a subject's visits.
//!
//! Parameters and covariates see the observed outcomes alone. So the missing ones can be drawn under any
//! assumption, and none of it flows back (Carpenter, Roger and Kenward 2013).

use serde::Deserialize;

use super::imputer::{Fit, Gaps, Imputer};
use crate::design::{Expr, Table};
use crate::error::Result;
use crate::families::Family;
use crate::families::repeated::{completed, draw_the_rest, root};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::random::Stream;
use crate::numeric::{add_scaled, gather};

/// Draws the missing outcomes given the subject's others.
#[derive(Clone, Debug, Deserialize)]
pub struct OverVisits {
    /// Gives the column from the regression's response, read as the column.
    inverse: Option<Expr>,
    /// Added to each draw, once all of a subject's are made.
    delta: Option<Expr>,
    departure: Option<Departure>,
}

/// What becomes of some subjects after their last observed visit.
#[derive(Clone, Debug, Deserialize)]
struct Departure {
    strategy: Strategy,
    /// The column that is one for those subjects.
    picked: usize,
    /// The outcome's regression, with everyone in the control arm.
    as_control: usize,
    /// Which covariance is that arm's, if it has its own.
    control: Option<usize>,
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Strategy {
    /// The mean is the subject's own arm's until then, and the control's from there.
    Jump,
    /// It was the control's all along.
    Copy,
    /// From there it changes as the control's does.
    Increments,
}

impl Strategy {
    /// Redraws the `residuals` after the first `known`. They are about the own arm's mean, which is `gains` above
    /// the control's, before and after.
    fn redraw(
        self,
        root: &Cholesky,
        residuals: &mut [f64],
        gains: &[f64],
        known: usize,
        stream: &mut Stream,
    ) {
        let kept = gains[..known].last().copied().unwrap_or(0.0);
        let lost = |(visit, gain): (usize, &f64)| match self {
            Self::Jump | Self::Increments if visit < known => 0.0,
            Self::Jump | Self::Copy => *gain,
            Self::Increments => gain - kept,
        };
        let losses: Vec<f64> = gains.iter().enumerate().map(lost).collect();
        add_scaled(residuals, 1.0, &losses);
        draw_the_rest(root, residuals, known, stream);
        add_scaled(residuals, -1.0, &losses);
    }
}

impl Imputer for OverVisits {
    fn draw(
        &self,
        gaps: Gaps,
        _: Option<&Fit>,
        table: &mut Table,
        _: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Result<()> {
        let (column, rows) = (gaps.columns[0], gaps.cells.members());
        let mut values = gather(&self.responses(gaps, table, stream).ok_or_else(|| gaps.failure())?, rows);
        if let Some(delta) = &self.delta {
            add_scaled(&mut values, 1.0, &delta.values(&table.at(rows)));
        }
        if let Some(inverse) = &self.inverse {
            table.write(column, rows, &values);
            values = inverse.values(&table.at(rows));
        }
        gaps.write(table, column, &values)
    }
}

impl OverVisits {
    /// The regression's response on every row, drawn where it is missing.
    fn responses(&self, gaps: Gaps, table: &Table, stream: &mut Stream) -> Option<Vec<f64>> {
        let ((model, own), all) = (gaps.regression(), table.all());
        let Family::Repeated(family) = &model.family else {
            unreachable!("only repeated measures have visits")
        };
        let (mut means, mut residuals) =
            (model.linear_predictor(&own.coefficients, &all), model.response.values(&all));
        add_scaled(&mut residuals, -1.0, &means);
        let mut gains = means.clone();
        if let Some(departure) = &self.departure {
            let mut coefficients = own.coefficients.clone();
            model.unstandardise(&mut coefficients);
            for (feature, coefficient) in gaps.models[departure.as_control].features.iter().zip(coefficients)
            {
                add_scaled(&mut gains, -coefficient, &feature.expr.values(&all));
            }
        }
        let (rows, visits): (Vec<u32>, Vec<usize>) =
            ((0..table.rows() as u32).collect(), (0..family.visits.count).collect());
        let patterns =
            family.visits.patterns(table, &rows, |row| !table.observed(gaps.columns[0])[row].is_nan());
        for pattern in patterns.iter().filter(|pattern| pattern.seen.len() < visits.len()) {
            let known = pattern.seen.last().map_or(0, |last| last + 1);
            let arm_after =
                self.departure.as_ref().and_then(|departure| departure.control).unwrap_or(pattern.arm);
            let after = root(&own.by_visit[arm_after], &visits)?;
            let at_random = completed(pattern, &own.by_visit[pattern.arm], &residuals, stream)?;
            for (places, mut drawn) in pattern.subjects.iter().zip(at_random) {
                let is_picked = |departure: &&Departure| {
                    places[0].is_some_and(|row| table.observed(departure.picked)[row] > 0.0)
                };
                if let Some(departure) = self.departure.as_ref().filter(is_picked) {
                    let gains: Option<Vec<f64>> = places.iter().map(|&row| Some(gains[row?])).collect();
                    departure.strategy.redraw(&after, &mut drawn, &gains?, known, stream);
                }
                places
                    .iter()
                    .zip(drawn)
                    .for_each(|(row, residual)| row.iter().for_each(|&row| means[row] += residual));
            }
        }
        Some(means)
    }
}
