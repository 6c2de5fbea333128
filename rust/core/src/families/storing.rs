//! A submodel's parameters as a saved run holds them, and back.

use super::cox;
use super::data::Parameters;
use super::family::Family;
use super::regression::Regression;
use crate::design::Table;
use crate::numeric::matrix::Square;
use crate::numeric::random::Stream;

impl Regression {
    /// Its coefficients for the features as given; NaN if it has never drawn any.
    pub fn in_data_units(&self, parameters: &Parameters) -> Vec<f64> {
        let mut coefficients = parameters.coefficients.clone();
        coefficients.resize(self.size(), f64::NAN);
        self.unstandardise(&mut coefficients);
        coefficients
    }

    /// Those, then any [`Parameters::variances`], then each arm's covariance over the visits.
    pub fn stored(&self, parameters: &Parameters) -> Vec<f64> {
        let mut values = self.in_data_units(parameters);
        if self.family.has_variances() {
            values.extend(parameters.variances());
        }
        values.extend(parameters.by_visit.iter().flat_map(Square::values));
        values
    }

    /// Undoes [`Self::stored`]. `visits` is zero unless there are repeated measures.
    ///
    /// A Cox baseline is not stored. It is drawn given the coefficients and the completed `table`, or without
    /// a `stream` estimated.
    pub fn restored(
        &self,
        values: &[f64],
        visits: usize,
        table: &Table,
        stream: Option<&mut Stream>,
    ) -> Parameters {
        let (mut coefficients, rest) = (values[..self.size()].to_vec(), &values[self.size()..]);
        self.standardise(&mut coefficients);
        match &self.family {
            Family::Cox(sets) => cox::with_baseline(sets, &self.data(table, None), coefficients, stream),
            Family::Effects(_) => {
                let entry = |i: usize, j: usize| rest[i.max(j) * (i.max(j) + 1) / 2 + i.min(j)];
                Parameters {
                    covariance: Square::from_fn((2 * rest.len()).isqrt(), entry),
                    ..Parameters::default()
                }
            }
            Family::Gaussian { .. } | Family::TruncatedGaussian { .. } => {
                let square = |values: &[f64]| Square::from_fn(visits, |i, j| values[i * visits + j]);
                let by_visit = rest[1..].chunks((visits * visits).max(1)).map(square).collect();
                Parameters { variance: rest[0], by_visit, ..Parameters::fixed(coefficients) }
            }
            Family::Flexible(_) => super::flexible::parameters(coefficients),
            Family::Binomial
            | Family::Poisson
            | Family::TruncatedPoisson { .. }
            | Family::NegativeBinomial
            | Family::Matched { .. }
            | Family::Weibull
            | Family::Multinomial { .. }
            | Family::Ordinal { .. } => Parameters::fixed(coefficients),
        }
    }
}
