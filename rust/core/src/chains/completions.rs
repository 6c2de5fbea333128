//! Completed data sets, stored as the values of their gaps alone, and fits to each of them.

use crate::design::Table;
use crate::error::Result;
use crate::models::{Analysis, Estimate, Subjects};
use crate::numeric::gather_with;
use crate::numeric::random::stream;
use crate::numeric::workers::{Workers, report_progress};

/// Keeps bootstrap streams apart from those of the chains.
const BOOTSTRAP_STREAMS: u64 = u64::MAX;

/// Where cells go: the gaps of one column in row order, then those of the next.
#[derive(Clone, Default)]
pub struct Completions(Vec<(usize, Vec<u32>)>);

/// A model's fit to one completed data set.
pub struct Fitted {
    pub estimate: Estimate,
    /// The coefficients of each bootstrap replicate.
    pub replicates: Vec<Vec<f64>>,
}

impl Completions {
    /// For these columns' gaps, in this order.
    pub fn new(table: &Table, columns: impl IntoIterator<Item = usize>) -> Self {
        Self(columns.into_iter().map(|column| (column, table.gaps(column))).collect())
    }

    /// The number of gaps in all the columns.
    pub fn cells(&self) -> usize {
        self.0.iter().map(|(_, rows)| rows.len()).sum()
    }

    /// The rows of a column's gaps, in rising order; none for a column that is not imputed.
    pub fn gaps(&self, column: usize) -> &[u32] {
        self.0.iter().find(|(imputed, _)| *imputed == column).map_or(&[], |(_, rows)| rows)
    }

    /// Writes one data set's cells into the table's gaps.
    pub fn load(&self, mut cells: &[f64], table: &mut Table) {
        for (column, rows) in &self.0 {
            table.write(*column, rows, cells);
            table.put_away_idle_columns();
            cells = &cells[rows.len()..];
        }
    }

    /// Copies the table's gaps out to `cells`.
    pub fn store(&self, table: &mut Table, mut cells: &mut [f64]) {
        for (column, rows) in &self.0 {
            let own = cells.split_off_mut(..rows.len()).expect("there is a cell for each gap");
            gather_with(table.column(*column), rows, own, |_, value| value);
            table.put_away_idle_columns();
        }
    }

    /// Fits `model` to each set of cells, and to `replicates` resamples of each. Returns a fit for each
    /// set, in order. `subjects` is the column of codes by which to resample; rows when absent.
    pub fn fit(
        &self,
        columns: &[&[f64]],
        sets: &[&[f64]],
        model: &Analysis,
        (subjects, replicates, seed): (Option<usize>, u64, u64),
        workers: &Workers,
    ) -> Result<Vec<Fitted>> {
        let fit_whole = |(table, model): &mut (Table, Analysis), cells| {
            self.load(cells, table);
            model.prepare(table);
            let estimate = model.estimate(table, None, &[])?;
            report_progress(1);
            Ok((estimate, (replicates > 0).then(|| model.clone())))
        };
        let wholes = workers.map(sets.to_vec(), || (Table::new(columns), model.clone()), fit_whole)?;
        let jobs = (0..sets.len()).flat_map(|set| (0..replicates).map(move |number| (set, number))).collect();
        let workspace = || (Table::new(columns), Subjects::new(&Table::new(columns), subjects), None);
        let refit = |(table, subjects, loaded): &mut (Table, Subjects, Option<usize>), (set, number)| {
            if loaded.replace(set) != Some(set) {
                self.load(sets[set], table);
            }
            let (whole, model) = &wholes[set];
            let mut stream = stream(seed, &[BOOTSTRAP_STREAMS, set as u64, number]);
            report_progress(1);
            Ok(model.as_ref().map(|model| model.replicate(table, subjects, whole, &mut stream)))
        };
        let mut refits = workers.map(jobs, workspace, refit)?.into_iter().flatten();
        let gather = |(estimate, _)| Fitted {
            estimate,
            replicates: refits.by_ref().take(replicates as usize).collect(),
        };
        Ok(wholes.into_iter().map(gather).collect())
    }
}
