//! `lacunar._core`: conversion, the GIL and one error mapping. Models and plans arrive as JSON.

mod fits;
mod function;
mod new_rows;
mod prediction;
mod scan;

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;
use std::sync::{Mutex, PoisonError};

use lacunar_core::chains::{self, Chain};
use lacunar_core::design::{Expr, Table};
use lacunar_core::error::{Cause, Result};
use lacunar_core::numeric::workers::Workers;
use numpy::{
    IntoPyArray, PyArray1, PyReadonlyArray1, PyReadonlyArray2, PyReadwriteArray2, PyUntypedArrayMethods,
};
use pyo3::exceptions::{PyException, PyValueError};
use pyo3::prelude::*;
use serde::de::DeserializeOwned;

pyo3::create_exception!(
    _core,
    Failure,
    PyException,
    "Has the cause, and the label of the regression at fault."
);

/// A sweep makes many short-lived vectors, on which the system allocator spends a sixth of its time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

type Columns<'py> = Vec<PyReadonlyArray1<'py, f64>>;
type Array<'py> = Bound<'py, PyArray1<f64>>;

fn parse<T: DeserializeOwned>(json: &str) -> PyResult<T> {
    serde_json::from_str(json).map_err(|error| PyValueError::new_err(error.to_string()))
}

fn slices<'a>(columns: &'a Columns) -> PyResult<Vec<&'a [f64]>> {
    columns.iter().map(|column| Ok(column.as_slice()?)).collect()
}

fn rows_of<'a>(cells: &'a PyReadonlyArray2<f64>) -> PyResult<Vec<&'a [f64]>> {
    let (count, width, cells) = (cells.shape()[0], cells.shape()[1], cells.as_slice()?);
    Ok((0..count).map(|set| &cells[set * width..][..width]).collect())
}

/// The message and place of the latest panic, on whichever thread.
static LAST_PANIC: Mutex<String> = Mutex::new(String::new());

/// Turns a panic into an ordinary exception. pyo3's own would escape `except Exception`.
fn guarded<T>(work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| {
        let message = LAST_PANIC.lock().unwrap_or_else(PoisonError::into_inner).clone();
        Err(Failure::new_err(("Panic", message)))
    })
}

/// Runs `work` without the GIL. Meanwhile this thread answers Ctrl-C and calls `progress`.
fn released<T: Send>(
    py: Python,
    threads: usize,
    progress: Option<Py<PyAny>>,
    work: impl FnOnce(&Workers) -> Result<T> + Send,
) -> PyResult<T> {
    let detached = || {
        let raised = Rc::new(RefCell::new(None));
        let caught = Rc::clone(&raised);
        let watch = Rc::new(move |done: u64| {
            let report = |py: Python| {
                py.check_signals()?;
                progress.iter().try_for_each(|progress| progress.call1(py, (done,)).map(drop))
            };
            Python::attach(report).map_err(|error| caught.replace(Some(error))).is_ok()
        });
        work(&Workers { threads, watch: Some(watch) }).map_err(|error| match (error.cause, raised.take()) {
            (Cause::Interrupted, Some(raised)) => raised,
            (cause, _) => Failure::new_err((format!("{cause:?}"), error.label)),
        })
    };
    let result = py.detach(|| guarded(detached));
    function::raised().map_or(result, Err)
}

/// The values of some expressions on every row.
#[pyfunction]
fn evaluate<'py>(py: Python<'py>, columns: Columns<'py>, expressions: &str) -> PyResult<Vec<Array<'py>>> {
    let columns = slices(&columns)?;
    let (table, expressions) = (Table::new(&columns), parse::<Vec<Expr>>(expressions)?);
    guarded(|| Ok(expressions.iter().map(|expr| expr.values(&table.all()).into_pyarray(py)).collect()))
}

/// The dot product of each row of `left` with each row of `right`, row by row.
#[pyfunction]
fn products<'py>(
    left: PyReadonlyArray2<'py, f64>,
    right: PyReadonlyArray2<'py, f64>,
) -> PyResult<Array<'py>> {
    let (py, left, right) = (left.py(), rows_of(&left)?, rows_of(&right)?);
    guarded(|| Ok(lacunar_core::numeric::products::every_pair(&left, &right).into_pyarray(py)))
}

/// A plan, prepared for the columns with which every call must be made.
#[pyclass(frozen)]
struct Plan(chains::Plan);

type Unexplained<'py> = (Bound<'py, PyArray1<u32>>, [Array<'py>; 6]);
type Advanced<'py> = (Array<'py>, Array<'py>, Array<'py>, Vec<(usize, usize)>);

/// Several vectors as one, each after its length. One array for a chain is far cheaper than one for a step.
fn packed(vectors: &[Vec<f64>]) -> Vec<f64> {
    vectors
        .iter()
        .flat_map(|vector| [vector.len() as f64].into_iter().chain(vector.iter().copied()))
        .collect()
}

