//! The normal distribution of subjects' random effects.
//!
//! Each of `count` subjects has `q` effects `u ~ N(0, covariance)`. With `squares = sum w * u u'`:
//!
//! ```text
//! log-likelihood  -(count * ln det(covariance) + trace(inverse(covariance) * squares)) / 2
//! prior           covariance ~ inverse Wishart(prior, q)
//! posterior       covariance ~ inverse Wishart(prior + squares, q + count)
//! ```
//!
//! The posterior has a closed form, so no score or information is needed.

use super::data::{Data, Parameters};
use super::likelihood::Likelihood;
use serde::Deserialize;

use crate::design::{Expr, Sample};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::dot;
use crate::numeric::matrix::Square;
use crate::numeric::random::Stream;

/// Where the effects are stored, and the prior of their covariance.
#[derive(Clone, Debug, Deserialize)]
pub struct Effects {
    /// The table's column for each effect.
    pub columns: Vec<usize>,
    /// The scale matrix of an inverse Wishart prior with as many degrees of freedom as effects.
    prior: Vec<Vec<f64>>,
    /// The covariance is that matrix and is not learnt, because a coefficient scales the effects.
    #[serde(default)]
    known: bool,
}

impl Effects {
    /// The prior's scale and degrees of freedom.
    pub fn prior(&self) -> (Square, f64) {
        (Square::from_fn(self.prior.len(), |i, j| self.prior[i][j]), self.prior.len() as f64)
    }

    /// Sums of squares and products over the sample, which has a row for each subject.
    pub(crate) fn squares(&self, sample: &Sample) -> Square {
        let values: Vec<_> = self.columns.iter().map(|&k| Expr::column(k).values(&sample.points())).collect();
        let mut weighted = values.clone();
        for values in &mut weighted {
            values
                .iter_mut()
                .zip(sample.weights.iter().flatten())
                .for_each(|(value, weight)| *value *= weight);
        }
        Square::from_fn(values.len(), |i, j| dot(&weighted[i], &values[j]))
    }

    /// A draw of the covariance given the `squares` of `count` subjects, or without a `stream` an estimate.
    pub(crate) fn covariance(&self, squares: &Square, count: f64, stream: Option<&mut Stream>) -> Square {
        if self.known {
            return self.prior().0;
        }
        let scale = Square::from_fn(squares.size(), |i, j| squares[(i, j)] + self.prior[i][j]);
        let degrees = count + squares.size() as f64;
        match stream {
            Some(stream) => Cholesky::new(scale, 0.0).inverse_wishart(degrees, stream),
            None => scale.scaled(1.0 / degrees),
        }
    }
}

/// It is no regression at all: it has a row for each subject, and is only ever a column's conditional.
impl Likelihood for Effects {
    fn stored(&self, parameters: &Parameters) -> Vec<f64> {
        parameters.variances()
    }

    fn restored<'a>(
        &self,
        _: Vec<f64>,
        triangle: &[f64],
        _: &dyn Fn() -> Data<'a>,
        _: Option<&mut Stream>,
    ) -> Parameters {
        let entry = |i: usize, j: usize| triangle[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
        Parameters {
            covariance: Square::from_fn((2 * triangle.len()).isqrt(), entry),
            ..Parameters::default()
        }
    }
}
