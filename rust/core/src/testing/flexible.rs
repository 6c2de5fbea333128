//! The flexible family straight from its definition, one value at a time.

use std::f64::consts::SQRT_2;

use serde_json::{Value, json};

/// A column's recording, domain and knots.
#[derive(Clone, Debug, Default)]
pub struct Definition {
    /// A numerator and a denominator.
    pub step: Option<(f64, f64)>,
    pub floor: Option<f64>,
    pub ceiling: Option<f64>,
    pub origin: Option<f64>,
    pub limit: Option<f64>,
    pub knots: Vec<f64>,
    pub extrapolates: bool,
}

/// The standard normal's mass between two points, from the nearer tail.
pub fn normal_mass(low: f64, high: f64) -> f64 {
    let (near, far) = if low + high < 0.0 { (-high, -low) } else { (low, high) };
    (libm::erfc(near / SQRT_2) - libm::erfc(far / SQRT_2)) / 2.0
}

impl Definition {
    /// As the front end writes it.
    pub fn family(&self) -> Value {
        json!({
            "type": "flexible",
            "recording": {"step": self.step, "ends": [self.floor, self.ceiling]},
            "domain": [self.origin, self.limit],
            "knots": self.knots,
            "extrapolates": self.extrapolates,
        })
    }

    fn g(&self, x: f64) -> f64 {
        let last = self.knots[self.knots.len() - 1];
        match (self.origin, self.limit) {
            (Some(origin), None) if self.extrapolates && x > last => {
                self.g(last) + (x - last) / (last - origin)
            }
            (None, None) => x,
            (origin, limit) => {
                origin.map_or(0.0, |origin| (x - origin).ln()) - limit.map_or(0.0, |limit| (limit - x).ln())
            }
        }
    }

    fn segment(&self, x: f64) -> usize {
        self.knots[1..self.knots.len() - 1].iter().filter(|&&knot| knot <= x).count()
    }

    /// The transformation of a true value.
    pub fn h(&self, rises: &[f64], x: f64) -> f64 {
        let k = self.segment(x);
        let (start, end) = (self.g(self.knots[k]), self.g(self.knots[k + 1]));
        let height = |knot: usize| rises[..knot].iter().sum::<f64>();
        height(k) - height(rises.len() / 2) + rises[k] * (self.g(x) - start) / (end - start)
    }

    /// The range of `h` that a recorded value stands for.
    pub fn interval(&self, rises: &[f64], y: f64) -> (f64, f64) {
        let half = self.step.map_or(0.0, |(numerator, denominator)| numerator / denominator / 2.0);
        let low = if Some(y) == self.floor { f64::NEG_INFINITY } else { self.h(rises, y - half) };
        let high = if Some(y) == self.ceiling { f64::INFINITY } else { self.h(rises, y + half) };
        (low, high)
    }

    /// An interval's log-probability, or a point's log-density less what no parameter changes.
    pub fn log_likelihood(&self, rises: &[f64], y: f64, eta: f64) -> f64 {
        let (low, high) = self.interval(rises, y);
        if low == high {
            rises[self.segment(y)].ln() - (low - eta).powi(2) / 2.0
        } else {
            normal_mass(low - eta, high - eta).ln()
        }
    }
}

/// The log-prior of the rises, as a Dirichlet of their shares and a gamma of their sum. The Dirichlet's
/// parameters are 2. If the last is 6, its rise counts three times in both.
pub fn log_prior(rises: &[f64], extrapolates: bool) -> f64 {
    let (mut rises, last) = (rises.to_vec(), rises.len() - 1);
    rises[last] *= if extrapolates { 3.0 } else { 1.0 };
    let whole: f64 = rises.iter().sum();
    let mut dirichlet: f64 = rises.iter().map(|rise| (rise / whole).ln()).sum();
    if extrapolates {
        dirichlet += 4.0 * (rises[last] / whole).ln() - 5.0 * 3f64.ln();
    }
    let (gamma, jacobian) = (whole.ln() - whole / 1e3, last as f64 * whole.ln());
    dirichlet + gamma - jacobian
}
