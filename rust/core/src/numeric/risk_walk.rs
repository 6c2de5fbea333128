//! Cox derivatives for several markers at once, one in each lane, by a walk backwards through time.
//!
//! A row's `point` is its covariates and then the marker. Its risk is the one stored with it, times
//! `exp(point·shifts)`. As rows join the risk set, the walk keeps the sums `S0`, `S1` and `S2` of `risk`,
//! `risk * point` and `risk * point point'`. At each moment with events, with `mean = S1 / S0`:
//!
//! ```text
//! score        += the events' points - events * mean
//! information  += events * (S2 / S0 - mean mean')
//! ```
//!
//! Efron's rule takes the sums part of the way back to what they were before the tied rows joined. The
//! marker's third and fourth cumulants over the risk sets are the next two derivatives of its information.

use std::ops::Range;

use pulp::Simd;

use super::elementwise::{SMALL, exp_lanes, exp_small};
use super::lanes::Lanes;

/// Entries whose risks are computed together, and are still in the first cache when they join.
const BATCH: usize = 64;

/// A time with events. The entries up to `end` have joined the risk set, those from `tied` on as events.
pub struct Stop {
    pub tied: u32,
    pub end: u32,
    /// Whether the tied events leave one by one, as in Efron's rule.
    pub efron: bool,
    /// Whether the sums start from zero after it, as at the end of a stratum.
    pub last: bool,
}

/// Rows in the order in which they join the risk set. One with a negative risk leaves it.
#[derive(Default)]
pub struct Walk {
    /// Each entry's row, at which its markers are read.
    pub rows: Vec<u32>,
    /// Each entry's covariates, then its risk at the coefficients from which all others are measured.
    pub entries: Vec<f64>,
    /// The largest size of each covariate.
    pub largest_sizes: Vec<f64>,
    /// Latest first, within each stratum.
    pub stops: Vec<Stop>,
}

/// How many markers a pass takes.
pub fn lanes() -> usize {
    fn kernel<S: Simd>(_: S) -> usize {
        S::F64_LANES
    }
    dispatch!(kernel())
}

/// How many values a pass gives each marker, with `size` coefficients: a place for the total risk, the
/// gradient, the information's lower triangle, and the marker's third and fourth cumulants.
pub const fn outputs(size: usize) -> usize {
    3 + size + size * (size + 1) / 2
}

struct Task<'a> {
    walk: &'a Walk,
    markers: &'a [f64],
    shifts: Option<&'a [f64]>,
    risks: &'a mut [f64],
    /// The entry whose risk comes first in `risks`.
    first: usize,
}

impl Walk {
    /// Writes each lane's [`outputs`] to `out`, at the stored risks' coefficients plus `shifts`.
    ///
    /// Every argument has its lanes side by side, and the marker is the last coefficient. With no
    /// `shifts` it needs no exponentials, and gives the cumulants in place of the covariates' information.
    /// Markers lie between -1 and 1, and `risks` is room for every entry's lanes.
    pub fn pass(&self, markers: &[f64], shifts: Option<&[f64]>, risks: &mut [f64], out: &mut [f64]) {
        // Arrays of a literal size live in registers.
        #[inline(always)]
        fn kernel<S: Simd, const N: usize, const SIZE: usize>(simd: S, task: Task, out: &mut [f64]) {
            let zero = Lanes::splat(simd, 0.0);
            task.run([zero; N], [zero; SIZE], out);
        }
        #[inline(always)]
        fn any<S: Simd>(simd: S, task: Task, out: &mut [f64]) {
            let (zero, size) = (Lanes::splat(simd, 0.0), task.walk.largest_sizes.len() + 1);
            task.run(vec![zero; outputs(size)], vec![zero; size], out);
        }
        let task = Task { walk: self, markers, shifts, risks, first: 0 };
        macro_rules! sized {
            ($($size:literal)*) => {
                match self.largest_sizes.len() + 1 {
                    $($size => {
                        #[inline(always)]
                        fn fixed<S: Simd>(simd: S, task: Task, out: &mut [f64]) {
                            kernel::<S, { outputs($size) }, $size>(simd, task, out);
                        }
                        dispatch!(fixed(task, out))
                    })*
                    _ => dispatch!(any(task, out)),
                }
            };
        }
        sized!(1 2 3 4 5 6);
    }
}

