//! The exact Cox fit of each marker, adjusted for a model's covariates, in each completed data set.

mod markers;
mod null_fit;
#[cfg(test)]
mod tests;

pub use markers::{Call, Markers};
use null_fit::NullFit;

use crate::chains::Completions;
use crate::design::{Expr, Feature, Table};
use crate::error::Result;
use crate::families::Regression;
use crate::numeric::matrix::Block;
use crate::numeric::risk_walk::lanes;
use crate::numeric::workers::{Workers, report_progress};

/// Whether a marker could be fitted in every data set, and if not, why.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Status {
    Ok,
    Monomorphic,
    /// The covariates span it.
    Collinear,
    Diverging,
}

/// One marker's result.
pub struct Scanned {
    pub status: Status,
    /// The number of rows on which it was missing, and was set to its mean.
    pub gaps: usize,
    /// The log hazard ratio for one unit and its variance in each data set, while the status is `Ok`.
    pub fits: Vec<(f64, f64)>,
}

/// The covariates-only fits, from which every marker's fit starts.
pub struct Scan<'a> {
    columns: &'a [&'a [f64]],
    completions: &'a Completions,
    sets: Vec<(&'a [f64], NullFit)>,
}

impl<'a> Scan<'a> {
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
    pub fn run<T: Call>(&self, markers: &Markers<T>, workers: &Workers) -> Result<Vec<Scanned>> {
        let (lanes, rows) = (lanes(), markers.rows);
        let longest = self.sets.iter().map(|(_, null)| null.entries()).max().unwrap_or(0);
        // A block's column is aligned, so that no row's lanes straddle two cache lines.
        let workspace = || (vec![0.0; rows], Block::zeros(rows * lanes, 1), Block::zeros(longest * lanes, 1));
        let work = |(values, block, risks): &mut (Vec<f64>, Block, Block), first: usize| {
            let (side_by_side, mut ranges, mut found) = (block.column_mut(0), Vec::new(), Vec::new());
            for (lane, marker) in (first..markers.count().min(first + lanes)).enumerate() {
                let (range, gaps) = markers.standardise(marker, values);
                side_by_side
                    .chunks_exact_mut(lanes)
                    .zip(&*values)
                    .for_each(|(row, value)| row[lane] = *value);
                let status = if range > 0.0 { Status::Ok } else { Status::Monomorphic };
                ranges.push(range);
                found.push(Scanned { status, gaps, fits: Vec::with_capacity(self.sets.len()) });
            }
            for (cells, null) in &self.sets {
                let wanted: Vec<bool> =
                    (0..lanes).map(|k| found.get(k).is_some_and(|one| one.status == Status::Ok)).collect();
                let fits = null.fit(side_by_side, &wanted, risks.column_mut(0));
                for (lane, one) in found.iter_mut().enumerate().filter(|(lane, _)| wanted[*lane]) {
                    let careful = || {
                        markers.standardise(first + lane, values);
                        self.fit_one(cells, null, values)
                    };
                    match fits[lane].map_or_else(careful, Ok) {
                        Ok((slope, variance)) => {
                            one.fits.push((slope / ranges[lane], variance / ranges[lane].powi(2)))
                        }
                        Err(status) => one.status = status,
                    }
                }
            }
            report_progress(found.len() as u64);
            Ok(found)
        };
        Ok(workers
            .map((0..markers.count()).step_by(lanes).collect(), workspace, work)?
            .into_iter()
            .flatten()
            .collect())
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
