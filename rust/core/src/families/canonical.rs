//! Logistic and Poisson regression. Their likelihoods are in [`super::glm`].

use serde::Deserialize;

use super::data::{Data, Parameters};
use super::glm::Exponential;
use super::likelihood::Likelihood;
use super::multinomial;
use crate::design::Feature;
use crate::numeric::bounds::Bounds;
use crate::numeric::elementwise::{apply, exp, update};

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Binomial;

impl Likelihood for Binomial {
    fn exponential(&self) -> Option<Exponential> {
        Some(Exponential::Binomial)
    }

    fn constants(&self, _: &[Feature], data: &Data, trials: &[f64]) -> Option<Vec<f64>> {
        let log_factorial = |count: f64| libm::lgamma(count.round() + 1.0);
        let per_trial = |(share, &n): (&f64, &f64)| {
            (log_factorial(n) - log_factorial(share * n) - log_factorial(n - share * n)) / n.max(1.0)
        };
        (!trials.is_empty()).then(|| data.y.iter().zip(trials).map(per_trial).collect())
    }

    fn log_probabilities(&self, _: &Parameters, eta: &[f64]) -> Vec<f64> {
        multinomial::log_probabilities(eta, eta.len())
    }

    /// A share of several trials is likeliest at that same probability.
    fn ceiling(&self, _: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        let mut ceiling = y.to_vec();
        apply(&mut ceiling, |y| if y > 0.0 && y < 1.0 { y * y.ln() + (1.0 - y) * (-y).ln_1p() } else { 0.0 });
        Some(ceiling)
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Poisson;

impl Likelihood for Poisson {
    fn exponential(&self) -> Option<Exponential> {
        Some(Exponential::Poisson)
    }

    /// It sets the intercept so that the expected counts sum to those observed.
    fn start(&self, mut point: Vec<f64>, features: &[Feature], data: &Data) -> Vec<f64> {
        if Feature::start_with_an_intercept(features) {
            let (mut expected, at) = (vec![0.0; data.y.len()], data.sample.points());
            features.iter().zip(&point).for_each(|(x, &slope)| x.add_scaled(slope, &at, &mut expected));
            update(&mut expected, &data.offset, |eta, offset| eta + offset);
            exp(&mut expected);
            let ratio = (data.weighted_sum(&data.y) + 0.1) / data.weighted_sum(&expected);
            point[0] = if ratio.is_normal() { ratio.ln() } else { 0.0 };
        }
        point
    }

    fn constants(&self, _: &[Feature], data: &Data, _: &[f64]) -> Option<Vec<f64>> {
        Some(data.y.iter().map(|&y| -libm::lgamma(y + 1.0)).collect())
    }

    /// `y * eta - exp(eta)` peaks at `eta = ln y`. For 0 and 1 that peak is `-y`.
    fn ceiling(&self, _: &Parameters, y: &[f64]) -> Option<Vec<f64>> {
        let mut ceiling = y.to_vec();
        apply(&mut ceiling, |y| if y > 1.0 { y * y.ln() - y } else { -y });
        Some(ceiling)
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
pub struct TruncatedPoisson {
    pub bounds: Bounds,
}

impl Likelihood for TruncatedPoisson {
    fn exponential(&self) -> Option<Exponential> {
        Some(Exponential::TruncatedPoisson(self.bounds))
    }

    fn start(&self, zeros: Vec<f64>, features: &[Feature], data: &Data) -> Vec<f64> {
        Poisson.start(zeros, features, data)
    }

    fn constants(&self, _: &[Feature], data: &Data, trials: &[f64]) -> Option<Vec<f64>> {
        Poisson.constants(&[], data, trials)
    }
}
