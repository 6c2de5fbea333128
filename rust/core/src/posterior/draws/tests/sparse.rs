//! Each family's draws against quadrature, on data so sparse that a normal around the mode fails.
//!
//! First draws are not exact. With 20,000 chains most cases have a share that is off by about 0.01, which
//! is two or three errors of the fewer chains here. A normal's is off by 0.06 to 0.4.

use serde_json::json;

use super::case::{Case, X, acceptance, log_cauchy};
use crate::families::{Family, Parameters};
use crate::numeric::random::{stream, uniform};
use crate::testing::cox::{Row, log_partial_likelihood};
use crate::testing::flexible::{Definition, log_prior, normal_mass};
use crate::testing::quadrature::Axis::{self, Line, Positive};
use crate::testing::quadrature::marginals;
use crate::testing::shares::{ALLOWED, Distribution};
use crate::testing::simulated::column;

const STEPS: usize = 40_000;
const CHAINS: u64 = 3_000;

/// The worst of some measure over the coordinates. An ordinal family's last is the gap between thresholds.
fn worst(
    case: &Case,
    exact: &[Distribution],
    points: &[Vec<f64>],
    measure: fn(&Distribution, &[f64]) -> f64,
) -> f64 {
    let is_gap = |j: usize| j == 2 && matches!(case.model.family, Family::Ordinal(_));
    let of = |j: usize| {
        let values = points.iter().map(|point| point[j] - if is_gap(j) { point[j - 1] } else { 0.0 });
        measure(&exact[j], &Vec::from_iter(values))
    };
    (0..exact.len()).map(of).fold(0.0, f64::max)
}

/// A draw's `mode` is the draw, in the parameters that the likelihood takes.
fn points(draws: Vec<Parameters>) -> Vec<Vec<f64>> {
    draws.into_iter().map(|parameters| parameters.mode).collect()
}

/// A long run has the posterior, and the normal approximation is told apart from it.
fn assert_long_run(
    case: &Case,
    exact: &[Distribution],
    steps: usize,
    keep: impl Fn(Vec<Vec<f64>>) -> Vec<Vec<f64>>,
) {
    let run = case.long_run(steps);
    // A walk that seldom moved would pass by its wide errors.
    assert!(acceptance(&run) > 0.5, "{} accepted", acceptance(&run));
    let long = worst(case, exact, &keep(points(run)), Distribution::errors_of_chain);
    let normal = worst(case, exact, &keep(case.normal_draws(CHAINS)), Distribution::errors);
    assert!(long < ALLOWED && normal > ALLOWED, "long run {long} errors off, normal {normal}");
}

fn assert_first_draws(case: &Case, exact: &[Distribution]) {
    let errors = worst(case, exact, &points(case.first_draws(CHAINS)), Distribution::errors);
    assert!(errors < ALLOWED, "first draws {errors} errors off");
}

fn check(case: &Case, axes: &[Axis], log_posterior: &dyn Fn(&[f64]) -> f64) {
    let exact = marginals(axes, log_posterior);
    assert_long_run(case, &exact, STEPS, |all| all);
    assert_first_draws(case, &exact);
}

fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

/// With an intercept and one slope, whose prior this adds to the sum of `log_density(y, eta)`.
fn line(case: &Case, at: &[f64], log_density: impl Fn(f64, f64) -> f64) -> f64 {
    let row = |(&y, &x): (&f64, &f64)| log_density(y, at[0] + at[1] * case.standardised(1, x));
    let log_likelihood: f64 = case.columns[0].iter().zip(&case.columns[X]).map(row).sum();
    log_likelihood + log_cauchy(at[0], 10.0) + case.slope_prior(1, at[1])
}

fn log_bernoulli(y: f64, eta: f64) -> f64 {
    logistic((2.0 * y - 1.0) * eta).ln()
}

#[test]
fn binomial_with_one_event() {
    let y: Vec<f64> = (0..100).map(|row| f64::from(row == 0)).collect();
    let case = Case::new(json!({"type": "binomial"}), json!([1.0]), &[&y]);
    check(&case, &[Line], &|at| {
        log_bernoulli(1.0, at[0]) + 99.0 * log_bernoulli(0.0, at[0]) + log_cauchy(at[0], 10.0)
    });
}

