//! Cox's partial likelihood and the baseline hazard, under one rule for ties.
//!
//! A row's hazard is its stratum's baseline times `exp(eta)`. Its `risk` is `w * exp(eta)`, and `y` is
//! one for an event. The partial likelihood has a factor for each [`Moment`]. Breslow's rule makes one
//! moment of the `d` events at a time. Efron's makes `d` moments, and at the `k`th of them, counting from
//! zero, the share `gone = k / d` of each tied row has left the risk set. At a moment:
//!
//! ```text
//! total = sum of risk over the risk set  -  gone * sum of risk over the tied rows
//! mean  = the same sums of risk * x, divided by total
//! jump  = events / total
//! ```
//!
//! A row's `expected` number of events is its risk times the sum of the jumps for which it is at risk.
//!
//! ```text
//! log-likelihood  sum w * y * eta        -  sum over moments of events * ln(total)
//! score           sum (w * y - expected) * x
//! information     sum expected * x x'    -  sum over moments of events * mean mean'
//! ```
//!
//! In this form no matrix is summed over a risk set. A repeated row counts in `d` as often as it appears.
//! A sampling weight does not change `d`: the tied rows share their total weight equally, as in R's `coxph`.

pub(crate) mod risk_sets;
mod subdistribution;

use self::risk_sets::{RiskSets, Ties};
use self::subdistribution::Censoring;
use super::canonical::Poisson;
use super::data::{Data, Jumps, Parameters, Purpose};
use super::glm::Exponential;
use super::likelihood::{Baseline, Likelihood};
use crate::design::{Expr, Feature, Table};
use crate::numeric::dot;
use crate::numeric::elementwise::{apply, exp, extremes, ln, sum, update};
use crate::numeric::intervals::Coverage;
use crate::numeric::matrix::{BLOCK_ROWS, Block};
use crate::numeric::newton::{Expansion, Order};
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::random::{Stream, chi_squared, exponential};

/// One factor of the partial likelihood.
pub(crate) struct Moment {
    /// Its time and stratum, as a place in [`RiskSets::times`].
    pub slot: usize,
    /// The weight of the events that it accounts for.
    pub events: f64,
    /// The share of the tied rows that has already left the risk set.
    pub gone: f64,
}

/// Sums over risk sets: of the risk, then of its products with the features.
pub(crate) struct Sums {
    width: usize,
    /// Two rows for each slot: over its risk set, and over the rows with an event there.
    values: Vec<f64>,
    /// In the order of their slots.
    pub moments: Vec<Moment>,
    /// By row of the sample: its weight times `exp(eta - top)`.
    risk: Vec<f64>,
    /// The largest linear predictor. Every risk is divided by its exponential, so that none overflows.
    pub top: f64,
    /// The weighted sum of `eta - top` over the events.
    numerator: f64,
    censoring: Option<Censoring>,
}

