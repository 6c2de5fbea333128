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

use std::ops::Range;

use super::adjusting::{AdjustedSums, Interleaved, LINE};
use super::files::Reading;
use super::markers::Reader;
use super::saddlepoint::Permutations;
use super::{Markers, Scanned, Status, joined};
use crate::error::Result;
use crate::numeric::dot;
use crate::numeric::elementwise::{apply, sum};
use crate::numeric::matrix::Block;
use crate::numeric::products::dots;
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
    /// Its fourth moment over its second.
    pub reach: f64,
    /// The normal deviates with the chances of a score this far above zero, and this far below.
    pub tails: [f64; 2],
}

/// A null model, laid out for many markers.
pub struct ScoreScan<'a> {
    null: NullModel<'a>,
    interleaved: Interleaved,
    /// The residual's product with the basis. It is zero unless the covariates were imputed.
    overlap: Vec<f64>,
    permutations: Permutations<'a>,
}

impl<'a> ScoreScan<'a> {
    pub fn new(null: NullModel<'a>) -> Self {
        let interleaved =
            Interleaved::new(&[&[null.residual, null.slope, null.spread], &null.basis[..]].concat());
        let overlap = null.basis.iter().map(|column| dot(column, null.residual)).collect();
        Self { interleaved, overlap, permutations: Permutations::new(null.residual, null.group), null }
    }

    /// A result for each marker, in order.
    pub fn run(&self, markers: &Markers, workers: &Workers) -> Result<Reading<Vec<Scanned<Score>>>> {
        let work = |(reader, values): &mut (Reader, Block), first: usize| {
            let (end, mut found) =
                (markers.count().min(first + MARKERS_PER_JOB), Vec::with_capacity(MARKERS_PER_JOB));
            for first in (first..end).step_by(TILE_MARKERS) {
                self.tile(reader, first..end.min(first + TILE_MARKERS), values, &mut found)?;
            }
            report_progress(found.len() as u64);
            Ok(found)
        };
        let jobs = (0..markers.count()).step_by(MARKERS_PER_JOB).collect();
        let workspace =
            || (markers.reader(), Block::zeros(markers.rows().next_multiple_of(LINE), TILE_MARKERS));
        workers.map(jobs, workspace, |workspace, first| Ok(work(workspace, first))).map(joined)
    }

    /// Tests some markers, for each of which `values` has a column.
    fn tile(
        &self,
        reader: &mut Reader,
        markers: Range<usize>,
        values: &mut Block,
        found: &mut Vec<Scanned<Score>>,
    ) -> Reading<()> {
        let (count, width, rows) = (markers.len(), self.null.basis.len(), self.null.residual.len());
        let read = |(k, marker)| {
            let values = &mut values.column_mut(k)[..rows];
            reader.standardise(marker, values).inspect(|_| self.centre_in_strata(values))
        };
        let summaries = markers.enumerate().map(read).collect::<Reading<Vec<_>>>()?;

        let stretches = || (0..rows).step_by(TILE_ROWS).map(|start| start..rows.min(start + TILE_ROWS));
        let mut coefficients = vec![vec![0.0; width]; count];
        for stretch in stretches() {
            let markers: [&[f64]; TILE_MARKERS] =
                std::array::from_fn(|k| &values.view().column(k)[stretch.clone()]);
            for (j, column) in self.null.basis.iter().enumerate() {
                let products = dots(markers, &column[stretch.clone()]);
                coefficients.iter_mut().zip(products).for_each(|(own, product)| own[j] += product);
            }
        }
        let mut sums = vec![AdjustedSums::default(); count];
        for Range { start, end } in stretches() {
            for (k, sums) in sums.iter_mut().enumerate() {
                let marker = &mut values.column_mut(k)[start..end.next_multiple_of(LINE)];
                self.interleaved.adjust(start, &coefficients[k], marker, sums);
            }
        }
        for (k, (summary, mut sums)) in summaries.into_iter().zip(sums).enumerate() {
            sums.product += dot(&coefficients[k], &self.overlap);
            // A standardised marker's sum of squares is at least a half.
            let whole = coefficients[k].iter().fold(sums.powers[0].max(0.5), |total, b| total + b * b);
            let is_spanned = sums.powers[0] <= COLLINEAR * whole || sums.weighted_squares[0] <= 0.0;
            let status = match summary.status() {
                Status::Ok if is_spanned => Status::Collinear,
                status => status,
            };
            let tested = || self.test(values.column_mut(k), &sums, summary.range());
            let test = (status == Status::Ok).then(tested).unwrap_or_default();
            found.push(Scanned { status, summary, test });
        }
        Ok(())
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
            asymmetry: sums.powers[1] / sums.powers[0] * range,
            reach: sums.powers[2] / sums.powers[0] * range * range,
            tails: if deviate > NORMAL_UP_TO {
                self.permutations.tails(adjusted, deviate)
            } else {
                [deviate; 2]
            },
        }
    }
}