#[test]
fn binomial_with_two_events_and_a_slope() {
    let x: Vec<f64> = (0..30).map(f64::from).collect();
    let y: Vec<f64> = (0..30).map(|row| f64::from(row == 12 || row == 25)).collect();
    let case = Case::new(json!({"type": "binomial"}), json!([1.0, column(X)]), &[&y, &x]);
    check(&case, &[Line, Line], &|at| line(&case, at, log_bernoulli));
}

/// None of the exposed has the event, so the slope's posterior has the tail of its Cauchy prior.
fn separated() -> Case {
    let x: Vec<f64> = (0..20).map(|row| f64::from(row < 8)).collect();
    let y: Vec<f64> = (0..20).map(|row| f64::from(row >= 14)).collect();
    Case::new(json!({"type": "binomial"}), json!([1.0, column(X)]), &[&y, &x])
}

#[test]
fn binomial_with_separation() {
    // Visits to that tail have no finite mean square length, so batch means would understate the errors.
    // Keeping each draw with a chance that fades in the tail gives a chain for which they hold,
    // once a batch is longer than the few hundred transitions that crossing what is left takes.
    let (case, log_chance) = (separated(), |at: &[f64]| -(at[1] / 8.0).powi(2));
    let exact = marginals(&[Line, Line], &|at| line(&case, at, log_bernoulli) + log_chance(at));
    assert_long_run(&case, &exact, 5 * STEPS, |mut points| {
        let stream = &mut stream(5, &[]);
        points.retain(|at| uniform(stream) < log_chance(at).exp());
        points
    });
}

#[test]
fn first_draws_with_separation() {
    let case = separated();
    assert_first_draws(&case, &marginals(&[Line, Line], &|at| line(&case, at, log_bernoulli)));
}

/// Skewed, but not enough for the long warm-up.
#[test]
fn first_draws_close_to_separation() {
    let x: Vec<f64> = (0..120).map(f64::from).collect();
    let y: Vec<f64> = (0..120).map(|row| f64::from([0, 1, 2, 4, 7, 9, 14, 20, 31].contains(&row))).collect();
    let case = Case::new(json!({"type": "binomial"}), json!([1.0, column(X)]), &[&y, &x]);
    assert_first_draws(&case, &marginals(&[Line, Line], &|at| line(&case, at, log_bernoulli)));
}

#[test]
fn poisson() {
    let y = [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 2.0, 0.0];
    let x = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0];
    let case = Case::new(json!({"type": "poisson"}), json!([1.0, column(X)]), &[&y, &x]);
    check(&case, &[Line, Line], &|at| line(&case, at, |y, eta| y * eta - eta.exp()));
}

#[test]
fn truncated_poisson() {
    let y = [1.0, 1.0, 2.0, 1.0, 1.0, 1.0, 2.0, 1.0];
    let x = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0];
    let family = json!({"type": "truncated_poisson", "bounds": [1, 3]});
    let case = Case::new(family, json!([1.0, column(X)]), &[&y, &x]);
    let log_density = |y: f64, eta: f64| {
        let mean = eta.exp();
        (y - 1.0) * eta - (1.0 + mean / 2.0 + mean * mean / 6.0).ln()
    };
    check(&case, &[Line, Line], &|at| line(&case, at, log_density));
}

#[test]
fn weibull() {
    let events = [1.0, 0.0, 0.0, 1.0, 0.0, 0.0];
    let times = [0.5, 1.0, 2.0, 3.0, 5.0, 8.0];
    let case = Case::new(json!({"type": "weibull"}), json!([1.0, ["log", column(X)]]), &[&events, &times]);
    check(&case, &[Line, Positive], &|at| {
        let row = |(event, time): (&f64, f64)| {
            let log_cumulative = at[0] + at[1] * case.standardised(1, time.ln());
            event * (log_cumulative + at[1].ln()) - log_cumulative.exp()
        };
        events.iter().zip(times).map(row).sum::<f64>() + log_cauchy(at[0], 10.0) + case.slope_prior(1, at[1])
    });
}

#[test]
fn cox() {
    let events = [1.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0];
    let x = [1.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0];
    let times = [1.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0];
    let family = json!({"type": "cox", "time": column(2), "ties": "efron"});
    let case = Case::new(family, json!([column(X)]), &[&events, &x, &times]);
    check(&case, &[Line], &|at| {
        let row = |i: usize| {
            let eta = at[0] * case.standardised(0, x[i]);
            Row { entry: 0.0, time: times[i], stratum: 0.0, event: events[i] > 0.0, weight: 1.0, eta }
        };
        log_partial_likelihood(&Vec::from_iter((0..10).map(row)), true) + case.slope_prior(0, at[0])
    });
}

