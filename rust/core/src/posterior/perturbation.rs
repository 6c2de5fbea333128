//! A wide linear regression's draw, at the cost of a few scores and not of `X'X`.
//!
//! With `e` standard normal on each row, `inverse(X'X) X'e` has the distribution `N(0, inverse(X'X))`. So
//! both the estimate and its error solve normal equations, and conjugate gradients do that with one pass over
//! the rows for each step. The pilot's `X'X` differs only by the imputed cells. As a preconditioner it
//! therefore leaves two or three steps to take. It decides how many, and not where they end.

use crate::families::data::{Data, Parameters};
use crate::families::gaussian;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::products::{add_combination, add_cross};
use crate::numeric::random::{Stream, fill_normal};
use crate::numeric::{add_scaled, dot};

/// Forming `X'X` costs as much as one step for every this many features.
const FEATURES_PER_STEP: usize = 12;
const FEWEST_STEPS: usize = 4;
/// The mean squared error, in standard errors, that is left to the last step. That cuts it about 25-fold.
const TOLERANCE: f64 = 0.0025;

/// Whether it is the cheaper way, for this many features.
pub(crate) fn pays(width: usize) -> bool {
    width >= FEWEST_STEPS * FEATURES_PER_STEP
}

/// A draw from the posterior, sought from the coefficients `start`. The rows have no weights. It gives up if
/// `metric` turns out too unlike `X'X`.
pub(crate) fn draw(
    data: &mut Data,
    metric: &Cholesky,
    start: &[f64],
    prior_variance: Option<f64>,
    stream: &mut Stream,
) -> Option<Parameters> {
    data.sample.keep();
    let (width, degrees) = (start.len(), data.y.len() as f64 - metric.rank() as f64);
    let (before, [score, noise]) = first_pass(data, start, stream);
    let (mut change, mut error) = (Solver::new(score.clone(), metric), Solver::new(noise, metric));
    for _ in 0..width / FEATURES_PER_STEP {
        let [of_change, of_error] = times_gram(data, [&change.direction, &error.direction]);
        change.step(&of_change);
        error.step(&of_error);
        let squares = before - dot(&change.solution, &score);
        let left = (change.left * degrees / squares).max(error.left);
        // The subtraction is trusted unless it cancelled six digits.
        if left < TOLERANCE * width as f64 && squares > 1e-6 * before && degrees >= 1.0 {
            let squares = squares - change.length * change.left;
            let mut estimate = change.finish();
            add_scaled(&mut estimate, 1.0, start);
            let variance = gaussian::variance(squares, degrees, prior_variance, Some(stream));
            return Some(gaussian::parameters(estimate, Some(error.finish()), variance, metric));
        }
    }
    None
}

/// The sum of squared residuals from `start`; and `X'` times those residuals, and times `e`.
fn first_pass(data: &Data, start: &[f64], stream: &mut Stream) -> (f64, [Vec<f64>; 2]) {
    let (mut squares, mut products) = (0.0, [(); 2].map(|()| vec![0.0; start.len()]));
    let mut values = Vec::new();
    data.sample.each_block(|span, x| {
        data.offset[span.clone()].clone_into(&mut values);
        add_combination(x, start, &mut values);
        values.iter_mut().zip(&data.y[span]).for_each(|(mean, y)| *mean = y - *mean);
        squares += dot(&values, &values);
        add_cross(x, &values, &mut products[0]);
        fill_normal(&mut values, stream);
        add_cross(x, &values, &mut products[1]);
    });
    (squares, products)
}

/// `X'X` times each vector.
fn times_gram(data: &Data, vectors: [&[f64]; 2]) -> [Vec<f64>; 2] {
    let mut products = vectors.map(|vector| vec![0.0; vector.len()]);
    data.sample.each_block(|span, x| {
        for (vector, product) in vectors.iter().zip(&mut products) {
            let mut values = vec![0.0; span.len()];
            add_combination(x, vector, &mut values);
            add_cross(x, &values, product);
        }
    });
    products
}

/// Preconditioned conjugate gradients for `X'X * solution = target`.
struct Solver<'a> {
    metric: &'a Cholesky,
    solution: Vec<f64>,
    /// `target - X'X * solution`, and its squared length under the metric's inverse.
    residual: Vec<f64>,
    left: f64,
    direction: Vec<f64>,
    /// Of the last step, along its direction.
    length: f64,
}

impl<'a> Solver<'a> {
    fn new(target: Vec<f64>, metric: &'a Cholesky) -> Self {
        let direction = metric.solve(&target);
        let (solution, left) = (vec![0.0; target.len()], dot(&direction, &target));
        Self { metric, solution, residual: target, left, direction, length: 1.0 }
    }

    /// `product` is `X'X * direction`.
    fn step(&mut self, product: &[f64]) {
        self.length = self.left / dot(&self.direction, product);
        add_scaled(&mut self.solution, self.length, &self.direction);
        add_scaled(&mut self.residual, -self.length, product);
        let mut direction = self.metric.solve(&self.residual);
        let left = dot(&direction, &self.residual);
        add_scaled(&mut direction, left / self.left, &self.direction);
        (self.direction, self.left) = (direction, left);
    }

    /// The solution after one more step. It is taken to be as long as the last, which saves a pass.
    fn finish(mut self) -> Vec<f64> {
        add_scaled(&mut self.solution, self.length, &self.direction);
        self.solution
    }
}
