//! The lasso, by coordinate descent along a falling penalty (Friedman, Hastie and Tibshirani 2010).
//!
//! With weights that add up to one and features of unit variance, it minimises
//!
//! ```text
//! -(weighted log-likelihood) + penalty * sum of |b[j]| over the penalised features
//! ```
//!
//! Given its Breslow baseline, a Cox likelihood is a Poisson one. So all families share one weighted least
//! squares step, and a Cox model's intercept only takes up what the next baseline will.

use serde::Deserialize;

use crate::error::Result;
use crate::numeric::elementwise::{exp, inner, logistic, sum, update};
use crate::numeric::workers::{Workers, checkpoint};
use crate::numeric::{add_scaled, wide};

const PENALTIES: usize = 50;
/// The last penalty as a share of the first, with more people than features and with fewer.
const SMALLEST: [f64; 2] = [1e-3, 1e-2];
/// Of a step's weighted sum of squares. The folds only rank the penalties, so they need less.
const TOLERANCE: f64 = 1e-13;
const FOLD_TOLERANCE: f64 = 1e-7;
const MOST_ROUNDS: usize = 200;

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(rename_all = "snake_case")]
enum Family {
    Gaussian,
    Binomial,
    Poisson,
    Cox,
}

/// A lasso regression with an intercept, and its cross-validation.
#[derive(Deserialize)]
pub struct Lasso {
    family: Family,
    /// By feature.
    penalised: Vec<bool>,
    folds: usize,
    /// Whether the features outnumber the people.
    is_wide: bool,
}

/// The fit at each penalty.
pub struct Path {
    pub penalties: Vec<f64>,
    /// The intercept and then the slopes in the features' own units, for one penalty after another.
    pub coefficients: Vec<f64>,
    /// Minus twice the held-out log-likelihood, up to a constant, for each unit of weight.
    pub deviances: Vec<f64>,
}

struct Rows<'a> {
    family: Family,
    response: &'a [f64],
    offset: &'a [f64],
    /// For a Cox model, a row is at risk at the event times numbered from `entered` to before `left`.
    entered: &'a [f64],
    left: &'a [f64],
    features: &'a [&'a [f64]],
}

impl Rows<'_> {
    /// The weighted log-likelihood; and its first and minus its second derivatives in each row's `eta`.
    fn expand(&self, eta: &[f64], weights: &[f64]) -> (f64, Vec<f64>, Vec<f64>) {
        let (mut mean, mut score) = (eta.to_vec(), self.response.to_vec());
        update(&mut score, weights, |y, weight| y * weight);
        let linear = inner(&score, eta);
        let mut information = weights.to_vec();
        let cumulant = match self.family {
            Family::Gaussian => {
                let squares =
                    eta.iter().zip(self.response).zip(weights).map(|((eta, y), w)| w * (y - eta).powi(2));
                linear + squares.sum::<f64>() / 2.0
            }
            Family::Binomial => {
                let mut softplus = vec![0.0; eta.len()];
                logistic(eta, &mut softplus, &mut mean);
                update(&mut information, &mean, |weight, p| weight * (p * (1.0 - p)).max(1e-6));
                inner(&softplus, weights)
            }
            Family::Poisson | Family::Cox => {
                exp(&mut mean);
                let is_cox = self.family == Family::Cox;
                let cumulant = if is_cox { self.breslow(&mut mean, weights) } else { inner(&mean, weights) };
                update(&mut information, &mean, |weight, mean| weight * mean);
                cumulant
            }
        };
        update(&mut mean, weights, |mean, weight| mean * weight);
        add_scaled(&mut score, -1.0, &mean);
        (linear - cumulant, score, information)
    }

    /// Multiplies each row's risk by its baseline hazard. Returns the events' sum of ln(risk set's total).
    fn breslow(&self, risks: &mut [f64], weights: &[f64]) -> f64 {
        let times = self.left.iter().copied().fold(0.0, f64::max) as usize;
        let (mut changes, mut hazard) = (vec![0.0; times + 1], vec![0.0; times + 1]);
        for (row, (risk, weight)) in risks.iter().zip(weights).enumerate() {
            changes[self.left[row] as usize] += weight * risk;
            changes[self.entered[row] as usize] -= weight * risk;
            hazard[self.left[row] as usize] += weight * self.response[row];
        }
        let (mut total, mut logs) = (0.0, 0.0);
        for (events, change) in hazard.iter_mut().zip(changes).rev() {
            total += change;
            if *events > 0.0 {
                logs += *events * total.ln();
                *events /= total;
            }
        }
        (1..=times).for_each(|time| hazard[time] += hazard[time - 1]);
        for (row, risk) in risks.iter_mut().enumerate() {
            *risk *= hazard[self.left[row] as usize] - hazard[self.entered[row] as usize];
        }
        logs
    }
}

