//! The mixture's likelihood against its definition, and Louis's information against differences.

use serde_json::{Value, json};

use super::Likelihood;
use crate::design::Table;
use crate::families::Purpose;
use crate::numeric::add_scaled;
use crate::numeric::matrix::BLOCK_ROWS;
use crate::numeric::newton::Expansion;
use crate::submodel::Regression;
use crate::testing::differences::{assert_close, assert_majorised};
use crate::testing::simulated::*;

/// A class's density at a response, a linear predictor and a variance.
type Density = fn(f64, f64, f64) -> f64;

fn observed(likelihood: &Likelihood, at: &[f64]) -> Expansion {
    let (mut expansion, correction) = likelihood.expand(at);
    if likelihood.purpose == Purpose::Chain {
        likelihood.add_priors(at, &mut expansion);
    }
    add_scaled(expansion.information.values_mut(), 1.0, correction.values());
    expansion
}

fn by_definition(likelihood: &Likelihood, at: &[f64], density: Density) -> f64 {
    let Likelihood { membership, classes, data, .. } = likelihood;
    let (points, rows) = (data.sample.points(), data.y.len());
    let log_odds = [vec![0.0; rows], membership.linear_predictor(at, &points)].concat();
    let (coefficients, log_variances) = at[membership.size()..].split_at(3 * classes.len());
    let (mut total_odds, mut mixed) = (vec![0.0; rows], vec![0.0; rows]);
    for (k, class) in classes.iter().enumerate() {
        let variance = log_variances.get(k).map_or(1.0, |log| log.exp());
        for (i, eta) in class.linear_predictor(&coefficients[3 * k..], &points).into_iter().enumerate() {
            let odds = log_odds[k * rows + i].exp();
            total_odds[i] += odds;
            mixed[i] += odds * density(data.y[i], eta, variance);
        }
    }
    (0..rows).map(|i| data.sample.weight(i) * (mixed[i] / total_odds[i]).ln()).sum()
}

fn check(family: Value, response: usize, density: Density) {
    let simulated = Simulated::new(3 * BLOCK_ROWS / 2);
    let columns = simulated.slices();
    let table = Table::new(&columns);
    let prepared = |value: Value| {
        let mut model: Regression = parse(value);
        model.prepare(&table);
        model
    };
    let gaussian = family["type"] == "gaussian";
    for (count, offset) in [(2, None), (3, None), (3, Some(OFFSET))] {
        let levels = json!({"type": "multinomial", "levels": count});
        let membership = prepared(regression(levels, LEVEL, json!([1.0, column(X)]), None));
        let classes = vec![prepared(regression(family.clone(), response, features(), offset)); count];
        let coefficients = membership.size() + 3 * count;
        // A Gaussian class's coefficients have no prior, and its variance's has its true curvature.
        let (size, with_cauchy) =
            if gaussian { (coefficients + count, membership.size()) } else { (coefficients, coefficients) };
        for (weighting, weights) in simulated.weightings().iter().enumerate() {
            let label = format!("{count} classes, offset {offset:?}, weighting {weighting}");
            let likelihood =
                |purpose| Likelihood::new(&membership, &classes, &table, weights.as_deref(), purpose);
            let (plain, penalised) = (likelihood(Purpose::Analysis), likelihood(Purpose::Chain));
            for at in points(size) {
                let found = observed(&plain, &at).value + classes[0].constant(&plain.data);
                assert_close(&label, &[found], &[by_definition(&plain, &at, density)], 1e-12);
                assert_majorised(&label, &at, 0..0, |at| observed(&plain, at));
                assert_majorised(&label, &at, 0..with_cauchy, |at| observed(&penalised, at));
            }
        }
    }
}

#[test]
fn gaussian_classes() {
    check(json!({"type": "gaussian", "prior_variance": 0.6}), MEASURE, |y, eta, variance| {
        (-(y - eta).powi(2) / (2.0 * variance)).exp() / (std::f64::consts::TAU * variance).sqrt()
    });
}

#[test]
fn binomial_classes() {
    check(json!({"type": "binomial"}), EVENT, |y, eta, _| (y * eta).exp() / (1.0 + eta.exp()));
}

#[test]
fn poisson_classes() {
    check(json!({"type": "poisson"}), COUNT, |y, eta, _| (y * eta - eta.exp()).exp() / libm::tgamma(y + 1.0));
}
