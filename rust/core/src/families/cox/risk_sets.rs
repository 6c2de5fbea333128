//! Who is at risk when. Times are sorted once into slots, so that rows never need sorting.
//!
//! A slot is a time in a stratum at which an event may occur. A row is at risk at the slots of its
//! stratum with `entry < time <= exit`. Without late entry, a sum over a risk set is a sum by slot of
//! exit, accumulated backwards.

use std::ops::Range;

use serde::Deserialize;

use super::subdistribution::after_each;
use crate::design::{Expr, Table};
use crate::numeric::elementwise::{apply, ln};
use crate::numeric::gather;
use crate::numeric::intervals::IntervalSums;

/// Times closer than this share of their mean size are tied, as in R's `survival`.
const NEAR_TIE: f64 = 1.5e-8;

/// The approximation to the partial likelihood for events at the same time.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
pub enum Ties {
    Efron,
    Breslow,
}

/// A survival outcome's times, and once prepared, its slots. Rows are those of the whole table.
#[derive(Clone, Debug, Deserialize)]
pub struct RiskSets {
    time: Expr,
    entry: Option<Expr>,
    /// Codes from zero up.
    stratum: Option<Expr>,
    pub ties: Ties,
    /// For Fine and Gray's model: one on the rows with a competing event, which stay in the risk sets.
    pub(super) competing: Option<Expr>,
    /// In a sample of a cohort, how many of it each row stands for in a risk set. An event counts once.
    pub(super) stands_for: Option<Expr>,
    /// Each time at which an event may occur, by stratum. A stratum's first slot is minus infinity.
    #[serde(skip)]
    pub times: Vec<f64>,
    /// The slots of each stratum.
    #[serde(skip)]
    pub strata: Vec<Range<usize>>,
    /// By row, the last slot at which it is at risk.
    #[serde(skip)]
    pub exits: Vec<u32>,
    /// By row, the last slot before it is at risk; empty without delayed entry.
    #[serde(skip)]
    pub entries: Vec<u32>,
    /// The largest difference between tied times.
    #[serde(skip)]
    pub tolerance: f64,
    /// The rows with an event, or with a gap that may be imputed as one.
    #[serde(skip)]
    candidates: Vec<u32>,
}

impl RiskSets {
    /// Finds the slots, and each row's place among them. Nothing here depends on imputed values, so the
    /// first call serves every completion.
    pub fn sort(&mut self, table: &Table, event: &Expr) {
        if !self.times.is_empty() {
            return;
        }
        let (time, stratum) = (self.time.values(&table.all()), self.strata_of(table));
        self.candidates = candidates(table, event);

        self.tolerance = NEAR_TIE * time.iter().map(|time| time.abs()).sum::<f64>() / time.len() as f64;
        let count = stratum.iter().fold(0, |count, &code| count.max(code as usize + 1));
        let mut by_stratum = vec![vec![f64::NEG_INFINITY]; count];
        // The curve of censoring needs a slot at every time.
        let every_row = self.competing.as_ref().map(|_| Vec::from_iter(0..time.len() as u32));
        for &row in every_row.as_ref().unwrap_or(&self.candidates) {
            by_stratum[stratum[row as usize] as usize].push(time[row as usize]);
        }
        (self.times, self.strata) = Default::default();
        for mut times in by_stratum {
            times.sort_unstable_by(f64::total_cmp);
            times.dedup_by(|later, earlier| *later - *earlier <= self.tolerance);
            self.strata.push(self.times.len()..self.times.len() + times.len());
            self.times.extend(times);
        }
        self.place(table);
    }

    /// The same slots, with the rows of another table placed among them. Its strata must be among these.
    pub fn for_rows(&self, table: &Table, event: &Expr) -> Self {
        let mut other = Self {
            time: self.time.clone(),
            entry: self.entry.clone(),
            stratum: self.stratum.clone(),
            ties: self.ties,
            competing: self.competing.clone(),
            stands_for: None,
            times: self.times.clone(),
            strata: self.strata.clone(),
            exits: Vec::new(),
            entries: Vec::new(),
            tolerance: self.tolerance,
            candidates: candidates(table, event),
        };
        other.place(table);
        other
    }

