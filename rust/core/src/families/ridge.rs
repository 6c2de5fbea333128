//! A linear regression's best guess for new rows: ridge regression, with the penalty that the data make
//! likeliest (MacKay 1992).
//!
//! With `G = X'X`, least squares' estimate `e`, and `P` the identity without the intercept's entry,
//!
//! ```text
//! b         = inverse(G + penalty * P) * G * e
//! effective = slopes - penalty * trace(inverse(G + penalty * P) * P)
//! penalty  <- effective * variance / b'Pb
//! ```

use super::data::Parameters;
use super::gaussian::LeastSquares;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::dot;

const ROUNDS: usize = 6;

impl LeastSquares {
    /// The first feature must be the intercept.
    pub fn ridge(self) -> Parameters {
        let (lower, size) = (self.factor.lower(), self.coefficients.len());
        let gram = lower.times(&lower.transposed());
        let times_gram = |vector: &[f64]| (0..size).map(|i| dot(gram.row(i), vector)).collect::<Vec<f64>>();
        let (products, mut coefficients) = (times_gram(&self.coefficients), self.coefficients.clone());
        let mut effective = self.factor.rank() as f64 - 1.0;
        for _ in 0..ROUNDS {
            let moved: Vec<f64> = coefficients.iter().zip(&self.coefficients).map(|(b, e)| b - e).collect();
            let squares = self.sum_of_squares + dot(&moved, &times_gram(&moved));
            let variance = squares / (self.count - 1.0 - effective).max(1.0);
            let penalty = effective * variance / dot(&coefficients[1..], &coefficients[1..]);
            // An exact fit needs none, and one with no slope left needs no more.
            if !(penalty > 1e-9 * self.count && penalty < 1e9 * self.count) {
                break;
            }
            let mut penalised = gram.clone();
            (1..size).for_each(|j| penalised[(j, j)] += penalty);
            let inverse = Cholesky::new(penalised, 0.0).inverse();
            coefficients = (0..size).map(|i| dot(inverse.row(i), &products)).collect();
            effective = (1..size).map(|j| 1.0 - penalty * inverse[(j, j)]).sum();
        }
        Parameters::fixed(coefficients)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::matrix::Square;

    /// Orthogonal features of unit variance on 100 rows.
    fn shrunk(estimate: [f64; 3], sum_of_squares: f64) -> Vec<f64> {
        let factor = Cholesky::new(Square::from_fn(3, |i, j| if i == j { 100.0 } else { 0.0 }), 0.0);
        LeastSquares { coefficients: estimate.to_vec(), factor, sum_of_squares, count: 100.0 }
            .ridge()
            .coefficients
    }

    #[test]
    fn orthogonal_slopes_shrink_by_the_reciprocal_of_their_f_statistic() {
        // The residual variance is 1, and F is 100 * 0.25 / 2.
        let (found, kept) = (shrunk([5.0, 0.3, -0.4], 97.0), 1.0 - 1.0 / 12.5);
        for (found, expected) in found.iter().zip([5.0, 0.3 * kept, -0.4 * kept]) {
            assert!((found - expected).abs() < 1e-6, "{found} against {expected}");
        }
    }

    #[test]
    fn an_exact_fit_and_one_without_slopes_stay_as_they_are() {
        assert_eq!(shrunk([5.0, 0.3, -0.4], 1e-20), [5.0, 0.3, -0.4]);
        assert_eq!(shrunk([5.0, 0.0, 0.0], 97.0), [5.0, 0.0, 0.0]);
    }
}
