//! A Python function as the core's `Function`. Its callers use one thread, as users' code need not allow more.

use std::cell::RefCell;
use std::sync::Arc;

use lacunar_core::imputers::{Function, Observed};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

thread_local!(static RAISED: RefCell<Option<PyErr>> = const { RefCell::new(None) });

#[derive(Debug)]
struct Callable(Py<PyAny>);

pub fn of(callable: Py<PyAny>) -> Arc<dyn Function> {
    Arc::new(Callable(callable))
}

/// What a function has raised on this thread since the last look.
pub fn raised() -> Option<PyErr> {
    RAISED.take()
}

impl Function for Callable {
    fn draw(
        &self,
        conditional: usize,
        observed: &Observed,
        missing: &[f64],
        seed: usize,
    ) -> Option<Vec<f64>> {
        // A bootstrap goes on after a failed replicate, but the first exception must end it.
        if RAISED.with_borrow(Option::is_some) {
            return None;
        }
        let call = |py: Python| -> PyResult<Vec<f64>> {
            let [x, y, missing] = [&observed.predictors, &observed.values, missing]
                .map(|values| PyArray1::from_slice(py, values));
            let values = self.0.bind(py).call1((conditional, x, y, missing, seed))?;
            Ok(values.extract::<PyReadonlyArray1<f64>>()?.as_array().to_vec())
        };
        Python::attach(call).map_err(|error| RAISED.set(Some(error))).ok()
    }
}
