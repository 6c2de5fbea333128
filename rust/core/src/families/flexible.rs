//! A normal transformation model (Hothorn, Möst and Bühlmann 2018): `h(y) = eta + e`, with `e` standard
//! normal and `h` increasing.
//!
//! `h` is linear in a value's place (see [`super::scale`]) along each of `K` segments, and climbs by
//! `rise[k] > 0` over segment `k`. It is zero at the middle knot, as the intercept sets its level. A point
//! holds the coefficients, then the rises. A recorded value stands for an interval, which starts `u` above
//! `eta` and is `d` wide. Both are linear in the point:
//!
//! ```text
//! u = rise·ramps - eta,   where ramps[k] is the share of segment k below the interval, less a constant
//! d = rise[segment] * width
//! ```
//!
//! Let `a` and `b` be the interval's ends less `eta`, infinite at a floor or a ceiling, and `fa` and `fb`
//! the normal density at each, divided by the mass between them.
//!
//! ```text
//!                    an interval                    a point
//! log-density        ln(Phi(b) - Phi(a))            -u² / 2 + ln rise[segment]
//! score in u         fb - fa                        -u
//!       in d         fb
//! information u, u   b * fb - a * fa + (fb - fa)²   1
//!             u, d   b * fb + fb * (fb - fa)
//!             d, d   b * fb + fb²
//! ```
//!
//! The log-likelihood is concave. The prior of the rises is in [`add_prior`].

pub(crate) mod scale;

use super::data::{Data, Parameters, Purpose};
use super::likelihood::Likelihood;
use std::ops::Range;

use self::scale::{Places, Scale};
use super::glm::Derivatives;
use crate::design::Feature;
use crate::numeric::bounds::Bounds;
use crate::numeric::elementwise::{apply, broken_line, sum, sums_by_code, update};
use crate::numeric::masses::{FAR, Masses};
use crate::numeric::matrix::{Block, Columns, Square};
use crate::numeric::newton::{Expansion, Order};
use crate::numeric::normal::{draw_between, quantile};
use crate::numeric::products::{add_combination, add_cross, add_gram};
use crate::numeric::random::Stream;

/// The prior mean of the whole rise. It only keeps the fit finite when predictors give the column exactly.
const LARGE_RISE: f64 = 1e3;
const SHAPE_BEYOND: f64 = 6.0;

/// `h` at one moment of a chain.
pub struct Transformation<'a> {
    scale: &'a Scale,
    rises: &'a [f64],
    /// At each knot.
    heights: Vec<f64>,
}

/// By row: the log-density less a point's `ln rise`, its scores, and the interval's ends less `eta`.
struct Rows {
    value: Vec<f64>,
    shift_score: Vec<f64>,
    width_score: Vec<f64>,
    low: Vec<f64>,
    high: Vec<f64>,
}

impl Rows {
    /// A row's information in `u, u`, in `u, d` and in `d, d`.
    #[inline(always)]
    fn information(&self, i: usize, is_point: bool) -> [f64; 3] {
        if is_point {
            return [1.0, 0.0, 0.0];
        }
        let (shift, at_high) = (self.shift_score[i], self.width_score[i]);
        let (upper, lower) = (self.high[i] * at_high, self.low[i] * (at_high - shift));
        // A narrow interval far out loses digits here, so the first is held to the range that it has.
        [(upper - lower + shift * shift).clamp(0.0, 1.0), upper + at_high * shift, upper + at_high * at_high]
    }
}

impl<'a> Transformation<'a> {
    /// The rises are the last entries of `point`.
    pub fn new(scale: &'a Scale, point: &'a [f64]) -> Self {
        let rises = &point[point.len() - scale.segments()..];
        let mut heights = vec![-rises[..rises.len() / 2].iter().sum::<f64>()];
        for (k, rise) in rises.iter().enumerate() {
            heights.push(heights[k] + rise);
        }
        Self { scale, rises, heights }
    }

    /// The recorded values whose `h` these are.
    pub fn recover(&self, points: &[f64]) -> Vec<f64> {
        let mut values = points.to_vec();
        self.scale.recover(&self.heights, &mut values);
        values
    }

