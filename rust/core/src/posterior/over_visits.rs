//! The coefficients and covariances of a regression of repeated measures, given the observed outcomes alone.

use crate::families::Parameters;
use crate::families::repeated::profile::ProfileLikelihood;
use crate::families::repeated::{Completer, Observed, Structure, Visits, root};
use crate::numeric::cholesky::Cholesky;
use crate::numeric::dot;
use crate::numeric::matrix::Square;
use crate::numeric::random::{Stream, chi_squared, exponential, standard_normal, uniform};

/// The share of each visit's variance that is added to its sum of squares, to keep a covariance invertible.
const RIDGE: f64 = 1e-6;

/// The REML estimates on a resample.
pub fn estimate(visits: &Visits, observed: &Observed) -> Option<Parameters> {
    let fit = ProfileLikelihood::new(visits, observed, true).maximum().filter(|(_, converged)| *converged);
    fit.map(|(fit, _)| parameters(fit.coefficients, fit.covariances))
}

fn parameters(coefficients: Vec<f64>, by_visit: Vec<Square>) -> Parameters {
    let variances: Vec<f64> = by_visit.iter().flat_map(|arm| (0..arm.size()).map(|j| arm[(j, j)])).collect();
    let variance = variances.iter().sum::<f64>() / variances.len() as f64;
    Parameters { variance, by_visit, ..Parameters::fixed(coefficients) }
}

/// A Gibbs step: the coefficients given the observed outcomes, then the other residuals, then the
/// covariances. Those are its `memory`.
pub fn posterior(
    visits: &Visits,
    observed: &Observed,
    memory: &mut Vec<f64>,
    stream: &mut Stream,
) -> Option<Parameters> {
    let size = visits.count;
    if memory.len() != visits.arms * size * size {
        let variances = observed.variances(visits);
        *memory = Square::from_fn(size, |i, j| if i == j { variances[i] } else { 0.0 })
            .values()
            .repeat(visits.arms);
    }
    let square = |values: &[f64]| Square::from_fn(size, |i, j| values[i * size + j]);
    let last: Vec<Square> = memory.chunks(size * size).map(square).collect();
    let (factor, centre) = observed.regress(&observed.roots(&last)?);
    let coefficients = factor.draw(&centre, 1.0, stream);
    let (residuals, mut sums) =
        (observed.residuals(&coefficients), vec![(0.0, Square::zeros(size)); visits.arms]);
    for pattern in &observed.patterns {
        let (count, squares) = &mut sums[pattern.arm];
        *count += pattern.subjects.len() as f64;
        let completer = Completer::new(&pattern.seen, &last[pattern.arm])?;
        for places in &pattern.subjects {
            let seen = pattern.positions(places).map(|position| residuals[position]);
            squares.add_outer(1.0, &completer.complete(seen, &mut || standard_normal(stream)));
        }
    }
    let draw = |((count, mut squares), last): ((f64, Square), &Square)| {
        (0..size).for_each(|j| squares[(j, j)] *= 1.0 + RIDGE / count);
        match visits.structure {
            Structure::Unstructured => Cholesky::new(squares, 0.0).inverse_wishart(count, stream),
            structure => {
                structured(structure, count, &squares, last[(size - 1, size - 2)] / last[(0, 0)], stream)
            }
        }
    };
    let covariances: Vec<Square> = sums.into_iter().zip(&last).map(draw).collect();
    *memory = covariances.iter().flat_map(Square::values).copied().collect();
    memory.iter().all(|value| value.is_finite()).then(|| parameters(coefficients, covariances))
}

/// A slice step for the correlation with the variance integrated out, and then the variance. The priors are flat
/// on the first and on the logarithm of the second.
fn structured(
    structure: Structure,
    count: f64,
    squares: &Square,
    current: f64,
    stream: &mut Stream,
) -> Square {
    let (size, all) = (squares.size(), (0..squares.size()).collect::<Vec<_>>());
    let degrees = count * size as f64;
    // Its log-density, and the sum of squares of the whitened residuals.
    let at = |correlation: f64| {
        root(&structure.matrix(size, &[1.0, correlation]), &all).map_or(
            (f64::NEG_INFINITY, f64::NAN),
            |root| {
                let total = dot(root.inverse().values(), squares.values());
                (-(count * root.log_determinant() + degrees * total.ln()) / 2.0, total)
            },
        )
    };
    let (level, mut low, mut high) = (at(current).0 - exponential(stream), -1.0, 1.0);
    let mut correlation = current;
    while high - low > 1e-12 {
        let trial = low + (high - low) * uniform(stream);
        if at(trial).0 > level {
            correlation = trial;
            break;
        }
        *(if trial < current { &mut low } else { &mut high }) = trial;
    }
    structure.matrix(size, &[at(correlation).1 / chi_squared(degrees, stream), correlation])
}
