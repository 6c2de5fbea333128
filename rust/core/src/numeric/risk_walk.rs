//! Cox derivatives for several markers at once, one in each lane, by a walk backwards through time.

use pulp::Simd;

use super::elementwise::{SMALL, exp_lanes, exp_small};
use super::lanes::Lanes;

const TILE: usize = 64;

/// A time with events. The entries up to `end` have joined the risk set, those from `tied` on as events.
pub struct Stop {
    pub tied: u32,
    pub end: u32,
    /// Whether the tied events leave one by one, as in Efron's rule.
    pub spread: bool,
    /// Whether a stratum ends here.
    pub last: bool,
}

/// Rows in the order in which they join the risk set. One with a negative risk leaves it.
#[derive(Default)]
pub struct Walk {
    pub covariates: usize,
    pub rows: Vec<u32>,
    /// At the coefficients from which all others are measured.
    pub risks: Vec<f64>,
    /// Entry by entry.
    pub x: Vec<f64>,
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

#[derive(Clone, Copy)]
struct Task<'a> {
    walk: &'a Walk,
    markers: &'a [f64],
    shifts: Option<&'a [f64]>,
}

impl Walk {
    /// Every argument has its lanes side by side, and the marker is the last coefficient. With no
    /// `shifts` it needs no exponentials, and gives the cumulants in place of the covariates' information.
    pub fn pass(&self, markers: &[f64], shifts: Option<&[f64]>, out: &mut [f64]) {
        // Arrays of a literal size live in registers.
        #[inline(always)]
        fn kernel<S: Simd, const N: usize, const SIZE: usize>(simd: S, task: Task, out: &mut [f64]) {
            let zero = Lanes::splat(simd, 0.0);
            task.run([zero; N], [zero; SIZE], out);
        }
        #[inline(always)]
        fn any<S: Simd>(simd: S, task: Task, out: &mut [f64]) {
            let (zero, size) = (Lanes::splat(simd, 0.0), task.walk.covariates + 1);
            task.run(vec![zero; outputs(size)], vec![zero; size], out);
        }
        let task = Task { walk: self, markers, shifts };
        macro_rules! sized {
            ($($size:literal)*) => {
                match self.covariates + 1 {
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
    fn marker<S: Simd>(self, like: Lanes<S>, row: u32) -> Lanes<S> {
        Lanes::load(like.simd, &self.markers[row as usize * S::F64_LANES..][..S::F64_LANES])
    }

    /// Loops of their own let several exponentials run at once, which one long loop would not.
    #[inline(always)]
    fn relative_risks<S: Simd>(self, first: usize, shifts: &[Lanes<S>], tile: &mut [Lanes<S>; TILE]) {
        let (last, zero) = (shifts.len() - 1, shifts[0].constant(0.0));
        let mut largest = zero;
        for (entry, (eta, &row)) in (first..).zip(tile.iter_mut().zip(&self.walk.rows[first..])) {
            *eta = self.marker(zero, row) * shifts[last];
            for (&x, shift) in self.walk.x[entry * last..][..last].iter().zip(shifts) {
                *eta = zero.constant(x).mul_add(*shift, *eta);
            }
            largest = largest.max(eta.abs());
        }
        // The lanes choose for themselves, so that a marker's result does not depend on its neighbours.
        let small = largest.if_below(SMALL, zero, zero.constant(1.0)).sum() == 0.0;
        for eta in tile {
            *eta = if small {
                exp_small(*eta)
            } else {
                largest.if_below(SMALL, exp_small(*eta), exp_lanes(*eta))
            };
        }
    }

    #[inline(always)]
    fn run<S: Simd>(self, zeros: impl Store<S>, point: impl Store<S>, out: &mut [f64]) {
        match self.shifts {
            Some(shifts) => self.walk::<S, true>(shifts, zeros, point, out),
            None => self.walk::<S, false>(&[], zeros, point, out),
        }
    }

    #[inline(always)]
    fn walk<S: Simd, const SHIFTED: bool>(
        self,
        given: &[f64],
        zeros: impl Store<S>,
        mut point: impl Store<S>,
        out: &mut [f64],
    ) {
        let (Walk { rows, risks, x, stops, .. }, zero) = (self.walk, zeros.as_ref()[0]);
        let (mut sums, mut totals, mut before) = (zeros.clone(), zeros.clone(), zeros.clone());
        let (mut shifts, last) = (point.clone(), point.as_ref().len() - 1);
        for (shift, given) in shifts.as_mut().iter_mut().zip(given.chunks_exact(S::F64_LANES)) {
            *shift = Lanes::load(zero.simd, given);
        }
        let (mut next, mut tile) = (0, [zero; TILE]);
        for stop in stops {
            for entry in next..stop.end as usize {
                if SHIFTED && entry % TILE == 0 {
                    self.relative_risks(entry, shifts.as_ref(), &mut tile);
                }
                let point = point.as_mut();
                for (value, &x) in point.iter_mut().zip(&x[entry * last..][..last]) {
                    *value = zero.constant(x);
                }
                point[last] = self.marker(zero, rows[entry]);
                let risk =
                    if SHIFTED { tile[entry % TILE] * risks[entry] } else { zero.constant(risks[entry]) };
                if entry >= stop.tied as usize {
                    if stop.spread && entry == stop.tied as usize {
                        before.clone_from(&sums);
                    }
                    for (total, value) in totals.as_mut()[1..].iter_mut().zip(&*point) {
                        *total = *total + *value;
                    }
                }
                join::<S, SHIFTED>(sums.as_mut(), risk, point);
            }
            next = stop.end as usize;
            let events = f64::from(stop.end - stop.tied);
            if stop.spread {
                for gone in 0..stop.end - stop.tied {
                    let mut part = sums.clone();
                    for (part, before) in part.as_mut().iter_mut().zip(before.as_ref()) {
                        *part = (*before - *part).mul_add(zero.constant(f64::from(gone) / events), *part);
                    }
                    add_moment::<S, SHIFTED>(totals.as_mut(), part.as_ref(), 1.0, point.as_mut());
                }
            } else {
                add_moment::<S, SHIFTED>(totals.as_mut(), sums.as_ref(), events, point.as_mut());
            }
            if stop.last {
                sums.clone_from(&zeros);
            }
        }
        for (total, out) in totals.as_ref().iter().zip(out.chunks_exact_mut(S::F64_LANES)) {
            total.store(out);
        }
    }
}

#[inline(always)]
fn join<S: Simd, const SHIFTED: bool>(sums: &mut [Lanes<S>], risk: Lanes<S>, point: &[Lanes<S>]) {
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
        let skew = third - mean * (second * 3.0 - square * 2.0);
        let excess =
            fourth - mean * third * 4.0 - second * second * 3.0 + square * (second * 12.0 - square * 6.0);
        totals[end - 2] = events.mul_add(skew, totals[end - 2]);
        totals[end - 1] = events.mul_add(excess, totals[end - 1]);
    }
}
