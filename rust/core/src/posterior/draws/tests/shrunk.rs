//! The shrunk linear regression against quadrature.

use serde_json::json;

use super::case::{Case, Y, log_cauchy};
use crate::families::Parameters;
use crate::testing::quadrature::Axis::{Line, Positive};
use crate::testing::quadrature::marginals;
use crate::testing::shares::ALLOWED;
use crate::testing::simulated::column;

const SCALE: f64 = 0.4;

#[test]
fn a_strong_slope_a_weak_one_and_the_variance() {
    let y = [0.3, 2.4, 2.1, 4.9, 4.2, 6.8, 6.1];
    let (strong, weak) = ([1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0], [0.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0]);
    let features = json!([1.0, column(1), column(2)]);
    let mut case = Case::new(json!({"type": "gaussian"}), features, &[&y, &strong, &weak]);
    case.model.shrinkage = Some(SCALE);

    // The features are centred, so integrating the intercept out centres the response and costs one row.
    let mean = case.columns[Y].iter().sum::<f64>() / 7.0;
    let exact = marginals(&[Line, Line, Positive], &|at| {
        let fitted =
            |i: usize| at[0] * case.standardised(1, strong[i]) + at[1] * case.standardised(2, weak[i]);
        let squares: f64 = (0..7).map(|i| (y[i] - mean - fitted(i)).powi(2)).sum();
        let prior = |j: usize| log_cauchy(at[j], SCALE * at[2].sqrt() / case.model.features[j + 1].contrast);
        -(6.0 * at[2].ln() + squares / at[2]) / 2.0 - at[2].ln() + prior(0) + prior(1)
    });
    let (run, first) = (case.long_run(40_000), case.first_draws(3_000));
    for (j, exact) in exact.iter().enumerate() {
        let read = |draw: &Parameters| if j < 2 { draw.coefficients[j + 1] } else { draw.variance };
        let long = exact.errors_of_chain(&Vec::from_iter(run.iter().map(read)));
        let first = exact.errors(&Vec::from_iter(first.iter().map(read)));
        assert!(long < ALLOWED && first < ALLOWED, "coordinate {j}: long run {long}, first draws {first}");
    }

    case.model.shrinkage = None;
    let flat: Vec<f64> = case.first_draws(3_000).iter().map(|draw| draw.coefficients[2]).collect();
    assert!(exact[1].errors(&flat) > ALLOWED);
}
