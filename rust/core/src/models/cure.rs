//! The mixture cure model with cure status integrated out.
//!
//! A row is uncured with probability `prior = F(z'a)`, where `F` is the logistic function. If so, its
//! cumulative hazard at its time is `hazard = H * risk`, with `risk = exp(eta)` and `eta = x'b`. For a Cox
//! latency, `H` is the sum of the baseline's jumps up to that time. For a Weibull it is one, as `x` has log
//! time. `unknown` is one for a censored row that may be uncured, and other censored rows are cured.
//!
//! ```text
//! posterior = F(z'a - hazard)                        that an unknown row is uncured
//! uncured   = w * (event + unknown * posterior)
//! missing   = w * unknown * posterior * (1 - posterior)   the missing information (Louis 1982)
//!
//! log-likelihood  sum w * (event * (z'a - hazard + eta) + unknown * ln(1 + exp(z'a - hazard))
//!                          - ln(1 + exp(z'a)))  +  sum over slots of events * ln(jump)
//! score in a      sum (uncured - w * prior) * z
//!       in b      sum (w * event - uncured * hazard) * x
//!       in a jump events / jump - sum over its risk set of uncured * risk
//! information     aa: sum (w * prior * (1 - prior) - missing) * z z'
//!                 ba: sum missing * hazard * x z'
//!                 bb: sum (uncured - missing * hazard) * hazard * x x'
//! ```
//!
//! A Weibull has its factor for the shape in place of the jumps'. With `missing` set to zero, the
//! information is that of complete data, which is never indefinite.
//!
//! A point holds `a`, `b`, and the logarithm of each slot's jump. A row's likelihood reads the jumps only
//! through their running total, so one backward recursion eliminates them. A full Newton step then costs
//! no more than a Cox step, and what remains for `a` and `b` is the profile information.

use serde::Deserialize;

use super::baseline::Baseline;
use super::estimate::Estimate;
use crate::design::{Expr, Sample, Table};
use crate::error::{Cause, Result};
use crate::families::data::Data;
use crate::families::{Family, Parameters, Purpose, RiskSets, weibull};
use crate::numeric::elementwise::{exp, logistic, update};
use crate::numeric::newton::{Direction, Expansion, Maximum, maximise};
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::{add_scaled, dot};
use crate::submodel::Regression;

/// Who is cured, and when the others have their event. Neither regression's offset is read.
#[derive(Clone, Debug, Deserialize)]
pub struct Cure {
    /// The log odds of not being cured. Its response is not read.
    pub incidence: Regression,
    /// A Cox or Weibull regression.
    pub latency: Regression,
    time: Expr,
    /// Rows censored later are cured. The last event time when absent.
    cured_after: Option<f64>,
}

struct Likelihood<'a> {
    model: &'a Cure,
    purpose: Purpose,
    /// Its design is the incidence features, then the latency features.
    data: Data<'a>,
    /// One for a censored row that may not be cured.
    unknown: Vec<f64>,
    /// Each row's slot of the baseline, and the weight of the events in each slot.
    slots: Vec<usize>,
    events: Vec<f64>,
}

/// Derivatives that involve the cumulative hazard at each slot.
struct BySlot {
    /// Expected risk of the uncured among the rows that leave there.
    risk: Vec<f64>,
    /// The missing information about it, from not knowing who is cured: the sum of `missing * risk²`.
    missing_information: Vec<f64>,
    /// Information shared with each coefficient, slot by slot.
    shared: Vec<f64>,
}

/// One jump's equation once the later jumps are eliminated. Its best change is
/// `(score - shared·step + missing_information * change in the earlier hazard) / pivot`.
struct Elimination {
    slot: usize,
    score: f64,
    /// About the cumulative hazard here, from this slot and all later ones.
    missing_information: f64,
    /// The information about the jump, given the coefficients and the earlier jumps.
    pivot: f64,
}

/// The coefficients' derivatives with the jumps eliminated, and what gives the jumps' steps from theirs.
struct Profile {
    expansion: Expansion,
    jumps: Vec<f64>,
    /// Slot by slot, the information that its eliminated jump shares with each coefficient.
    shared: Vec<f64>,
    /// Last slot first.
    eliminated: Vec<Elimination>,
}

impl Cure {
    fn risk_sets(&self) -> Option<&RiskSets> {
        if let Family::Cox(sets) = &self.latency.family { Some(sets) } else { None }
    }

