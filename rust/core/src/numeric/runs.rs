//! Picking out most of a column's rows, eight at a time.

use super::gather_with;
use super::lanes::wide;

const WIDTH: usize = 8;

/// Rising rows as runs of neighbours. Each is copied at full width, and the next overwrites the excess.
#[derive(Clone)]
pub struct Runs<'a> {
    pub rows: &'a [u32],
    /// Each run's first row, and its place in `rows`.
    starts: Vec<(u32, u32)>,
    /// The rows from here on are too near the end for a full copy.
    tail: usize,
}

impl<'a> Runs<'a> {
    /// Finds the runs in strictly rising rows.
    pub fn new(rows: &'a [u32]) -> Self {
        let (mut starts, mut place) = (Vec::with_capacity(rows.len() / 2), 0);
        while let Some(next) = rows[place..].first_chunk::<WIDTH>() {
            starts.push((next[0], place as u32));
            place += (0..).zip(next).filter(|&(step, &row)| row == next[0] + step).count();
        }
        Self { rows, starts, tail: place }
    }

    /// Writes `operation` of the values on the rows.
    #[inline(always)]
    pub fn read(&self, values: &[f64], out: &mut [f64], operation: impl Fn(f64) -> f64) {
        wide(
            #[inline(always)]
            || {
                for &(row, place) in &self.starts {
                    let mut copied = [0.0; WIDTH];
                    copied.copy_from_slice(&values[row as usize..][..WIDTH]);
                    for value in &mut copied {
                        *value = operation(*value);
                    }
                    out[place as usize..][..WIDTH].copy_from_slice(&copied);
                }
            },
        );
        gather_with(values, &self.rows[self.tail..], &mut out[self.tail..], |_, value| operation(value));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn runs_read_what_a_gather_does(marks in prop::collection::vec(0..5, 0..60)) {
            let rows: Vec<u32> = (0..).zip(&marks).filter(|(_, mark)| **mark > 0).map(|(row, _)| row).collect();
            let values: Vec<f64> = (0..marks.len()).map(|row| row as f64).collect();
            let mut out = vec![0.0; rows.len()];
            Runs::new(&rows).read(&values, &mut out, |value| -value);
            prop_assert!(out.iter().zip(&rows).all(|(value, &row)| *value == -f64::from(row)));
        }
    }
}
