//! Prediction models: the lasso, fill models, and imputed bootstrap samples.

use lacunar_core::chains::Plan;
use lacunar_core::prediction::{self, FillModel, Lasso, Path, Sample, Sampler};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::{Array, Columns, function, parse, released, rows_of, slices};

/// The penalties, the coefficients at each, and the cross-validated deviance at each.
#[pyfunction]
pub fn lasso<'py>(
    py: Python<'py>,
    columns: Columns<'py>,
    settings: &str,
    threads: usize,
) -> PyResult<[Array<'py>; 3]> {
    let (columns, lasso) = (slices(&columns)?, parse::<Lasso>(settings)?);
    let Path { penalties, coefficients, deviances } =
        released(py, threads, None, |workers| lasso.run(&columns, workers))?;
    Ok([penalties, coefficients, deviances].map(|values| values.into_pyarray(py)))
}

/// A fill model as JSON, from complete columns whose rows count as `weights` people.
#[pyfunction]
pub fn fill_model(
    columns: Columns,
    weights: PyReadonlyArray1<f64>,
    categories: Vec<bool>,
) -> PyResult<String> {
    let (py, columns, weights) = (weights.py(), slices(&columns)?, weights.as_slice()?);
    let learn = || Ok(FillModel::learn(&columns, weights, &categories));
    let model = released(py, 1, None, |workers| workers.run(learn))?;
    serde_json::to_string(&model).map_err(|error| PyValueError::new_err(error.to_string()))
}

#[pyclass(frozen)]
pub struct Filler(prediction::Filler);

#[pymethods]
impl Filler {
    #[new]
    fn new(model: &str, program: &str) -> PyResult<Self> {
        let filler = prediction::Filler::new(parse(model)?, parse(program)?);
        filler.is_whole().then_some(Self(filler)).ok_or_else(|| PyValueError::new_err("a damaged fill model"))
    }

    /// From columns by rows: how many copies each row gets, and each output on all the copies in turn.
    fn run<'py>(
        &self,
        values: PyReadonlyArray2<'py, f64>,
    ) -> PyResult<(Bound<'py, PyArray1<u32>>, Array<'py>)> {
        let (py, columns, rows) = (values.py(), rows_of(&values)?, values.shape()[1]);
        let (counts, outputs) =
            released(py, 1, None, |workers| workers.run(|| Ok(self.0.run(&columns, rows))))?;
        Ok((counts.into_pyarray(py), outputs.into_pyarray(py)))
    }
}

type Imputed<'py> = (Bound<'py, PyArray1<u32>>, Vec<Array<'py>>, Array<'py>);

/// Each sample's rows, columns and cells. `numbers` is the seed, the first one's number and the end.
#[pyfunction]
pub fn imputed_samples<'py>(
    py: Python<'py>,
    columns: Columns<'py>,
    plan: (String, Option<Py<PyAny>>),
    settings: &str,
    numbers: (u64, u64, u64),
    threads: usize,
) -> PyResult<Vec<Option<Imputed<'py>>>> {
    let (callback, mut plan) = (plan.1, parse::<Plan>(&plan.0)?);
    callback.map(function::of).inspect(|function| plan.attach(function));
    let (columns, sampler, (seed, first, end)) = (slices(&columns)?, parse::<Sampler>(settings)?, numbers);
    let samples =
        released(py, threads, None, |workers| sampler.run(&plan, &columns, first..end, seed, workers))?;
    let describe = |Sample { rows, columns, cells }| {
        let columns = columns.into_iter().map(|column| column.into_pyarray(py)).collect();
        (rows.into_pyarray(py), columns, cells.into_pyarray(py))
    };
    Ok(samples.into_iter().map(|sample| sample.map(describe)).collect())
}