trait Store<S: Simd>: AsRef<[Lanes<S>]> + AsMut<[Lanes<S>]> + Clone {}
impl<S: Simd, T: AsRef<[Lanes<S>]> + AsMut<[Lanes<S>]> + Clone> Store<S> for T {}

impl Task<'_> {
    #[inline(always)]
    fn run<S: Simd>(self, zeros: impl Store<S>, mut point: impl Store<S>, out: &mut [f64]) {
        let Some(shifts) = self.shifts else { return self.walk::<S, false>(zeros, point, out) };
        for (shift, given) in point.as_mut().iter_mut().zip(shifts.chunks_exact(S::F64_LANES)) {
            *shift = Lanes::load(shift.simd, given);
        }
        self.walk::<S, true>(zeros, point, out);
    }

    /// Puts the risks of these entries at the start of `risks`.
    #[inline(always)]
    fn weigh<S: Simd>(&mut self, span: Range<usize>, shifts: &[Lanes<S>]) {
        let zero = shifts[0].constant(0.0);
        let mut largest = zero;
        for (shift, &size) in shifts.iter().zip(self.walk.largest_sizes.iter().chain(&[1.0])) {
            largest = shift.abs().mul_add(zero.constant(size), largest);
        }
        self.first = span.start;
        // Each lane chooses for itself, so that a marker's result does not depend on its neighbours.
        if largest.if_below(SMALL, zero, zero.constant(1.0)).sum() == 0.0 {
            self.write_risks(
                span,
                shifts,
                #[inline(always)]
                |eta| exp_small(eta),
            );
        } else {
            self.write_risks(
                span,
                shifts,
                #[inline(always)]
                |eta| largest.if_below(SMALL, exp_small(eta), exp_lanes(eta)),
            );
        }
    }

    /// A separate loop lets several exponentials run at once.
    #[inline(always)]
    fn write_risks<S: Simd>(
        &mut self,
        span: Range<usize>,
        shifts: &[Lanes<S>],
        exp: impl Fn(Lanes<S>) -> Lanes<S>,
    ) {
        let (last, markers) = (shifts.len() - 1, S::as_simd_f64s(self.markers).0);
        let entries = self.walk.entries[span.start * shifts.len()..]
            .chunks_exact(shifts.len())
            .zip(&self.walk.rows[span]);
        for (risk, (entry, &row)) in S::as_mut_simd_f64s(self.risks).0.iter_mut().zip(entries) {
            let mut eta = shifts[last].with(markers[row as usize]) * shifts[last];
            for j in 0..last {
                eta = eta.constant(entry[j]).mul_add(shifts[j], eta);
            }
            *risk = (exp(eta) * entry[last]).raw;
        }
    }

    /// Adds these entries to the risk set's `sums`.
    #[inline(always)]
    fn join<S: Simd, const SHIFTED: bool>(
        &self,
        span: Range<usize>,
        sums: &mut [Lanes<S>],
        point: &mut [Lanes<S>],
    ) {
        let (size, markers, risks) =
            (point.len(), S::as_simd_f64s(self.markers).0, S::as_simd_f64s(self.risks).0);
        let entries = self.walk.entries[span.start * size..].chunks_exact(size);
        for (entry, (&row, &risk)) in
            entries.zip(self.walk.rows[span.clone()].iter().zip(&risks[span.start - self.first..]))
        {
            for (value, &x) in point.iter_mut().zip(entry) {
                *value = value.constant(x);
            }
            let risk = if SHIFTED { point[0].with(risk) } else { point[size - 1] };
            point[size - 1].raw = markers[row as usize];
            add_row::<S, SHIFTED>(sums, risk, point);
        }
    }

    #[inline(always)]
    fn walk<S: Simd, const SHIFTED: bool>(
        mut self,
        zeros: impl Store<S>,
        mut point: impl Store<S>,
        out: &mut [f64],
    ) {
        let (zero, size, markers) =
            (zeros.as_ref()[0], point.as_ref().len(), S::as_simd_f64s(self.markers).0);
        // The totals stay in memory, which leaves the registers to the sums.
        let (mut sums, mut totals, mut before) =
            (zeros.clone(), zeros.as_ref().to_vec(), zeros.as_ref().to_vec());
        let (totals, mut next) = (&mut totals[..zeros.as_ref().len()], 0);
        let (shifts, mut weighed) = (point.clone(), 0);
        for (number, &Stop { tied, end, efron, last }) in self.walk.stops.iter().enumerate() {
            let (tied, end, events) = (tied as usize, end as usize, f64::from(end - tied));
            if SHIFTED && end > weighed {
                let ends = self.walk.stops[number..].iter().map(|stop| stop.end as usize);
                weighed = ends.take_while(|&end| end <= next + BATCH).last().unwrap_or(end);
                self.weigh(next..weighed, shifts.as_ref());
            }
            self.join::<S, SHIFTED>(next..if efron { tied } else { end }, sums.as_mut(), point.as_mut());
            if efron {
                before.copy_from_slice(sums.clone().as_ref());
                self.join::<S, SHIFTED>(tied..end, sums.as_mut(), point.as_mut());
                for gone in 0..end - tied {
                    let mut part = sums.clone();
                    for (part, before) in part.as_mut().iter_mut().zip(&before[..totals.len()]) {
                        *part = (*before - *part).mul_add(zero.constant(gone as f64 / events), *part);
                    }
                    add_moment::<S, SHIFTED>(totals, part.as_ref(), 1.0, point.as_mut());
                }
            } else {
                add_moment::<S, SHIFTED>(totals, sums.as_ref(), events, point.as_mut());
            }
            for entry in tied..end {
                for (total, &x) in totals[1..size].iter_mut().zip(&self.walk.entries[entry * size..]) {
                    *total = *total + x;
                }
                totals[size] = totals[size] + zero.with(markers[self.walk.rows[entry] as usize]);
            }
            if last {
                sums.clone_from(&zeros);
            }
            next = end;
        }
        for (total, out) in totals.iter().zip(out.chunks_exact_mut(S::F64_LANES)) {
            total.store(out);
        }
    }
}

