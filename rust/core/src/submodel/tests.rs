//! Each family's log-likelihood against its definition, and its derivatives against differences.

use serde_json::{Value, json};

use super::prior;
use super::regression::Regression;
use crate::design::Table;
use crate::families::data::Data;
use crate::families::truncated_gaussian::{self, TruncatedGaussian};
use crate::families::{Derivatives, Exponential, Family, Purpose, cox, glm};
use crate::numeric::bounds::Bounds;
use crate::numeric::matrix::{BLOCK_ROWS, Square};
use crate::numeric::newton::{Expansion, Order};
use crate::testing::cox::{Row, log_partial_likelihood};
use crate::testing::differences::{assert_close, assert_expansion, assert_majorised};
use crate::testing::simulated::*;

/// More than one block, even once the rows with no weight are gone.
const ROWS: usize = 3 * BLOCK_ROWS / 2;

/// Calls `check` with and without an offset, under each weighting, at each of several points.
/// `make_valid` moves a point into the family's domain.
fn each_case(
    (family, response, features): (Value, usize, Value),
    make_valid: impl Fn(&mut Vec<f64>),
    check: impl Fn(&str, &Regression, &Data, &[f64]),
) {
    let simulated = Simulated::new(ROWS);
    let columns = simulated.slices();
    let table = Table::new(&columns);
    for offset in [None, Some(OFFSET)] {
        let mut model: Regression = parse(regression(family.clone(), response, features.clone(), offset));
        model.prepare(&table);
        for (weighting, weights) in simulated.weightings().iter().enumerate() {
            let data = model.data(&table, weights.as_deref());
            for mut at in points(model.size()) {
                make_valid(&mut at);
                check(&format!("{family}, offset {offset:?}, weighting {weighting}"), &model, &data, &at);
            }
        }
    }
}

/// For an analysis and for a chain, whose prior overstates the curvature of each feature's coefficient.
fn assert_derivatives(label: &str, model: &Regression, data: &Data, at: &[f64]) {
    assert_expansion(label, at, |at| model.expand(data, at, Purpose::Analysis));
    let with_prior = 0..model.size() - model.family.shape_parameters();
    assert_majorised(label, at, with_prior, |at| model.expand(data, at, Purpose::Chain));
    assert_same_score(label, model, data, at);
}

/// Leaving out the information changes neither the value nor the score.
pub(crate) fn assert_same_score(label: &str, model: &Regression, data: &Data, at: &[f64]) {
    for purpose in [Purpose::Analysis, Purpose::Chain] {
        let (short, full) =
            (model.expand_to(Order::Score, data, at, purpose), model.expand(data, at, purpose));
        assert_close(label, &[short.value], &[full.value], 1e-14);
        assert_close(label, &short.gradient, &full.gradient, 1e-14);
        assert_eq!(short.information.size(), 0);
    }
}

/// `sum w * ln(density)`, where `density` takes a position in the sample and its linear predictors.
fn log_likelihood(
    model: &Regression,
    data: &Data,
    at: &[f64],
    density: impl Fn(usize, &[f64]) -> f64,
) -> f64 {
    let (eta, rows) = (model.linear_predictor(at, &data.sample.points()), data.y.len());
    let term = |i: usize| {
        let predictors: Vec<f64> = eta[i..].iter().step_by(rows).copied().collect();
        data.sample.weight(i) * density(i, &predictors).ln()
    };
    (0..rows).map(term).sum()
}

fn assert_value(label: &str, model: &Regression, data: &Data, at: &[f64], expected: f64) {
    let found = model.expand(data, at, Purpose::Analysis).value + model.constant(data);
    assert_close(label, &[found], &[expected], 1e-12);
}

fn logistic(x: f64) -> f64 {
    1.0 / (1.0 + (-x).exp())
}

fn poisson(count: f64, eta: f64) -> f64 {
    (count * eta - eta.exp()).exp() / libm::tgamma(count + 1.0)
}

