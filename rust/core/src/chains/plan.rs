//! A plan is an ordered list of steps; a chain is one run of it.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

use serde::Deserialize;

use super::completions::Completions;
use super::cross_products::CrossProducts;
use super::fill::Fill;
use super::pilot::{self, Pilot};
use super::residuals::Residuals;
use super::step::{Shared, Step, Workspace};
use crate::design::{Definitions, Expr, Table};
use crate::error::{Cause, Result};
use crate::imputers::Function;
use crate::models::Subjects;
use crate::numeric::elementwise::sum;
use crate::numeric::random::{Stream, stream};
use crate::numeric::workers::{Workers, checkpoint, report_progress};
use crate::submodel::Regression;

/// The submodels and steps that all chains share.
#[derive(Clone, Deserialize)]
pub struct Plan {
    submodels: Vec<Regression>,
    /// How the submodels read some columns.
    definitions: Definitions,
    /// The column of codes by which a bootstrap resamples; rows when absent.
    subjects: Option<usize>,
    /// One for each imputed column, in the order of a chain's cells.
    fills: Vec<Fill>,
    /// Run once, after the fills.
    start: Vec<Step>,
    sweep: Vec<Step>,
    monitors: Vec<Monitor>,
    /// Extra Markov steps in each submodel's first draw.
    #[serde(default)]
    warm_up: usize,
    /// How often the pilot imputes, if there is one.
    pilot_rounds: Option<usize>,
    #[serde(skip)]
    cross_products: CrossProducts,
    #[serde(skip)]
    pilot: Pilot,
    #[serde(skip)]
    completions: Completions,
}

/// Something recorded after each sweep.
#[derive(Clone, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Monitor {
    Coefficients {
        submodel: usize,
    },
    /// The residual variance, or the lower triangle of random effects' covariance.
    Variances {
        submodel: usize,
    },
    /// Places in the memory of the sweep's first step, which is the joint one.
    JointSummary {
        places: Vec<usize>,
    },
    /// The mean of `of` over the gaps of `column`.
    Mean {
        column: usize,
        of: Expr,
    },
}

/// All that a chain keeps between sweeps.
pub struct Chain<'a> {
    /// With the seed, it names the chain's random streams.
    pub number: u64,
    /// Its imputed values: the gaps of each filled column in turn, in row order.
    pub cells: &'a mut [f64],
    /// By step of the sweep; empty in a new chain.
    pub memory: Vec<Vec<f64>>,
}

/// What some sweeps of one chain left behind, besides its cells.
#[derive(Default)]
pub struct Progress {
    /// By step of the sweep, for the next call.
    pub memory: Vec<Vec<f64>>,
    /// By submodel, as last drawn; see [`Regression::stored`].
    pub parameters: Vec<Vec<f64>>,
    /// The monitored values, sweep after sweep.
    pub trace: Vec<f64>,
    /// Each submodel and feature that was ever left out of a fit.
    pub redundant: BTreeSet<(usize, usize)>,
}

impl Plan {
    /// Gives the caller's function to the steps that need it.
    pub fn attach(&mut self, function: &Arc<dyn Function>) {
        for step in &mut self.sweep {
            if let Step::Impute(imputation) = step {
                imputation.imputer.imputer_mut().attach(function);
            }
        }
    }

    /// Fixes centres and scales, and runs the pilot. Both are the same for every seed.
    pub fn prepare(&mut self, columns: &[&[f64]], workers: &Workers) -> Result<()> {
        self.submodels.iter_mut().for_each(|submodel| submodel.define(&self.definitions));
        let mut work = Workspace::new(columns, self.submodels.len());
        self.completions = Completions::new(&work.table, self.fills.iter().map(|fill| fill.column));
        let subjects = Subjects::new(&work.table, self.subjects);
        workers.run(|| {
            let mut stream = stream(0, &[]);
            self.fill(&mut work.table, &mut stream)?;
            self.standardise(&work.table);
            if !self.start.is_empty() {
                // Some features read columns that only these steps write.
                self.begin(&subjects, &mut work, &mut stream)?;
                self.standardise(&work.table);
            }
            self.cross_products = CrossProducts::new(&self.submodels, &work.table);
            Ok(())
        })?;
        if let Some(rounds) = self.pilot_rounds {
            let (submodels, sweep) = self.for_chain(&work.table);
            let shared = self.shared(&submodels, &subjects);
            match Pilot::run(rounds, &sweep, &shared, work, workers) {
                Ok(pilot) => self.pilot = pilot,
                Err(error) if error.cause == Cause::Interrupted => return Err(error),
                // Chains can do without it. If the fault is not the pilot's own, they meet it too.
                Err(_) => {}
            }
        }
        Ok(())
    }

    /// The number of values that a chain imputes.
    pub fn cells(&self) -> usize {
        self.completions.cells()
    }

    /// Where a chain's cells go.
    pub fn completions(&self) -> &Completions {
        &self.completions
    }

