//! Fits from the shared sums against fits to each regression's own rows.

use serde_json::json;

use super::{CrossProducts, MOST_KEPT, Sums};
use crate::design::Table;
use crate::families::Purpose;
use crate::numeric::random::{standard_normal, stream, uniform};
use crate::submodel::Regression;
use crate::testing::differences::assert_close;
use crate::testing::simulated::{column, parse, regression};

const COLUMNS: usize = 10;
const GAPPED: usize = 4;

/// Correlated columns, of very different origins and units. The first few have gaps.
fn columns(rows: usize) -> Vec<Vec<f64>> {
    let stream = &mut stream(1, &[]);
    let common: Vec<f64> = (0..rows).map(|_| standard_normal(stream)).collect();
    let mut value = |k: usize, common: f64| match k < GAPPED && uniform(stream) < 0.2 {
        true => f64::NAN,
        false => (common + standard_normal(stream) + 1e3 * k as f64) * 100f64.powi(k as i32 % 3 - 1),
    };
    (0..COLUMNS).map(|k| common.iter().map(|&common| value(k, common)).collect()).collect()
}

fn impute(table: &mut Table, column: usize, round: u64) {
    let (gaps, stream) = (table.gaps(column), &mut stream(2, &[round]));
    let seen: Vec<f64> = table.observed(column).iter().copied().filter(|x| !x.is_nan()).collect();
    let values: Vec<f64> =
        gaps.iter().map(|_| seen[(uniform(stream) * seen.len() as f64) as usize]).collect();
    table.write(column, &gaps, &values);
}

/// Of each gapped column on all the others. Every other one has an offset too.
fn regressions(table: &mut Table) -> Vec<Regression> {
    (0..GAPPED).for_each(|k| impute(table, k, 0));
    let of = |response: usize| {
        let others = (0..COLUMNS).filter(|&k| k != response).map(column);
        let features = Vec::from_iter([json!(1.0)].into_iter().chain(others));
        let mut description = regression(json!({"type": "gaussian"}), response, json!(features), None);
        description["rows"] = json!(["subtract", 1.0, ["missing", response]]);
        if response % 2 == 1 {
            description["offset"] = json!(["multiply", 1e-3, ["multiply", column(0), column(4)]]);
        }
        let mut model: Regression = parse(description);
        model.prepare(table);
        model
    };
    (0..GAPPED).map(of).collect()
}

#[test]
fn they_follow_the_imputations_and_do_not_depend_on_their_history() {
    // The second is too large to be kept.
    [1300, MOST_KEPT / COLUMNS].into_iter().for_each(check_on_so_many_rows);
}

fn check_on_so_many_rows(rows: usize) {
    let columns = columns(rows);
    let slices: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
    let mut table = Table::new(&slices);
    let models = regressions(&mut table);
    let (shared, mut sums) = (CrossProducts::new(&models, &table), Sums::default());
    for round in 1..12 {
        let k = round % GAPPED;
        let found = shared.fit(k, &models[k], &table, &mut sums).unwrap();
        let own = models[k].least_squares(&mut models[k].data(&table, None), &[], Purpose::Analysis).unwrap();
        assert_close("coefficients", &found.coefficients, &own.coefficients, 1e-9);
        assert_close("factor", found.factor.lower().values(), own.factor.lower().values(), 1e-9);
        assert_close("sums", &[found.sum_of_squares, found.count], &[own.sum_of_squares, own.count], 1e-9);
        let afresh = shared.fit(k, &models[k], &table, &mut Sums::default()).unwrap();
        assert_eq!(found.coefficients, afresh.coefficients);
        (0..round % 3).for_each(|more| impute(&mut table, (k + more) % GAPPED, round as u64));
    }
}

#[test]
fn a_repeated_predictor_or_an_exact_fit_is_left_to_the_careful_way() {
    for (copy, original) in [(8, 9), (9, 0)] {
        let mut columns = columns(1300);
        columns[copy] = columns[original].iter().map(|x| if x.is_nan() { 0.0 } else { 2.0 * x }).collect();
        let slices: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
        let mut table = Table::new(&slices);
        let models = regressions(&mut table);
        let shared = CrossProducts::new(&models, &table);
        assert!(shared.has(0) && shared.fit(0, &models[0], &table, &mut Sums::default()).is_none());
    }
}