    /// For each range of recorded values, the range of `h` that is recorded within it.
    pub fn ranges(&self, recorded: &[Bounds]) -> Vec<Bounds> {
        let (half, ends) = (self.scale.recording.half_step(), self.scale.recording.ends);
        let lower = |range: &Bounds| if range.low <= ends.low { f64::NEG_INFINITY } else { range.low - half };
        let upper = |range: &Bounds| if range.high >= ends.high { f64::INFINITY } else { range.high + half };
        let mut both: Vec<f64> = recorded.iter().flat_map(|range| [lower(range), upper(range)]).collect();
        self.scale.transform(&self.heights, &mut both);
        both.as_chunks().0.iter().map(|&[low, high]| Bounds { low, high }).collect()
    }

    /// For each recorded value, a draw of `h` given that value and its linear predictor. A value that
    /// the model cannot give, such as that of a skipped question, gets the linear predictor.
    pub fn draw_given(&self, values: &[f64], eta: &[f64], stream: &mut Stream) -> Vec<f64> {
        let each: Vec<Bounds> = values.iter().map(|&value| Bounds { low: value, high: value }).collect();
        let draw = |(range, &eta): (&Bounds, &f64)| {
            let point = eta + draw_between(range.low - eta, range.high - eta, stream);
            if point.is_finite() { point } else { eta }
        };
        self.ranges(&each).iter().zip(eta).map(draw).collect()
    }

    /// For the places in `span`, whose linear predictors are `eta`.
    fn rows(&self, places: &Places, span: Range<usize>, eta: &[f64]) -> Rows {
        let (segments, fractions) = (&places.segment[span.clone()], &places.fraction[span.clone()]);
        let (mut start, numbers) =
            (segments.to_vec(), Vec::from_iter((0..self.heights.len()).map(|k| k as f64)));
        update(&mut start, fractions, |segment, fraction| segment + fraction);
        broken_line(&numbers, &self.heights, &mut start);
        update(&mut start, eta, |height, eta| height - eta);
        if !places.has_intervals {
            let mut value = start.clone();
            apply(&mut value, |u| -u * u / 2.0);
            apply(&mut start, |u| -u);
            return Rows {
                value,
                shift_score: start,
                width_score: Vec::new(),
                low: Vec::new(),
                high: Vec::new(),
            };
        }
        let (widths, open) = (&places.width[span.clone()], &places.open[span.clone()]);
        let mut high: Vec<f64> =
            segments.iter().zip(widths).map(|(&k, w)| self.rises[k as usize] * w).collect();
        update(&mut high, &start, |width, start| start + width);
        update(&mut high, open, |end, open| if open > 0.0 { FAR } else { end });
        let mut low = start;
        update(&mut low, open, |end, open| if open < 0.0 { -FAR } else { end });
        // A point is given any interval, to keep the vector kernels on their fast path, and is put right below.
        let mut widened = high.clone();
        update(&mut widened, &low, |high, low| if high == low { FAR } else { high });
        let Masses { log: mut value, at_low: mut shift_score, at_high: width_score } =
            Masses::new(&low, &widened);
        update(&mut shift_score, &width_score, |at_low, at_high| at_high - at_low);
        for (i, place) in span.enumerate() {
            let is_point = places.is_point(place);
            value[i] = if is_point { -low[i] * low[i] / 2.0 } else { value[i] };
            shift_score[i] = if is_point { -low[i] } else { shift_score[i] };
        }
        Rows { value, shift_score, width_score, low, high }
    }

    /// Each row's log-density, less what depends on `y` alone.
    pub(crate) fn log_density(&self, y: &[f64], eta: &[f64]) -> Vec<f64> {
        self.rows(&self.scale.places(y), 0..y.len(), eta).value
    }

    /// The same, with its derivatives in `eta`.
    pub(crate) fn differentiate(&self, y: &[f64], eta: &[f64]) -> Derivatives {
        let places = self.scale.places(y);
        let rows = self.rows(&places, 0..y.len(), eta);
        let curvature = (0..y.len()).map(|i| rows.information(i, places.is_point(i))[0]).collect();
        Derivatives {
            slope: rows.shift_score.iter().map(|score| -score).collect(),
            value: rows.value,
            curvature,
        }
    }

    /// The most that [`Self::log_density`] can be for each `y`, which is when `eta` is at its middle.
    pub(crate) fn ceiling(&self, y: &[f64]) -> Vec<f64> {
        let places = self.scale.places(y);
        let middle = |i: usize| {
            let k = places.segment[i] as usize;
            self.heights[k] + self.rises[k] * (places.fraction[i] + places.width[i] / 2.0)
        };
        let mut ceiling = self.rows(&places, 0..y.len(), &Vec::from_iter((0..y.len()).map(middle))).value;
        update(&mut ceiling, &places.open, |peak, open| if open == 0.0 { peak } else { 0.0 });
        ceiling
    }
}

