//! What each chain of a finished run knows, in the form that new rows need.
//!
//! A chain's cells are laid over the run's table and stay as they are. A submodel that the run had gets back its
//! last parameters. Any other draws them given the completed data, as it would in the next sweep.

use std::sync::Arc;

use serde::Deserialize;

use super::completions::Completions;
use super::cross_products::CrossProducts;
use super::imputation::Imputation;
use super::step::{Shared, Step, Workspace};
use crate::design::{Definitions, Table};
use crate::error::Result;
use crate::families::gaussian::{self, LeastSquares};
use crate::families::{Family, Parameters, Purpose};
use crate::imputers::{Fit, Function, Method};
use crate::models::Subjects;
use crate::numeric::add_scaled;
use crate::numeric::random::{Stream, stream};
use crate::numeric::workers::{Workers, checkpoint};
use crate::posterior::Draw;
use crate::submodel::Regression;

/// Keeps these streams apart from those of the run.
const LEARNING_STREAMS: u64 = u64::MAX - 1;

type Stored<'a> = (&'a [f64], Vec<Vec<f64>>);

/// What the chains are to learn, and how.
#[derive(Deserialize)]
pub struct Recovery {
    submodels: Vec<Regression>,
    definitions: Definitions,
    subjects: Option<usize>,
    /// The columns of a chain's cells.
    gapped: Vec<usize>,
    /// They write the working columns that features read.
    start: Vec<Step>,
    /// Run `rounds` times.
    steps: Vec<Learn>,
    rounds: usize,
    warm_up: usize,
    /// Those whose imputers may need more than parameters.
    imputations: Vec<Imputation>,
    most_donors: usize,
    /// Whether to keep a single chain, with the mean of the chains' coefficients and nothing else.
    averages: bool,
    /// Each column that has one value for a cluster, with the column of the clusters' codes.
    by_cluster: Vec<(usize, usize)>,
}

#[derive(Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Learn {
    /// Takes the parameters that the run stored. `draw` is how it got them.
    Restore { submodel: usize, draw: Draw },
    /// The estimate that predicts best.
    Forecast { submodel: usize },
    #[serde(untagged)]
    Step(Box<Step>),
}

/// What one chain knows.
pub(super) struct Knowledge {
    /// Both are by submodel.
    pub parameters: Vec<Parameters>,
    pub fits: Vec<Option<Fit>>,
    /// Some columns, each with its value in every cluster of the run.
    pub by_cluster: Vec<(usize, Vec<f64>)>,
}

/// What all chains know. It holds no rows but the donors.
pub struct Learnt {
    pub(super) submodels: Vec<Regression>,
    pub(super) chains: Vec<Knowledge>,
}

impl Recovery {
    /// Gives the caller's function to the imputers that need it.
    pub fn attach(&mut self, function: &Arc<dyn Function>) {
        self.imputations.iter_mut().for_each(|step| step.imputer.imputer_mut().attach(function));
    }

    /// Each chain is its cells, and its stored parameters by submodel. There must be at least one.
    pub fn learn(
        mut self,
        columns: &[&[f64]],
        chains: Vec<Stored>,
        seed: u64,
        workers: &Workers,
    ) -> Result<Learnt> {
        let completions = Completions::new(&Table::new(columns), self.gapped.iter().copied());
        let (subjects, count) = (Subjects::new(&Table::new(columns), self.subjects), self.submodels.len());
        let mut work = Workspace::new(columns, count);
        completions.load(chains[0].0, &mut work.table);
        let cross_products = workers.run(|| self.prepare(&subjects, &mut work))?;
        let shared = self.shared(&subjects, &cross_products);
        let learn = |work: &mut Workspace, (number, (cells, stored)): (u64, Stored)| {
            completions.load(cells, &mut work.table);
            self.recover(&shared, work, &stored, &mut stream(seed, &[LEARNING_STREAMS, number]))
        };
        let chains = workers.map((0..).zip(chains).collect(), || Workspace::new(columns, count), learn)?;
        let chains = if self.averages { vec![averaged(&chains)] } else { chains };
        self.submodels.iter_mut().for_each(Regression::unsettle);
        Ok(Learnt { submodels: self.submodels, chains })
    }