/// A fit to some weighted rows, which each penalty starts from the last one's.
struct Descent<'a> {
    rows: &'a Rows<'a>,
    weights: Vec<f64>,
    /// The intercept's ones, and then the standardised features, with their means and standard deviations.
    features: Vec<Vec<f64>>,
    moments: Vec<(f64, f64)>,
    penalised: Vec<bool>,
    coefficients: Vec<f64>,
    eta: Vec<f64>,
    tolerance: f64,
}

impl<'a> Descent<'a> {
    fn new(rows: &'a Rows, mut weights: Vec<f64>, penalised: &[bool], tolerance: f64) -> Self {
        let total = sum(&weights);
        weights.iter_mut().for_each(|weight| *weight /= total);
        let moments_of = |values: &[f64]| {
            let mean = inner(values, &weights);
            let spread = values.iter().zip(&weights).map(|(x, w)| w * (x - mean).powi(2)).sum::<f64>().sqrt();
            (mean, if spread > 1e-12 * mean.abs() { spread } else { f64::INFINITY })
        };
        let moments: Vec<(f64, f64)> = rows.features.iter().map(|values| moments_of(values)).collect();
        let standardised = rows
            .features
            .iter()
            .zip(&moments)
            .map(|(values, (mean, spread))| values.iter().map(|x| (x - mean) / spread).collect());
        let features: Vec<Vec<f64>> = std::iter::once(vec![1.0; weights.len()]).chain(standardised).collect();
        let (mut coefficients, mut eta) = (vec![0.0; features.len()], rows.offset.to_vec());
        if rows.family == Family::Poisson {
            let exposure: f64 = eta.iter().zip(&weights).map(|(eta, weight)| weight * eta.exp()).sum();
            coefficients[0] = (inner(rows.response, &weights).max(1e-12) / exposure).ln();
            add_scaled(&mut eta, coefficients[0], &features[0]);
        }
        let unit = if rows.family == Family::Gaussian { moments_of(rows.response).1.powi(2) } else { 1.0 };
        let penalised = std::iter::once(false).chain(penalised.iter().copied()).collect();
        Self { rows, weights, features, moments, penalised, coefficients, eta, tolerance: tolerance * unit }
    }

    fn solve(&mut self, penalty: f64) {
        for _ in 0..MOST_ROUNDS {
            checkpoint();
            let (_, score, information) = self.rows.expand(&self.eta, &self.weights);
            let before = self.coefficients.clone();
            let curvatures = wide(
                #[inline(always)]
                || self.descend(penalty, score, &information),
            );
            let mut moved: f64 = 0.0;
            for (j, before) in before.into_iter().enumerate() {
                let step = self.coefficients[j] - before;
                if step != 0.0 {
                    add_scaled(&mut self.eta, step, &self.features[j]);
                    moved = moved.max(curvatures[j] * step * step);
                }
            }
            if moved < self.tolerance || self.rows.family == Family::Gaussian {
                return;
            }
        }
    }