/// For a family whose density needs only the response and the linear predictors.
fn check_family(family: Value, response: usize, density: impl Fn(f64, &[f64]) -> f64) {
    let check = |label: &str, model: &Regression, data: &Data, at: &[f64]| {
        let expected = log_likelihood(model, data, at, |i, eta| density(data.y[i], eta));
        assert_value(label, model, data, at, expected);
        assert_derivatives(label, model, data, at);
    };
    each_case((family, response, features()), |_| (), check);
}

#[test]
fn each_exponential_family_differentiates_a_row() {
    let between = |low, high| Exponential::TruncatedPoisson(Bounds { low, high });
    for (family, y) in [
        (Exponential::Gaussian, 1.3),
        (Exponential::Binomial, 0.0),
        (Exponential::Binomial, 1.0),
        (Exponential::Poisson, 4.0),
        (between(1.0, f64::INFINITY), 2.0),
        (between(f64::NEG_INFINITY, 3.0), 0.0),
        (between(1.5, 6.5), 5.0),
    ] {
        let expand = |eta: &[f64]| {
            let mut row = Derivatives::default();
            family.differentiate(0.7, &[y], eta, &mut row);
            let information = Square::from_fn(1, |_, _| row.curvature[0]);
            Expansion { value: row.value[0], gradient: row.slope, information }
        };
        for eta in [-6.0, -0.9, 0.0, 0.4, 3.0] {
            assert_expansion(&format!("{family:?} at {eta}"), &[eta], expand);
        }
    }
}

#[test]
fn least_squares_is_where_the_gaussian_score_is_zero() {
    let check = |label: &str, model: &Regression, data: &Data, at: &[f64]| {
        assert_expansion(label, at, |at| glm::expand(Exponential::Gaussian, data, at, Order::Information));
        let points = data.sample.points();
        let mut weights = vec![0.0; ROWS];
        for (i, &row) in data.sample.rows.iter().enumerate() {
            weights[row as usize] = data.sample.weight(i);
        }
        let mut same_data = model.data(points.table, Some(&weights));
        let fit = model.least_squares(&mut same_data, at, Purpose::Analysis).unwrap();
        let at_fit = glm::expand(Exponential::Gaussian, data, &fit.coefficients, Order::Information);
        assert_close(label, &at_fit.gradient, &[0.0; 3], 1e-10);
        assert_close(label, &[fit.sum_of_squares], &[-2.0 * at_fit.value], 1e-12);
    };
    each_case((json!({"type": "gaussian"}), MEASURE, features()), |_| (), check);
}

#[test]
fn binomial_regression() {
    check_family(json!({"type": "binomial"}), EVENT, |y, eta| logistic((2.0 * y - 1.0) * eta[0]));
}

#[test]
fn poisson_regression() {
    check_family(json!({"type": "poisson"}), COUNT, |y, eta| poisson(y, eta[0]));
}

#[test]
fn truncated_poisson_regression() {
    check_family(json!({"type": "truncated_poisson", "bounds": [1, 6]}), COUNT, |y, eta| {
        poisson(y, eta[0]) / (1..=6).map(|count| poisson(f64::from(count), eta[0])).sum::<f64>()
    });
    check_family(json!({"type": "truncated_poisson", "bounds": [1, null]}), COUNT, |y, eta| {
        poisson(y, eta[0]) / (1.0 - poisson(0.0, eta[0]))
    });
}

#[test]
fn multinomial_regression() {
    check_family(json!({"type": "multinomial", "levels": 4}), LEVEL, |y, eta| {
        let odds = [1.0, eta[0].exp(), eta[1].exp(), eta[2].exp()];
        odds[y as usize] / odds.iter().sum::<f64>()
    });
}

