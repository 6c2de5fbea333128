//! The profile likelihood against one with each subject's covariance written out, and its score against
//! differences.

use std::f64::consts::TAU;

use serde_json::json;

use super::{Likelihood, Mixed, lower};
use crate::design::{Groups, Table};
use crate::numeric::cholesky::{Cholesky, solve_lower};
use crate::numeric::dot;
use crate::numeric::matrix::{BLOCK_ROWS, Square};
use crate::testing::differences::{assert_close, assert_gradient};
use crate::testing::simulated::*;

fn by_definition(
    model: &Mixed,
    likelihood: &Likelihood,
    table: &Table,
    weights: Option<&[f64]>,
    at: &[f64],
) -> f64 {
    let (size, width) = (model.random.len(), model.outcome.size());
    let data = model.outcome.data(table, None);
    // The features, and last the response less its offset.
    let mut w = vec![vec![0.0; table.rows()]; width];
    model.outcome.features.iter().zip(&mut w).for_each(|(feature, out)| feature.evaluate(&table.all(), out));
    w.push(data.y.iter().zip(&data.offset).map(|(y, offset)| y - offset).collect());
    let z: Vec<Vec<f64>> = model.random.iter().map(|expr| expr.values(&table.all())).collect();
    let transposed_root = lower(size, at).transposed();
    // A row of `Z L`, where `Z` is whitened.
    let loadings = |&row: &u32| -> Vec<f64> {
        let mut whitened: Vec<f64> = z.iter().map(|z| z[row as usize]).collect();
        solve_lower(likelihood.units.lower().values(), size, &mut whitened);
        (0..size).map(|k| dot(transposed_root.row(k), &whitened)).collect()
    };
    let (mut products, mut log_determinant, mut count) = (Square::zeros(width + 1), 0.0, 0.0);
    for rows in Groups::by_code(data.sample.rows.clone(), table.observed(SUBJECT)).iter() {
        let weight = weights.map_or(1.0, |weights| weights[rows[0] as usize]);
        let loadings: Vec<Vec<f64>> = rows.iter().map(loadings).collect();
        let entry = |i: usize, j: usize| dot(&loadings[i], &loadings[j]) + if i == j { 1.0 } else { 0.0 };
        let v = Cholesky::new(Square::from_fn(rows.len(), entry), 0.0);
        let w: Vec<Vec<f64>> = w.iter().map(|column| crate::numeric::gather(column, rows)).collect();
        products = Square::from_fn(width + 1, |i, j| products[(i, j)] + weight * dot(&w[i], &v.solve(&w[j])));
        log_determinant += weight * v.log_determinant();
        count += weight * rows.len() as f64;
    }
    // The factor's last pivot is the residual sum of squares, and the others multiply to `det A`.
    let factor = Cholesky::new(products, 0.0);
    let squares = factor.lower()[(width, width)].powi(2);
    if model.reml {
        log_determinant += factor.log_determinant() - squares.ln();
        count -= width as f64;
    }
    -(log_determinant + count * (1.0 + (TAU * squares / count).ln())) / 2.0
}

#[test]
fn the_profile_and_its_score_by_ml_and_reml() {
    let simulated = Simulated::new(3 * BLOCK_ROWS / 2);
    let columns = simulated.slices();
    let table = Table::new(&columns);
    // With an intercept alone, many subjects share a pattern, which is then compressed.
    let designs = [(json!([1.0]), 1), (json!([1.0, column(X)]), 3), (features(), 6)];
    for (random, size) in designs {
        for (reml, offset) in [(false, None), (true, None), (false, Some(OFFSET)), (true, Some(OFFSET))] {
            let outcome = regression(json!({"type": "gaussian"}), MEASURE, features(), offset);
            let mut model: Mixed = parse(json!({
                "effects": outcome, "outcome": outcome, "random": random, "subjects": SUBJECT, "reml": reml,
            }));
            model.outcome.prepare(&table);
            for (weighting, weights) in simulated.weightings().iter().enumerate() {
                let label = format!("{random}, REML {reml}, offset {offset:?}, weighting {weighting}");
                let likelihood = model.likelihood(&table, weights.as_deref()).unwrap();
                for at in points(size) {
                    let profile = likelihood.profile(&at);
                    let expected = by_definition(&model, &likelihood, &table, weights.as_deref(), &at);
                    assert_close(&label, &[profile.loglik], &[expected], 1e-12);
                    assert_gradient(&label, &at, &profile.gradient, |at| likelihood.profile(at).loglik);
                }
            }
        }
    }
}