    /// Minimises the penalised quadratic approximation. Returns the curvature of each feature that moved.
    #[inline(always)]
    fn descend(&mut self, penalty: f64, mut score: Vec<f64>, information: &[f64]) -> Vec<f64> {
        let mut curvatures = vec![0.0; self.features.len()];
        let mut weighted: Vec<Vec<f64>> = vec![Vec::new(); self.features.len()];
        // Passes over the features that are in the model alternate with one over all of them.
        let mut is_full_pass = true;
        for _ in 0..50 * MOST_ROUNDS {
            let mut moved: f64 = 0.0;
            for (j, feature) in self.features.iter().enumerate() {
                let (old, threshold) = (self.coefficients[j], if self.penalised[j] { penalty } else { 0.0 });
                if old == 0.0 && !is_full_pass {
                    continue;
                }
                let slope = inner(feature, &score);
                if old == 0.0 && slope.abs() <= threshold {
                    continue;
                }
                if weighted[j].is_empty() {
                    weighted[j] = feature.iter().zip(information).map(|(x, weight)| x * weight).collect();
                    curvatures[j] = inner(feature, &weighted[j]).max(f64::MIN_POSITIVE);
                }
                let pull = slope + curvatures[j] * old;
                self.coefficients[j] = (pull.abs() - threshold).max(0.0).copysign(pull) / curvatures[j];
                let step = self.coefficients[j] - old;
                add_scaled(&mut score, -step, &weighted[j]);
                moved = moved.max(curvatures[j] * step * step);
            }
            if is_full_pass && moved < self.tolerance {
                break;
            }
            is_full_pass = moved < self.tolerance;
        }
        curvatures
    }

    /// The least penalty that keeps every penalised feature out.
    fn first_penalty(&mut self) -> f64 {
        self.solve(f64::INFINITY);
        let (_, score, _) = self.rows.expand(&self.eta, &self.weights);
        let penalised = self.features.iter().zip(&self.penalised).filter(|(_, is_penalised)| **is_penalised);
        penalised.map(|(feature, _)| inner(feature, &score).abs()).fold(0.0, f64::max) * (1.0 + 1e-6)
    }

    fn in_own_units(&self) -> Vec<f64> {
        let mut own = self.coefficients.clone();
        for (j, (mean, spread)) in self.moments.iter().enumerate() {
            own[j + 1] = own[j + 1] / spread + 0.0;
            own[0] -= own[j + 1] * mean;
        }
        own
    }
}

impl Lasso {
    /// `columns` are the response, weights, offset, fold, `entered` and `left`, and then the features.
    pub fn run(&self, columns: &[&[f64]], workers: &Workers) -> Result<Path> {
        let [response, weights, offset, folds, entered, left, features @ ..] = columns else {
            unreachable!("a lasso has six columns before its features")
        };
        let rows = Rows { family: self.family, response, offset, entered, left, features };
        let (penalties, coefficients) = workers.run(|| {
            let mut whole = Descent::new(&rows, weights.to_vec(), &self.penalised, TOLERANCE);
            let (first, smallest) = (whole.first_penalty(), SMALLEST[usize::from(self.is_wide)]);
            let penalties: Vec<f64> =
                (0..PENALTIES).map(|k| first * smallest.powf(k as f64 / (PENALTIES - 1) as f64)).collect();
            let fit = |&penalty: &f64| {
                whole.solve(penalty);
                whole.in_own_units()
            };
            let coefficients = penalties.iter().flat_map(fit).collect();
            Ok((penalties, coefficients))
        })?;
        // A fold's log-likelihood is that of all rows less that of the others, which holds for risk sets too
        // (Verweij and van Houwelingen 1993).
        let held_out = |(): &mut (), fold: usize| {
            let mut others = weights.to_vec();
            update(&mut others, folds, |weight, own| if own == fold as f64 { 0.0 } else { weight });
            let mut descent = Descent::new(&rows, others.clone(), &self.penalised, FOLD_TOLERANCE);
            let loglik = |&penalty: &f64| {
                descent.solve(penalty);
                rows.expand(&descent.eta, weights).0 - rows.expand(&descent.eta, &others).0
            };
            Ok(penalties.iter().map(loglik).collect::<Vec<f64>>())
        };
        let mut deviances = vec![0.0; PENALTIES];
        for logliks in workers.map((0..self.folds).collect(), || (), held_out)? {
            add_scaled(&mut deviances, -2.0 / sum(weights), &logliks);
        }
        Ok(Path { penalties, coefficients, deviances })
    }
}