#[test]
fn weibull_regression() {
    let features = json!([1.0, column(X), column(Z), ["log", column(TIME)]]);
    let check = |label: &str, model: &Regression, data: &Data, at: &[f64]| {
        let (shape, times) = (at[3] / model.features[3].scale, data.sample.points().table.column(TIME));
        let density = |i: usize, eta: &[f64]| {
            let cumulative_hazard = eta[0].exp();
            let hazard = shape * cumulative_hazard / times[data.sample.rows[i] as usize];
            hazard.powf(data.y[i]) * (-cumulative_hazard).exp()
        };
        assert_value(label, model, data, at, log_likelihood(model, data, at, density));
        assert_derivatives(label, model, data, at);
    };
    each_case((json!({"type": "weibull"}), EVENT, features), |at| at[3] += 1.2, check);
}

#[test]
fn ordinal_regression() {
    // With five levels, no row is in the last.
    for levels in [4, 5] {
        let check = |label: &str, model: &Regression, data: &Data, at: &[f64]| {
            let cuts = [&[f64::NEG_INFINITY], &at[2..], &[f64::INFINITY]].concat();
            let probability = |k: usize, eta: f64| logistic(cuts[k + 1] - eta) - logistic(cuts[k] - eta);
            let real = log_likelihood(model, data, at, |i, eta| probability(data.y[i] as usize, eta[0]));
            let imaginary: f64 = (0..levels).map(|k| 1e-10 * probability(k, 0.0).ln()).sum();
            assert_value(label, model, data, at, real + imaginary);
            assert_derivatives(label, model, data, at);
        };
        let in_order = |at: &mut Vec<f64>| (2..at.len()).for_each(|j| at[j] += 2.0 * (j as f64 - 3.0));
        let family = json!({"type": "ordinal", "levels": levels});
        each_case((family, LEVEL, json!([column(X), column(Z)])), in_order, check);
    }
}

#[test]
fn truncated_gaussian_regression() {
    for bounds in [json!([1, 4]), json!([0.5, null]), json!([null, 4])] {
        for features in [features(), json!([column(X), column(Z)])] {
            let check = |label: &str, model: &Regression, data: &Data, at: &[f64]| {
                assert_majorised(label, at, at.len() - 1..at.len(), |at| {
                    model.expand(data, at, Purpose::Chain)
                });
                let Family::TruncatedGaussian(TruncatedGaussian { bounds, units }) = model.family else {
                    unreachable!("it is one")
                };
                assert_expansion(label, at, |at| {
                    truncated_gaussian::expand(bounds, units, data, at, Order::Information)
                });
                assert_same_score(label, model, data, at);

                // The value is that of the density which samplers use, but for the prior and the units.
                let (value, precision) = (model.expand(data, at, Purpose::Chain).value, at[at.len() - 1]);
                let parameters = truncated_gaussian::parameters(at.to_vec(), units);
                let eta = model.linear_predictor(&parameters.coefficients, &data.sample.points());
                let densities = data.weighted_sum(&model.family.log_density(&parameters, &data.y, &eta));
                let units = data.sample.total_weight() * (parameters.variance * precision).ln() / 2.0;
                let prior = precision.ln() - model.size() as f64 * (precision + 0.1).ln();
                assert_close(label, &[value], &[densities + units + prior], 1e-12);
            };
            let family = json!({"type": "truncated_gaussian", "bounds": bounds});
            each_case((family, MEASURE, features), |at| at.push(1.3 + at[0]), check);
        }
    }
}

#[test]
fn a_truncated_gaussian_density_integrates_to_one() {
    let (bounds, steps) = (Bounds { low: 1.0, high: 4.0 }, 100_000);
    for mean in [-9.0, 2.0, 15.0] {
        let width = 3.0 / f64::from(steps);
        let midpoints: Vec<f64> = (0..steps).map(|k| 1.0 + (f64::from(k) + 0.5) * width).collect();
        let logs = truncated_gaussian::log_density(&midpoints, &vec![mean; midpoints.len()], 1.7, bounds);
        let area: f64 = logs.iter().map(|log| log.exp() * width).sum();
        // The density leaves out this constant. The midpoint rule is off by (width * log slope)² / 24.
        assert_close("area", &[area], &[std::f64::consts::TAU.sqrt()], 1e-8);
    }
}

