//! Marker scans. Each gives a row for each marker: its status, gaps, mean, lowest and highest values, then its test.

use lacunar_core::chains::Completions;
use lacunar_core::design::Table;
use lacunar_core::scan::{self, Calls, Markers, NullModel, Scanned, ScoreScan, WaldScan};
use lacunar_core::submodel::Regression;
use numpy::{IntoPyArray, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;

use super::{Array, Columns, parse, released, rows_of, slices};

#[derive(FromPyObject)]
enum Stored<'py> {
    Packed(PyReadonlyArray2<'py, u8>),
    Bytes(PyReadonlyArray2<'py, i8>),
    Dosages(PyReadonlyArray2<'py, f32>),
    Numbers(PyReadonlyArray2<'py, f64>),
}

/// The calls, how many subjects they have, and each row's place among those.
#[derive(FromPyObject)]
pub struct Genotypes<'py>(Stored<'py>, usize, Option<PyReadonlyArray1<'py, u32>>);

impl Genotypes<'_> {
    fn markers(&self) -> PyResult<Markers<'_>> {
        let calls = match &self.0 {
            Stored::Packed(calls) => Calls::Packed(calls.as_slice()?),
            Stored::Bytes(calls) => Calls::Bytes(calls.as_slice()?),
            Stored::Dosages(calls) => Calls::Dosages(calls.as_slice()?),
            Stored::Numbers(calls) => Calls::Numbers(calls.as_slice()?),
        };
        let places = self.2.as_ref().map(|places| places.as_slice()).transpose()?;
        Ok(Markers { calls, stored: self.1, places })
    }
}

fn flattened<Test, Values: IntoIterator<Item = f64>>(
    found: Vec<Scanned<Test>>,
    values: impl Fn(Test) -> Values,
) -> Vec<f64> {
    let row = |Scanned { status, summary, test }| {
        let head = [f64::from(status as u8), summary.gaps as f64, summary.mean, summary.low, summary.high];
        head.into_iter().chain(values(test))
    };
    found.into_iter().flat_map(row).collect()
}

/// Adds each marker to a Cox regression, in the data completed by each row of `cells`. Its test is its
/// coefficient and variance in each data set.
#[pyfunction]
pub fn wald_scan<'py>(
    columns: Columns<'py>,
    gapped: Vec<usize>,
    cells: PyReadonlyArray2<'py, f64>,
    model: &str,
    genotypes: Genotypes<'py>,
    threads: usize,
) -> PyResult<Array<'py>> {
    let (py, columns, model) = (cells.py(), slices(&columns)?, parse::<Regression>(model)?);
    let (sets, markers) = (rows_of(&cells)?, genotypes.markers()?);
    let count = sets.len();
    let found = released(py, threads, None, |workers| {
        let completions = Completions::new(&Table::new(&columns), gapped);
        WaldScan::new(&columns, &completions, sets, &model, workers)?.run(&markers, workers)
    })?;
    let values = |mut fits: Vec<(f64, f64)>| {
        fits.resize(count, (f64::NAN, f64::NAN));
        fits.into_iter().flat_map(<[f64; 2]>::from)
    };
    Ok(flattened(found, values).into_pyarray(py))
}

/// `null` has a row each for the residual, slope and spread, and then the basis. A marker's test is its step,
/// error, asymmetry and two tails.
#[pyfunction]
pub fn score_scan<'py>(
    null: PyReadonlyArray2<'py, f64>,
    group: PyReadonlyArray1<'py, u32>,
    strata_ends: PyReadonlyArray1<'py, u32>,
    genotypes: Genotypes<'py>,
    threads: usize,
) -> PyResult<Array<'py>> {
    let (py, rows, markers) = (null.py(), rows_of(&null)?, genotypes.markers()?);
    let null = NullModel {
        residual: rows[0],
        slope: rows[1],
        spread: rows[2],
        basis: rows[3..].to_vec(),
        group: group.as_slice()?,
        strata_ends: strata_ends.as_slice()?,
    };
    let found = released(py, threads, None, |workers| ScoreScan::new(null).run(&markers, workers))?;
    Ok(flattened(found, |test| [test.step, test.error, test.asymmetry, test.tails[0], test.tails[1]])
        .into_pyarray(py))
}

/// A regression's fitted mean on every row, and the slope of that in the linear predictor.
#[pyfunction]
pub fn fitted<'py>(
    py: Python<'py>,
    columns: Columns<'py>,
    model: &str,
) -> PyResult<(Array<'py>, Array<'py>)> {
    let (columns, model) = (slices(&columns)?, parse::<Regression>(model)?);
    let fit = released(py, 1, None, |workers| workers.run(|| scan::fitted(model, &Table::new(&columns))))?;
    Ok((fit.mean.into_pyarray(py), fit.slope.into_pyarray(py)))
}
