//! A table with a column of every kind, and regressions on it, written as the front end writes them.
//!
//! No response depends on a predictor, so a point with sizeable coefficients is far from the maximum.

use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::numeric::random::{Stream, below, standard_normal, stream, uniform};

/// Normal, with a mean and a spread that standardising must undo.
pub const X: usize = 0;
/// Zero or one.
pub const Z: usize = 1;
pub const OFFSET: usize = 2;
/// Between 1 and 4.
pub const MEASURE: usize = 3;
/// From 1 to 6.
pub const COUNT: usize = 4;
/// From 0 to 3.
pub const LEVEL: usize = 5;
/// From 1 to 20, and so often tied.
pub const TIME: usize = 6;
/// Zero or one; always zero after time 16.
pub const EVENT: usize = 7;
/// Before `TIME`, and often equal to another row's.
pub const ENTRY: usize = 8;
/// From 0 to 2.
pub const STRATUM: usize = 9;
/// Codes of runs of 3, 3, 5 and 1 rows in turn.
pub const SUBJECT: usize = 10;

pub struct Simulated {
    pub columns: Vec<Vec<f64>>,
}

impl Simulated {
    pub fn new(rows: usize) -> Self {
        let stream = &mut stream(1, &[]);
        let mut columns = vec![vec![0.0; rows]; SUBJECT + 1];
        let indicator = |share: f64, stream: &mut Stream| f64::from(u8::from(uniform(stream) < share));
        for row in 0..rows {
            let time = 1 + below(20, stream);
            let subject = 4 * (row / 12) + [0, 0, 0, 1, 1, 1, 2, 2, 2, 2, 2, 3][row % 12];
            let values = [
                (X, 3.0 + 2.0 * standard_normal(stream)),
                (Z, indicator(0.4, stream)),
                (OFFSET, uniform(stream) - 0.5),
                (MEASURE, 1.0 + 3.0 * uniform(stream)),
                (COUNT, 1.0 + below(6, stream) as f64),
                (LEVEL, below(4, stream) as f64),
                (TIME, time as f64),
                (EVENT, indicator(if time <= 16 { 0.6 } else { 0.0 }, stream)),
                (ENTRY, below(time, stream) as f64),
                (STRATUM, below(3, stream) as f64),
                (SUBJECT, subject as f64),
            ];
            for (column, value) in values {
                columns[column][row] = value;
            }
        }
        Self { columns }
    }

    pub fn slices(&self) -> Vec<&[f64]> {
        self.columns.iter().map(Vec::as_slice).collect()
    }

    /// No weights, whole ones as in a resample, and fractions. A subject's rows share a weight, and
    /// some are zero.
    pub fn weightings(&self) -> [Option<Vec<f64>>; 3] {
        let cycling = |weights: [f64; 5]| {
            self.columns[SUBJECT].iter().map(|&code| weights[code as usize % 5]).collect()
        };
        [None, Some(cycling([1.0, 3.0, 0.0, 2.0, 1.0])), Some(cycling([0.25, 1.75, 0.5, 0.0, 2.5]))]
    }
}

/// Three points whose coordinates lie between -0.8 and 0.8.
pub fn points(size: usize) -> [Vec<f64>; 3] {
    let stream = &mut stream(2, &[]);
    [(); 3].map(|()| (0..size).map(|_| 1.6 * uniform(stream) - 0.8).collect())
}

pub fn column(number: usize) -> Value {
    json!(["column", number])
}

/// An intercept, `X` and `Z`.
pub fn features() -> Value {
    json!([1.0, column(X), column(Z)])
}

pub fn regression(family: Value, response: usize, features: Value, offset: Option<usize>) -> Value {
    json!({
        "label": "",
        "family": family,
        "response": column(response),
        "features": features,
        "offset": offset.map(column),
    })
}

pub fn cox_family(ties: &str, entry: Option<usize>, stratum: Option<usize>) -> Value {
    json!({
        "type": "cox",
        "time": column(TIME),
        "entry": entry.map(column),
        "stratum": stratum.map(column),
        "ties": ties,
    })
}

pub fn parse<T: DeserializeOwned>(value: Value) -> T {
    serde_json::from_value(value).unwrap()
}

/// The first half of the rows all leave before any of the second half enters. The second half's
/// offset is `gap` and the first's is zero, which changes no risk set's shares.
pub fn two_cohorts(rows: usize, gap: f64) -> Simulated {
    let mut data = Simulated::new(rows);
    data.columns[OFFSET].fill(0.0);
    data.columns[OFFSET][rows / 2..].fill(gap);
    for column in [TIME, ENTRY] {
        data.columns[column][rows / 2..].iter_mut().for_each(|time| *time += 30.0);
    }
    data
}