/// The parameters that a point stands for.
pub(crate) fn parameters(point: Vec<f64>) -> Parameters {
    Parameters { variance: 1.0, ..Parameters::fixed(point) }
}

/// Near the maximum with no effects: `h` at each knot is the normal quantile of the share below it.
pub(crate) fn start(scale: &Scale, data: &Data) -> Vec<f64> {
    let (places, segments) = (data.arranged(|| scale.places(&data.y)), scale.segments());
    // Below the first knot, in each segment, and above the last. Half a row in each keeps the rises positive.
    let mut counts = vec![0.5; segments + 2];
    for (i, &segment) in places.segment.iter().enumerate() {
        let middle = segment + places.fraction[i] + places.width[i] / 2.0 + places.open[i];
        counts[(middle + 1.0).clamp(0.0, (segments + 1) as f64) as usize] += data.sample.weight(i);
    }
    let total: f64 = counts.iter().sum();
    let heights: Vec<f64> =
        (0..=segments).map(|k| quantile(counts[..=k].iter().sum::<f64>() / total)).collect();
    let mut point = vec![0.0; data.sample.width()];
    point[0] = -heights[segments / 2];
    point.extend(heights.windows(2).map(|pair| pair[1] - pair[0]));
    point
}

/// The log-likelihood and its derivatives at `at`. The value is NaN unless every rise is positive.
pub(crate) fn expand(scale: &Scale, data: &Data, at: &[f64], order: Order) -> Expansion {
    let (transformation, places) = (Transformation::new(scale, at), data.arranged(|| scale.places(&data.y)));
    let (width, segments) = (data.sample.width(), scale.segments());
    let mut out = Expansion::new(at.len(), order);
    // By segment: the score in `u`, that in the segment's own rise, and the weight of its points.
    let mut totals = vec![[0.0; 3]; segments];
    let mut eta = Vec::new();
    data.sample.each_block(|span, x| {
        data.offset[span.clone()].clone_into(&mut eta);
        add_combination(x, at, &mut eta);
        let mut rows = transformation.rows(places, span.clone(), &eta);
        let weights = data.sample.weights_in(&span);
        if order == Order::Information {
            add_information(&rows, places, span.clone(), weights, x, segments, &mut out.information);
        }
        for part in [&mut rows.value, &mut rows.shift_score, &mut rows.width_score] {
            update(part, weights.unwrap_or(&[]), |value, weight| value * weight);
        }
        out.value += sum(&rows.value);
        add_cross(x, &rows.shift_score, &mut out.gradient);
        let (mut in_rise, mut points) = (rows.shift_score.clone(), places.point[span.clone()].to_vec());
        update(&mut in_rise, &places.fraction[span.clone()], |score, fraction| score * fraction);
        update(&mut rows.width_score, &places.width[span.clone()], |score, width| score * width);
        update(&mut in_rise, &rows.width_score, |score, widening| score + widening);
        update(&mut points, weights.unwrap_or(&[]), |point, weight| point * weight);
        sums_by_code(&places.segment[span], [&rows.shift_score, &in_rise, &points], &mut totals);
    });
    out.gradient[..width].iter_mut().for_each(|score| *score = -*score);
    let everywhere: f64 = totals.iter().map(|[shift, ..]| shift).sum();
    let mut above = 0.0;
    for (k, &[shift, in_rise, points]) in totals.iter().enumerate().rev() {
        let (j, rise) = (width + k, transformation.rises[k]);
        out.value += points * rise.ln();
        out.gradient[j] += above + in_rise + points / rise - if k < segments / 2 { everywhere } else { 0.0 };
        out.add_information((j, j), points / (rise * rise));
        above += shift;
    }
    out
}

