//! The covariates-only fit to one completed data set, and Newton's method from it for a lane of markers.
//!
//! With late entry, a row leaves the walk's sums by being added again with a negative risk. If far more
//! risk has passed through the sums than remains in them, what remains is mostly rounding error. The walk
//! then starts from zero, with the rows that are at risk there. Those places are chosen at the null fit,
//! so a marker that moves the risks far from it is left to the ordinary fit.

use crate::design::{Sample, Table};
use crate::error::Result;
use crate::families::{Family, RiskSets, Ties};
use crate::numeric::cholesky::{factor_in_place, solve_lower, solve_upper};
use crate::numeric::elementwise::{apply, exp, extremes};
use crate::numeric::risk_walk::{Stop, Walk, lanes, outputs};
use crate::numeric::workers::checkpoint;
use crate::submodel::Regression;

const MOST_PASSES: usize = 8;
/// A last step this short, on features of unit range or spread, moves a standard error by under a millionth.
const SHORT: f64 = 2e-6;
/// With late entry, a walk's sums start afresh once this many times their size has passed through them.
const MOST_CANCELLED: f64 = 1e4;
/// A marker may change log risks by this much before that no longer bounds the rounding error.
const MOST_SHIFT: f64 = 5.0;

/// The fit without a marker, and its risk sets as a walk.
pub(super) struct NullFit {
    /// Prepared.
    pub model: Regression,
    /// Of the standardised features.
    pub coefficients: Vec<f64>,
    walk: Walk,
    /// A pass's outputs for a marker of zeros.
    information: Vec<f64>,
}

impl NullFit {
    /// Prepares and fits a Cox regression on this completion of the table.
    pub fn new(mut model: Regression, table: &Table) -> Result<Self> {
        model.prepare(table);
        let coefficients = model.estimate(table, None, &[])?.start;
        let Family::Cox(sets) = &model.family else { unreachable!("only a Cox model is scanned") };
        let walk = walk(&model, sets, &coefficients, table);
        let (size, lanes) = (coefficients.len() + 1, lanes());
        let mut out = vec![0.0; outputs(size) * lanes];
        walk.pass(
            &vec![0.0; table.rows() * lanes],
            Some(&vec![0.0; size * lanes]),
            &mut vec![0.0; walk.rows.len() * lanes],
            &mut out,
        );
        Ok(Self { information: out.into_iter().step_by(lanes).collect(), model, coefficients, walk })
    }

    /// The length of its walk.
    pub fn entries(&self) -> usize {
        self.walk.rows.len()
    }

    /// Whether the walk may lose digits when log risks are shifted by one lane's coefficients.
    fn may_cancel(&self, shifts: impl Iterator<Item = f64>) -> bool {
        let late_entry = matches!(&self.model.family, Family::Cox(sets) if !sets.entries.is_empty());
        let sizes = self.walk.largest_sizes.iter().chain(&[1.0]);
        late_entry && shifts.zip(sizes).map(|(shift, size)| shift.abs() * size).sum::<f64>() > MOST_SHIFT
    }

    /// For each wanted lane, the standardised marker's coefficient and variance, or `None` if plain Newton
    /// steps do not settle. `markers` has each row's lanes side by side; `risks` has room for each entry's.
    pub fn fit(&self, markers: &[f64], wanted: &[bool], risks: &mut [f64]) -> Vec<Option<(f64, f64)>> {
        let (size, lanes) = (self.coefficients.len() + 1, wanted.len());
        let (mut shifts, mut out) = (vec![0.0; size * lanes], vec![0.0; outputs(size) * lanes]);
        let (mut matrix, mut step) = (vec![0.0; size * size], vec![0.0; size]);
        let (mut open, mut fits) = (wanted.to_vec(), vec![None; lanes]);
        for pass in 0..MOST_PASSES {
            if !open.contains(&true) {
                break;
            }
            checkpoint();
            self.walk.pass(markers, (pass > 0).then_some(&shifts), risks, &mut out);
            for (lane, open) in open.iter_mut().enumerate().filter(|(_, open)| **open) {
                let output = |place: usize| out[place * lanes + lane];
                for i in 0..size {
                    step[i] = output(1 + i);
                    for (j, place) in (1 + size + i * (i + 1) / 2..).take(i + 1).enumerate() {
                        matrix[i * size + j] =
                            if pass == 0 && i + 1 < size { self.information[place] } else { output(place) };
                    }
                }
                factor_in_place(&mut matrix, size, 1e-14 * self.walk.rows.len() as f64);
                solve_lower(&matrix, size, &mut step);
                solve_upper(&matrix, size, &mut step);
                let precision = matrix[size * size - 1].powi(2);
                let cumulants = [outputs(size) - 2, outputs(size) - 1].map(|place| output(place) / precision);
                let length = if pass == 0 { first_step_length(step[size - 1], cumulants) } else { 1.0 };
                step.iter().enumerate().for_each(|(i, step)| shifts[i * lanes + lane] += length * step);
                let usable = precision > 1e-6
                    && step.iter().all(|step| step.abs() < 50.0)
                    && !self.may_cancel(shifts[lane..].iter().step_by(lanes).copied());
                let settled = usable && step.iter().all(|step| step.abs() < SHORT);
                fits[lane] = settled.then(|| (shifts[(size - 1) * lanes + lane], 1.0 / precision));
                *open = usable && !settled;
            }
        }
        fits
    }
}