impl Sums {
    /// The sums at these coefficients. Without `with_features` there is only the total risk.
    pub fn new(sets: &RiskSets, data: &Data, coefficients: &[f64], with_features: bool) -> Self {
        let sample = &data.sample;
        let mut risk = data.offset.clone();
        sample.each_block(|span, x| add_combination(x, coefficients, &mut risk[span]));
        let top = extremes(&risk).1;
        apply(&mut risk, move |eta| eta - top);
        let mut terms = risk.clone();
        update(&mut terms, &data.y, |eta, event| eta * event);
        let numerator = data.weighted_sum(&terms);
        exp(&mut risk);
        update(&mut risk, sample.weights.as_deref().unwrap_or(&[]), |risk, weight| risk * weight);
        if let Some(counts) = &sets.stands_for {
            update(&mut risk, &counts.values(&sample.points()), |risk, count| risk * count);
        }

        let width = 1 + if with_features { sample.width() } else { 0 };
        let mut values = vec![0.0; 2 * sets.times.len() * width];
        let mut events = vec![0.0; sets.times.len()];
        // Where each row is summed: at its exit's slot, in the second row of the pair if it has an event.
        let mut exits = Vec::with_capacity(risk.len());
        for (i, (&row, &event)) in sample.rows.iter().zip(&data.y).enumerate() {
            let slot = sets.exits[row as usize] as usize;
            events[slot] += event * sample.weight(i);
            exits.push((2 * slot + usize::from(event > 0.0)) * width);
        }
        let mut scatter = |first: usize, column: usize, terms: &[f64]| {
            exits[first..].iter().zip(terms).for_each(|(at, term)| values[at + column] += term);
        };
        scatter(0, 0, &risk);
        if with_features {
            sample.each_block(|span, x| {
                for j in 0..x.count() {
                    x.column(j).clone_into(&mut terms);
                    update(&mut terms, &risk[span.clone()], |x, risk| x * risk);
                    scatter(span.start, 1 + j, &terms);
                }
            });
        }
        if sets.entries.is_empty() {
            accumulate_backwards(sets, width, &mut values);
        } else {
            let at_risk = sums_with_late_entry(sets, data, &risk, width);
            for (pair, at_risk) in values.chunks_exact_mut(2 * width).zip(at_risk.chunks_exact(width)) {
                pair[..width].copy_from_slice(at_risk);
            }
        }
        let censoring = sets.competing.as_ref().map(|competing| Censoring::of(sets, competing, data));
        if let Some(censoring) = &censoring {
            let mut columns = if with_features { sample.columns() } else { Vec::new() };
            columns.iter_mut().for_each(|x| update(x, &risk, |x, risk| x * risk));
            for (column, terms) in [&risk].into_iter().chain(&columns).enumerate() {
                let added = censoring.in_risk_sets(sets, data, terms);
                values.chunks_exact_mut(2 * width).zip(added).for_each(|(pair, added)| pair[column] += added);
            }
        }
        let moments = moments(sets.ties, &events, tied_rows(sets, data).as_deref().unwrap_or(&events));
        Self { width, values, moments, risk, top, numerator, censoring }
    }

    /// Column 0 is the total risk at a moment; column `1 + j` is its product with feature `j`.
    #[inline]
    pub fn at(&self, moment: &Moment, column: usize) -> f64 {
        let first = 2 * moment.slot * self.width + column;
        self.values[first] - moment.gone * self.values[first + self.width]
    }

