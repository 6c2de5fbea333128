//! Gaps that a function of the caller's draws. It is given the conditional's features, and nothing is fitted here.

use std::fmt::Debug;
use std::sync::Arc;

use serde::Deserialize;

use super::imputer::{Fit, Gaps, Imputer};
use crate::design::Table;
use crate::error::{Cause, Result};
use crate::numeric::gather;
use crate::numeric::random::rising_sample;
use crate::numeric::random::{Stream, below};

/// The caller's method.
pub trait Function: Debug + Send + Sync {
    /// A value for each gap; or `None`, which stops the run. `missing` is laid out as the observed predictors.
    fn draw(&self, conditional: usize, observed: &Observed, missing: &[f64], seed: usize)
    -> Option<Vec<f64>>;
}

/// The rows to learn from.
pub struct Observed {
    /// Feature after feature, and then the offset, which holds any random intercept.
    pub predictors: Vec<f64>,
    pub values: Vec<f64>,
}

#[derive(Clone, Debug, Deserialize)]
pub struct External {
    #[serde(skip)]
    function: Option<Arc<dyn Function>>,
}

/// New rows have steps of their own, so their fit carries the function too.
struct Learnt(Observed, Arc<dyn Function>);

impl External {
    fn learn(&self, gaps: Gaps, table: &Table, most: usize, stream: &mut Stream) -> Learnt {
        let rows = rising_sample(gaps.regression().0.rows_now(table), most, stream);
        let values = gather(table.column(gaps.columns[0]), &rows);
        let observed = Observed { predictors: predictors(gaps, table, &rows), values };
        Learnt(observed, self.function.clone().expect("a function was attached"))
    }
}

fn predictors(gaps: Gaps, table: &Table, rows: &[u32]) -> Vec<f64> {
    let (conditional, at) = (gaps.regression().0, table.at(rows));
    let offset =
        conditional.offset.as_ref().map_or_else(|| vec![0.0; rows.len()], |offset| offset.values(&at));
    conditional.features.iter().flat_map(|feature| feature.expr.values(&at)).chain(offset).collect()
}

impl Imputer for External {
    fn attach(&mut self, function: &Arc<dyn Function>) {
        self.function = Some(Arc::clone(function));
    }

    fn fit(&self, gaps: Gaps, table: &Table, most: usize, stream: &mut Stream) -> Result<Option<Fit>> {
        Ok(Some(Box::new(self.learn(gaps, table, most, stream))))
    }

    fn draw(
        &self,
        gaps: Gaps,
        fit: Option<&Fit>,
        table: &mut Table,
        _: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Result<()> {
        let own;
        let Learnt(observed, function) = match fit.and_then(|fit| fit.downcast_ref()) {
            Some(learnt) => learnt,
            None => {
                own = self.learn(gaps, table, usize::MAX, stream);
                &own
            }
        };
        let missing = predictors(gaps, table, &gaps.cells.firsts());
        let values = function.draw(gaps.conditional, observed, &missing, below(u32::MAX as usize, stream));
        let values = values.ok_or_else(|| Cause::Interrupted.at(""))?;
        gaps.write(table, gaps.columns[0], &gather(&values, gaps.cells.owners()))
    }
}