#[test]
fn the_cauchy_curvature_is_positive_and_at_least_the_true_one() {
    let model: Regression = parse(regression(json!({"type": "binomial"}), EVENT, features(), None));
    let expand = |at: &[f64]| {
        let mut expansion = Expansion::zeros(4);
        prior::add_cauchy(model.features.iter(), prior::WEAK, at, 1, &mut expansion);
        expansion
    };
    // It touches at zero, and beyond the scale the true curvature is negative.
    assert_expansion("at zero", &[0.0; 4], expand);
    for at in [[5.0, 0.3, -1.0, 2.0], [5.0, -30.0, 2.5, 12.0]] {
        assert_majorised("away from zero", &at, 1..4, expand);
        assert!((1..4).all(|j| expand(&at).information[(j, j)] > 0.0));
    }
    // Each density is at half its peak one scale out.
    let drop = expand(&[0.0; 4]).value - expand(&[0.0, 10.0, 2.5, -2.5]).value;
    assert_close("scales", &[drop], &[3.0 * 2f64.ln()], 1e-14);
}

#[test]
fn cox_regression() {
    let designs = [(None, None), (Some(ENTRY), None), (None, Some(STRATUM)), (Some(ENTRY), Some(STRATUM))];
    for ties in ["efron", "breslow"] {
        for (entry, stratum) in designs {
            let check = |label: &str, model: &Regression, data: &Data, at: &[f64]| {
                let points = data.sample.points();
                let eta = model.linear_predictor(at, &points);
                let row = |i: usize| {
                    let read = |column: usize| points.table.column(column)[data.sample.rows[i] as usize];
                    Row {
                        entry: entry.map_or(0.0, read),
                        time: read(TIME),
                        stratum: stratum.map_or(0.0, read),
                        event: read(EVENT) > 0.0,
                        weight: data.sample.weight(i),
                        eta: eta[i],
                    }
                };
                let rows: Vec<Row> = (0..eta.len()).map(row).collect();
                assert_value(label, model, data, at, log_partial_likelihood(&rows, ties == "efron"));
                assert_derivatives(label, model, data, at);
            };
            let features = json!([column(X), column(Z), column(MEASURE)]);
            each_case((cox_family(ties, entry, stratum), EVENT, features), |_| (), check);
        }
    }
}

#[test]
fn cox_sums_stay_accurate_when_cohorts_far_apart_in_risk_never_meet() {
    const HALF: usize = 100;
    for ties in ["efron", "breslow"] {
        // The derivatives, and each row's log cumulative hazard at its offset.
        let results = |gap: f64| {
            let simulated = two_cohorts(2 * HALF, gap);
            let columns = simulated.slices();
            let table = Table::new(&columns);
            let (family, features) = (cox_family(ties, Some(ENTRY), None), json!([column(X), column(Z)]));
            let mut model: Regression = parse(regression(family, EVENT, features, Some(OFFSET)));
            model.prepare(&table);
            let Family::Cox(sets) = &model.family else { unreachable!("it was just made so") };
            let (data, at) = (model.data(&table, None), [0.4, -0.6]);
            let log_hazards = cox::with_baseline(sets, &data, at.to_vec(), None).log_hazard;
            let hazards: Vec<f64> =
                log_hazards.iter().zip(&data.offset).map(|(log, offset)| (log + offset).exp()).collect();
            (cox::expand(sets, &data, &at, Order::Information), hazards)
        };
        let (expected, expected_hazards) = results(0.0);
        for gap in [45.0, -45.0] {
            let (label, (found, hazards)) = (format!("{ties}, gap {gap}"), results(gap));
            assert_close(&label, &[found.value], &[expected.value], 1e-12);
            assert_close(&label, &found.gradient, &expected.gradient, 1e-12);
            assert_close(&label, found.information.values(), expected.information.values(), 1e-12);
            assert_close(&label, &hazards, &expected_hazards, 1e-12);
        }
    }
}