    /// From each moment's jump: each slot's, and the amount by which that overstates a tied row's, which
    /// under Efron's rule is only partly at risk.
    fn by_slot(&self, sets: &RiskSets, jumps: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut totals, mut tie_correction) = (vec![0.0; sets.times.len()], vec![0.0; sets.times.len()]);
        for (moment, jump) in self.moments.iter().zip(jumps) {
            totals[moment.slot] += jump;
            tie_correction[moment.slot] += moment.gone * jump;
        }
        (totals, tie_correction)
    }

    fn uncensored(&self) -> &[f64] {
        self.censoring.as_ref().map_or(&[], |censoring| &censoring.uncensored)
    }

    /// The same, with every table row's cumulative hazard in place of the first.
    fn hazards(&self, sets: &RiskSets, data: &Data, jumps: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (totals, tie_correction) = self.by_slot(sets, jumps);
        (sets.exposure(totals, self.uncensored(), data.sample.points().table), tie_correction)
    }

    /// For each row of the sample, the sum of a term of each moment over those at which it is at risk.
    fn while_at_risk(&self, sets: &RiskSets, data: &Data, terms: &[f64]) -> Vec<f64> {
        let (totals, tie_correction) = self.hazards(sets, data, terms);
        let of_row = |(&row, event): (&u32, &f64)| {
            totals[row as usize] - event * tie_correction[sets.exits[row as usize] as usize]
        };
        data.sample.rows.iter().zip(&data.y).map(of_row).collect()
    }

    /// How much each row of the sample moves the logarithm of its stratum's cumulative hazard at a time, were
    /// the coefficients known: its event's share of a jump, less the sum of `risk * jump / total`.
    pub fn baseline_influence(&self, sets: &RiskSets, data: &Data, time: f64) -> Vec<f64> {
        let (mut hazards, mut own) = (vec![0.0; sets.times.len()], vec![0.0; sets.times.len()]);
        let (mut events, mut terms) = (own.clone(), vec![0.0; self.moments.len()]);
        for (moment, term) in self.moments.iter().zip(&mut terms) {
            events[moment.slot] += moment.events;
            if sets.times[moment.slot] <= time + sets.tolerance {
                own[moment.slot] += moment.events / self.at(moment, 0);
                *term = moment.events / self.at(moment, 0).powi(2);
            }
        }
        for slots in &sets.strata {
            hazards[slots.clone()].fill(sum(&own[slots.clone()]).max(f64::MIN_POSITIVE));
        }
        let mut influence = self.while_at_risk(sets, data, &terms);
        for (i, (influence, &row)) in influence.iter_mut().zip(&data.sample.rows).enumerate() {
            let exit = sets.exits[row as usize] as usize;
            let seen = if data.y[i] > 0.0 { data.sample.weight(i) * own[exit] / events[exit] } else { 0.0 };
            *influence = (seen - self.risk[i] * *influence) / hazards[exit];
        }
        influence
    }
}

/// The number of events in each slot, if sampling weights make that differ from their weight.
fn tied_rows(sets: &RiskSets, data: &Data) -> Option<Vec<f64>> {
    let (repeats, mut counts) = (data.repeats.as_ref()?, vec![0.0; sets.times.len()]);
    for ((&row, event), repeats) in data.sample.rows.iter().zip(&data.y).zip(repeats) {
        counts[sets.exits[row as usize] as usize] += event * repeats;
    }
    Some(counts)
}

/// The partial likelihood's factors, given the weight and the number of the events in each slot. The weight
/// of a score scan's pseudo-events may be negative.
fn moments(ties: Ties, events: &[f64], tied: &[f64]) -> Vec<Moment> {
    let mut moments = Vec::with_capacity(events.len());
    for (slot, &events) in events.iter().enumerate().filter(|&(_, &events)| events != 0.0) {
        let count = if ties == Ties::Efron && tied[slot] > 1.0 { tied[slot].ceil() } else { 1.0 };
        let moment = |k| Moment { slot, events: events / count, gone: f64::from(k) / count };
        moments.extend((0..count as u32).map(moment));
    }
    moments
}

/// Turns the sums over the rows that leave at each slot into those over all who leave there or later.
fn accumulate_backwards(sets: &RiskSets, width: usize, values: &mut [f64]) {
    for slots in &sets.strata {
        let mut running = vec![0.0; width];
        for pair in values[2 * slots.start * width..2 * slots.end * width].chunks_exact_mut(2 * width).rev() {
            let (at_risk, tied) = pair.split_at_mut(width);
            for ((running, at_risk), tied) in running.iter_mut().zip(at_risk).zip(tied) {
                *running += *at_risk + *tied;
                *at_risk = *running;
            }
        }
    }
}

/// The `width` sums over each slot's risk set. Taking away those who have not entered yet would cancel.
fn sums_with_late_entry(sets: &RiskSets, data: &Data, risk: &[f64], width: usize) -> Vec<f64> {
    let (mut coverage, mut terms) = (Coverage::new(sets.times.len(), width), vec![0.0; width]);
    data.sample.each_block(|span, x| {
        for (i, position) in span.enumerate() {
            terms.fill(risk[position]);
            terms[1..].iter_mut().enumerate().for_each(|(j, term)| *term *= x.column(j)[i]);
            coverage.add(sets.while_at_risk(data.sample.rows[position] as usize), &terms);
        }
    });
    coverage.totals()
}