    fn strata_of(&self, table: &Table) -> Vec<f64> {
        self.stratum.as_ref().unwrap_or(&Expr::Constant(0.0)).values(&table.all())
    }

    /// Finds each row's slots.
    fn place(&mut self, table: &Table) {
        let (time, stratum) = (self.time.values(&table.all()), self.strata_of(table));
        let slots = |times: Vec<f64>| -> Vec<u32> {
            times.iter().zip(&stratum).map(|(&time, &code)| self.slot(code as usize, time) as u32).collect()
        };
        let entries = self.entry.as_ref().map(|entry| slots(entry.values(&table.all())));
        (self.exits, self.entries) = (slots(time), entries.unwrap_or_default());
        // However soon an event follows entry, the row is at risk for it.
        for &row in &self.candidates {
            if let Some(entry) = self.entries.get_mut(row as usize) {
                *entry = (*entry).min(self.exits[row as usize].saturating_sub(1));
            }
        }
    }

    /// The stratum's last slot that is not after `time`.
    pub fn slot(&self, stratum: usize, time: f64) -> usize {
        let slots = &self.strata[stratum];
        slots.start
            + self.times[slots.start + 1..slots.end].partition_point(|&slot| slot <= time + self.tolerance)
    }

    /// Turns jumps by slot into running totals within each stratum.
    pub fn accumulate(&self, jumps: &mut [f64]) {
        for slots in &self.strata {
            for slot in slots.start + 1..slots.end {
                jumps[slot] += jumps[slot - 1];
            }
        }
    }

    /// The slots at which a row with delayed entry is at risk.
    #[inline]
    pub fn while_at_risk(&self, row: usize) -> Range<usize> {
        self.entries[row] as usize + 1..self.exits[row] as usize + 1
    }

    /// For every row of the table, the sum of the `jumps` at the slots where it is at risk.
    pub fn cumulative(&self, mut jumps: Vec<f64>) -> Vec<f64> {
        if self.entries.is_empty() {
            self.accumulate(&mut jumps);
            return gather(&jumps, &self.exits);
        }
        let sums = IntervalSums::new(&jumps);
        (0..self.exits.len()).map(|row| sums.over(self.while_at_risk(row))).collect()
    }

    /// The same, with what a row accumulates after a competing event. `uncensored` is empty without any.
    pub fn exposure(&self, jumps: Vec<f64>, uncensored: &[f64], table: &Table) -> Vec<f64> {
        let Some(competing) = &self.competing else { return self.cumulative(jumps) };
        let later = after_each(self, uncensored, &jumps);
        let mut hazard = self.cumulative(jumps);
        for ((hazard, &exit), competing) in
            hazard.iter_mut().zip(&self.exits).zip(competing.values(&table.all()))
        {
            if competing == 1.0 && later[exit as usize] != 0.0 {
                *hazard += later[exit as usize] / uncensored[exit as usize];
            }
        }
        hazard
    }

    /// Logarithms of each row's cumulative hazard, for use as an offset. A resample may put no
    /// hazard before a row's event, which must stay possible: it gets the `smallest` jump.
    pub fn log_offsets(&self, mut hazard: Vec<f64>, smallest: f64) -> Vec<f64> {
        for &row in &self.candidates {
            if hazard[row as usize] <= 0.0 {
                hazard[row as usize] = smallest;
            }
        }
        apply(&mut hazard, |hazard| hazard.clamp(1e-300, 1e300));
        ln(&mut hazard);
        hazard
    }
}

/// The rows with an event, or with a gap that may be imputed as one.
fn candidates(table: &Table, event: &Expr) -> Vec<u32> {
    let events = event.values(&table.as_observed().all());
    (0..).zip(events).filter(|&(_, event)| event != 0.0).map(|(row, _)| row).collect()
}