    fn shared<'a>(&'a self, subjects: &'a Subjects, cross_products: &'a CrossProducts) -> Shared<'a> {
        Shared { submodels: &self.submodels, subjects, warm_up: self.warm_up, guides: &[], cross_products }
    }

    /// Fixes centres and scales, from the completed data in `work`.
    fn prepare(&mut self, subjects: &Subjects, work: &mut Workspace) -> Result<CrossProducts> {
        self.submodels.iter_mut().for_each(|submodel| submodel.define(&self.definitions));
        self.standardise(&work.table);
        if !self.start.is_empty() {
            let none = CrossProducts::default();
            let (shared, stream) = (self.shared(subjects, &none), &mut stream(0, &[]));
            self.start.iter().try_for_each(|step| step.run(&shared, work, &mut Vec::new(), stream))?;
            self.standardise(&work.table);
        }
        Ok(CrossProducts::new(&self.submodels, &work.table))
    }

    fn standardise(&mut self, table: &Table) {
        for submodel in &mut self.submodels {
            checkpoint();
            submodel.prepare(table);
        }
        let later = self
            .steps
            .iter_mut()
            .filter_map(|step| if let Learn::Step(step) = step { Some(&mut **step) } else { None });
        self.start.iter_mut().chain(later).for_each(|step| step.prepare(table, &self.submodels));
    }

    fn recover(
        &self,
        shared: &Shared,
        work: &mut Workspace,
        stored: &[Vec<f64>],
        stream: &mut Stream,
    ) -> Result<Knowledge> {
        self.start.iter().try_for_each(|step| step.run(shared, work, &mut Vec::new(), stream))?;
        let mut memory = vec![Vec::new(); self.steps.len()];
        for _ in 0..self.rounds {
            for (step, memory) in self.steps.iter().zip(&mut memory) {
                checkpoint();
                match *step {
                    Learn::Restore { submodel, draw } => {
                        let stream = (draw == Draw::Posterior).then_some(&mut *stream);
                        let values = &stored[submodel];
                        let mut parameters = self.submodels[submodel].restored(values, &work.table, stream);
                        if draw == Draw::Posterior && self.ranks_donors(submodel) {
                            parameters.for_donors = least_squares(shared, submodel, work)?.and_then(|fit| {
                                gaussian::for_donors(&fit.coefficients, &parameters.coefficients, &fit.factor)
                            });
                        }
                        work.parameters[submodel] = parameters;
                    }
                    Learn::Forecast { submodel } => {
                        work.parameters[submodel] = forecast(shared, submodel, work, stream)?
                    }
                    Learn::Step(ref step) => step.run(shared, work, memory, stream)?,
                }
            }
        }
        self.kept(work, stream)
    }

    fn ranks_donors(&self, submodel: usize) -> bool {
        self.imputations
            .iter()
            .any(|step| step.conditional == submodel && matches!(step.imputer, Method::Donors(_)))
    }

    /// What new rows need of the chain in `work`.
    fn kept(
        &self,
        Workspace { table, parameters, .. }: &Workspace,
        stream: &mut Stream,
    ) -> Result<Knowledge> {
        let mut fits: Vec<Option<Fit>> = self.submodels.iter().map(|_| None).collect();
        for step in &self.imputations {
            fits[step.conditional] =
                step.fit((&self.submodels, parameters), table, self.most_donors, stream)?;
        }
        let of_each = |&(column, by): &(usize, usize)| {
            let mut values = Vec::new();
            for (&code, &value) in table.observed(by).iter().zip(table.column(column)) {
                values.resize(values.len().max(code as usize + 1), f64::NAN);
                values[code as usize] = value;
            }
            (column, values)
        };
        let without_rows = |own: &Parameters| Parameters { log_hazard: Vec::new(), ..own.clone() };
        let parameters = parameters.iter().map(without_rows).collect();
        Ok(Knowledge { parameters, fits, by_cluster: self.by_cluster.iter().map(of_each).collect() })
    }
}

fn forecast(
    shared: &Shared,
    submodel: usize,
    work: &mut Workspace,
    stream: &mut Stream,
) -> Result<Parameters> {
    let model = &shared.submodels[submodel];
    if matches!(model.family, Family::Binomial(_) | Family::Multinomial(_)) {
        return model.logistic_ridge(&work.table);
    }
    match least_squares(shared, submodel, work)? {
        Some(fit) => Ok(fit.ridge()),
        None => model.mode(&work.table, None, stream),
    }
}

fn averaged(chains: &[Knowledge]) -> Knowledge {
    let mean = |submodel: usize| {
        let mut coefficients = vec![0.0; chains[0].parameters[submodel].coefficients.len()];
        for chain in chains {
            add_scaled(
                &mut coefficients,
                1.0 / chains.len() as f64,
                &chain.parameters[submodel].coefficients,
            );
        }
        Parameters::fixed(coefficients)
    };
    let parameters = (0..chains[0].parameters.len()).map(mean).collect();
    Knowledge { parameters, fits: Vec::new(), by_cluster: Vec::new() }
}

/// The submodel's fit, if it is a linear regression with an intercept and a flat prior.
fn least_squares(shared: &Shared, submodel: usize, work: &mut Workspace) -> Result<Option<LeastSquares>> {
    let (model, Workspace { table, sums, .. }) = (&shared.submodels[submodel], work);
    if !(matches!(model.family, Family::Gaussian(_)) && model.shrinkage.is_none() && model.has_intercept()) {
        return Ok(None);
    }
    match shared.cross_products.fit(submodel, model, table, sums) {
        Some(fit) => Ok(Some(fit)),
        None => model.least_squares(&mut model.data(table, None), &[], Purpose::Chain).map(Some),
    }
}
