//! The score test of each marker, against the residuals of one fit without it.
//!
//! Let `g` be the marker and `M` a row's residual, each less its regression on the covariates. Let `slope` be
//! the growth of that residual with the row's linear predictor, and `spread` the mean of `M²` among rows with
//! like covariates. Then:
//!
//! ```text
//! score     sum g * M
//! variance  sum g² * spread
//! estimate  score / sum g² * slope
//! ```
//!
//! The variance treats the marker as random and the residuals as given, so no model of the outcome need hold.

use super::saddlepoint::Permutations;
use super::{Markers, Scanned, Status};
use crate::error::Result;
use crate::numeric::adjusting::{AdjustedSums, adjust};
use crate::numeric::dot;
use crate::numeric::elementwise::{apply, sum};
use crate::numeric::matrix::Block;
use crate::numeric::products::add_cross;
use crate::numeric::workers::{Workers, report_progress};

/// So many markers share each stretch of rows while it is in the cache.
const TILE_MARKERS: usize = 8;
const TILE_ROWS: usize = 512;
const MARKERS_PER_JOB: usize = 8 * TILE_MARKERS;
/// Nearer the centre, the normal approximation is good enough.
const NORMAL_UP_TO: f64 = 2.0;
/// The covariates span a marker if they leave less than this share of its variance.
const COLLINEAR: f64 = 1e-9;

/// What is known without any marker. Vectors are by row.
pub struct NullModel<'a> {
    /// Orthonormal, and centred in each stratum. They span the covariates.
    pub basis: Vec<&'a [f64]>,
    pub residual: &'a [f64],
    pub slope: &'a [f64],
    pub spread: &'a [f64],
    /// Codes from zero up, of rows that have a like spread.
    pub group: &'a [u32],
    /// Where each stratum's rows end, if there are several.
    pub strata_ends: &'a [u32],
}

/// One marker's test.
#[derive(Default)]
pub struct Score {
    /// One Newton step from zero, for one unit of the marker; and its standard error if there is no effect.
    pub step: f64,
    pub error: f64,
    /// The adjusted marker's third moment over its second, in its units.
    pub asymmetry: f64,
    /// The normal deviates with the chances of a score this far above zero, and this far below.
    pub tails: [f64; 2],
}

/// A null model, laid out for many markers.
pub struct ScoreScan<'a> {
    null: NullModel<'a>,
    /// For each stretch of rows: the basis, and then the residual, slope and spread.
    stretches: Vec<Block>,
    /// The residual's product with the basis. It is zero unless the covariates were imputed.
    overlap: Vec<f64>,
    permutations: Permutations<'a>,
}

impl<'a> ScoreScan<'a> {
    pub fn new(null: NullModel<'a>) -> Self {
        let columns = [&null.basis[..], &[null.residual, null.slope, null.spread]].concat();
        let stretch = |first: usize| {
            let rows = first..null.residual.len().min(first + TILE_ROWS);
            let mut block = Block::zeros(rows.len(), columns.len());
            for (j, column) in columns.iter().enumerate() {
                block.column_mut(j).copy_from_slice(&column[rows.clone()]);
            }
            block
        };
        let stretches = (0..null.residual.len()).step_by(TILE_ROWS).map(stretch).collect();
        let overlap = null.basis.iter().map(|column| dot(column, null.residual)).collect();
        Self { stretches, overlap, permutations: Permutations::new(null.residual, null.group), null }
    }

    /// A result for each marker, in order.
    pub fn run(&self, markers: &Markers, workers: &Workers) -> Result<Vec<Scanned<Score>>> {
        let work = |values: &mut Block, first: usize| {
            let mut found = Vec::with_capacity(MARKERS_PER_JOB);
            for first in (first..markers.count().min(first + MARKERS_PER_JOB)).step_by(TILE_MARKERS) {
                self.tile(markers, first, values, &mut found);
            }
            report_progress(found.len() as u64);
            Ok(found)
        };
        let jobs = (0..markers.count()).step_by(MARKERS_PER_JOB).collect();
        let found = workers.map(jobs, || Block::zeros(markers.rows(), TILE_MARKERS), work)?;
        Ok(found.into_iter().flatten().collect())
    }

    /// Tests the markers from `first` on, as many as `values` has columns.
    fn tile(&self, markers: &Markers, first: usize, values: &mut Block, found: &mut Vec<Scanned<Score>>) {
        let (count, width) = (TILE_MARKERS.min(markers.count() - first), self.null.basis.len());
        let read = |k: usize| {
            let summary = markers.standardise(first + k, values.column_mut(k));
            self.centre_in_strata(values.column_mut(k));
            summary
        };
        let summaries: Vec<_> = (0..count).map(read).collect();

        let mut coefficients = vec![vec![0.0; width]; count];
        for (start, stretch) in (0..).step_by(TILE_ROWS).zip(&self.stretches) {
            let basis = stretch.view().select(0..width);
            for (k, coefficients) in coefficients.iter_mut().enumerate() {
                add_cross(basis, &values.column_mut(k)[start..][..basis.rows()], coefficients);
            }
        }
        let mut sums = vec![AdjustedSums::default(); count];
        for (start, stretch) in (0..).step_by(TILE_ROWS).zip(&self.stretches) {
            for (k, sums) in sums.iter_mut().enumerate() {
                let marker = &mut values.column_mut(k)[start..][..stretch.view().rows()];
                adjust(stretch.view(), &coefficients[k], marker, sums);
            }
        }
        for (k, (summary, mut sums)) in summaries.into_iter().zip(sums).enumerate() {
            sums.product += dot(&coefficients[k], &self.overlap);
            // A standardised marker's sum of squares is at least a half.
            let whole = coefficients[k].iter().fold(sums.squares.max(0.5), |total, b| total + b * b);
            let is_spanned = sums.squares <= COLLINEAR * whole || sums.weighted_squares[0] <= 0.0;
            let status = match summary.status() {
                Status::Ok if is_spanned => Status::Collinear,
                status => status,
            };
            let tested = || self.test(values.column_mut(k), &sums, summary.range());
            let test = (status == Status::Ok).then(tested).unwrap_or_default();
            found.push(Scanned { status, summary, test });
        }
    }

    fn centre_in_strata(&self, mut values: &mut [f64]) {
        let mut start = 0;
        for &end in self.null.strata_ends {
            let (stratum, rest) = values.split_at_mut((end - start) as usize);
            let mean = sum(stratum) / stratum.len() as f64;
            apply(stratum, move |value| value - mean);
            (start, values) = (end, rest);
        }
    }

    /// `adjusted` has been divided by the marker's `range`.
    fn test(&self, adjusted: &[f64], sums: &AdjustedSums, range: f64) -> Score {
        let [information, variance] = sums.weighted_squares;
        let deviate = sums.product.abs() / variance.sqrt();
        Score {
            step: sums.product / information / range,
            error: variance.sqrt() / information / range,
            asymmetry: sums.cubes / sums.squares * range,
            tails: if deviate > NORMAL_UP_TO {
                self.permutations.tails(adjusted, deviate)
            } else {
                [deviate; 2]
            },
        }
    }
}