/// Adds one block's information, but for the points' `ln rise`.
fn add_information(
    rows: &Rows,
    places: &Places,
    span: Range<usize>,
    weights: Option<&[f64]>,
    x: Columns,
    segments: usize,
    out: &mut Square,
) {
    let (mut ramps, mut widths) = (Block::zeros(span.len(), segments), Block::zeros(span.len(), segments));
    for k in 0..segments {
        let below_the_middle = f64::from(u8::from(k < segments / 2));
        let (ramp, width) = (ramps.column_mut(k), widths.column_mut(k));
        let (own, segments) = (k as f64, &places.segment[span.clone()]);
        ramp.copy_from_slice(&places.fraction[span.clone()]);
        update(ramp, segments, move |fraction, segment| {
            (if segment == own { fraction } else { f64::from(own < segment) }) - below_the_middle
        });
        width.copy_from_slice(&places.width[span.clone()]);
        update(width, segments, move |width, segment| if segment == own { width } else { 0.0 });
    }
    let (ramps, widths, first) = (ramps.view(), widths.view(), x.count());
    let each: Vec<_> =
        span.enumerate().map(|(i, place)| rows.information(i, places.is_point(place))).collect();
    let part = |which: usize, sign: f64| {
        let mut part: Vec<f64> = each.iter().map(|row| sign * row[which]).collect();
        update(&mut part, weights.unwrap_or(&[]), |value, weight| value * weight);
        part
    };
    let shift = part(0, 1.0);
    add_gram(x, Some(&shift), x, out, (0, 0));
    add_gram(ramps, Some(&part(0, -1.0)), x, out, (first, 0));
    add_gram(ramps, Some(&shift), ramps, out, (first, first));
    if places.has_intervals {
        let shared = part(1, 1.0);
        add_gram(widths, Some(&part(1, -1.0)), x, out, (first, 0));
        add_gram(widths, Some(&shared), ramps, out, (first, first));
        add_gram(ramps, Some(&shared), widths, out, (first, first));
        add_gram(widths, Some(&part(2, 1.0)), widths, out, (first, first));
    }
}

/// Adds the prior of the rises, which lie in `at` from `first` on. With `whole` their sum, it is
///
/// ```text
/// sum ln rise[k]  -  2 (K - 1) ln whole  -  whole / LARGE_RISE
/// ```
///
/// The first term keeps each rise off zero. Alone it would favour a steep `h`, and so too little spread, as
/// strongly as `2 K` more rows would. The second term undoes that, and leaves the segments' shares of the
/// whole with a Dirichlet(2, ..., 2) prior. Its curvature is negative and small, and is left out.
///
/// A last segment that lies beyond the data has little but its prior. That keeps the same mean, and gets a
/// narrower spread, as a rise near zero would impute absurd values.
pub(crate) fn add_prior(scale: &Scale, at: &[f64], first: usize, out: &mut Expansion) {
    let rises = &at[first..];
    // Each rise is like a gamma variable with this shape, and a mean of two.
    let shape = |k: usize| if scale.extrapolates && k + 1 == rises.len() { SHAPE_BEYOND } else { 2.0 };
    let whole: f64 = rises.iter().enumerate().map(|(k, rise)| shape(k) / 2.0 * rise).sum();
    let power = (0..rises.len()).map(shape).sum::<f64>() - 2.0;
    out.value -= power * whole.ln() + whole / LARGE_RISE;
    for (k, rise) in rises.iter().enumerate() {
        let (j, rows) = (first + k, shape(k) - 1.0);
        out.value += rows * rise.ln();
        out.gradient[j] += rows / rise - shape(k) / 2.0 * (power / whole + 1.0 / LARGE_RISE);
        out.add_information((j, j), rows / (rise * rise));
    }
}

/// Its rises follow the coefficients.
impl Likelihood for Scale {
    fn shape_parameters(&self) -> usize {
        self.segments()
    }

    fn parameters(&self, point: Vec<f64>, _: &Data, _: Option<&mut Stream>) -> Parameters {
        parameters(point)
    }

    fn expand(&self, data: &Data, at: &[f64], order: Order, purpose: Purpose) -> Expansion {
        let mut expansion = expand(self, data, at, order);
        if purpose == Purpose::Chain {
            add_prior(self, at, at.len() - self.segments(), &mut expansion);
        }
        expansion
    }

    fn start(&self, _: Vec<f64>, _: &[Feature], data: &Data) -> Vec<f64> {
        start(self, data)
    }

    fn is_log_concave(&self) -> bool {
        true
    }

    fn is_quadratic(&self) -> bool {
        self.recording.is_exact()
    }

    fn derivatives(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Derivatives {
        Transformation::new(self, &parameters.coefficients).differentiate(y, eta)
    }

    fn log_density(&self, parameters: &Parameters, y: &[f64], eta: &[f64]) -> Vec<f64> {
        Transformation::new(self, &parameters.coefficients).log_density(y, eta)
    }

    fn ceiling(&self, parameters: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        Some(Transformation::new(self, &parameters.coefficients).ceiling(y))
    }
}

#[cfg(test)]
mod tests;
