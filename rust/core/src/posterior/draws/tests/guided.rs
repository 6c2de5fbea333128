//! Draws that lean on a guide, which was made from other data and is therefore stale.

use serde_json::json;

use super::case::Case;
use crate::design::Table;
use crate::families::{Parameters, Purpose};
use crate::numeric::dot;
use crate::numeric::random::{standard_normal, stream, uniform};
use crate::posterior::{Draw, Guide, Memory, perturbation};
use crate::testing::quadrature::Axis::Line;
use crate::testing::quadrature::marginals;
use crate::testing::shares::ALLOWED;
use crate::testing::simulated::column;

fn guide(case: &Case, columns: &[&[f64]]) -> Guide {
    case.model.guide(&Table::new(columns), &[], &mut stream(4, &[])).unwrap().unwrap()
}

#[test]
fn a_logistic_regression_keeps_its_posterior() {
    let x: Vec<f64> = (0..40).map(|i| f64::from(i % 10)).collect();
    let y: Vec<f64> = (0..40).map(|i| f64::from(u8::from(i % 10 > 6 && i > 12 || i == 3))).collect();
    let other: Vec<f64> = (0..40).map(|i| f64::from(u8::from(i % 3 == 0))).collect();
    let case = Case::new(json!({"type": "binomial"}), json!([1.0, column(1)]), &[&y, &x]);
    let exact = marginals(&[Line, Line], &|at| {
        let row = |i: usize| {
            let eta = at[0] + at[1] * case.standardised(1, x[i]);
            y[i] * eta - eta.exp().ln_1p()
        };
        (0..40).map(row).sum::<f64>() + super::case::log_cauchy(at[0], 10.0) + case.slope_prior(1, at[1])
    });
    let (guide, columns) = (guide(&case, &[&other, &x]), [&y[..], &x]);
    let (mut values, stream, table) = (Vec::new(), &mut stream(5, &[]), Table::new(&columns));
    let next = |_| {
        let memory = Memory { values: &mut values, warm_up: 0, guide: Some(&guide) };
        case.model.draw(&table, Draw::Posterior, None, memory, stream).unwrap()
    };
    let run: Vec<Parameters> = (0..40_000).map(next).collect();
    for (j, exact) in exact.iter().enumerate() {
        assert!(
            exact.errors_of_chain(&Vec::from_iter(run.iter().map(|draw| draw.coefficients[j]))) < ALLOWED
        );
    }
}

#[test]
fn a_wide_linear_regression_has_the_conjugate_distribution() {
    const ROWS: usize = 1500;
    const WIDTH: usize = 60;
    const DRAWS: usize = 3000;
    let stream = &mut stream(6, &[]);
    let common: Vec<f64> = (0..ROWS).map(|_| standard_normal(stream)).collect();
    let columns: Vec<Vec<f64>> =
        (0..WIDTH).map(|_| common.iter().map(|c| c + standard_normal(stream)).collect()).collect();
    // A fifth of the pilot's cells were imputed otherwise.
    let mut redrawn =
        |(x, c): (&f64, &f64)| if uniform(stream) < 0.2 { c + standard_normal(stream) } else { *x };
    let stale: Vec<Vec<f64>> =
        columns.iter().map(|x| x.iter().zip(&common).map(&mut redrawn).collect()).collect();
    let [columns, stale] = [&columns, &stale].map(|all| Vec::from_iter(all.iter().map(Vec::as_slice)));
    let features = Vec::from_iter([json!(1.0)].into_iter().chain((1..WIDTH).map(column)));
    let case = Case::new(json!({"type": "gaussian"}), json!(features), &columns);
    let (guide, table) = (guide(&case, &stale), Table::new(&columns));
    let mut data = case.model.data(&table, None);
    let exact = case.model.least_squares(&mut data, &[], Purpose::Analysis).unwrap();
    let whitened = |point: &[f64], variance: f64| {
        let change = point.iter().zip(&exact.coefficients).map(|(a, b)| (a - b) / variance.sqrt());
        exact.factor.whitened(&Vec::from_iter(change))
    };

    // In the true information's units, the errors are independent standard normals.
    let (mut products, mut chi_squared) = (vec![0.0; WIDTH * WIDTH], 0.0);
    for _ in 0..DRAWS {
        let draw = perturbation::draw(&mut data, &guide.metric, &guide.mode, None, stream).unwrap();
        let (miss, error) =
            (whitened(&draw.mode, draw.variance), whitened(&draw.coefficients, draw.variance));
        assert!(dot(&miss, &miss) < 0.02f64.powi(2) * WIDTH as f64);
        products.iter_mut().enumerate().for_each(|(k, sum)| *sum += error[k / WIDTH] * error[k % WIDTH]);
        chi_squared += exact.sum_of_squares / draw.variance;
    }
    let (draws, degrees) = (DRAWS as f64, exact.residual_degrees());
    assert!((chi_squared - draws * degrees).abs() < ALLOWED * (2.0 * draws * degrees).sqrt());
    let squared_error = |(k, sum): (usize, &f64)| {
        (sum - if k % (WIDTH + 1) == 0 { draws } else { 0.0 }).powi(2) / draws / 2.0
    };
    // The guide's own covariance would more than double this statistic.
    let (statistic, entries) =
        (products.iter().enumerate().map(squared_error).sum::<f64>(), (WIDTH * (WIDTH + 1) / 2) as f64);
    assert!((statistic - entries).abs() < ALLOWED * (2.0 * entries).sqrt(), "{statistic} for {entries}");
}