#[test]
fn multinomial() {
    let y = [vec![0.0; 15], vec![1.0], vec![2.0; 2]].concat();
    let case = Case::new(json!({"type": "multinomial", "levels": 3}), json!([1.0]), &[&y]);
    check(&case, &[Line, Line], &|at| {
        let log_likelihood = at[0] + 2.0 * at[1] - 18.0 * (1.0 + at[0].exp() + at[1].exp()).ln();
        log_likelihood + log_cauchy(at[0], 10.0) + log_cauchy(at[1], 10.0)
    });
}

fn three_levels() -> (Case, Vec<Distribution>) {
    let y = [0.0, 0.0, 0.0, 2.0, 0.0, 1.0, 0.0, 2.0];
    let x = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0];
    let case = Case::new(json!({"type": "ordinal", "levels": 3}), json!([column(X)]), &[&y, &x]);
    let exact = marginals(&[Line, Line, Positive], &|at| {
        let cuts = [f64::NEG_INFINITY, at[1], at[1] + at[2], f64::INFINITY];
        let log = |k: usize, eta: f64| (logistic(cuts[k + 1] - eta) - logistic(cuts[k] - eta)).ln();
        let real: f64 = y.iter().zip(x).map(|(&y, x)| log(y as usize, at[0] * case.standardised(0, x))).sum();
        real + (0..3).map(|k| 0.25 * log(k, 0.0)).sum::<f64>() + case.slope_prior(0, at[0])
    });
    (case, exact)
}

#[test]
fn ordinal() {
    let (case, exact) = three_levels();
    assert_long_run(&case, &exact, STEPS, |all| all);
}

#[test]
fn first_ordinal_draws() {
    let (case, exact) = three_levels();
    assert_first_draws(&case, &exact);
}

#[test]
fn truncated_gaussian() {
    let y = [0.1, 0.3, 0.4, 0.9, 1.3, 2.6];
    let case = Case::new(json!({"type": "truncated_gaussian", "bounds": [0, null]}), json!([1.0]), &[&y]);
    let centre = y.iter().sum::<f64>() / 6.0;
    let scale = (y.iter().map(|y| (y - centre).powi(2)).sum::<f64>() / 6.0).sqrt();
    check(&case, &[Line, Positive], &|at| {
        let (mean, sd) = (centre + scale * at[0] / at[1], scale / at[1].sqrt());
        let log_mass = normal_mass(-mean / sd, f64::INFINITY).ln();
        y.iter().map(|y| -((y - mean) / sd).powi(2) / 2.0 - sd.ln() - log_mass).sum::<f64>()
            + (at[1] / (at[1] + 0.1)).ln()
    });
}

#[test]
fn flexible_counts_with_a_floor() {
    let y = [0.0, 0.0, 0.0, 0.0, 1.0, 6.0];
    let definition = Definition {
        step: Some((1.0, 1.0)),
        floor: Some(0.0),
        origin: Some(-1.0),
        knots: vec![0.5, 2.5, 6.5],
        ..Definition::default()
    };
    let case = Case::new(definition.family(), json!([1.0]), &[&y]);
    check(&case, &[Line, Positive, Positive], &|at| {
        let log = |y: f64| definition.log_likelihood(&at[1..], y, at[0]);
        4.0 * log(0.0) + log(1.0) + log(6.0) + log_cauchy(at[0], 10.0) + log_prior(&at[1..], false)
    });
}

#[test]
fn flexible_continuous_with_a_slope() {
    let (y, x) = ([0.7, 2.9, 1.1, 3.4], [1.0, 2.0, 3.0, 4.0]);
    let definition = Definition { knots: vec![0.7, 3.4], ..Definition::default() };
    let case = Case::new(definition.family(), json!([1.0, column(X)]), &[&y, &x]);
    check(&case, &[Line, Line, Positive], &|at| {
        line(&case, at, |y, eta| definition.log_likelihood(&at[2..], y, eta)) + log_prior(&at[2..], false)
    });
}
