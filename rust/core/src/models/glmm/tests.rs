//! The adaptive rule against a fine grid, and its derivatives against differences.

use serde_json::json;

use super::Glmm;
use super::quadrature::Likelihood;
use crate::design::{Groups, Table};
use crate::families::{Derivatives, Purpose};
use crate::numeric::add_scaled;
use crate::testing::differences::{assert_close, partials};
use crate::testing::simulated::*;

fn model(family: &str, response: usize, table: &Table) -> Glmm {
    let outcome = regression(json!({"type": family}), response, features(), Some(OFFSET));
    let mut model: Glmm = parse(
        json!({"effects": outcome, "outcome": outcome, "random": [1.0, column(X)], "subjects": SUBJECT}),
    );
    model.outcome.prepare(table);
    model
}

const AT: [f64; 6] = [0.2, -0.3, 0.4, 0.5, -0.1, 0.2];

#[test]
fn it_equals_a_sum_over_a_fine_grid() {
    let data = Simulated::new(40);
    let columns = data.slices();
    let table = Table::new(&columns);
    for (family, response) in [("binomial", EVENT), ("poisson", COUNT)] {
        let model = model(family, response, &table);
        let mut likelihood = Likelihood::new(&model, &table, None, Purpose::Analysis);
        let (root, fixed) =
            (likelihood.in_user_units(&AT[3..]), model.outcome.linear_predictor(&AT, &table.all()));
        let subjects = Groups::by_code((0..40).collect(), columns[SUBJECT]);
        let mut totals = vec![0.0; subjects.count()];
        let grid = || (-70..=70).map(|k| f64::from(k) / 10.0);
        for (a, b) in grid().flat_map(|a| grid().map(move |b| (a, b))) {
            let effect = |i: usize| root[(i, 0)] * a + root[(i, 1)] * b;
            let eta: Vec<f64> =
                fixed.iter().zip(columns[X]).map(|(eta, x)| eta + effect(0) + effect(1) * x).collect();
            let mut rows = Derivatives::default();
            model.outcome.family.differentiate(1.0, columns[response], &eta, &mut rows);
            for (total, members) in totals.iter_mut().zip(subjects.iter()) {
                let log: f64 = members.iter().map(|&row| rows.value[row as usize]).sum();
                *total += (log - (a * a + b * b) / 2.0).exp() * 0.01 / std::f64::consts::TAU;
            }
        }
        assert_close(
            family,
            &[likelihood.expand(&AT).0.value],
            &[totals.iter().map(|total| total.ln()).sum()],
            1e-7,
        );
    }
}

#[test]
fn its_derivatives_are_right_as_far_as_the_rule_is() {
    let data = Simulated::new(40);
    let columns = data.slices();
    let table = Table::new(&columns);
    let weights: Vec<f64> = columns[SUBJECT].iter().map(|code| code % 3.0).collect();
    let overdispersed = [&AT[..3], &[0.6], &AT[3..]].concat();
    for (family, response, point) in
        [("binomial", EVENT, &AT[..]), ("poisson", COUNT, &AT), ("negative_binomial", COUNT, &overdispersed)]
    {
        let model = model(family, response, &table);
        let expand = |at: &[f64]| {
            let mut likelihood = Likelihood::new(&model, &table, Some(&weights), Purpose::Analysis);
            likelihood.refine_for(&[f64::INFINITY]);
            likelihood.expand(at)
        };
        let (mut claimed, missing) = expand(point);
        add_scaled(claimed.information.values_mut(), -1.0, missing.values());
        for k in 0..point.len() {
            let found = partials(point, k, |at| [vec![expand(at).0.value], expand(at).0.gradient].concat());
            let expected =
                [claimed.gradient[k]].into_iter().chain((0..=k).map(|j| -claimed.information[(k, j)]));
            for (found, expected) in found.iter().zip(expected) {
                assert!(
                    (found.value - expected).abs() < 1e-5 * (1.0 + expected.abs()),
                    "{family}, {k}: {} {expected}",
                    found.value
                );
            }
        }
    }
}