    fn likelihood<'a>(
        &'a self,
        table: &'a Table<'a>,
        weights: Option<&[f64]>,
        purpose: Purpose,
    ) -> Likelihood<'a> {
        let features = self.incidence.features.iter().chain(&self.latency.features);
        let mut sample = Sample::new(table, features, None, weights);
        sample.keep();
        let (y, time) = (self.latency.response.values(&sample.points()), self.time.values(&sample.points()));
        let last_event =
            || time.iter().zip(&y).filter(|(_, y)| **y > 0.0).fold(f64::MIN, |a, (b, _)| a.max(*b));
        let cured_after =
            self.cured_after.unwrap_or_else(last_event) + self.risk_sets().map_or(0.0, |sets| sets.tolerance);
        let unknown =
            time.iter().zip(&y).map(|(&t, y)| if t <= cured_after { 1.0 - y } else { 0.0 }).collect();
        let (mut slots, mut events) = (Vec::new(), Vec::new());
        if let Some(sets) = self.risk_sets() {
            slots = sample.rows.iter().map(|&row| sets.exits[row as usize] as usize).collect();
            events = vec![0.0; sets.times.len()];
            slots.iter().enumerate().for_each(|(i, &slot)| events[slot] += y[i] * sample.weight(i));
        }
        Likelihood { model: self, purpose, data: Data::new(sample, y, Vec::new()), unknown, slots, events }
    }

    /// The maximum likelihood fit: the incidence coefficients, then the latency's.
    pub fn estimate(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Estimate> {
        let likelihood = self.likelihood(table, weights, Purpose::Analysis);
        let mut maximum = likelihood.maximise(start)?;
        maximum.last.value += self.latency.constant(&likelihood.data);
        Ok(Estimate::at(maximum, &[&self.incidence, &self.latency]))
    }

    /// The parameters of the incidence and of the latency at the posterior mode.
    pub fn refit(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Vec<Parameters>> {
        let likelihood = self.likelihood(table, weights, Purpose::Chain);
        let point = likelihood.maximise(start)?.point;
        let (coefficients, log_jumps) = point.split_at(likelihood.data.sample.width());
        let (incidence, latency) = coefficients.split_at(self.incidence.size());
        let mut parts = vec![Parameters::fixed(incidence.to_vec()), Parameters::fixed(latency.to_vec())];
        if let Some(sets) = self.risk_sets() {
            let jumps = likelihood.jumps(log_jumps);
            let smallest = jumps.iter().copied().find(|&jump| jump > 0.0).unwrap_or(1.0);
            parts[1].log_hazard = sets.log_offsets(sets.cumulative(jumps), smallest);
        }
        Ok(parts)
    }

    /// The fitted cumulative baseline hazard of the uncured, for a Cox latency.
    ///
    /// Given the coefficients, each jump's error is `missing_information / pivot` times the error in the
    /// hazard before it, plus an independent one with variance `1 / pivot`. That gives a forward recursion.
    pub fn baseline<'a>(&'a self, table: &'a Table<'a>, weights: Option<&[f64]>) -> Result<Baseline<'a>> {
        let failure = || Cause::NotFinite.at(&self.latency.label);
        let likelihood = self.likelihood(table, weights, Purpose::Analysis);
        let (point, width) = (likelihood.maximise(&[])?.point, likelihood.data.sample.width());
        let jumps = likelihood.jumps(&point[width..]);
        let (mut expansion, mut by_slot) = likelihood.expand(&point[..width], &jumps, true);
        let mut eliminated =
            likelihood.eliminate(&jumps, &mut by_slot, &mut expansion).ok_or_else(failure)?;
        let (mut rows, mut row) = (Vec::new(), vec![0.0; 2 + width]);
        for (slot, jump) in jumps.iter().enumerate() {
            if let Some(Elimination { missing_information, pivot, .. }) =
                eliminated.pop_if(|last| last.slot == slot)
            {
                let (growth, shared) =
                    (1.0 + missing_information / pivot, &mut by_slot.shared[slot * width..][..width]);
                let (incidence, latency) = shared.split_at_mut(self.incidence.size());
                self.incidence.unstandardise_slopes(incidence);
                self.latency.unstandardise_slopes(latency);
                row[0] += jump;
                row[1] = growth * growth * row[1] + 1.0 / pivot;
                for (slope, shared) in row[2..].iter_mut().zip(shared) {
                    *slope = growth * *slope - *shared / pivot;
                }
            }
            rows.push(row.clone());
        }
        let centres = self.latency.features.iter().map(|feature| feature.centre).collect();
        Ok(Baseline { sets: self.risk_sets().ok_or_else(failure)?, centres, rows })
    }
}

