//! A submodel's parameters as a saved run holds them, and back.

use super::regression::Regression;
use crate::design::Table;
use crate::families::Parameters;
use crate::numeric::random::Stream;

impl Regression {
    /// Its coefficients for the features as given; NaN if it has never drawn any.
    pub fn in_data_units(&self, parameters: &Parameters) -> Vec<f64> {
        let mut coefficients = parameters.coefficients.clone();
        coefficients.resize(self.size(), f64::NAN);
        self.unstandardise(&mut coefficients);
        coefficients
    }

    /// Those coefficients, and then what else its family needs.
    pub fn stored(&self, parameters: &Parameters) -> Vec<f64> {
        [self.in_data_units(parameters), self.family.stored(parameters)].concat()
    }

    /// Undoes [`Self::stored`]. What is not stored, such as a Cox baseline, is drawn given the rest and the
    /// completed `table`, or without a `stream` estimated.
    pub fn restored(&self, values: &[f64], table: &Table, stream: Option<&mut Stream>) -> Parameters {
        let (mut coefficients, rest) = (values[..self.size()].to_vec(), &values[self.size()..]);
        self.standardise(&mut coefficients);
        self.family.restored(coefficients, rest, &|| self.data(table, None), stream)
    }
}
