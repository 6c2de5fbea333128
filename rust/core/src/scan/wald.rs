//! The exact Cox fit of each marker, adjusted for a model's covariates, in each completed data set.

use super::files::Reading;
use super::markers::Reader;
use super::null_fit::NullFit;
use super::{Markers, Scanned, Status, joined};
use crate::chains::Completions;
use crate::design::{Expr, Feature, Table};
use crate::error::Result;
use crate::numeric::matrix::Block;
use crate::numeric::risk_walk::lanes;
use crate::numeric::workers::{Workers, report_progress};
use crate::submodel::Regression;

/// The log hazard ratio for one unit and its variance, in each data set.
type Fits = Vec<(f64, f64)>;

/// The covariates-only fits, from which every marker's fit starts.
pub struct WaldScan<'a> {
    columns: &'a [&'a [f64]],
    completions: &'a Completions,
    sets: Vec<(&'a [f64], NullFit)>,
}

impl<'a> WaldScan<'a> {
    /// Fits the Cox regression `model` to the data completed by each of `cells`.
    pub fn new(
        columns: &'a [&'a [f64]],
        completions: &'a Completions,
        cells: Vec<&'a [f64]>,
        model: &Regression,
        workers: &Workers,
    ) -> Result<Self> {
        let fit = |table: &mut Table, cells| {
            completions.load(cells, table);
            Ok((cells, NullFit::new(model.clone(), table)?))
        };
        Ok(Self { columns, completions, sets: workers.map(cells, || Table::new(columns), fit)? })
    }

    /// A result for each marker, in order.
    pub fn run(&self, markers: &Markers, workers: &Workers) -> Result<Reading<Vec<Scanned<Fits>>>> {
        let (lanes, rows) = (lanes(), markers.rows());
        let longest = self.sets.iter().map(|(_, null)| null.entries()).max().unwrap_or(0);
        // A block's column is aligned, so that no row's lanes straddle two cache lines.
        let workspace = || {
            (
                markers.reader(),
                vec![0.0; rows],
                Block::zeros(rows * lanes, 1),
                Block::zeros(longest * lanes, 1),
            )
        };
        let work = |(reader, values, block, risks): &mut (Reader, Vec<f64>, Block, Block), first: usize| {
            let (side_by_side, mut found) = (block.column_mut(0), Vec::new());
            for (lane, marker) in (first..markers.count().min(first + lanes)).enumerate() {
                let summary = reader.standardise(marker, values)?;
                side_by_side
                    .chunks_exact_mut(lanes)
                    .zip(&*values)
                    .for_each(|(row, value)| row[lane] = *value);
                found.push(Scanned { status: summary.status(), summary, test: Fits::new() });
            }
            for (cells, null) in &self.sets {
                let wanted: Vec<bool> =
                    (0..lanes).map(|k| found.get(k).is_some_and(|one| one.status == Status::Ok)).collect();
                let fits = null.fit(side_by_side, &wanted, risks.column_mut(0));
                for (lane, one) in found.iter_mut().enumerate().filter(|(lane, _)| wanted[*lane]) {
                    let fit = match fits[lane] {
                        Some(fit) => Ok(fit),
                        None => {
                            reader.standardise(first + lane, values)?;
                            self.fit_one(cells, null, values)
                        }
                    };
                    match fit {
                        Ok((slope, variance)) => {
                            let range = one.summary.range();
                            one.test.push((slope / range, variance / (range * range)));
                        }
                        Err(status) => one.status = status,
                    }
                }
            }
            report_progress(found.len() as u64);
            Ok(found)
        };
        let jobs = (0..markers.count()).step_by(lanes).collect();
        workers.map(jobs, workspace, |workspace, first| Ok(work(workspace, first))).map(joined)
    }

    /// The ordinary fit, with its halved steps and its verdicts, for a marker that the lanes could not settle.
    fn fit_one(
        &self,
        cells: &[f64],
        null: &NullFit,
        marker: &[f64],
    ) -> std::result::Result<(f64, f64), Status> {
        let columns = [self.columns, &[marker]].concat();
        let (mut table, mut model) = (Table::new(&columns), null.model.clone());
        self.completions.load(cells, &mut table);
        let mut feature = Feature::from(Expr::column(self.columns.len()));
        feature.standardise(&table.all(), true);
        model.features.push(feature);
        let (last, start) = (null.coefficients.len(), [&null.coefficients[..], &[0.0]].concat());
        match model.estimate(&table, None, &start) {
            Ok(fit) if fit.aliased[last] => Err(Status::Collinear),
            Ok(fit) if fit.converged && !fit.diverging[last] => {
                Ok((fit.coefficients[last], fit.covariance[(last, last)]))
            }
            _ => Err(Status::Diverging),
        }
    }
}
