//! A thread's copy of a column that it has written to.
//!
//! A copy of every column for every thread would be most of a large run's memory, though a step reads only a
//! few. So a column that is not in use can be put away as the values of its gaps, and is rebuilt when next read.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::numeric::gather;

pub struct Written<'a> {
    observed: &'a [f64],
    /// Empty while it is put away.
    whole: OnceLock<Vec<f64>>,
    /// Its gaps, if it was not written to since they were taken.
    cells: Option<Cells>,
    /// Whether it is more than a few gaps laid over the observed values, as a working column is.
    is_dense: bool,
    is_in_use: AtomicBool,
}

impl<'a> Written<'a> {
    pub fn new(observed: &'a [f64]) -> Self {
        Self {
            observed,
            whole: observed.to_vec().into(),
            cells: None,
            is_dense: false,
            is_in_use: true.into(),
        }
    }

    pub fn values(&self) -> &[f64] {
        self.is_in_use.store(true, Relaxed);
        self.whole.get_or_init(|| self.cells.as_ref().expect("it was put away").over(self.observed))
    }

    pub fn values_mut(&mut self) -> &mut [f64] {
        self.values();
        self.cells = None;
        self.whole.get_mut().expect("it was just read")
    }

    /// Puts it away, unless it was read or written since the last call.
    pub fn put_away_if_idle(&mut self) {
        if self.is_in_use.swap(false, Relaxed) || self.is_dense {
            return;
        }
        if let Some(whole) = self.whole.get() {
            self.cells = self.cells.take().or_else(|| Cells::of(self.observed, whole));
            self.is_dense = self.cells.is_none();
            if !self.is_dense {
                self.whole.take();
            }
        }
    }

    #[cfg(test)]
    fn is_put_away(&self) -> bool {
        self.whole.get().is_none()
    }
}

struct Cells {
    rows: Vec<u32>,
    values: Vec<f64>,
}

impl Cells {
    /// Unless an observed value has changed, or most rows are gaps.
    fn of(observed: &[f64], whole: &[f64]) -> Option<Self> {
        let count = observed.iter().filter(|value| value.is_nan()).count();
        if 2 * count > observed.len() {
            return None;
        }
        // There is no branch, as gaps are often random.
        let (mut rows, mut next, mut is_intact) = (vec![0; count + 1], 0, true);
        for (row, (given, value)) in (0..).zip(observed.iter().zip(whole)) {
            rows[next] = row;
            next += usize::from(given.is_nan());
            is_intact &= given.is_nan() | (given.to_bits() == value.to_bits());
        }
        rows.truncate(count);
        is_intact.then(|| Self { values: gather(whole, &rows), rows })
    }

    fn over(&self, observed: &[f64]) -> Vec<f64> {
        let mut whole = observed.to_vec();
        self.rows.iter().zip(&self.values).for_each(|(&row, &value)| whole[row as usize] = value);
        whole
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn putting_a_column_away_loses_nothing(
            observed in prop::collection::vec(prop_oneof![1 => Just(f64::NAN), 3 => -1.0..1.0], 1..30),
            actions in prop::collection::vec((0..4, 0usize..30, -1.0..1.0), 0..40),
        ) {
            let (mut column, mut plain) = (Written::new(&observed), observed.clone());
            let bits = |values: &[f64]| Vec::from_iter(values.iter().map(|value| value.to_bits()));
            for (action, row, value) in actions {
                let row = row % observed.len();
                match action {
                    // Mostly it is gaps that are written.
                    0 if observed[row].is_nan() || value > 0.8 => (column.values_mut()[row], plain[row]) = (value, value),
                    1 => prop_assert_eq!(bits(column.values()), bits(&plain)),
                    _ => column.put_away_if_idle(),
                }
            }
            prop_assert_eq!(bits(column.values()), bits(&plain));
        }
    }

    #[test]
    fn only_an_idle_column_of_imputed_gaps_is_put_away() {
        let observed = [1.0, f64::NAN, 3.0];
        for (row, is_a_gap) in [(1, true), (2, false)] {
            let mut column = Written::new(&observed);
            column.values_mut()[row] = 2.0;
            column.put_away_if_idle();
            assert!(!column.is_put_away());
            column.put_away_if_idle();
            assert_eq!(column.is_put_away(), is_a_gap);
        }
    }
}
