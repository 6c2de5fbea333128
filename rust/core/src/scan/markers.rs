//! A block of markers, and its conversion to the numbers that a fit uses.

use crate::numeric::elementwise::{apply, extremes, sum};
use crate::numeric::wide;

/// bed-reader's code for a missing genotype.
const MISSING_CALL: i8 = -127;

/// A marker's value on one row, as it is stored.
pub trait Call: Copy + Sync {
    /// NaN if missing.
    fn value(self) -> f64;
}

impl Call for i8 {
    #[inline(always)]
    fn value(self) -> f64 {
        if self == MISSING_CALL { f64::NAN } else { f64::from(self) }
    }
}

impl Call for f64 {
    #[inline(always)]
    fn value(self) -> f64 {
        self
    }
}

/// One marker after another.
pub struct Markers<'a, T> {
    pub calls: &'a [T],
    pub rows: usize,
}

impl<T: Call> Markers<'_, T> {
    /// The number of markers.
    pub fn count(&self) -> usize {
        self.calls.len() / self.rows
    }

    /// Writes a marker, centred and divided by its range, with gaps at its mean. Returns the range,
    /// which is zero for a monomorphic marker, and the number of gaps.
    pub(super) fn standardise(&self, marker: usize, out: &mut [f64]) -> (f64, usize) {
        let calls = &self.calls[marker * self.rows..][..self.rows];
        let gaps = wide(
            #[inline(always)]
            || {
                out.iter_mut().zip(calls).for_each(|(out, call)| *out = call.value());
                out.iter().filter(|value| value.is_nan()).count()
            },
        );
        let (low, high) = extremes(out);
        if low >= high {
            out.fill(0.0);
            return (0.0, gaps);
        }
        let reciprocal = 1.0 / (high - low);
        let mut known = out.to_vec();
        apply(&mut known, move |value| if value.is_nan() { 0.0 } else { value - low });
        let mean = low + sum(&known) / (self.rows - gaps) as f64;
        apply(out, move |value| if value.is_nan() { 0.0 } else { (value - mean) * reciprocal });
        (high - low, gaps)
    }
}
