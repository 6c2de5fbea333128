//! What gaps take from their donors, on tables small enough to work by hand.

use serde_json::{Value, json};

use super::{Matching, Pool};
use crate::design::Table;
use crate::families::Parameters;
use crate::numeric::random::stream;
use crate::submodel::Regression;
use crate::testing::shares::{ALLOWED, Distribution};
use crate::testing::simulated::{column, parse, regression};

const Y: usize = 0;
const X: usize = 1;
const BASE: usize = 2;
const GAP: f64 = f64::NAN;

/// Many imputations of the gaps in `Y`. The response is predicted by `X`, with a standard deviation of 2.
fn imputations(matching: Value, response: Value, columns: &[&[f64]], count: u64) -> Vec<Vec<f64>> {
    let mut description = regression(json!({"type": "gaussian"}), Y, json!([column(X)]), None);
    description["response"] = response;
    description["rows"] = json!(["subtract", 1.0, ["missing", Y]]);
    let (model, matching): (Regression, Matching) = (parse(description), parse(matching));
    let parameters = Parameters { coefficients: vec![1.0], variance: 4.0, ..Parameters::default() };
    let table = Table::new(columns);
    // Every other imputation draws from a kept pool, which must make no difference.
    let draw = |number: u64| {
        let (regression, stream) = ((&model, &parameters), &mut stream(1, &[number]));
        let pool = Pool::new(regression, &table, Y, usize::MAX, stream).filter(|_| number % 2 == 1);
        matching.values(regression, pool.as_ref(), &table, Y, &table.gaps(Y), stream)
    };
    (0..count).map(|number| draw(number).unwrap()).collect()
}

/// The values that a gap ever takes, rising.
fn taken(imputations: &[Vec<f64>], gap: usize) -> Vec<f64> {
    let mut values: Vec<f64> = imputations.iter().map(|values| values[gap]).collect();
    values.sort_by(f64::total_cmp);
    values.dedup();
    values
}

fn plain(recording: Value) -> Value {
    json!({"recording": recording, "relative": false})
}

#[test]
fn a_far_gap_takes_a_residual_and_is_recorded_like_the_rest() {
    // The residuals are -1, 0 and 2. Far is more than 1 away.
    let y = [4.0, 5.0, 7.0, GAP, GAP, GAP, GAP];
    let x = [5.0, 5.0, 5.0, 5.875, 6.25, 19.75, -0.25];
    let found = |recording| imputations(plain(recording), column(Y), &[&y, &x], 200);

    let exact = found(json!({"ends": [null, null]}));
    assert_eq!(taken(&exact, 0), [4.0, 5.0, 7.0]);
    assert_eq!(taken(&exact, 1), [5.25, 6.25, 8.25]);
    assert_eq!(taken(&exact, 3), [-1.25, -0.25, 1.75]);

    let whole = found(json!({"step": [1, 1], "ends": [0, 21]}));
    assert_eq!(taken(&whole, 1), [5.0, 6.0, 8.0]);
    assert_eq!(taken(&whole, 2), [19.0, 20.0, 21.0]);
    assert_eq!(taken(&whole, 3), [0.0, 2.0]);

    let donors_only = found(Value::Null);
    (0..4).for_each(|gap| assert_eq!(taken(&donors_only, gap), [4.0, 5.0, 7.0]));
}

#[test]
fn a_far_gap_takes_its_residual_on_the_scale_of_the_response() {
    let (y, x) = ([4.0, 9.0, GAP, GAP], [2.0, 2.0, 2.5, 6.0]);
    let mut matching = plain(json!({"ends": [null, null]}));
    matching["inverse"] = json!(["power", column(Y), 2.0]);
    let found = imputations(matching, json!(["sqrt", column(Y)]), &[&y, &x], 200);
    assert_eq!(taken(&found, 0), [4.0, 9.0]);
    assert_eq!(taken(&found, 1), [36.0, 49.0]);
}

#[test]
fn a_relative_response_is_added_to_the_base_of_the_gap() {
    // The changes are 1 and 3.
    let (y, x, base) = ([GAP, 11.0, GAP, 23.0], [2.5, 2.0, 7.0, 2.0], [100.0, 10.0, 200.0, 20.0]);
    let inverse = json!(["add", column(Y), column(BASE)]);
    let matching = json!({"recording": {"ends": [null, null]}, "inverse": inverse, "relative": true});
    let found = imputations(matching, json!(["subtract", column(Y), column(BASE)]), &[&y, &x, &base], 200);
    assert_eq!(taken(&found, 0), [101.0, 103.0]);
    assert_eq!(taken(&found, 1), [206.0, 208.0]);
}

#[test]
fn donors_are_resampled_for_each_imputation() {
    const DONORS: u32 = 8;
    const GAPS: u32 = 30;
    // All predictions are equal, and a quarter of the donors are ones.
    let y: Vec<f64> =
        (0..DONORS + GAPS).map(|row| if row < DONORS { f64::from(row < 2) } else { GAP }).collect();
    let found = imputations(plain(Value::Null), column(Y), &[&y, &vec![0.0; y.len()]], 20_000);
    let ones: Vec<f64> = found.iter().map(|values| values.iter().sum()).collect();

    let binomial = |k: u32, n: u32, p: f64| {
        let ways: f64 = (0..k).map(|i| f64::from(n - i) / f64::from(i + 1)).product();
        ways * p.powi(k as i32) * (1.0 - p).powi((n - k) as i32)
    };
    let resampled = |k| {
        let given =
            |kept| binomial(kept, DONORS, 0.25) * binomial(k, GAPS, f64::from(kept) / f64::from(DONORS));
        (f64::from(k), (0..=DONORS).map(given).sum())
    };
    assert!(Distribution::new((0..=GAPS).map(resampled)).errors(&ones) < ALLOWED);
    let fixed = |k| (f64::from(k), binomial(k, GAPS, 0.25));
    assert!(Distribution::new((0..=GAPS).map(fixed)).errors(&ones) > ALLOWED);
}