fn unpacked(mut values: &[f64]) -> Vec<Vec<f64>> {
    std::iter::from_fn(|| {
        let length = *values.split_off_first()? as usize;
        Some(values.split_off(..length)?.to_vec())
    })
    .collect()
}

#[pymethods]
impl Plan {
    #[new]
    fn new(
        py: Python,
        columns: Columns,
        plan: &str,
        function: Option<Py<PyAny>>,
        threads: usize,
    ) -> PyResult<Self> {
        let (columns, mut plan) = (slices(&columns)?, parse::<chains::Plan>(plan)?);
        function.map(function::of).inspect(|function| plan.attach(function));
        released(py, threads, None, |workers| plan.prepare(&columns, workers))?;
        Ok(Self(plan))
    }

    #[getter]
    fn cells(&self) -> usize {
        self.0.cells()
    }

    /// Advances the chains whose numbers and memories are given, each in its row of `cells`.
    /// Returns each chain's packed memory and parameters, its trace, and the features that it left out.
    fn advance<'py>(
        &self,
        columns: Columns<'py>,
        mut cells: PyReadwriteArray2<'py, f64>,
        chains: Vec<(u64, PyReadonlyArray1<'py, f64>)>,
        sweeps: (u64, u64, u64),
        threads: usize,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Vec<Advanced<'py>>> {
        let (py, columns) = (cells.py(), slices(&columns)?);
        let (seed, first, end) = sweeps;
        let mut rest = cells.as_slice_mut()?;
        let chain = |(number, memory): (u64, PyReadonlyArray1<f64>)| {
            let memory = unpacked(memory.as_slice().ok()?);
            Some(Chain { number, memory, cells: rest.split_off_mut(..self.cells())? })
        };
        let chains = chains.into_iter().map(chain).collect::<Option<_>>();
        let chains = chains.ok_or_else(|| PyValueError::new_err("too few cells for these chains"))?;
        let done = released(py, threads, progress, |workers| {
            self.0.advance(&columns, chains, first..end, seed, workers)
        })?;
        let describe = |chain: chains::Progress| {
            (
                packed(&chain.memory).into_pyarray(py),
                packed(&chain.parameters).into_pyarray(py),
                chain.trace.into_pyarray(py),
                Vec::from_iter(chain.redundant),
            )
        };
        Ok(done.into_iter().map(describe).collect())
    }

    /// For each of some submodels: its rows, and then the other fields of its `Residuals`, in order.
    fn residuals<'py>(
        &self,
        columns: Columns<'py>,
        cells: PyReadonlyArray1<'py, f64>,
        submodels: Vec<usize>,
        most: usize,
    ) -> PyResult<Vec<Unexplained<'py>>> {
        let (py, columns, cells) = (cells.py(), slices(&columns)?, cells.as_slice()?);
        let found = released(py, 1, None, |workers| {
            workers.run(|| self.0.residuals(&columns, cells, &submodels, most))
        })?;
        let describe = |chains::Residuals { rows, features, eta, scores, information, responses, shapes }| {
            (
                rows.into_pyarray(py),
                [features, eta, scores, information, responses, shapes].map(|values| values.into_pyarray(py)),
            )
        };
        Ok(found.into_iter().map(describe).collect())
    }
}

/// Whether the core saves memory in a table of this shape.
#[pyfunction]
fn is_large(rows: usize, columns: usize) -> bool {
    lacunar_core::design::is_large(rows, columns)
}

/// The instruction set that the vector kernels use.
#[pyfunction]
fn vector_level() -> &'static str {
    lacunar_core::numeric::level_name()
}

#[pymodule]
mod _core {
    #[pymodule_export]
    #[expect(non_upper_case_globals)]
    const __version__: &str = env!("CARGO_PKG_VERSION");

    #[pymodule_export]
    use super::{Failure, Plan, evaluate, is_large, products, vector_level};

    #[pymodule_export]
    use super::fits::{baseline, baseline_influence, bootstrap, concordance, fit, influence};

    #[pymodule_export]
    use super::new_rows::Learnt;

    #[pymodule_export]
    use super::prediction::{Filler, fill_model, imputed_samples, lasso};

    #[pymodule_export]
    use super::scan::{bgen_index, fitted, marker_list, marker_values, score_scan, wald_scan};

    /// Panics are reported in an exception, and not on standard error. The hook is this library's alone.
    #[pymodule_init]
    fn init(_module: &pyo3::Bound<'_, pyo3::types::PyModule>) -> pyo3::PyResult<()> {
        std::panic::set_hook(Box::new(|panic| {
            *super::LAST_PANIC.lock().unwrap_or_else(std::sync::PoisonError::into_inner) = panic.to_string();
        }));
        Ok(())
    }
}
