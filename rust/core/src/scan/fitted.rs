//! The fitted values from which a score scan's residuals are made.
//!
//! The response may be a pseudo-outcome: a fraction of an event, or less than none. Every score here is linear
//! in the response, so the fit still solves `sum (y - mean) x = 0`.

use crate::design::Table;
use crate::error::Result;
use crate::families::cox::Sums;
use crate::families::{Derivatives, Exponential, Family, Purpose, RiskSets, Ties};
use crate::numeric::elementwise::{exp, update};
use crate::submodel::Regression;

/// Both are by row of the table.
pub struct Fitted {
    /// The expected response. In a Cox model it is the row's cumulative hazard.
    pub mean: Vec<f64>,
    /// How fast the residual's expectation grows with the row's true linear predictor.
    pub slope: Vec<f64>,
}

/// Fits a linear, logistic, Poisson or Cox regression, under the weak prior that keeps separation finite.
pub fn fitted(mut model: Regression, table: &Table) -> Result<Fitted> {
    let family = match &mut model.family {
        Family::Cox(sets) => {
            // Efron's rule has no meaning for a fraction of an event. The slope allows for the difference.
            let ties = std::mem::replace(&mut sets.ties, Ties::Breslow);
            return cumulative_hazards(model, ties, table);
        }
        family => family.exponential().expect("no other family is scanned"),
    };
    model.prepare(table);
    let mut data = model.data(table, None);
    let coefficients = match family {
        Exponential::Gaussian => model.least_squares(&mut data, &[], Purpose::Analysis)?.coefficients,
        _ => model.maximise(&mut data, &[], Purpose::Chain)?.point,
    };
    let (eta, mut rows) = (model.linear_predictor(&coefficients, &table.all()), Derivatives::default());
    // At a response of zero, the derivative is minus the mean.
    family.differentiate(1.0, &vec![0.0; eta.len()], &eta, &mut rows);
    Ok(Fitted { mean: rows.slope.iter().map(|slope| -slope).collect(), slope: rows.curvature })
}

/// `model` has Breslow's rule, and `ties` is the one that the analysis asks for.
fn cumulative_hazards(mut model: Regression, ties: Ties, table: &Table) -> Result<Fitted> {
    model.prepare(table);
    let Family::Cox(sets) = &model.family else { unreachable!("this is a Cox model") };
    let mut data = model.data(table, None);
    let coefficients = model.maximise(&mut data, &[], Purpose::Chain)?.point;
    let sums = Sums::new(sets, &data, &coefficients, false);
    let doubled: Vec<f64> = coefficients.iter().map(|coefficient| 2.0 * coefficient).collect();
    let squares = Sums::new(sets, &data, &doubled, false);

    let mut mean = model.linear_predictor(&coefficients, &table.all());
    mean.iter_mut().for_each(|eta| *eta -= sums.top);
    exp(&mut mean);
    let mut jumps = vec![0.0; sets.times.len()];
    sums.moments.iter().for_each(|moment| jumps[moment.slot] = moment.events / sums.at(moment, 0));
    update(&mut mean, &sets.cumulative(jumps), |risk, hazard| risk * hazard);
    let share = unabsorbed(sets, ties, &data.y, &sums, &squares);
    Ok(Fitted { slope: mean.iter().map(|hazard| share * hazard.max(0.0)).collect(), mean })
}

/// The share of a change in one row's hazard that the baseline does not absorb.
///
/// At a moment it is one less the sum of the squared shares of the risk, which matters in small risk sets.
/// Each further tied event takes half as much again, if ties are read as Efron does: as times rounded off.
fn unabsorbed(sets: &RiskSets, ties: Ties, events: &[f64], sums: &Sums, squares: &Sums) -> f64 {
    let mut tied_rows = vec![0.0; sets.times.len()];
    for (&slot, _) in sets.exits.iter().zip(events).filter(|&(_, &event)| event != 0.0) {
        tied_rows[slot as usize] += 1.0;
    }
    let (mut kept, mut total) = (0.0, 0.0);
    for moment in &sums.moments {
        let concentration = squares.at(moment, 0) / sums.at(moment, 0).powi(2);
        let tied = if ties == Ties::Efron { moment.events.clamp(1.0, tied_rows[moment.slot]) } else { 1.0 };
        kept += moment.events * (1.0 - concentration * (tied + 1.0) / 2.0).max(0.0);
        total += moment.events;
    }
    kept / total
}