/// The log partial likelihood, score and information at the coefficients `at`.
pub(crate) fn expand(sets: &RiskSets, data: &Data, at: &[f64], order: Order) -> Expansion {
    let with_information = order == Order::Information;
    let sums = Sums::new(sets, data, at, with_information);
    let mut out = Expansion::new(at.len(), order);
    let events: Vec<f64> = sums.moments.iter().map(|moment| moment.events).collect();
    let mut totals: Vec<f64> = sums.moments.iter().map(|moment| sums.at(moment, 0)).collect();
    let mut inverse = totals.clone();
    apply(&mut inverse, |total| 1.0 / total);
    ln(&mut totals);
    out.value = sums.numerator - dot(&events, &totals);

    // The information is a sum of squares over rows, less one of risk-set means over moments.
    for (number, moments) in sums.moments.chunks(BLOCK_ROWS).enumerate().take_while(|_| with_information) {
        let mut means = Block::zeros(moments.len(), at.len());
        for j in 0..at.len() {
            let entries = means.column_mut(j).iter_mut().zip(moments).zip(&inverse[number * BLOCK_ROWS..]);
            entries.for_each(|((mean, moment), inverse)| *mean = sums.at(moment, 1 + j) * inverse);
        }
        let weights: Vec<f64> = moments.iter().map(|moment| -moment.events).collect();
        add_gram(means.view(), Some(&weights), means.view(), &mut out.information, (0, 0));
    }
    let mut jumps = inverse;
    update(&mut jumps, &events, |inverse, events| inverse * events);
    let (hazard, tie_correction) = sums.hazards(sets, data, &jumps);
    let cumulative_hazard = |(&row, event): (&u32, &f64)| {
        let exit = sets.exits[row as usize] as usize;
        hazard[row as usize] - event * tie_correction[exit]
    };
    let (mut expected, mut residual) = (Vec::new(), Vec::new());
    data.sample.each_block(|span, x| {
        let rows = data.sample.rows[span.clone()].iter().zip(&data.y[span.clone()]);
        expected.clear();
        expected.extend(rows.map(cumulative_hazard));
        update(&mut expected, &sums.risk[span.clone()], |hazard, risk| hazard * risk);
        data.y[span.clone()].clone_into(&mut residual);
        update(&mut residual, data.sample.weights_in(&span).unwrap_or(&[]), |event, weight| event * weight);
        update(&mut residual, &expected, |events, expected| events - expected);
        add_cross(x, &residual, &mut out.gradient);
        if with_information {
            add_gram(x, Some(&expected), x, &mut out.information, (0, 0));
        }
    });
    out
}

/// Each row's share of the score, feature after feature (Therneau and Grambsch 2000, section 4.5):
///
/// ```text
/// w * y * (x - mean at its event)  -  risk * sum over its moments of jump * (x - mean)
/// ```
pub(crate) fn scores(sets: &RiskSets, data: &Data, at: &[f64]) -> Vec<Vec<f64>> {
    let (sums, sample) = (Sums::new(sets, data, at, true), &data.sample);
    let exit = |i: usize| sets.exits[sample.rows[i] as usize] as usize;
    let jumps: Vec<f64> = sums.moments.iter().map(|moment| moment.events / sums.at(moment, 0)).collect();
    let hazard = sums.while_at_risk(sets, data, &jumps);
    let mut events = vec![0.0; sets.times.len()];
    sums.moments.iter().for_each(|moment| events[moment.slot] += moment.events);
    let mut scores = sample.columns();
    for (j, x) in scores.iter_mut().enumerate() {
        let (mut at_event, mut terms) = (vec![0.0; sets.times.len()], jumps.clone());
        for (moment, term) in sums.moments.iter().zip(&mut terms) {
            let mean = sums.at(moment, 1 + j) / sums.at(moment, 0);
            at_event[moment.slot] += moment.events * mean;
            *term *= mean;
        }
        let expected = sums.while_at_risk(sets, data, &terms);
        let through_censoring = sums.censoring.as_ref().map(|censoring| {
            let (plain, by_mean) = (sums.by_slot(sets, &jumps).0, sums.by_slot(sets, &terms).0);
            censoring.scores(sets, data, &sums.risk, x, [&plain, &by_mean])
        });
        for (i, x) in x.iter_mut().enumerate() {
            let seen = if data.y[i] > 0.0 { *x - at_event[exit(i)] / events[exit(i)] } else { 0.0 };
            *x = sample.weight(i) * seen - sums.risk[i] * (*x * hazard[i] - expected[i]);
        }
        update(x, through_censoring.as_deref().unwrap_or(&[]), |score, more| score + more);
    }
    scores
}

