//! Marker scans. Each gives a row for each marker: its status, gaps, mean, lowest and highest values, then its test.

use std::path::PathBuf;

use lacunar_core::chains::Completions;
use lacunar_core::design::Table;
use lacunar_core::scan::files::labels::{Category, Labels};
use lacunar_core::scan::files::{Format, Reading, Records, bgen};
use lacunar_core::scan::{self, Calls, Markers, NullModel, Scanned, ScoreScan, WaldScan};
use lacunar_core::submodel::Regression;
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyList;

use super::{Array, Columns, parse, released, rows_of, slices};

/// The fields of Python's `Records`.
#[derive(FromPyObject)]
struct InFile<'py> {
    path: PathBuf,
    spans: PyReadonlyArray2<'py, u64>,
    first: usize,
    lead: usize,
    pgen_types: Option<PyReadonlyArray1<'py, u8>>,
    bgen_flags: Option<u32>,
}

#[derive(FromPyObject)]
enum Stored<'py> {
    File(InFile<'py>),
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
            Stored::File(InFile { path, spans, first, lead, pgen_types, bgen_flags }) => {
                let format = match pgen_types {
                    Some(types) => Format::Pgen(types.as_slice()?),
                    None => bgen_flags.map_or(Format::Bed, Format::Bgen),
                };
                let spans = spans.as_slice()?.as_chunks().0;
                Calls::File(Records { path, format, spans, first: *first, lead: *lead })
            }
            Stored::Bytes(calls) => Calls::Bytes(calls.as_slice()?),
            Stored::Dosages(calls) => Calls::Dosages(calls.as_slice()?),
            Stored::Numbers(calls) => Calls::Numbers(calls.as_slice()?),
        };
        let places = self.2.as_ref().map(|places| places.as_slice()).transpose()?;
        Ok(Markers { calls, stored: self.1, places })
    }
}

/// A fault in a file is a `ValueError` with its cause and any remedy, to which Python adds the file's name.
fn read<T>(reading: Reading<T>) -> PyResult<T> {
    reading.map_err(|error| PyValueError::new_err((error.cause, error.remedy)))
}

/// The names, the positions, and the levels and codes of the chromosome, the effect allele and the other.
type Labelled<'py> =
    (Bound<'py, PyList>, Bound<'py, PyArray1<i64>>, [(Vec<String>, Bound<'py, PyArray1<u32>>); 3]);

/// Levels are in order, and the codes follow them.
fn labelled(py: Python<'_>, labels: Labels) -> PyResult<Labelled<'_>> {
    let sorted = |Category { levels, mut codes }| {
        let mut ranks = vec![0; levels.len()];
        levels.values().zip(0..).for_each(|(&code, rank)| ranks[code as usize] = rank);
        codes.iter_mut().for_each(|code| *code = ranks[*code as usize]);
        (levels.into_keys().collect(), codes.into_pyarray(py))
    };
    Ok((PyList::new(py, labels.names())?, labels.positions.into_pyarray(py), labels.categories.map(sorted)))
}

/// The labels in a .bim or .pvar file.
#[pyfunction]
pub fn marker_list(py: Python<'_>, path: PathBuf) -> PyResult<Labelled<'_>> {
    labelled(py, read(released(py, 1, None, |workers| workers.run(|| Ok(Labels::listed_in(&path))))?)?)
}

/// The labels in a BGEN file, and the start and end of each marker's genotypes.
#[pyfunction]
pub fn bgen_index(
    py: Python<'_>,
    path: PathBuf,
    flags: u32,
    start: u64,
    count: usize,
    subjects: usize,
) -> PyResult<(Labelled<'_>, Bound<'_, PyArray1<u64>>)> {
    let index = || Ok(bgen::index(&path, flags, start, count, subjects));
    let (labels, spans) = read(released(py, 1, None, |workers| workers.run(index))?)?;
    Ok((labelled(py, labels)?, spans.into_pyarray(py)))
}

/// One marker after another, each on every row, with NaN in its gaps.
#[pyfunction]
pub fn marker_values<'py>(py: Python<'py>, genotypes: Genotypes<'py>) -> PyResult<Array<'py>> {
    let markers = genotypes.markers()?;
    let mut values = vec![0.0; markers.count() * markers.rows()];
    read(released(py, 1, None, |_| {
        let (mut reader, each) = (markers.reader(), values.chunks_mut(markers.rows()));
        Ok(each.enumerate().try_for_each(|(marker, out)| reader.values(marker, out)))
    })?)?;
    Ok(values.into_pyarray(py))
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
    Ok(flattened(read(found)?, values).into_pyarray(py))
}

/// `null` has a row each for the residual, slope and spread, and then the basis. A marker's test is its step,
/// error, asymmetry, reach and two tails.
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
    Ok(flattened(read(found)?, |test| {
        [test.step, test.error, test.asymmetry, test.reach, test.tails[0], test.tails[1]]
    })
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
