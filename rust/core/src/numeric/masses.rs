//! The standard normal's mass on many intervals, accurate however far out they lie.
//!
//! Let `phi` be the density, and `R(x) = (1 - Phi(x)) / phi(x)` Mills' ratio, which is smooth and near
//! `1 / x` in the tail. Reflect an interval so that its end `near` is the nearer to zero and `far` is
//! positive. With `fall = phi(far) / phi(near)`:
//!
//! ```text
//! near >= 0   mass = phi(near) * (R(near) - fall * R(far))
//! near <  0   mass = 1 - phi(near) * (R(-near) + fall * R(far))
//! ```
//!
//! In the first case `phi(near)` stays a logarithm, so nothing underflows.

use pulp::Simd;

use super::elementwise::{exp_lanes, ln_lanes};
use super::lanes::Lanes;

/// Stands for an infinite end. Its square is still finite.
pub const FAR: f64 = 1e100;

/// `ln(2 pi) / 2`.
const LOG_ROOT_TAU: f64 = 0.918_938_533_204_672_7;

/// `(x + 4) * R(x)` as a polynomial in `(x - 4) / (x + 4)`, highest power first. It interpolates at
/// Chebyshev points, and is right to 3e-15 for all `x >= 0`.
const MILLS: [f64; 22] = [
    -2.8741033020196484e-09,
    1.6867983276824817e-08,
    4.738620077660016e-08,
    -1.4158602311908909e-07,
    -4.0301615058524474e-07,
    5.881580568711798e-07,
    2.569825808009796e-06,
    -1.503319311062512e-06,
    -1.484316916208428e-05,
    1.7572124597275974e-06,
    8.809538994355659e-05,
    -4.77006822588999e-06,
    -0.0005792691413232198,
    0.00033424182792122505,
    0.004087855643758118,
    -0.0087222949288898,
    -0.01890045085745169,
    0.15139176229040371,
    -0.46754096299853476,
    0.9704095548681406,
    -1.5237709108199813,
    1.893219063308483,
];

/// Mills' ratio at the size of `x`.
#[inline(always)]
fn mills_ratio<S: Simd>(x: Lanes<S>) -> Lanes<S> {
    let reciprocal = x.constant(1.0) / (x.abs() + 4.0);
    let t = reciprocal.mul_add(x.constant(-8.0), x.constant(1.0));
    // The odd and even halves run side by side, which halves the latency.
    let (mut odd, mut even, square) = (x.constant(0.0), x.constant(0.0), t * t);
    for &[higher, lower] in MILLS.as_chunks::<2>().0 {
        (odd, even) = (odd.mul_add(square, x.constant(higher)), even.mul_add(square, x.constant(lower)));
    }
    odd.mul_add(t, even) * reciprocal
}

/// An interval's ends once it is reflected, and a number that is negative if it was.
#[inline(always)]
fn reflected<S: Simd>(simd: S, low: &[f64], high: &[f64]) -> [Lanes<S>; 3] {
    let (low, high) = (Lanes::load(simd, low), Lanes::load(simd, high));
    let side = low + high;
    [side.if_below(0.0, -high, low), side.if_below(0.0, -low, high), side]
}

/// By interval.
pub struct Masses {
    pub log: Vec<f64>,
    /// The density at the lower end, divided by the mass. It is minus the derivative of `log` in that end.
    pub at_low: Vec<f64>,
    /// The same at the upper end, where it is the derivative.
    pub at_high: Vec<f64>,
}

