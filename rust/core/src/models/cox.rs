//! Cox's partial likelihood and the baseline hazard, under one rule for ties.
//!
//! Weights count repeated rows. Efron's rule spreads `d` tied events over `d` moments, at each of
//! which the tied rows are a little less at risk; Breslow's has a single moment.

use super::baseline::Baseline;
use super::regression::Data;
use super::risk_sets::{RiskSets, Ties};
use super::{Purpose, Regression};
use crate::design::Table;
use crate::error::Result;
use crate::numeric::elementwise::{apply, exp, extremes, ln, sum, update};
use crate::numeric::matrix::{BLOCK_ROWS, Block};
use crate::numeric::newton::Expansion;
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::random::{Stream, chi_squared, exponential};
use crate::numeric::{add_scaled, dot};

/// One factor of the partial likelihood.
pub(super) struct Moment {
    pub slot: usize,
    pub events: f64,
    /// The share of the tied rows that has already left the risk set.
    pub gone: f64,
}

/// Sums of the relative risk, then of its products with the features.
pub(super) struct Sums {
    width: usize,
    /// Two rows for each slot: over its risk set, and over the rows with an event there.
    values: Vec<f64>,
    pub moments: Vec<Moment>,
    /// By row of the sample: its weight times `exp(eta - top)`.
    risk: Vec<f64>,
    pub top: f64,
    /// The weighted sum of `eta - top` over the events.
    numerator: f64,
}

impl Sums {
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

        let width = 1 + if with_features { sample.width() } else { 0 };
        let mut values = vec![0.0; 2 * sets.times.len() * width];
        let mut events = vec![0.0; sets.times.len()];
        let mut exits = Vec::with_capacity(risk.len());
        for (i, (&row, &event)) in sample.rows.iter().zip(&data.y).enumerate() {
            let slot = sets.exits[row as usize] as usize;
            events[slot] += event * sample.weight(i);
            exits.push((2 * slot + usize::from(event > 0.0)) * width);
        }
        let entry = |&row: &u32| sets.entries.get(row as usize).map(|&slot| 2 * slot as usize * width);
        let entries: Vec<usize> = sample.rows.iter().map_while(entry).collect();
        let mut scatter = |first: usize, column: usize, terms: &[f64]| {
            exits[first..].iter().zip(terms).for_each(|(at, term)| values[at + column] += term);
            entries.iter().skip(first).zip(terms).for_each(|(at, term)| values[at + column] -= term);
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
        for slots in &sets.strata {
            let mut running = vec![0.0; width];
            for pair in
                values[2 * slots.start * width..2 * slots.end * width].chunks_exact_mut(2 * width).rev()
            {
                let (at_risk, tied) = pair.split_at_mut(width);
                for ((running, at_risk), tied) in running.iter_mut().zip(at_risk).zip(tied) {
                    *running += *at_risk + *tied;
                    *at_risk = *running;
                }
            }
        }
        let mut moments = Vec::with_capacity(events.len());
        for (slot, &events) in events.iter().enumerate().filter(|&(_, &events)| events > 0.0) {
            let count = if sets.ties == Ties::Efron && events > 1.0 { events.ceil() } else { 1.0 };
            let moment = |k| Moment { slot, events: events / count, gone: f64::from(k) / count };
            moments.extend((0..count as u32).map(moment));
        }
        Self { width, values, moments, risk, top, numerator }
    }

    /// Column 0 is the total risk at a moment; column `1 + j` is its product with feature `j`.
    #[inline]
    pub fn at(&self, moment: &Moment, column: usize) -> f64 {
        let first = 2 * moment.slot * self.width + column;
        self.values[first] - moment.gone * self.values[first + self.width]
    }

    /// From each moment's hazard: running totals by slot, and what Efron's rule spares a tied row.
    fn hazards(&self, sets: &RiskSets, jumps: &[f64]) -> (Vec<f64>, Vec<f64>) {
        let (mut totals, mut spared) = (vec![0.0; sets.times.len()], vec![0.0; sets.times.len()]);
        for (moment, jump) in self.moments.iter().zip(jumps) {
            totals[moment.slot] += jump;
            spared[moment.slot] += moment.gone * jump;
        }
        sets.accumulate(&mut totals);
        (totals, spared)
    }
}