/// The multiple `t` of the first Newton step that reaches the root of the score's cubic approximation,
/// `t + a t² + b t³ = 1`. The cumulants are in units of the marker's information.
fn first_step_length(step: f64, [third, fourth]: [f64; 2]) -> f64 {
    let (a, b) = (third * step / 2.0, fourth * step * step / 6.0);
    let mut t = 1.0;
    for _ in 0..3 {
        let excess = t * (1.0 + t * (a + t * b)) - 1.0;
        let derivative = 1.0 + t * (2.0 * a + 3.0 * t * b);
        t -= excess / derivative;
    }
    if (0.2..2.0).contains(&t) { t } else { 1.0 }
}

/// The order in which rows join and leave the risk sets, with their risks at these coefficients.
fn walk(model: &Regression, sets: &RiskSets, coefficients: &[f64], table: &Table) -> Walk {
    let width = coefficients.len();
    let mut design = vec![0.0; table.rows() * width];
    Sample::new(table, &model.features, None, None)
        .each_block(|span, x| x.write_rows(&mut design[span.start * width..]));
    let mut risks = model.linear_predictor(coefficients, &table.all());
    let top = extremes(&risks).1;
    apply(&mut risks, move |eta| eta - top);
    exp(&mut risks);
    let events = model.response.values(&table.all());
    // By slot: the rows that join or leave there, and last those with an event.
    let mut slots = vec![(Vec::new(), Vec::new()); sets.times.len()];
    for (row, &exit) in sets.exits.iter().enumerate() {
        let (others, tied) = &mut slots[exit as usize];
        if events[row] > 0.0 { tied } else { others }.push((row, 1.0));
    }
    sets.entries.iter().enumerate().for_each(|(row, &entry)| slots[entry as usize].0.push((row, -1.0)));
    let largest = |j| design[j..].iter().step_by(width).fold(0.0, |largest: f64, x| largest.max(x.abs()));
    let mut walk = Walk { largest_sizes: (0..width).map(largest).collect(), ..Walk::default() };
    for stratum in &sets.strata {
        let Some(earliest) = stratum.clone().find(|&slot| !slots[slot].1.is_empty()) else { continue };
        // The risk set's total, and the total that has joined or left since its sums were last zero.
        let (mut at_risk, mut passed, mut joining) = (0.0, 0.0, Vec::new());
        for slot in (earliest..stratum.end).rev() {
            let (others, tied) = &slots[slot];
            joining.extend(others);
            if tied.is_empty() {
                continue;
            }
            for &(row, sign) in joining.iter().chain(tied) {
                at_risk += sign * risks[row];
                passed += risks[row];
            }
            if passed > MOST_CANCELLED * at_risk && !sets.entries.is_empty() {
                let untied = |&row: &usize| events[row] == 0.0 || sets.exits[row] as usize != slot;
                let members = (0..table.rows()).filter(|&row| sets.while_at_risk(row).contains(&slot));
                at_risk = members.clone().map(|row| risks[row]).sum();
                (passed, joining) = (at_risk, members.filter(untied).map(|row| (row, 1.0)).collect());
                walk.stops.last_mut().into_iter().for_each(|stop| stop.last = true);
            }
            for (row, sign) in joining.drain(..).chain(tied.iter().copied()) {
                walk.rows.push(row as u32);
                walk.entries.extend_from_slice(&design[row * width..][..width]);
                walk.entries.push(sign * risks[row]);
            }
            let (end, efron) = (walk.rows.len() as u32, sets.ties == Ties::Efron && tied.len() > 1);
            let stop = Stop { tied: end - tied.len() as u32, end, efron, last: slot == earliest };
            walk.stops.push(stop);
        }
    }
    walk
}
