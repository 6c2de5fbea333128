//! Imputing rows that a run has not seen. It is the run's Gibbs sampler with every parameter held.

use serde::Deserialize;

use super::completions::Completions;
use super::cross_products::CrossProducts;
use super::expectation::Expectation;
use super::fill::Fill;
use super::recovery::{Knowledge, Learnt};
use super::step::{Shared, Step, Workspace};
use crate::design::Table;
use crate::error::Result;
use crate::families::{Family, RiskSets};
use crate::models::Subjects;
use crate::numeric::random::{Stream, stream};
use crate::numeric::workers::{Workers, checkpoint, report_progress};
use crate::submodel::Regression;

/// The steps for new rows. Their columns are numbered as those of the rows that were learnt from.
#[derive(Clone, Deserialize)]
pub struct Applying {
    /// One for each imputed column, in the order of a chain's cells.
    fills: Vec<Fill>,
    /// Run once, after the fills.
    start: Vec<Action>,
    sweep: Vec<Action>,
}

#[derive(Clone, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum Action {
    /// Gives the gaps of `column` their cluster's value, if the run saw that cluster.
    Recall {
        column: usize,
        by: usize,
    },
    Expect(Expectation),
    /// Any that leaves the parameters alone.
    #[serde(untagged)]
    Step(Box<Step>),
}

impl Action {
    fn prepare(&mut self, table: &Table, submodels: &[Regression]) {
        match self {
            Self::Recall { .. } => {}
            Self::Expect(expectation) => expectation.prepare(table),
            Self::Step(step) => step.prepare(table, submodels),
        }
    }

    fn run(
        &self,
        (shared, known): (&Shared, &Knowledge),
        work: &mut Workspace,
        memory: &mut Vec<f64>,
        stream: &mut Stream,
    ) -> Result<()> {
        let (models, Workspace { table, parameters, .. }) = (shared.submodels, &mut *work);
        match self {
            Self::Recall { column, by } => {
                let (_, values) =
                    known.by_cluster.iter().find(|kept| kept.0 == *column).expect("it was kept");
                let (given, codes) = (table.observed(*column), table.observed(*by));
                for ((cell, given), &code) in table.column_mut(*column).iter_mut().zip(given).zip(codes) {
                    if let Some(&value) = values.get(code as usize).filter(|_| given.is_nan()) {
                        *cell = value;
                    }
                }
                Ok(())
            }
            Self::Expect(expectation) => expectation.run(models, parameters, table),
            Self::Step(step) => match &**step {
                Step::Impute(step) => {
                    let fit = known.fits.get(step.conditional).and_then(Option::as_ref);
                    step.run((models, parameters), fit, table, memory, stream)
                }
                other => other.run(shared, work, memory, stream),
            },
        }
    }
}

impl Applying {
    /// The cells of the first `chains`, each after this many `sweeps`.
    pub fn run(
        mut self,
        learnt: &Learnt,
        columns: &[&[f64]],
        (chains, sweeps, seed): (usize, usize, u64),
        workers: &Workers,
    ) -> Result<Vec<Vec<f64>>> {
        let (table, submodels) = (Table::new(columns), &learnt.submodels[..]);
        self.start.iter_mut().chain(&mut self.sweep).for_each(|action| action.prepare(&table, submodels));
        let completions = Completions::new(&table, self.fills.iter().map(|fill| fill.column));
        let placed = |(number, model): (usize, &Regression)| match &model.family {
            Family::Cox(sets) => Some((number, sets.for_rows(&table, &model.response))),
            _ => None,
        };
        let risk_sets: Vec<(usize, RiskSets)> = submodels.iter().enumerate().filter_map(placed).collect();
        let (subjects, cross_products) = (Subjects::new(&table, None), CrossProducts::default());
        let shared = Shared {
            submodels,
            subjects: &subjects,
            warm_up: 0,
            guides: &[],
            cross_products: &cross_products,
        };

        let impute = |work: &mut Workspace, (number, known): (u64, &Knowledge)| {
            let stream = &mut stream(seed, &[number]);
            work.parameters.clone_from(&known.parameters);
            for (model, own) in submodels.iter().zip(&mut work.parameters) {
                if let Family::Parametric(_) = model.family {
                    own.log_hazard = model.family.log_hazard(own, &model.features, &work.table);
                }
            }
            for (submodel, sets) in &risk_sets {
                let own = &mut work.parameters[*submodel];
                let hazard = sets.exposure(own.jumps.by_slot.clone(), &own.jumps.uncensored, &table);
                own.log_hazard = sets.log_offsets(hazard, own.jumps.smallest);
            }
            for fill in &self.fills {
                fill.run(&mut work.table, completions.gaps(fill.column), stream)?;
            }
            for action in &self.start {
                action.run((&shared, known), work, &mut Vec::new(), stream)?;
            }
            let mut memory = vec![Vec::new(); self.sweep.len()];
            for _ in 0..sweeps {
                for (action, memory) in self.sweep.iter().zip(&mut memory) {
                    action.run((&shared, known), work, memory, stream)?;
                }
                checkpoint();
                report_progress(1);
            }
            let mut cells = vec![0.0; completions.cells()];
            completions.store(&mut work.table, &mut cells);
            Ok(cells)
        };
        let jobs = (0..).zip(&learnt.chains).take(chains).collect();
        workers.map(jobs, || Workspace::new(columns, 0), impute)
    }
}
