//! The cure likelihood against its definition, and its derivatives against differences.

use serde_json::json;

use super::{Cure, Likelihood};
use crate::design::Table;
use crate::families::Purpose;
use crate::numeric::matrix::BLOCK_ROWS;
use crate::numeric::{add_scaled, dot};
use crate::testing::differences::{assert_close, assert_gradient, assert_majorised, differences, partials};
use crate::testing::simulated::*;

/// Three incidence coefficients come first in every model here.
const SPLIT: usize = 3;

fn weibull(table: &Table) -> Cure {
    let latency = json!([1.0, column(X), ["log", column(TIME)]]);
    prepared(regression(json!({"type": "weibull"}), EVENT, latency, None), table)
}

fn breslow(table: &Table) -> Cure {
    let latency = json!([column(X), column(MEASURE)]);
    prepared(regression(cox_family("breslow", None, None), EVENT, latency, None), table)
}

fn prepared(latency: serde_json::Value, table: &Table) -> Cure {
    let incidence = regression(json!({"type": "binomial"}), EVENT, features(), None);
    let mut model: Cure = parse(json!({"incidence": incidence, "latency": latency, "time": column(TIME)}));
    model.incidence.prepare(table);
    model.latency.prepare(table);
    model
}

/// Calls `check` under each weighting, with and without the priors.
fn each_case(model: fn(&Table) -> Cure, rows: usize, check: impl Fn(&str, &Likelihood)) {
    let simulated = Simulated::new(rows);
    let columns = simulated.slices();
    let table = Table::new(&columns);
    let model = model(&table);
    for (weighting, weights) in simulated.weightings().iter().enumerate() {
        for purpose in [Purpose::Analysis, Purpose::Chain] {
            check(
                &format!("{purpose:?}, weighting {weighting}"),
                &model.likelihood(&table, weights.as_deref(), purpose),
            );
        }
    }
}

impl Likelihood<'_> {
    fn value(&self, at: &[f64]) -> f64 {
        self.profile(at, false).unwrap().expansion.value
    }

    /// The coefficients whose prior overstates their curvature.
    fn with_prior(&self) -> std::ops::Range<usize> {
        0..if self.purpose == Purpose::Chain { self.data.sample.width() } else { 0 }
    }

    /// For each slot, the expected risk of the uncured who are at risk there.
    fn at_risk(&self, coefficients: &[f64], jumps: &[f64]) -> Vec<f64> {
        let mut at_risk = self.expand(coefficients, jumps, false).1.risk;
        (1..at_risk.len()).rev().for_each(|slot| at_risk[slot - 1] += at_risk[slot]);
        at_risk
    }

    /// The whole point whose jumps maximise the log-likelihood plus `tilt` times the cumulative hazard
    /// at slot `until`. It is found by EM, which shares nothing with the elimination.
    fn best_jumps(&self, coefficients: &[f64], (tilt, until): (f64, usize)) -> Vec<f64> {
        let mut jumps = vec![0.0; self.events.len()];
        for _ in 0..200 {
            for (slot, at_risk) in self.at_risk(coefficients, &jumps).into_iter().enumerate() {
                let rate = if slot <= until { at_risk - tilt } else { at_risk };
                jumps[slot] = if self.events[slot] > 0.0 { self.events[slot] / rate } else { 0.0 };
            }
        }
        let logs = jumps.iter().map(|&jump| if jump > 0.0 { jump.ln() } else { 0.0 });
        coefficients.iter().copied().chain(logs).collect()
    }

    /// In the coefficients and the log jumps, with no prior.
    fn whole_score(&self, at: &[f64]) -> Vec<f64> {
        let (coefficients, log_jumps) = at.split_at(self.data.sample.width());
        let jumps = self.jumps(log_jumps);
        let at_risk = self.at_risk(coefficients, &jumps);
        let mut score = self.expand(coefficients, &jumps, true).0.gradient;
        score.extend((0..jumps.len()).map(|slot| self.events[slot] - jumps[slot] * at_risk[slot]));
        score
    }

    /// From the definition. `baseline` gives the baseline's hazard and cumulative hazard at a time.
    fn by_definition(&self, at: &[f64], baseline: impl Fn(f64) -> (f64, f64)) -> f64 {
        let points = self.data.sample.points();
        let odds = self.model.incidence.linear_predictor(at, &points);
        let eta = self.model.latency.linear_predictor(&at[SPLIT..], &points);
        let times = self.model.time.values(&points);
        let term = |i: usize| {
            let (uncured, risk) = (1.0 / (1.0 + (-odds[i]).exp()), eta[i].exp());
            let (hazard, cumulative) = baseline(times[i]);
            let survival = if times[i] <= 16.0 { (-cumulative * risk).exp() } else { 0.0 };
            let density = if self.data.y[i] > 0.0 {
                uncured * hazard * risk * survival
            } else {
                1.0 - uncured + uncured * survival
            };
            self.data.sample.weight(i) * density.ln()
        };
        (0..times.len()).map(term).sum()
    }
}