#[inline(always)]
fn add_row<S: Simd, const SHIFTED: bool>(sums: &mut [Lanes<S>], risk: Lanes<S>, point: &[Lanes<S>]) {
    let (size, end) = (point.len(), sums.len());
    sums[0] = sums[0] + risk;
    for i in 0..size {
        let weighted = risk * point[i];
        sums[1 + i] = sums[1 + i] + weighted;
        for (j, other) in point.iter().enumerate() {
            if j <= i && (SHIFTED || i == size - 1) {
                let place = 1 + size + i * (i + 1) / 2 + j;
                sums[place] = weighted.mul_add(*other, sums[place]);
            }
        }
    }
    if !SHIFTED {
        let cube = risk * point[size - 1] * point[size - 1] * point[size - 1];
        sums[end - 2] = sums[end - 2] + cube;
        sums[end - 1] = cube.mul_add(point[size - 1], sums[end - 1]);
    }
}

#[inline(always)]
fn add_moment<S: Simd, const SHIFTED: bool>(
    totals: &mut [Lanes<S>],
    sums: &[Lanes<S>],
    events: f64,
    means: &mut [Lanes<S>],
) {
    let (size, end, events) = (means.len(), sums.len(), sums[0].constant(events));
    let inverse = events.constant(1.0) / sums[0];
    for i in 0..size {
        means[i] = sums[1 + i] * inverse;
        totals[1 + i] = (-events).mul_add(means[i], totals[1 + i]);
        for j in 0..size {
            if j <= i && (SHIFTED || i == size - 1) {
                let place = 1 + size + i * (i + 1) / 2 + j;
                totals[place] = events.mul_add(sums[place] * inverse - means[i] * means[j], totals[place]);
            }
        }
    }
    if !SHIFTED {
        let (mean, square) = (means[size - 1], means[size - 1] * means[size - 1]);
        let (second, third, fourth) =
            (sums[end - 3] * inverse, sums[end - 2] * inverse, sums[end - 1] * inverse);
        let third_cumulant = third - mean * (second * 3.0 - square * 2.0);
        let fourth_cumulant =
            fourth - mean * third * 4.0 - second * second * 3.0 + square * (second * 12.0 - square * 6.0);
        totals[end - 2] = events.mul_add(third_cumulant, totals[end - 2]);
        totals[end - 1] = events.mul_add(fourth_cumulant, totals[end - 1]);
    }
}

#[cfg(test)]
mod tests;
