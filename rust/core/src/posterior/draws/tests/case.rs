//! A small regression, and the ways to draw its parameters.

use serde_json::Value;

use crate::design::Table;
use crate::families::{Parameters, Purpose};
use crate::numeric::random::{Stream, stream};
use crate::posterior::{Draw, Memory};
use crate::submodel::Regression;
use crate::testing::simulated::{parse, regression};

/// The columns of a case.
pub const Y: usize = 0;
pub const X: usize = 1;

pub struct Case {
    pub model: Regression,
    pub columns: Vec<Vec<f64>>,
}

impl Case {
    pub fn new(family: Value, features: Value, columns: &[&[f64]]) -> Self {
        let mut model: Regression = parse(regression(family, Y, features, None));
        model.prepare(&Table::new(columns));
        Self { model, columns: columns.iter().map(|column| column.to_vec()).collect() }
    }

    fn slices(&self) -> Vec<&[f64]> {
        self.columns.iter().map(Vec::as_slice).collect()
    }

    /// A feature's value once it is standardised.
    pub fn standardised(&self, feature: usize, value: f64) -> f64 {
        (value - self.model.features[feature].centre) / self.model.features[feature].scale
    }

    /// The log-prior of a feature's coefficient, if it is a slope.
    pub fn slope_prior(&self, feature: usize, slope: f64) -> f64 {
        log_cauchy(slope * self.model.features[feature].contrast, 2.5)
    }

    /// The next draw of the chain whose memory this is.
    pub fn draw(&self, values: &mut Vec<f64>, warm_up: usize, stream: &mut Stream) -> Parameters {
        let memory = Memory { values, warm_up, guide: None };
        self.model.draw(&Table::new(&self.slices()), Draw::Posterior, None, memory, stream).unwrap()
    }

    /// Successive draws of one chain.
    pub fn long_run(&self, draws: usize) -> Vec<Parameters> {
        let (mut memory, stream) = (Vec::new(), &mut stream(1, &[]));
        (0..draws).map(|_| self.draw(&mut memory, 0, stream)).collect()
    }

    /// The first draw of each of many chains, as in a plan of one sweep.
    pub fn first_draws(&self, chains: u64) -> Vec<Parameters> {
        (0..chains).map(|chain| self.draw(&mut Vec::new(), 10, &mut stream(2, &[chain]))).collect()
    }

    /// Points from the normal approximation at the mode.
    pub fn normal_draws(&self, draws: u64) -> Vec<Vec<f64>> {
        let (columns, stream) = (self.slices(), &mut stream(3, &[]));
        let table = Table::new(&columns);
        let fit = self.model.maximise(&mut self.model.data(&table, None), &[], Purpose::Chain).unwrap();
        (0..draws).map(|_| fit.last.factor.draw(&fit.point, 1.0, stream)).collect()
    }
}

pub fn log_cauchy(x: f64, scale: f64) -> f64 {
    -(x / scale).powi(2).ln_1p() - scale.ln()
}

/// The share of a chain's transitions that moved.
pub fn acceptance(run: &[Parameters]) -> f64 {
    run.windows(2).filter(|pair| pair[0].mode != pair[1].mode).count() as f64 / (run.len() - 1) as f64
}
