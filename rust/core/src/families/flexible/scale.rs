//! The fixed part of the flexible family's transformation: from a value to its place among the knots.
//!
//! First `g` takes the value to the whole line:
//!
//! ```text
//! g(x) = ln(x - origin) - ln(limit - x),   without the term of an infinite end, or x if both are
//! ```
//!
//! If the last segment lies beyond the data, `g` follows its tangent from the last knot on. Otherwise one far-out
//! predictor would be undone by the logarithm into a value millions of times too large.
//!
//! A place is linear in `g(x)` between knots, and is `k` at knot `k`. The first and last segments run on
//! without limit. Knots lie between recorded values, so what a value stands for is within one segment.

use serde::Deserialize;

use crate::numeric::bounds::Bounds;
use crate::numeric::elementwise::{apply, broken_line, exp, ln, update};
use crate::numeric::masses::FAR;
use crate::numeric::recording::Recording;

/// An interval narrower than this share of its segment counts as a point, as its mass would lose digits.
const NARROW: f64 = 1e-5;

/// All that is decided about a flexible column before the chains run.
#[derive(Clone, Debug, Deserialize)]
pub struct Scale {
    pub recording: Recording,
    /// The origin and the limit, which values approach but never reach.
    domain: Bounds,
    /// In the column's units, rising. There are at least two.
    knots: Vec<f64>,
    /// Whether the last segment lies beyond every observed value. The domain then has an origin and no limit.
    #[serde(default)]
    pub extrapolates: bool,
}

/// What some recorded values stand for, value by value.
#[derive(Default)]
pub(crate) struct Places {
    pub segment: Vec<f64>,
    /// How far along its segment the interval starts, and how wide it is, as shares of that segment.
    pub fraction: Vec<f64>,
    pub width: Vec<f64>,
    /// Minus [`FAR`] at the floor, plus that at the ceiling, and otherwise zero. An open interval has
    /// no width, and lies at its finite end.
    pub open: Vec<f64>,
    /// One where it stands for itself alone, and otherwise zero.
    pub point: Vec<f64>,
    /// Whether any of them is more than a point.
    pub has_intervals: bool,
}

impl Places {
    /// Whether this value stands for itself alone.
    #[inline(always)]
    pub fn is_point(&self, i: usize) -> bool {
        self.point[i] == 1.0
    }
}

impl Scale {
    /// One fewer than the knots.
    pub fn segments(&self) -> usize {
        self.knots.len() - 1
    }

    /// Replaces each value by `g` of it.
    fn straighten(&self, values: &mut [f64]) {
        let Bounds { low, high } = self.domain;
        match (low.is_finite(), high.is_finite()) {
            (false, false) => return,
            (true, false) => apply(values, move |x| x - low),
            (false, true) => apply(values, move |x| 1.0 / (high - x)),
            (true, true) => apply(values, move |x| (x - low) / (high - x)),
        }
        ln(values);
        self.past_the_last_knot(values, f64::exp_m1);
    }

    /// Changes how far each logarithm is beyond the last knot's, if it is, and if this scale extrapolates.
    fn past_the_last_knot(&self, logarithms: &mut [f64], change: impl Fn(f64) -> f64) {
        if self.extrapolates {
            let last = (self.knots[self.segments()] - self.domain.low).ln();
            logarithms.iter_mut().filter(|g| **g > last).for_each(|g| *g = last + change(*g - last));
        }
    }

    /// Undoes [`Self::straighten`].
    fn bend(&self, values: &mut [f64]) {
        let Bounds { low, high } = self.domain;
        self.past_the_last_knot(values, f64::ln_1p);
        if self.domain != Bounds::NONE {
            // Short of overflow and underflow, so that a value stays finite and off an origin of zero.
            apply(values, |g| g.clamp(-600.0, 600.0));
            exp(values);
        }
        match (low.is_finite(), high.is_finite()) {
            (false, false) => {}
            (true, false) => apply(values, move |odds| low + odds),
            (false, true) => apply(values, move |odds| high - 1.0 / odds),
            (true, true) => apply(values, move |odds| (low + (high - low) * odds / (1.0 + odds)).min(high)),
        }
    }

    fn straight_knots(&self) -> Vec<f64> {
        let mut knots = self.knots.clone();
        self.straighten(&mut knots);
        knots
    }

    /// Replaces each true value by the transformation that has these `heights` at the knots. A value
    /// outside the domain goes to an infinity.
    pub(crate) fn transform(&self, heights: &[f64], values: &mut [f64]) {
        let given = values.to_vec();
        self.straighten(values);
        broken_line(&self.straight_knots(), heights, values);
        let Bounds { low, high } = self.domain;
        update(values, &given, move |height, x| {
            if x <= low {
                f64::NEG_INFINITY
            } else if x >= high {
                f64::INFINITY
            } else {
                height
            }
        });
    }

    /// Undoes [`Self::transform`], and records the result.
    pub(crate) fn recover(&self, heights: &[f64], values: &mut [f64]) {
        broken_line(heights, &self.straight_knots(), values);
        self.bend(values);
        self.recording.record(values);
    }

    /// What each of these recorded values stands for.
    pub(crate) fn places(&self, values: &[f64]) -> Places {
        let numbers: Vec<f64> = (0..self.knots.len()).map(|k| k as f64).collect();
        let (half, Bounds { low: floor, high: ceiling }) = (self.recording.half_step(), self.recording.ends);
        let mut open = values.to_vec();
        apply(&mut open, move |x| {
            if x <= floor {
                -FAR
            } else if x >= ceiling {
                FAR
            } else {
                0.0
            }
        });
        let place_of_end = |side: f64| {
            let mut ends = values.to_vec();
            apply(&mut ends, move |x| {
                if x <= floor {
                    floor + half
                } else if x >= ceiling {
                    ceiling - half
                } else {
                    x + side * half
                }
            });
            // A skipped question's value may be outside the domain while a crude fill says that it was asked.
            let (Bounds { low, high }, first, last) =
                (self.domain, self.knots[0], self.knots[self.segments()]);
            apply(&mut ends, move |x| {
                if x <= low {
                    first
                } else if x >= high {
                    last
                } else {
                    x
                }
            });
            self.straighten(&mut ends);
            broken_line(&self.straight_knots(), &numbers, &mut ends);
            ends
        };
        let mut fraction = place_of_end(-1.0);
        let mut width = if half > 0.0 { place_of_end(1.0) } else { fraction.clone() };
        update(&mut width, &fraction, |high, low| if high - low >= NARROW { high - low } else { 0.0 });

        let (mut segment, last) = (fraction.clone(), (self.segments() - 1) as f64);
        update(&mut segment, &width, move |low, width| (low + width / 2.0).floor().clamp(0.0, last));
        update(&mut fraction, &segment, |place, segment| place - segment);
        let mut point = width.clone();
        update(&mut point, &open, |width, open| f64::from((width == 0.0) & (open == 0.0)));
        let has_intervals = !self.recording.is_exact() && point.contains(&0.0);
        Places { segment, fraction, width, open, point, has_intervals }
    }
}
