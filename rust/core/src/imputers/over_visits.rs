//! The imputer for an outcome that is multivariate normal over a subject's visits.
//!
//! Parameters and covariates see the observed outcomes alone. So the missing ones can be drawn under any
//! assumption, and none of it flows back (Carpenter, Roger and Kenward 2013).

use serde::Deserialize;

use super::imputer::{Fit, Gaps, Imputer};
use crate::design::{Expr, Table};
use crate::error::Result;
use crate::families::Family;
use crate::families::repeated::{Completer, draw_the_rest, root};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::matrix::Square;
use crate::numeric::random::{Stream, standard_normal};
use crate::numeric::{add_scaled, gather};

/// Draws the missing outcomes given the subject's others.
#[derive(Clone, Debug, Deserialize)]
pub struct OverVisits {
    /// Gives the column from the regression's response, read as the column.
    inverse: Option<Expr>,
    /// Added to each draw, once all of a subject's are made.
    delta: Option<Expr>,
    departure: Option<Departure>,
    /// Whether each gap gets its conditional mean in place of a draw.
    as_mean: bool,
}

/// What becomes of some subjects from some visit on.
#[derive(Clone, Debug, Deserialize)]
struct Departure {
    strategies: Vec<Strategy>,
    /// The column with each subject's place among those, from one; zero if it is missing at random.
    picked: usize,
    /// The column with the first visit that is affected. Without it, that follows the last one seen.
    event: Option<usize>,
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
    /// The mean and the covariance of a subject's residuals about its own arm's mean, which is `gains` above
    /// the control's. The `before` visits have its `own` covariance. Given those, the later ones have the
    /// `control`'s regression on them, about this strategy's mean.
    fn distribution(
        self,
        own: &Cholesky,
        control: &Cholesky,
        gains: &[f64],
        before: usize,
    ) -> (Vec<f64>, Square) {
        let kept = gains[..before].last().copied().unwrap_or(0.0);
        let lost = |(visit, gain): (usize, &f64)| match self {
            Self::Jump | Self::Increments if visit < before => 0.0,
            Self::Jump | Self::Copy => *gain,
            Self::Increments => gain - kept,
        };
        let losses: Vec<f64> = gains.iter().enumerate().map(lost).collect();
        let mut mean = losses.clone();
        draw_the_rest(control, &mut mean, before, &mut || 0.0);
        add_scaled(&mut mean, -1.0, &losses);
        let mut covariance = Square::zeros(gains.len());
        for visit in 0..gains.len() {
            // What this visit's own error does to every visit.
            let root = if visit < before { own } else { control };
            let mut effects: Vec<f64> =
                (0..gains.len()).map(|j| if j < visit { 0.0 } else { root.lower()[(j, visit)] }).collect();
            draw_the_rest(control, &mut effects, before.max(visit + 1), &mut || 0.0);
            covariance.add_outer(1.0, &effects);
        }
        (mean, covariance)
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
        let roots: Vec<Cholesky> =
            own.by_visit.iter().map(|arm| root(arm, &visits)).collect::<Option<_>>()?;
        let noise = &mut || if self.as_mean { 0.0 } else { standard_normal(stream) };
        for pattern in patterns.iter().filter(|pattern| pattern.seen.len() < visits.len()) {
            let at_random = Completer::new(&pattern.seen, &own.by_visit[pattern.arm])?;
            for places in &pattern.subjects {
                let seen = pattern.positions(places).map(|row| residuals[row]);
                let of_subject =
                    |column: usize| places[0].map_or(0, |row| table.observed(column)[row] as usize);
                let drawn = match self.departure.as_ref().filter(|one| of_subject(one.picked) > 0) {
                    None => at_random.complete(seen, noise),
                    Some(Departure { strategies, picked, event, control, .. }) => {
                        let gains: Option<Vec<f64>> = places.iter().map(|&row| Some(gains[row?])).collect();
                        let before = event.map_or(pattern.seen.last().map_or(0, |last| last + 1), of_subject);
                        let (own, control) = (&roots[pattern.arm], &roots[control.unwrap_or(pattern.arm)]);
                        let (mean, covariance) =
                            strategies[of_subject(*picked) - 1].distribution(own, control, &gains?, before);
                        let seen = seen.zip(&pattern.seen).map(|(residual, &visit)| residual - mean[visit]);
                        let mut drawn = Completer::new(&pattern.seen, &covariance)?.complete(seen, noise);
                        add_scaled(&mut drawn, 1.0, &mean);
                        drawn
                    }
                };
                places
                    .iter()
                    .zip(drawn)
                    .for_each(|(row, residual)| row.iter().for_each(|&row| means[row] += residual));
            }
        }
        Some(means)
    }
}
