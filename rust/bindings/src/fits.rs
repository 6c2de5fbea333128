//! Fits of analysis models, and what follows from them.

use lacunar_core::chains::{Bootstrap, Completions, Fitted, Plan, Replicate};
use lacunar_core::design::{Groups, Table};
use lacunar_core::error::Result;
use lacunar_core::models::{Analysis, VarianceParameters};
use lacunar_core::numeric::concordance::{Pairs, Ranking};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::{Array, Columns, parse, released, rows_of, slices};

/// Fits a model to the data completed by each row of `cells`, which fills the `gapped` columns.
#[pyfunction]
pub fn fit<'py>(
    columns: Columns<'py>,
    gapped: Vec<usize>,
    cells: PyReadonlyArray2<'py, f64>,
    model: &str,
    bootstrap: (Option<usize>, u64, u64),
    threads: usize,
    progress: Option<Py<PyAny>>,
) -> PyResult<Vec<Bound<'py, PyDict>>> {
    let (py, columns, model) = (cells.py(), slices(&columns)?, parse::<Analysis>(model)?);
    let sets = rows_of(&cells)?;
    let fits = released(py, threads, progress, |workers| {
        Completions::new(&Table::new(&columns), gapped).fit(&columns, &sets, &model, bootstrap, workers)
    })?;
    let describe = |Fitted { estimate, replicates }| {
        let fit = PyDict::new(py);
        fit.set_item("coefficients", estimate.coefficients.into_pyarray(py))?;
        fit.set_item("covariance", PyArray1::from_slice(py, estimate.covariance.values()))?;
        fit.set_item("aliased", estimate.aliased.into_pyarray(py))?;
        fit.set_item("diverging", estimate.diverging.into_pyarray(py))?;
        fit.set_item("components", estimate.components.into_pyarray(py))?;
        fit.set_item("loglik", estimate.loglik)?;
        fit.set_item("converged", estimate.converged)?;
        fit.set_item("replicates", replicates.concat().into_pyarray(py))?;
        if let Some(VarianceParameters { information, derivatives, adjustment }) =
            estimate.variance_parameters
        {
            let derivatives = derivatives.iter().flat_map(|matrix| matrix.values()).copied();
            fit.set_item("covariance_derivatives", PyArray1::from_iter(py, derivatives))?;
            fit.set_item("variance_information", PyArray1::from_slice(py, information.values()))?;
            if let Some(adjustment) = adjustment {
                fit.set_item("covariance_adjustment", PyArray1::from_slice(py, adjustment.values()))?;
            }
        }
        Ok(fit)
    };
    fits.into_iter().map(describe).collect()
}

/// A model's baseline hazard in one completed data set: the centres of the features, and a row
/// for each stratum and time in `points`.
#[pyfunction]
pub fn baseline<'py>(
    columns: Columns<'py>,
    gapped: Vec<usize>,
    cells: PyReadonlyArray1<'py, f64>,
    model: &str,
    points: Vec<(usize, f64)>,
) -> PyResult<(Array<'py>, Array<'py>)> {
    let work = |model: &Analysis, table: &Table| {
        model.baseline(table, None).map(|baseline| (baseline.at(&points), baseline.centres))
    };
    let (py, (rows, centres)) = (cells.py(), in_one_data_set(&columns, gapped, &cells, model, work)?);
    Ok((centres.into_pyarray(py), rows.into_pyarray(py)))
}

/// How much each row moves each coefficient in one completed data set, row after row.
#[pyfunction]
pub fn influence<'py>(
    columns: Columns<'py>,
    gapped: Vec<usize>,
    cells: PyReadonlyArray1<'py, f64>,
    model: &str,
) -> PyResult<Array<'py>> {
    let work = |model: &Analysis, table: &Table| {
        let (regression, repeats) = model.single(table);
        regression.influence(table, repeats.as_deref())
    };
    Ok(in_one_data_set(&columns, gapped, &cells, model, work)?.into_pyarray(cells.py()))
}

/// How much each row moves its stratum's log cumulative baseline hazard, time after time.
#[pyfunction]
pub fn baseline_influence<'py>(
    columns: Columns<'py>,
    gapped: Vec<usize>,
    cells: PyReadonlyArray1<'py, f64>,
    model: &str,
    times: Vec<f64>,
) -> PyResult<Array<'py>> {
    let work = |model: &Analysis, table: &Table| {
        let (regression, repeats) = model.single(table);
        regression.baseline_influence(table, repeats.as_deref(), &times)
    };
    Ok(in_one_data_set(&columns, gapped, &cells, model, work)?.into_pyarray(cells.py()))
}

fn in_one_data_set<T: Send>(
    columns: &Columns,
    gapped: Vec<usize>,
    cells: &PyReadonlyArray1<f64>,
    model: &str,
    work: impl FnOnce(&Analysis, &Table) -> Result<T> + Send,
) -> PyResult<T> {
    let (py, columns, cells) = (cells.py(), slices(columns)?, cells.as_slice()?);
    let mut model = parse::<Analysis>(model)?;
    let completed = || {
        let mut table = Table::new(&columns);
        Completions::new(&table, gapped).load(cells, &mut table);
        model.prepare(&table);
        work(&model, &table)
    };
    released(py, 1, None, |workers| workers.run(completed))
}

/// From each row's stratum, entry, exit, event, score and weight: the weight of the rows with which it is
/// concordant, and of all with which it is compared.
#[pyfunction]
pub fn concordance<'py>(py: Python<'py>, columns: Columns<'py>) -> PyResult<(Array<'py>, Array<'py>)> {
    let [strata, entry, exit, event, score, weight] = slices(&columns)?[..] else {
        return Err(PyValueError::new_err("concordance takes six columns"));
    };
    let count = || {
        let ranking = Ranking { entry, exit, event, score, weight };
        let mut pairs = vec![Pairs::default(); strata.len()];
        let strata = Groups::by_code((0..strata.len() as u32).collect(), strata);
        strata.iter().for_each(|rows| ranking.count(rows, &mut pairs));
        Ok(pairs)
    };
    let pairs = released(py, 1, None, |workers| workers.run(count))?;
    let column = |part: fn(&Pairs) -> f64| PyArray1::from_iter(py, pairs.iter().map(part));
    Ok((column(|pairs| pairs.concordant), column(|pairs| pairs.comparable)))
}

type Sample<'py> = (Bound<'py, PyArray1<u32>>, Option<Array<'py>>);

/// Resamples, imputes and analyses. `replicates` is the seed, the first one's number and the end.
#[pyfunction]
pub fn bootstrap<'py>(
    py: Python<'py>,
    columns: Columns<'py>,
    plan: (String, Option<Py<PyAny>>),
    settings: &str,
    replicates: (u64, u64, u64),
    threads: usize,
    progress: Option<Py<PyAny>>,
) -> PyResult<Vec<Sample<'py>>> {
    let (function, mut plan) = (plan.1, parse::<Plan>(&plan.0)?);
    function.map(crate::function::of).inspect(|function| plan.attach(function));
    let (columns, bootstrap) = (slices(&columns)?, parse::<Bootstrap>(settings)?);
    let (seed, first, end) = replicates;
    let done =
        released(py, threads, progress, |workers| bootstrap.run(&plan, &columns, first..end, seed, workers))?;
    let describe =
        |Replicate { rows, values }| (rows.into_pyarray(py), values.map(|values| values.into_pyarray(py)));
    Ok(done.into_iter().map(describe).collect())
}
