//! The derivatives that the interweaving move takes from a linear outcome, against differences.

use super::Outcome;
use crate::numeric::dot;
use crate::numeric::matrix::Square;
use crate::numeric::newton::Expansion;
use crate::samplers::interweaving::Likelihood;
use crate::testing::differences::assert_expansion;
use crate::testing::simulated::*;

#[test]
fn the_outcome_is_differentiated_in_each_entry_of_the_root() {
    let columns = Simulated::new(30).columns;
    for (i, j) in [(0, 0), (1, 0), (1, 1)] {
        let expand = |change: &[f64]| {
            let mut outcome = Outcome {
                residuals: columns[MEASURE].clone(),
                variance: 0.6,
                random: vec![columns[Z].clone(), columns[X].clone()],
                coordinates: vec![columns[OFFSET].clone(), columns[LEVEL].clone()],
            };
            outcome.shift(i, j, change[0]);
            let (score, information) = outcome.derivatives(i, j);
            let value = -dot(&outcome.residuals, &outcome.residuals) / (2.0 * outcome.variance);
            Expansion { value, gradient: vec![score], information: Square::from_fn(1, |_, _| information) }
        };
        points(1).iter().for_each(|at| assert_expansion(&format!("entry {i}, {j}"), at, expand));
    }
}