pub(super) fn expand(sets: &RiskSets, data: &Data, at: &[f64]) -> Expansion {
    let sums = Sums::new(sets, data, at, true);
    let mut out = Expansion::zeros(at.len());
    let events: Vec<f64> = sums.moments.iter().map(|moment| moment.events).collect();
    let mut totals: Vec<f64> = sums.moments.iter().map(|moment| sums.at(moment, 0)).collect();
    let mut inverse = totals.clone();
    apply(&mut inverse, |total| 1.0 / total);
    ln(&mut totals);
    out.value = sums.numerator - dot(&events, &totals);

    // The information is a sum of squares over rows, less one of risk-set means over moments.
    for (number, moments) in sums.moments.chunks(BLOCK_ROWS).enumerate() {
        let mut means = Block::zeros(moments.len(), at.len());
        for j in 0..at.len() {
            let entries = means.column_mut(j).iter_mut().zip(moments).zip(&inverse[number * BLOCK_ROWS..]);
            entries.for_each(|((mean, moment), inverse)| *mean = sums.at(moment, 1 + j) * inverse);
        }
        let weights: Vec<f64> = moments.iter().map(|moment| -moment.events).collect();
        add_gram(means.view(), Some(&weights), means.view(), &mut out.information, (0, 0));
    }
    update(&mut inverse, &events, |inverse, events| inverse * events);
    let (hazard, spared) = sums.hazards(sets, &inverse);
    let (mut expected, mut residual) = (Vec::new(), Vec::new());
    data.sample.each_block(|span, x| {
        expected.clear();
        expected.extend(data.sample.rows[span.clone()].iter().zip(&data.y[span.clone()]).map(
            |(&row, event)| {
                sets.while_at_risk(&hazard, row) - event * spared[sets.exits[row as usize] as usize]
            },
        ));
        update(&mut expected, &sums.risk[span.clone()], |hazard, risk| hazard * risk);
        data.y[span.clone()].clone_into(&mut residual);
        update(&mut residual, data.sample.weights_in(&span).unwrap_or(&[]), |event, weight| event * weight);
        update(&mut residual, &expected, |events, expected| events - expected);
        add_cross(x, &residual, &mut out.gradient);
        add_gram(x, Some(&expected), x, &mut out.information, (0, 0));
    });
    out
}

/// The logarithm of every table row's cumulative baseline hazard. With `noise` the jumps are drawn
/// from their gamma posterior; without, they are Breslow's estimate.
pub(super) fn log_hazard(
    sets: &RiskSets,
    data: &Data,
    coefficients: &[f64],
    mut noise: Option<&mut Stream>,
) -> Vec<f64> {
    let sums = Sums::new(sets, data, coefficients, false);
    let unit = (-sums.top).exp();
    let jump = |moment: &Moment| {
        let events = match &mut noise {
            None => moment.events,
            Some(stream) if moment.events == 1.0 => exponential(stream),
            Some(stream) => chi_squared(2.0 * moment.events, stream) / 2.0,
        };
        unit * events / sums.at(moment, 0)
    };
    let (totals, spared) = sums.hazards(sets, &sums.moments.iter().map(jump).collect::<Vec<_>>());
    let mut hazard: Vec<f64> =
        (0..sets.exits.len() as u32).map(|row| sets.while_at_risk(&totals, row)).collect();
    for (&row, event) in data.sample.rows.iter().zip(&data.y) {
        hazard[row as usize] -= event * spared[sets.exits[row as usize] as usize];
    }
    sets.log_offsets(hazard, unit / sum(&sums.risk))
}

/// `skipped` coefficients of other regressions come before this one's.
pub(super) fn baseline<'a>(
    model: &Regression,
    sets: &'a RiskSets,
    table: &Table,
    skipped: usize,
) -> Result<Baseline<'a>> {
    let mut data = model.data(table, None);
    let point = model.climb(&mut data, &[], Purpose::Analysis)?.point;
    let sums = Sums::new(sets, &data, &point, true);
    let mut rows = vec![vec![0.0; 2 + skipped + point.len()]; sets.times.len()];
    for moment in &sums.moments {
        let (row, total) = (&mut rows[moment.slot], sums.at(moment, 0));
        let jump = (-sums.top).exp() * moment.events / total;
        row[0] += jump;
        row[1] += jump * jump / moment.events;
        for (j, feature) in model.features.iter().enumerate() {
            row[2 + skipped + j] -= jump * sums.at(moment, 1 + j) / total * feature.scale;
        }
    }
    for slot in sets.strata.iter().flat_map(|slots| slots.start + 1..slots.end) {
        let (earlier, later) = rows.split_at_mut(slot);
        add_scaled(&mut later[0], 1.0, &earlier[slot - 1]);
    }
    Ok(Baseline { sets, centres: model.features.iter().map(|feature| feature.centre).collect(), rows })
}