impl Masses {
    /// Ends must be in order, and no further out than about [`FAR`].
    pub fn new(low: &[f64], high: &[f64]) -> Self {
        #[inline(always)]
        fn kernel<S: Simd>(simd: S, low: &[f64], high: &[f64], out: &mut Masses) {
            let spans = || (0..low.len()).step_by(S::F64_LANES).map(|first| first..low.len());
            // Three short chains of dependent instructions overlap better than one long one. Until the
            // last, the outputs hold what the next pass needs.
            for span in spans() {
                let [near, far, _] = reflected(simd, &low[span.clone()], &high[span.clone()]);
                exp_lanes((near - far) * (near + far) * 0.5).store(&mut out.at_low[span.clone()]);
                exp_lanes(near * near * -0.5 - LOG_ROOT_TAU).store(&mut out.at_high[span]);
            }
            for span in spans() {
                let [near, far, _] = reflected(simd, &low[span.clone()], &high[span.clone()]);
                let fall = Lanes::load(simd, &out.at_low[span.clone()]);
                let height = Lanes::load(simd, &out.at_high[span.clone()]);
                let (nearer, further) = (mills_ratio(near), fall * mills_ratio(far));
                let straddling = near.constant(1.0) - height * (nearer + further);
                near.if_below(0.0, straddling, nearer - further).store(&mut out.log[span]);
            }
            for span in spans() {
                let [near, _, side] = reflected(simd, &low[span.clone()], &high[span.clone()]);
                let fall = Lanes::load(simd, &out.at_low[span.clone()]);
                let height = Lanes::load(simd, &out.at_high[span.clone()]);
                let scaled = Lanes::load(simd, &out.log[span.clone()]);
                let at_near = near.if_below(0.0, height, near.constant(1.0)) / scaled;
                side.if_below(0.0, fall * at_near, at_near).store(&mut out.at_low[span.clone()]);
                side.if_below(0.0, at_near, fall * at_near).store(&mut out.at_high[span.clone()]);
                let unit = near.if_below(0.0, near.constant(0.0), near * near * -0.5 - LOG_ROOT_TAU);
                // An empty interval has no mass, and NaN in an end must stay.
                let log =
                    scaled.if_below(f64::MIN_POSITIVE, near.constant(f64::NEG_INFINITY), ln_lanes(scaled));
                (log + unit + scaled * 0.0).store(&mut out.log[span]);
            }
        }
        let [log, at_low, at_high] = [(); 3].map(|()| vec![0.0; low.len()]);
        let mut masses = Self { log, at_low, at_high };
        dispatch!(kernel(low, high, &mut masses));
        masses
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::SQRT_2;

    use super::super::lanes::at_every_level;
    use super::*;

    #[test]
    fn masses_match_the_error_function() {
        let ends = [-FAR, -30.0, -6.0, -1.3, -0.01, 0.0, 0.4, 0.41, 2.0, 9.0, 25.0, FAR];
        let pairs = ends.iter().flat_map(|&low| ends.iter().map(move |&high| (low, high)));
        let (low, high): (Vec<f64>, Vec<f64>) = pairs.filter(|(low, high)| low < high).unzip();
        at_every_level(|| {
            let found = Masses::new(&low, &high);
            for (i, (&a, &b)) in low.iter().zip(&high).enumerate() {
                let (near, far) = if a + b < 0.0 { (-b, -a) } else { (a, b) };
                let mass = (libm::erfc(near / SQRT_2) - libm::erfc(far / SQRT_2)) / 2.0;
                assert!((found.log[i] - mass.ln()).abs() < 2e-12, "{a} to {b}");
                for (end, ratio) in [(a, found.at_low[i]), (b, found.at_high[i])] {
                    let expected = (-end * end / 2.0 - LOG_ROOT_TAU).exp() / mass;
                    assert!((ratio - expected).abs() <= 2e-12 * expected, "{a} to {b}, at {end}");
                }
            }
        });
    }

    #[test]
    fn a_tail_that_underflows_still_has_a_logarithm() {
        // Beyond x the mass is phi(x) / x * (1 - 1 / x² + 3 / x⁴ - ...).
        let found = Masses::new(&[1e3, -FAR], &[FAR, -1e3]);
        let expected = -5e5 - LOG_ROOT_TAU + (1e-3f64 * (1.0 - 1e-6 + 3e-12)).ln();
        assert!(found.log.iter().all(|log| (log - expected).abs() < 1e-9));
        assert!((found.at_low[0] - 1000.001).abs() < 1e-6 && found.at_high[0] == 0.0);
    }
}
