//! What a run's chains have learnt, and its use on new rows.

use lacunar_core::chains::{self, Applying, Recovery};
use numpy::{IntoPyArray, PyReadonlyArray2};
use pyo3::prelude::*;

use crate::{Array, Columns, function, parse, released, rows_of, slices, unpacked};

#[pyclass(frozen)]
pub struct Learnt {
    learnt: chains::Learnt,
    applying: Applying,
}

#[pymethods]
impl Learnt {
    /// `cells` and the packed `parameters` have a row for each chain. `plans` are the recovery, the steps
    /// for new rows, and any function that those call.
    #[new]
    fn new(
        py: Python,
        columns: Columns,
        cells: PyReadonlyArray2<f64>,
        parameters: PyReadonlyArray2<f64>,
        plans: (String, String, Option<Py<PyAny>>),
        seed: u64,
        threads: usize,
    ) -> PyResult<Self> {
        let (columns, mut recovery, applying) =
            (slices(&columns)?, parse::<Recovery>(&plans.0)?, parse(&plans.1)?);
        plans.2.map(function::of).inspect(|function| recovery.attach(function));
        let chains =
            rows_of(&cells)?.into_iter().zip(rows_of(&parameters)?.into_iter().map(unpacked)).collect();
        let learnt = released(py, threads, None, |workers| recovery.learn(&columns, chains, seed, workers))?;
        Ok(Self { learnt, applying })
    }

    /// The cells of the first chains, one chain after another. `run` has their number, the sweeps and the seed.
    fn apply<'py>(
        &self,
        py: Python<'py>,
        columns: Columns<'py>,
        run: (usize, usize, u64),
        threads: usize,
        progress: Option<Py<PyAny>>,
    ) -> PyResult<Array<'py>> {
        let columns = slices(&columns)?;
        let work =
            |workers: &_| Ok(self.applying.clone().run(&self.learnt, &columns, run, workers)?.concat());
        Ok(released(py, threads, progress, work)?.into_pyarray(py))
    }
}
