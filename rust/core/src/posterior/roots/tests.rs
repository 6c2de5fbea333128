//! The change of coordinates, on a posterior with a closed form.

use super::Roots;
use crate::error::Result;
use crate::numeric::matrix::Square;
use crate::numeric::newton::{Expansion, Maximum, maximise};
use crate::posterior::walk::Posterior;
use crate::testing::differences::{assert_close, assert_gradient, partials};

const MODE: [f64; 4] = [-0.4, 0.3, 1.1, 2.6];

/// A correlated normal around [`MODE`].
struct Normal;

fn precision(i: usize, j: usize) -> f64 {
    9.0 * 0.5f64.powi(i.abs_diff(j) as i32)
}

impl Posterior for Normal {
    fn score(&self, at: &[f64]) -> Expansion {
        let pull = |i: usize| (0..4).map(|j| precision(i, j) * (MODE[j] - at[j])).sum::<f64>();
        let value = (0..4).map(|i| pull(i) * (at[i] - MODE[i]) / 2.0).sum();
        Expansion { value, gradient: (0..4).map(pull).collect(), information: Square::from_fn(4, precision) }
    }

    fn fit(&self, start: &[f64]) -> Result<Maximum> {
        Ok(maximise(|at| self.score(at).direction(1.0), start.to_vec(), 1e-20).unwrap())
    }
}

fn each_layout() -> impl Iterator<Item = Roots<Normal>> {
    let layouts = [(1, false), (3, false), (4, false), (1, true), (2, true), (4, true)];
    layouts.into_iter().map(|(first, cumulative)| Roots { posterior: Normal, first, cumulative })
}

#[test]
fn the_density_has_the_jacobian_and_the_score_follows() {
    let at = [0.2, 0.7, 1.2, 0.5];
    for roots in each_layout() {
        // The Jacobian is triangular. Its factors of two are constants.
        let diagonal = |j: usize| partials(&at, j, |at| roots.parameters(at))[j].value;
        let log_jacobian: f64 = (roots.first..4).map(|j| (diagonal(j) / 2.0).ln()).sum();
        let (found, plain) = (roots.score(&at), Normal.score(&roots.parameters(&at)));
        assert_close("value", &[found.value], &[plain.value + log_jacobian], 1e-9);
        assert_gradient("score", &at, &found.gradient, |at| roots.score(at).value);
        // A negative root would count its parameter twice.
        assert_eq!(roots.score(&[0.2, 0.7, 1.2, -0.5]).value.is_nan(), roots.first < 4);
    }
}

#[test]
fn a_fit_keeps_its_mode_and_has_the_value_and_curvature_there() {
    for roots in each_layout() {
        let Maximum { point, last, .. } = roots.fit(&[0.2, 0.7, 1.2, 0.5]).unwrap();
        assert_close("mode", &roots.parameters(&point), &MODE, 1e-13);
        assert_close("value", &[last.value], &[roots.score(&point).value], 1e-13);
        let information = last.factor.lower().times(&last.factor.lower().transposed());
        for k in 0..4 {
            for (j, second) in partials(&point, k, |at| roots.score(at).gradient).iter().enumerate() {
                second.assert_matches(-information[(j, k)], &format!("information {j}, {k}"));
            }
        }
    }
}
