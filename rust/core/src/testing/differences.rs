//! Checks of derivatives against central differences.
//!
//! With step `h`, a central difference is off by about `h² f''' / 6`, plus the rounding error of `f`
//! divided by `h`. Doubling the step quadruples the first part, so the change that this makes is three
//! times its size. The tolerance is that change, plus a bound on the second part.

use std::ops::Range;

use crate::numeric::newton::Expansion;

/// Near the cube root of the machine's precision, where the two errors balance.
const STEP: f64 = 1.0 / 65_536.0;
/// The most rounding error in a sum over rows, relative to the largest of a function's values.
const ROUNDING: f64 = 100.0 * f64::EPSILON;

/// A numerical derivative, and how far a right answer can be from it.
pub struct Difference {
    pub value: f64,
    pub tolerance: f64,
}

impl Difference {
    #[track_caller]
    pub fn assert_matches(&self, claimed: f64, label: &str) {
        let Self { value, tolerance } = self;
        let agrees = (claimed - value).abs() <= *tolerance;
        assert!(agrees, "{label}: {claimed} against a difference of {value}, within {tolerance:e}");
    }
}

/// The derivative at zero of each value of `function`.
pub fn differences(function: impl Fn(f64) -> Vec<f64>) -> Vec<Difference> {
    let [far_below, below, above, far_above] = [-2.0, -1.0, 1.0, 2.0].map(|steps| function(steps * STEP));
    let magnitude = above.iter().fold(1.0, |largest: f64, value| largest.max(value.abs()));
    let difference = |i: usize| {
        let value = (above[i] - below[i]) / (2.0 * STEP);
        let coarse = (far_above[i] - far_below[i]) / (4.0 * STEP);
        let tolerance = (coarse - value).abs() + ROUNDING * magnitude / STEP;
        // A jump in the function would otherwise widen the tolerance until anything passed.
        assert!(tolerance < 1e-6 * magnitude, "value {i} is not smooth: {value} against {coarse}");
        Difference { value, tolerance }
    };
    (0..above.len()).map(difference).collect()
}

/// The derivative in coordinate `k` of each value of `function`.
pub fn partials(at: &[f64], k: usize, function: impl Fn(&[f64]) -> Vec<f64>) -> Vec<Difference> {
    differences(|step| {
        let mut moved = at.to_vec();
        moved[k] += step;
        function(&moved)
    })
}

/// The gradient is the derivative of the value.
#[track_caller]
pub fn assert_gradient(label: &str, at: &[f64], gradient: &[f64], value: impl Fn(&[f64]) -> f64) {
    assert_eq!(gradient.len(), at.len());
    for (k, &claimed) in gradient.iter().enumerate() {
        partials(at, k, |at| vec![value(at)])[0].assert_matches(claimed, &format!("{label}, score {k}"));
    }
}

/// The gradient is the derivative of the value, and the information is minus that of the gradient.
#[track_caller]
pub fn assert_expansion(label: &str, at: &[f64], expand: impl Fn(&[f64]) -> Expansion) {
    assert_majorised(label, at, 0..0, expand);
}

/// The same, but the information's diagonal may be too large in the `majorised` places.
#[track_caller]
pub fn assert_majorised(
    label: &str,
    at: &[f64],
    majorised: Range<usize>,
    expand: impl Fn(&[f64]) -> Expansion,
) {
    let claimed = expand(at);
    let value_and_gradient = |at: &[f64]| {
        let Expansion { value, gradient, .. } = expand(at);
        [vec![value], gradient].concat()
    };
    for k in 0..at.len() {
        let found = partials(at, k, value_and_gradient);
        found[0].assert_matches(claimed.gradient[k], &format!("{label}, score {k}"));
        for (j, second) in found[1..].iter().enumerate() {
            let information = claimed.information[(j.max(k), j.min(k))];
            if j == k && majorised.contains(&k) {
                let least = -second.value - second.tolerance;
                assert!(information >= least, "{label}, information {k}: {information} is below {least}");
            } else {
                second.assert_matches(-information, &format!("{label}, information {j}, {k}"));
            }
        }
    }
}

/// Two ways to work out the same values agree to this share of the largest, or of one.
#[track_caller]
pub fn assert_close(label: &str, found: &[f64], expected: &[f64], share: f64) {
    assert_eq!(found.len(), expected.len());
    let magnitude = expected.iter().fold(1.0, |largest: f64, value| largest.max(value.abs()));
    for (i, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!(
            (found - expected).abs() <= share * magnitude,
            "{label}, value {i}: {found} against {expected}"
        );
    }
}

mod tests {
    use super::*;
    use crate::numeric::matrix::Square;

    /// `ln x - x`, with its score and information multiplied by these factors.
    fn spoilt(score: f64, information: f64) -> impl Fn(&[f64]) -> Expansion {
        move |at| Expansion {
            value: at[0].ln() - at[0],
            gradient: vec![score * (1.0 / at[0] - 1.0)],
            information: Square::from_fn(1, |_, _| information / (at[0] * at[0])),
        }
    }

    #[test]
    fn right_derivatives_pass() {
        assert_expansion("right", &[2.0], spoilt(1.0, 1.0));
        assert_majorised("larger", &[2.0], 0..1, spoilt(1.0, 1.5));
    }

    #[test]
    #[should_panic(expected = "score 0")]
    fn a_score_that_is_off_by_a_millionth_fails() {
        assert_expansion("wrong", &[2.0], spoilt(1.000_001, 1.0));
    }

    #[test]
    #[should_panic(expected = "information 0, 0")]
    fn an_information_that_is_off_by_a_millionth_fails() {
        assert_expansion("wrong", &[2.0], spoilt(1.0, 1.000_001));
    }

    #[test]
    #[should_panic(expected = "is below")]
    fn a_majoriser_that_is_too_small_fails() {
        assert_majorised("wrong", &[2.0], 0..1, spoilt(1.0, 0.999_999));
    }

    #[test]
    #[should_panic(expected = "not smooth")]
    fn a_jump_fails() {
        differences(|x| vec![x.signum()]);
    }
}