impl Likelihood<'_> {
    fn maximise(&self, start: &[f64]) -> Result<Maximum> {
        let direction_at = |at: &[f64]| {
            // Far from the maximum the information may be indefinite. That of EM never is.
            self.direction(at, true)
                .or_else(|| Some(Direction { safeguarded: true, ..self.direction(at, false)? }))
        };
        let from = |coefficients: Vec<f64>| {
            maximise(direction_at, self.with_baseline(coefficients), self.purpose.tolerance())
        };
        let cold = || {
            let Cure { incidence, latency, .. } = self.model;
            from([vec![0.0; incidence.size()], latency.cold_start(&self.data)].concat())
        };
        let warm = if start.is_empty() { None } else { from(start.to_vec()) };
        warm.filter(|maximum| maximum.converged)
            .or_else(cold)
            .ok_or_else(|| Cause::NotFinite.at(&self.model.latency.label))
    }

    /// Appends the weighted Breslow estimate, reweighting a few times from a hazard of zero.
    fn with_baseline(&self, coefficients: Vec<f64>) -> Vec<f64> {
        let mut log_jumps = vec![f64::NEG_INFINITY; self.events.len()];
        for _ in 0..if self.events.is_empty() { 0 } else { 3 } {
            let (_, by_slot) = self.expand(&coefficients, &self.jumps(&log_jumps), false);
            let mut at_risk = 0.0;
            for (slot, &events) in self.events.iter().enumerate().rev() {
                at_risk += by_slot.risk[slot];
                log_jumps[slot] = if events > 0.0 { (events / at_risk).ln() } else { 0.0 };
            }
        }
        [coefficients, log_jumps].concat()
    }

    /// Each slot's jump, which is zero where the sample has no event.
    fn jumps(&self, log_jumps: &[f64]) -> Vec<f64> {
        let mut jumps = log_jumps.to_vec();
        exp(&mut jumps);
        update(&mut jumps, &self.events, |jump, events| if events > 0.0 { jump } else { 0.0 });
        jumps
    }

    /// Everything but the terms `events * ln(jump)`. Unless `observed`, the information is that of
    /// complete data.
    fn expand(&self, coefficients: &[f64], jumps: &[f64], observed: bool) -> (Expansion, BySlot) {
        let (split, width) = (self.model.incidence.size(), coefficients.len());
        let mut cumulative = jumps.to_vec();
        self.model.risk_sets().inspect(|sets| sets.accumulate(&mut cumulative));
        let mut out = Expansion::zeros(width);
        let zeros = |each| vec![0.0; jumps.len() * each];
        let mut by_slot = BySlot { risk: zeros(1), missing_information: zeros(1), shared: zeros(width) };
        self.data.sample.each_block(|span, x| {
            let (z, x) = (x.select(0..split), x.select(split..width));
            let [mut odds, mut eta, mut log_all, mut prior, mut log_censored, mut posterior] =
                [(); 6].map(|()| vec![0.0; span.len()]);
            add_combination(z, coefficients, &mut odds);
            add_combination(x, &coefficients[split..], &mut eta);
            let mut risk = eta.clone();
            exp(&mut risk);
            let mut hazard = risk.clone();
            let slots = self.slots.get(span.clone()).unwrap_or(&[]);
            hazard.iter_mut().zip(slots).for_each(|(hazard, &slot)| *hazard *= cumulative[slot]);
            logistic(&odds, &mut log_all, &mut prior);
            // From here on, the log odds of being uncured given survival so far.
            update(&mut odds, &hazard, |odds, hazard| odds - hazard);
            logistic(&odds, &mut log_censored, &mut posterior);

            // Each row's multiplier of its features in the score, and in each block of the information.
            let [mut score_z, mut score_x, mut zz, mut xz, mut xx, mut z_slot, mut x_slot] =
                [(); 7].map(|()| vec![0.0; span.len()]);
            for (i, row) in span.enumerate() {
                let (weight, event, unknown) =
                    (self.data.sample.weight(row), self.data.y[row], self.unknown[row]);
                let uncured = weight * (event + unknown * posterior[i]);
                let missing =
                    if observed { weight * unknown * posterior[i] * (1.0 - posterior[i]) } else { 0.0 };
                out.value += weight * (event * (odds[i] + eta[i]) + unknown * log_censored[i] - log_all[i]);
                score_z[i] = uncured - weight * prior[i];
                score_x[i] = weight * event - uncured * hazard[i];
                zz[i] = weight * prior[i] * (1.0 - prior[i]) - missing;
                xz[i] = missing * hazard[i];
                xx[i] = (uncured - xz[i]) * hazard[i];
                z_slot[i] = missing * risk[i];
                x_slot[i] = (uncured - xz[i]) * risk[i];
                if let Some(&slot) = slots.get(i) {
                    by_slot.risk[slot] += uncured * risk[i];
                    by_slot.missing_information[slot] += z_slot[i] * risk[i];
                }
            }
            add_cross(z, &score_z, &mut out.gradient);
            add_cross(x, &score_x, &mut out.gradient[split..]);
            add_gram(z, Some(&zz), z, &mut out.information, (0, 0));
            add_gram(x, Some(&xz), z, &mut out.information, (split, 0));
            add_gram(x, Some(&xx), x, &mut out.information, (split, split));
            for j in 0..width {
                let (column, weights) =
                    if j < split { (z.column(j), &z_slot) } else { (x.column(j - split), &x_slot) };
                for (slot, (value, weight)) in slots.iter().zip(column.iter().zip(weights)) {
                    by_slot.shared[slot * width + j] += value * weight;
                }
            }
        });
        (out, by_slot)
    }

    /// The derivatives at a whole point with the jumps eliminated, or `None` if they cannot be.
    fn profile(&self, at: &[f64], observed: bool) -> Option<Profile> {
        let (coefficients, log_jumps) = at.split_at(self.data.sample.width());
        let jumps = self.jumps(log_jumps);
        let (mut expansion, mut by_slot) = self.expand(coefficients, &jumps, observed);
        expansion.value += dot(&self.events, log_jumps);
        if let Family::Weibull(_) = self.model.latency.family {
            weibull::add_shape(self.data.weighted_sum(&self.data.y), coefficients, &mut expansion);
        }
        if self.purpose == Purpose::Chain {
            self.model.incidence.add_prior(at, 0, &mut expansion);
            self.model.latency.add_prior(at, self.model.incidence.size(), &mut expansion);
        }
        let eliminated = self.eliminate(&jumps, &mut by_slot, &mut expansion)?;
        Some(Profile { expansion, jumps, shared: by_slot.shared, eliminated })
    }

    /// Newton's step in the whole point, with the factor of the coefficients' profile information. `None`
    /// outside the domain, or if the `observed` information is not positive definite.
    fn direction(&self, at: &[f64], observed: bool) -> Option<Direction> {
        let Profile { expansion, jumps, shared, eliminated } = self.profile(at, observed)?;
        let mut direction = expansion.direction(self.data.sample.total_weight())?;
        if observed && !direction.factor.semidefinite {
            return None;
        }
        // Back substitution: each jump's change follows from the coefficients' and the earlier jumps'.
        let width = self.data.sample.width();
        let (mut steps, mut earlier) = (vec![0.0; jumps.len()], 0.0);
        for &Elimination { slot, score, missing_information, pivot } in eliminated.iter().rev() {
            let shared = dot(&shared[slot * width..][..width], &direction.step);
            let change = (score - shared + missing_information * earlier) / pivot;
            earlier += change;
            steps[slot] = change / jumps[slot];
            direction.decrement += score * score / pivot;
        }
        direction.step.extend(steps);
        Some(direction)
    }

    /// Maximises the quadratic model over each jump, last first, and folds the result into
    /// `expansion`. Returns `None` if the model has no maximum.
    fn eliminate(
        &self,
        jumps: &[f64],
        by_slot: &mut BySlot,
        expansion: &mut Expansion,
    ) -> Option<Vec<Elimination>> {
        let width = expansion.gradient.len();
        // Running sums over this slot and later ones, with what eliminating the later jumps has added.
        let (mut at_risk, mut missing_information, mut later_score) = (0.0, 0.0, 0.0);
        let mut shared = vec![0.0; width];
        let mut eliminated = Vec::with_capacity(jumps.len());
        for slot in (0..jumps.len()).rev() {
            let slot_shared = &mut by_slot.shared[slot * width..][..width];
            at_risk += by_slot.risk[slot];
            missing_information += by_slot.missing_information[slot];
            add_scaled(&mut shared, 1.0, slot_shared);
            if self.events[slot] == 0.0 {
                continue;
            }
            // The step is in the jump's logarithm, whose information is `jump²` times this.
            let pivot = at_risk / jumps[slot] - missing_information;
            if pivot.is_nan() || pivot <= 0.0 {
                return None;
            }
            let score = self.events[slot] / jumps[slot] - at_risk + later_score;
            expansion.information.add_outer(-1.0 / pivot, &shared);
            add_scaled(&mut expansion.gradient, -score / pivot, &shared);
            slot_shared.copy_from_slice(&shared);
            eliminated.push(Elimination { slot, score, missing_information, pivot });
            let growth = 1.0 + missing_information / pivot;
            later_score += missing_information * score / pivot;
            missing_information *= growth;
            shared.iter_mut().for_each(|value| *value *= growth);
        }
        Some(eliminated)
    }
}

#[cfg(test)]
mod tests;
