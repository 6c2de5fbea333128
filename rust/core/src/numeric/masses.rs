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

use super::elementwise::{apply, exp, ln, update};
use super::wide;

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
fn mills_ratio(x: f64) -> f64 {
    let reciprocal = 1.0 / (x.abs() + 4.0);
    let t = 1.0 - 8.0 * reciprocal;
    // The odd and even halves run side by side, which halves the latency.
    let (mut odd, mut even, square) = (0.0, 0.0, t * t);
    for [higher, lower] in MILLS.as_chunks::<2>().0 {
        (odd, even) = (odd * square + higher, even * square + lower);
    }
    (odd * t + even) * reciprocal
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
        let (mut near, mut far) = (low.to_vec(), low.to_vec());
        update(&mut near, high, |low, high| if low + high < 0.0 { -high } else { low });
        update(&mut far, high, |low, high| if low + high < 0.0 { -low } else { high });
        let mut fall = near.clone();
        update(&mut fall, &far, |near, far| (near - far) * (near + far) / 2.0);
        exp(&mut fall);
        let mut height = near.clone();
        apply(&mut height, |near| -near * near / 2.0 - LOG_ROOT_TAU);
        exp(&mut height);

        // These three buffers are done with as soon as a row has read them.
        let (mut log, mut at_low, mut at_high) = (far, fall, height);
        let count = near.len();
        let (low, high, scaled) = (&low[..count], &high[..count], &mut log[..count]);
        let (first, second) = (&mut at_low[..count], &mut at_high[..count]);
        wide(
            #[inline(always)]
            || {
                for i in 0..count {
                    let (far, fall, height) = (scaled[i], first[i], second[i]);
                    let (nearer, further) = (mills_ratio(near[i]), fall * mills_ratio(far));
                    let in_a_tail = near[i] >= 0.0;
                    scaled[i] = if in_a_tail { nearer - further } else { 1.0 - height * (nearer + further) };
                    let at_near = (if in_a_tail { 1.0 } else { height }) / scaled[i];
                    let reflected = low[i] + high[i] < 0.0;
                    first[i] = if reflected { fall * at_near } else { at_near };
                    second[i] = if reflected { at_near } else { fall * at_near };
                }
            },
        );
        ln(&mut log);
        update(
            &mut log,
            &near,
            |log, near| if near >= 0.0 { log - near * near / 2.0 - LOG_ROOT_TAU } else { log },
        );
        Self { log, at_low, at_high }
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