    fn shared<'a>(&'a self, submodels: &'a [Regression], subjects: &'a Subjects) -> Shared<'a> {
        let (guides, cross_products) = (&self.pilot.guides, &self.cross_products);
        Shared { submodels, subjects, warm_up: self.warm_up, guides, cross_products }
    }

    fn standardise(&mut self, table: &Table) {
        for submodel in &mut self.submodels {
            checkpoint();
            submodel.prepare(table);
        }
        self.start.iter_mut().chain(&mut self.sweep).for_each(|step| step.prepare(table, &self.submodels));
    }

    fn fill(&self, table: &mut Table, stream: &mut Stream) -> Result<()> {
        self.fills.iter().try_for_each(|fill| {
            table.put_away_idle_columns();
            fill.run(table, self.completions.gaps(fill.column), stream)
        })
    }

    fn begin(&self, subjects: &Subjects, work: &mut Workspace, stream: &mut Stream) -> Result<()> {
        let shared = self.shared(&self.submodels, subjects);
        self.start.iter().try_for_each(|step| step.run(&shared, work, &mut Vec::new(), stream))
    }

    /// The submodels and the sweep of the chain in `table`, with the rows found that its held columns decide.
    fn for_chain(&self, table: &Table) -> (Cow<'_, [Regression]>, Cow<'_, [Step]>) {
        let holds: Vec<usize> =
            self.fills.iter().filter(|fill| fill.is_held()).map(|fill| fill.column).collect();
        let (mut submodels, mut sweep) = (Cow::from(&self.submodels), Cow::from(&self.sweep));
        if !holds.is_empty() {
            submodels.to_mut().iter_mut().for_each(|submodel| submodel.settle(table, &holds));
            for step in sweep.to_mut() {
                if let Step::Impute(imputation) = step {
                    imputation.settle(&submodels, table, &holds);
                }
            }
        }
        (submodels, sweep)
    }

    /// Runs these sweeps of every chain, and returns their progress in order. Sweep zero starts a chain
    /// afresh. Each step has a separate stream, so the result does not depend on threads, nor on how the
    /// sweeps are split into calls.
    pub fn advance(
        &self,
        columns: &[&[f64]],
        chains: Vec<Chain>,
        sweeps: Range<u64>,
        seed: u64,
        workers: &Workers,
    ) -> Result<Vec<Progress>> {
        let subjects = Subjects::new(&Table::new(columns), self.subjects);
        let mut running = Vec::from_iter(chains.into_iter().map(|chain| (chain, Progress::default())));
        workers.in_stages(
            &mut running,
            sweeps,
            || Workspace::new(columns, self.submodels.len()),
            |work, (chain, progress), sweeps| self.run(chain, sweeps, seed, &subjects, work, progress),
        )?;
        Ok(running
            .into_iter()
            .map(|(chain, progress)| Progress { memory: chain.memory, ..progress })
            .collect())
    }

    /// Some sweeps of one chain, which add to its `progress`.
    fn run(
        &self,
        Chain { number, cells, memory }: &mut Chain,
        sweeps: Range<u64>,
        seed: u64,
        subjects: &Subjects,
        work: &mut Workspace,
        progress: &mut Progress,
    ) -> Result<()> {
        let mut first = stream(seed, &[*number]);
        if sweeps.start == 0 {
            self.fill(&mut work.table, &mut first)?;
            self.begin(subjects, work, &mut first)?;
        } else {
            self.completions.load(cells, &mut work.table);
        }
        let (submodels, steps) = self.for_chain(&work.table);
        let shared = self.shared(&submodels, subjects);
        if let (0, Some(parameters)) = (sweeps.start, &self.pilot.parameters) {
            work.parameters.clone_from(parameters);
            memory.clone_from(&self.pilot.memory);
            pilot::impute(&steps, &shared, work, memory, &mut first)?;
        }
        memory.resize(steps.len(), Vec::new());
        for sweep in sweeps {
            for ((place, step), memory) in (0..).zip(&*steps).zip(&mut *memory) {
                checkpoint();
                step.run(&shared, work, memory, &mut stream(seed, &[*number, sweep, place]))?;
            }
            for monitor in &self.monitors {
                self.record(monitor, work, memory, &mut progress.trace);
                work.table.put_away_idle_columns();
            }
            for (submodel, parameters) in work.parameters.iter().enumerate() {
                progress.redundant.extend(parameters.redundant.iter().map(|&feature| (submodel, feature)));
            }
            report_progress(1);
        }
        self.completions.store(&mut work.table, cells);
        progress.parameters = self.parameters(work);
        Ok(())
    }

    /// Those of some `submodels` in the data that a chain's `cells` complete, each on at most `most` rows.
    pub fn residuals(
        &self,
        columns: &[&[f64]],
        cells: &[f64],
        submodels: &[usize],
        most: usize,
    ) -> Result<Vec<Residuals>> {
        let (mut work, stream) = (Workspace::new(columns, self.submodels.len()), &mut stream(0, &[]));
        self.completions.load(cells, &mut work.table);
        // The first steps write the working columns, but may also reset some cells.
        self.begin(&Subjects::new(&work.table, self.subjects), &mut work, stream)?;
        self.completions.load(cells, &mut work.table);
        submodels.iter().map(|&k| Residuals::new(&self.submodels[k], &work.table, most, stream)).collect()
    }

    /// Every submodel's, as a saved run holds them.
    fn parameters(&self, work: &Workspace) -> Vec<Vec<f64>> {
        self.submodels.iter().zip(&work.parameters).map(|(model, own)| model.stored(own)).collect()
    }

    fn record(&self, monitor: &Monitor, work: &Workspace, memory: &[Vec<f64>], trace: &mut Vec<f64>) {
        match monitor {
            Monitor::Coefficients { submodel } => {
                trace.extend(self.submodels[*submodel].in_data_units(&work.parameters[*submodel]))
            }
            Monitor::Variances { submodel } => trace.extend(work.parameters[*submodel].variances()),
            Monitor::JointSummary { places } => trace.extend(places.iter().map(|&place| memory[0][place])),
            Monitor::Mean { column, of } => {
                let gaps = self.completions.gaps(*column);
                trace.push(sum(&of.values(&work.table.at(gaps))) / gaps.len() as f64);
            }
        }
    }
}