#[test]
fn a_weibull_latency() {
    each_case(weibull, 3 * BLOCK_ROWS / 2, |label, likelihood| {
        for mut at in points(6) {
            at[5] += 1.2;
            let expand = |at: &[f64]| likelihood.profile(at, true).unwrap().expansion;
            assert_majorised(label, &at, likelihood.with_prior(), expand);
            if likelihood.purpose == Purpose::Analysis {
                let latency = &likelihood.model.latency;
                let shape = at[5] / latency.features[2].scale;
                let expected = likelihood.by_definition(&at, |time| (shape / time, 1.0));
                let found = likelihood.value(&at) + latency.constant(&likelihood.data);
                assert_close(label, &[found], &[expected], 1e-12);
            }
        }
    });
}

#[test]
fn eliminating_the_jumps_leaves_the_profile_score_and_information() {
    each_case(breslow, 120, |label, likelihood| {
        let profile = |coefficients: &[f64]| {
            let point = likelihood.best_jumps(coefficients, (0.0, 0));
            likelihood.profile(&point, true).unwrap().expansion
        };
        for at in points(5) {
            assert_majorised(label, &at, likelihood.with_prior(), profile);
        }
    });
}

#[test]
fn the_step_in_coefficients_and_jumps_together_is_newtons() {
    each_case(breslow, 3 * BLOCK_ROWS / 2, |label, likelihood| {
        if likelihood.purpose == Purpose::Chain {
            return;
        }
        let maximum = likelihood.maximise(&[]).unwrap().point;
        let times = &likelihood.model.risk_sets().unwrap().times;
        for displacement in points(maximum.len()) {
            let mut at = maximum.clone();
            add_scaled(&mut at, 0.4, &displacement);
            let jumps = likelihood.jumps(&at[5..]);
            let baseline = |time: f64| {
                let so_far = times.partition_point(|&slot| slot <= time);
                (jumps[so_far - 1], jumps[..so_far].iter().sum())
            };
            assert_close(label, &[likelihood.value(&at)], &[likelihood.by_definition(&at, baseline)], 1e-12);
            let score = likelihood.whole_score(&at);
            assert_gradient(label, &at, &score, |at| likelihood.value(at));

            // Along Newton's step, and only along it, the score falls at a rate equal to itself.
            let direction = likelihood.direction(&at, true).unwrap();
            let along_the_step = differences(|length| {
                let mut moved = at.clone();
                add_scaled(&mut moved, length, &direction.step);
                likelihood.whole_score(&moved)
            });
            for (rate, score) in along_the_step.iter().zip(&score) {
                rate.assert_matches(-score, label);
            }
            assert_close(label, &[direction.decrement], &[dot(&direction.step, &score)], 1e-10);
        }
    });
}

#[test]
fn the_baseline_has_the_profiles_derivatives_and_variance() {
    let simulated = Simulated::new(120);
    let columns = simulated.slices();
    let table = Table::new(&columns);
    let model = breslow(&table);
    let likelihood = model.likelihood(&table, None, Purpose::Analysis);
    let coefficients = &likelihood.maximise(&[]).unwrap().point[..5];
    let rows = model.baseline(&table, None).unwrap().rows;
    for slot in [1, rows.len() / 2, rows.len() - 1] {
        let hazard = |coefficients: &[f64], tilt: f64| {
            let point = likelihood.best_jumps(coefficients, (tilt, slot));
            vec![likelihood.jumps(&point[5..])[..=slot].iter().sum::<f64>()]
        };
        assert_close("hazard", &rows[slot][..1], &hazard(coefficients, 0.0), 1e-10);
        // Tilting a log-likelihood by a quantity moves that quantity's estimate by its variance.
        differences(|tilt| hazard(coefficients, tilt))[0].assert_matches(rows[slot][1], "variance");
        for k in 0..5 {
            // How the user's coefficients move with one standardised coefficient.
            let mut change = vec![0.0; 5];
            change[k] = 1.0;
            model.incidence.unstandardise(&mut change[..SPLIT]);
            model.latency.unstandardise(&mut change[SPLIT..]);
            let claimed = dot(&rows[slot][2..], &change);
            partials(coefficients, k, |at| hazard(at, 0.0))[0].assert_matches(claimed, "derivative");
        }
    }
}