/// The coefficients, with a baseline hazard and the logarithm of what each row of the table accumulates of it.
/// The baseline is that of a row whose features are at their centres.
///
/// With a `stream`, each jump is drawn from its posterior, a gamma with shape `events` and rate `total`.
/// Without one it is the estimate `events / total`.
pub(crate) fn with_baseline(
    sets: &RiskSets,
    data: &Data,
    coefficients: Vec<f64>,
    mut stream: Option<&mut Stream>,
) -> Parameters {
    let sums = Sums::new(sets, data, &coefficients, false);
    let unit = (-sums.top).exp();
    let jump = |moment: &Moment| {
        let events = match &mut stream {
            None => moment.events,
            Some(stream) if moment.events == 1.0 => exponential(stream),
            Some(stream) => chi_squared(2.0 * moment.events, stream) / 2.0,
        };
        unit * events / sums.at(moment, 0)
    };
    let jumps: Vec<f64> = sums.moments.iter().map(jump).collect();
    let (by_slot, tie_correction) = sums.by_slot(sets, &jumps);
    let (uncensored, smallest) = (sums.uncensored().to_vec(), unit / sum(&sums.risk));
    let mut hazard = sets.exposure(by_slot.clone(), &uncensored, data.sample.points().table);
    for (&row, event) in data.sample.rows.iter().zip(&data.y) {
        hazard[row as usize] -= event * tie_correction[sets.exits[row as usize] as usize];
    }
    let (log_hazard, jumps) = (sets.log_offsets(hazard, smallest), Jumps { by_slot, uncensored, smallest });
    Parameters { log_hazard, jumps, ..Parameters::fixed(coefficients) }
}

/// Given its baseline hazard, it is a Poisson regression of the event with the hazard's logarithm as offset.
impl Likelihood for RiskSets {
    fn baseline(&self) -> Baseline {
        Baseline::Absorbed
    }

    /// The partial likelihood has the baseline integrated out, so the baseline comes second. A saved run does
    /// not hold it.
    fn parameters(&self, point: Vec<f64>, data: &Data, stream: Option<&mut Stream>) -> Parameters {
        with_baseline(self, data, point, stream)
    }

    fn prepare<'a>(&mut self, table: &Table, event: &Expr, _: bool, _: &dyn Fn() -> Data<'a>) {
        self.sort(table, event);
    }

    fn expand(&self, data: &Data, at: &[f64], order: Order, _: Purpose) -> Expansion {
        expand(self, data, at, order)
    }

    fn scores(&self, data: &Data, at: &[f64], _: &[f64]) -> Vec<Vec<f64>> {
        scores(self, data, at)
    }

    fn exponential(&self) -> Option<Exponential> {
        Poisson.exponential()
    }

    fn ceiling(&self, parameters: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        Poisson.ceiling(parameters, y)
    }

    fn log_hazard(&self, parameters: &Parameters, _: &[Feature], _: &Table) -> Vec<f64> {
        parameters.log_hazard.clone()
    }
}
