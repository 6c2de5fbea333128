//! Fine and Gray's (1999) risk sets, in which a row stays on after a competing event.
//!
//! It stays with the chance that it would not yet have been censored. With `G` the Kaplan-Meier curve of
//! censoring in its stratum, a row that left at `T` has at a later time `t` the weight `G(t-) / G(T-)`. That
//! is a term of the slot times a term of the row, so every sum over a risk set is still one running total.

use super::risk_sets::RiskSets;
use crate::design::Expr;
use crate::families::data::Data;

/// The rows that had a competing event, and the censoring distribution. Every time has a slot.
pub(crate) struct Censoring {
    /// By row of the sample, `1 / G(T-)` after a competing event and otherwise zero.
    lingering: Vec<f64>,
    /// By slot: `G(t-)`; the weight of the rows that are followed until then; the hazard of censoring.
    pub uncensored: Vec<f64>,
    followed: Vec<f64>,
    hazard: Vec<f64>,
}

impl Censoring {
    /// From the rows that are fitted, so that a subgroup or a resample has a curve of its own.
    pub fn of(sets: &RiskSets, competing: &Expr, data: &Data) -> Self {
        let (sample, slots) = (&data.sample, sets.times.len());
        let mut lingering = competing.values(&sample.points());
        let (mut followed, mut hazard) = (vec![0.0; slots], vec![0.0; slots]);
        for (i, &row) in sample.rows.iter().enumerate() {
            let exit = sets.exits[row as usize] as usize;
            followed[exit] += sample.weight(i);
            hazard[exit] += sample.weight(i) * (1.0 - data.y[i] - lingering[i]);
        }
        let mut uncensored = vec![1.0; slots];
        for slots in &sets.strata {
            (slots.start + 1..slots.end).rev().for_each(|slot| followed[slot - 1] += followed[slot]);
            for slot in slots.start + 1..slots.end {
                hazard[slot] /= followed[slot].max(f64::MIN_POSITIVE);
                uncensored[slot] = uncensored[slot - 1] * (1.0 - hazard[slot - 1]);
            }
        }
        for (lingering, &row) in lingering.iter_mut().zip(&sample.rows) {
            *lingering /= uncensored[sets.exits[row as usize] as usize];
        }
        Self { lingering, uncensored, followed, hazard }
    }

    /// By slot, the sum of `term / G(T-)` over the rows whose competing event was at that slot or before.
    fn gone_by(&self, sets: &RiskSets, data: &Data, terms: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; sets.times.len()];
        for ((&row, lingering), term) in data.sample.rows.iter().zip(&self.lingering).zip(terms) {
            sums[sets.exits[row as usize] as usize] += lingering * term;
        }
        sets.accumulate(&mut sums);
        sums
    }

    /// What the rows that stay on add to each slot's sum of these terms.
    pub fn in_risk_sets(&self, sets: &RiskSets, data: &Data, terms: &[f64]) -> Vec<f64> {
        let (gone, mut added) = (self.gone_by(sets, data, terms), vec![0.0; sets.times.len()]);
        for slot in sets.strata.iter().flat_map(|slots| slots.start + 1..slots.end) {
            added[slot] = self.uncensored[slot] * gone[slot - 1];
        }
        added
    }

    /// Each row's effect on one score through the estimate of `G`: the integral of `q / followed` against its
    /// censoring martingale. At `u`, `q` sums `risk * weight * (x - mean) * jump` over the rows that had a
    /// competing event by then and over the later slots. `jumps` are by slot, without and with the `mean`.
    pub fn scores(
        &self,
        sets: &RiskSets,
        data: &Data,
        risk: &[f64],
        x: &[f64],
        jumps: [&[f64]; 2],
    ) -> Vec<f64> {
        let risk_by_x: Vec<f64> = risk.iter().zip(x).map(|(risk, x)| risk * x).collect();
        let (risks, risks_by_x) = (self.gone_by(sets, data, risk), self.gone_by(sets, data, &risk_by_x));
        let [later, later_by_mean] = jumps.map(|jumps| after_each(sets, &self.uncensored, jumps));
        let q = |u: usize| risks_by_x[u] * later[u] - risks[u] * later_by_mean[u];
        let share: Vec<f64> =
            (0..sets.times.len()).map(|u| q(u) / self.followed[u].max(f64::MIN_POSITIVE)).collect();
        let mut expected: Vec<f64> = share.iter().zip(&self.hazard).map(|(share, h)| share * h).collect();
        sets.accumulate(&mut expected);
        let of_row = |(i, &row): (usize, &u32)| {
            let exit = sets.exits[row as usize] as usize;
            let is_censored = data.y[i] == 0.0 && self.lingering[i] == 0.0;
            data.sample.weight(i) * (f64::from(is_censored) * share[exit] - expected[exit])
        };
        data.sample.rows.iter().enumerate().map(of_row).collect()
    }
}

/// By slot, the sum of `G(t-) * jump` over the later slots of its stratum.
pub(super) fn after_each(sets: &RiskSets, uncensored: &[f64], jumps: &[f64]) -> Vec<f64> {
    let mut later = vec![0.0; jumps.len()];
    for slot in sets.strata.iter().flat_map(|slots| (slots.start + 1..slots.end).rev()) {
        later[slot - 1] = later[slot] + uncensored[slot] * jumps[slot];
    }
    later
}
