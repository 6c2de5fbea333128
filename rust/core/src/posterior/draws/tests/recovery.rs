//! Walks that must keep moving: with many rare levels, and when the data change between sweeps.

use serde_json::json;

use super::case::{Case, X, acceptance, log_cauchy};
use crate::families::Parameters;
use crate::numeric::random::stream;
use crate::testing::quadrature::Axis::Line;
use crate::testing::quadrature::marginals;
use crate::testing::shares::{ALLOWED, Distribution};
use crate::testing::simulated::column;

/// Twenty levels, of which seven are seen once and one never.
fn rare_levels() -> (Vec<usize>, Vec<f64>) {
    let counts = vec![1, 1, 2, 4, 1, 7, 9, 12, 1, 14, 11, 0, 8, 6, 1, 4, 3, 1, 2, 1];
    let y = counts.iter().enumerate().flat_map(|(level, &count)| vec![level as f64; count]).collect();
    (counts, y)
}

#[test]
fn an_ordinal_walk_moves_with_many_rare_levels() {
    let (_, y) = rare_levels();
    let x: Vec<f64> = (0..).zip(&y).map(|(row, level)| level + f64::from(row * 7 % 11)).collect();
    let case = Case::new(json!({"type": "ordinal", "levels": 20}), json!([column(X)]), &[&y, &x]);
    let run = case.long_run(2_000);
    assert!(acceptance(&run) > 0.5, "{}", acceptance(&run));
    assert!(run.iter().all(|draw| draw.coefficients[1..].is_sorted_by(|low, high| low < high)));
}

/// Those levels without predictors, and the posterior of the lowest threshold.
fn lowest_threshold() -> (Case, Distribution) {
    let (counts, y) = rare_levels();
    let cuts: Vec<f64> = (0..1200).map(|k| -24.0 + 0.03 * f64::from(k)).collect();
    let below: Vec<f64> = cuts.iter().map(|cut| 1.0 / (1.0 + (-cut).exp())).collect();
    let power = |level: usize| counts[level] as f64 + 0.25;
    // The density is a product over neighbouring thresholds, so they are integrated out from the top down.
    let mut rest: Vec<f64> = below.iter().map(|p| (1.0 - p).powf(power(19))).collect();
    for level in (1..19).rev() {
        let over =
            |i: usize| (i + 1..cuts.len()).map(|j| (below[j] - below[i]).powf(power(level)) * rest[j]).sum();
        rest = (0..cuts.len()).map(over).collect();
    }
    let exact =
        Distribution::new((0..cuts.len()).map(|i| (cuts[i] + 0.015, below[i].powf(power(0)) * rest[i])));
    (Case::new(json!({"type": "ordinal", "levels": 20}), json!([]), &[&y]), exact)
}

fn first_coefficients(draws: &[Parameters]) -> Vec<f64> {
    draws.iter().map(|draw| draw.coefficients[0]).collect()
}

#[test]
fn the_lowest_of_many_rare_thresholds_has_its_posterior() {
    let (case, exact) = lowest_threshold();
    let errors = exact.errors_of_chain(&first_coefficients(&case.long_run(10_000)));
    assert!(errors < ALLOWED, "{errors} errors off");
}

#[test]
fn first_draws_of_many_rare_thresholds() {
    let (case, exact) = lowest_threshold();
    let errors = exact.errors(&first_coefficients(&case.first_draws(3_000)));
    assert!(errors < ALLOWED, "{errors} errors off");
}

/// A Poisson count changes after the first draw. So many sweeps later, chains have the new posterior.
fn assert_recovery(jumps: &[(f64, f64)], sweeps: usize) {
    for &(before, after) in jumps {
        let [old, new] =
            [before, after].map(|y| Case::new(json!({"type": "poisson"}), json!([1.0]), &[&[y]]));
        let exact = marginals(&[Line], &|at| after * at[0] - at[0].exp() + log_cauchy(at[0], 10.0));
        let chain = |number: u64| {
            let (mut memory, stream) = (Vec::new(), &mut stream(4, &[number]));
            old.draw(&mut memory, 0, stream);
            for _ in 1..sweeps {
                new.draw(&mut memory, 0, stream);
            }
            new.draw(&mut memory, 0, stream).coefficients[0]
        };
        let errors = exact[0].errors(&Vec::from_iter((0..2_000).map(chain)));
        assert!(errors < ALLOWED, "from {before} to {after}: {errors} errors off");
    }
}

/// Far enough for the walk to start again.
const FAR: [(f64, f64); 2] = [(100.0, 3.0), (3.0, 100.0)];
/// Several standard deviations, but too near for that.
const NEAR: [(f64, f64); 3] = [(30.0, 8.0), (3.0, 14.0), (100.0, 65.0)];

#[test]
fn a_walk_recovers_from_a_far_jump() {
    assert_recovery(&FAR, 10);
}

#[test]
fn a_walk_recovers_from_a_near_jump_after_four_reviews() {
    assert_recovery(&NEAR, 20);
}

#[test]
fn a_walk_recovers_from_a_near_jump_as_soon_as_from_a_far_one() {
    assert_recovery(&NEAR, 10);
}
