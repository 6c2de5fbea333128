//! The flexible family against its definition, and its derivatives against differences.

use super::{Transformation, add_prior, parameters};
use crate::design::Table;
use crate::families::flexible::scale::Scale;
use crate::families::{Family, Purpose};
use crate::numeric::bounds::Bounds;
use crate::numeric::matrix::{BLOCK_ROWS, Square};
use crate::numeric::newton::Expansion;
use crate::numeric::random::{stream, uniform};
use crate::submodel::Regression;
use crate::submodel::tests::assert_same_score;
use crate::testing::differences::{assert_close, assert_expansion, assert_gradient, partials};
use crate::testing::flexible::{Definition, log_prior};
use crate::testing::simulated::*;

const RISES: [f64; 4] = [0.7, 1.3, 0.4, 0.9];

/// Every mix of a step, a floor, a ceiling and a logarithm's ends, for values from 1 to 4.
fn definitions() -> Vec<Definition> {
    let mut all = Vec::new();
    for step in [None, Some((1.0, 10.0))] {
        for (floor, ceiling) in [(None, None), (Some(1.3), None), (None, Some(3.6)), (Some(1.3), Some(3.6))] {
            for (origin, limit) in
                [(None, None), (Some(0.5), None), (None, Some(4.5)), (Some(0.5), Some(4.5))]
            {
                // One to four segments in turn, against every domain.
                let knots = [1.45, 1.95, 2.25, 2.95, 3.35][..2 + (all.len() + all.len() / 4) % 4].to_vec();
                let extrapolates =
                    origin.is_some() && limit.is_none() && ceiling.is_none() && floor.is_some();
                all.push(Definition { step, floor, ceiling, origin, limit, knots, extrapolates });
            }
        }
    }
    all
}

fn recorded(definition: &Definition, x: f64) -> f64 {
    let rounded = if definition.step.is_some() { (x * 10.0).round() / 10.0 } else { x };
    rounded.clamp(definition.floor.unwrap_or(f64::MIN), definition.ceiling.unwrap_or(f64::MAX))
}

/// True values from 1 to 4, none of them on a knot or halfway between two steps.
fn true_values() -> Vec<f64> {
    let stream = &mut stream(3, &[]);
    (0..41).map(|_| 1.0 + 3.0 * uniform(stream)).collect()
}

/// Calls `check` with each definition, its scale, its rises and some values recorded by it.
fn each_definition(check: impl Fn(&str, &Definition, &Scale, &[f64], &[f64])) {
    for definition in definitions() {
        let Family::Flexible(scale) = parse(definition.family()) else { unreachable!("it is one") };
        let y: Vec<f64> = true_values().iter().map(|&x| recorded(&definition, x)).collect();
        check(&format!("{definition:?}"), &definition, &scale, &RISES[..scale.segments()], &y);
    }
}

#[test]
fn the_likelihood_and_its_derivatives() {
    for definition in definitions() {
        let mut simulated = Simulated::new(3 * BLOCK_ROWS / 2);
        simulated.columns[MEASURE].iter_mut().for_each(|x| *x = recorded(&definition, *x));
        let columns = simulated.slices();
        let (table, rises) = (Table::new(&columns), &RISES[..definition.knots.len() - 1]);
        let cases = simulated.weightings().into_iter().zip([None, Some(OFFSET), Some(OFFSET)]);
        for ((weights, offset), coefficients) in cases.zip(points(3)) {
            let label = &format!("{definition:?}, offset {offset:?}");
            let mut model: Regression = parse(regression(definition.family(), MEASURE, features(), offset));
            model.prepare(&table);
            let (data, at) = (model.data(&table, weights.as_deref()), [&coefficients, rises].concat());
            let eta = model.linear_predictor(&at, &data.sample.points());
            let row = |i: usize| data.sample.weight(i) * definition.log_likelihood(rises, data.y[i], eta[i]);
            let expand = |at: &[f64]| model.expand(&data, at, Purpose::Analysis);
            assert_close(label, &[expand(&at).value], &[(0..eta.len()).map(row).sum()], 1e-12);
            assert_expansion(label, &at, expand);
            assert_same_score(label, &model, &data, &at);

            let with_prior = |at: &[f64]| model.expand(&data, at, Purpose::Chain);
            assert_gradient(label, &at, &with_prior(&at).gradient, |at| with_prior(at).value);
            let mut falling = at.clone();
            falling[3] = -0.01;
            assert!(expand(&falling).value.is_nan(), "{label}");
        }
    }
}

#[test]
fn the_prior_has_its_score_and_overstates_its_curvature() {
    for (segments, extrapolates) in (1..=RISES.len()).flat_map(|k| [(k, false), (k, true)]) {
        let definition = Definition { knots: vec![1.0, 2.0], extrapolates, ..Definition::default() };
        let Family::Flexible(scale) = parse(definition.family()) else { unreachable!("it is one") };
        let at = [&[5.0], &RISES[..segments]].concat();
        let expand = |at: &[f64]| {
            let mut expansion = Expansion::zeros(at.len());
            add_prior(&scale, at, 1, &mut expansion);
            expansion
        };
        let found = expand(&at);
        assert_close("value", &[found.value], &[log_prior(&at[1..], extrapolates)], 1e-13);
        assert_gradient("prior", &at, &found.gradient, |at| expand(at).value);
        let times = |j: usize| if extrapolates && j == segments { 3.0 } else { 1.0 };
        let total = |of: &dyn Fn(usize) -> f64| (1..=segments).map(|j| times(j) * of(j)).sum::<f64>();
        let left_out = (total(&|_| 2.0) - 2.0) / total(&|j| at[j]).powi(2);
        for k in 1..at.len() {
            for (j, second) in partials(&at, k, |at| expand(at).gradient).iter().enumerate().skip(k) {
                second
                    .assert_matches(times(j) * times(k) * left_out - found.information[(j, k)], "curvature");
            }
        }
    }
}

#[test]
fn probabilities_over_a_grid_sum_to_one() {
    each_definition(|label, definition, scale, rises, _| {
        // Without a floor or a ceiling there, a domain's end has no last step.
        let open_end = (definition.origin.is_some() && definition.floor.is_none())
            || (definition.limit.is_some() && definition.ceiling.is_none());
        if definition.step.is_none() || open_end {
            return;
        }
        let tenths = |end: Option<f64>, otherwise| end.map_or(otherwise, |end| (end * 10.0).round() as i32);
        let steps = tenths(definition.floor, -20_000)..=tenths(definition.ceiling, 20_000);
        let grid: Vec<f64> = steps.map(|k| f64::from(k) / 10.0).collect();
        for eta in [-1.5, 0.0, 1.0] {
            let logs = Transformation::new(scale, rises).log_density(&grid, &vec![eta; grid.len()]);
            assert_close(label, &[logs.iter().map(|log| log.exp()).sum()], &[1.0], 1e-9);
        }
    });
}

#[test]
fn recovering_undoes_transforming_and_lands_on_the_grid() {
    each_definition(|label, definition, scale, rises, y| {
        let (transformation, mut points) = (Transformation::new(scale, rises), true_values());
        scale.transform(&transformation.heights, &mut points);
        let expected: Vec<f64> = true_values().iter().map(|&x| definition.h(rises, x)).collect();
        assert_close(label, &points, &expected, 1e-13);
        let tolerance = if definition.step.is_some() { 0.0 } else { 1e-13 };
        assert_close(label, &transformation.recover(&points), y, tolerance);

        let far = transformation.recover(&[-1e6, -40.0, 40.0, 1e6]);
        let domain = Bounds::from((definition.origin, definition.limit));
        assert!(far.iter().all(|&x| x.is_finite() && domain.contains(x)), "{label}: {far:?}");
        assert!(far.is_sorted(), "{label}: {far:?}");
    });
}

#[test]
fn a_value_stands_for_its_interval_and_draws_stay_within_it() {
    each_definition(|label, definition, scale, rises, y| {
        let transformation = Transformation::new(scale, rises);
        let each: Vec<Bounds> = y.iter().map(|&y| Bounds { low: y, high: y }).collect();
        for (range, &y) in transformation.ranges(&each).iter().zip(y) {
            let (low, high) = definition.interval(rises, y);
            let finite = |ends: [f64; 2]| ends.map(|end| end.clamp(-99.0, 99.0));
            assert_close(label, &finite([range.low, range.high]), &finite([low, high]), 1e-14);
        }
        let draws = transformation.draw_given(y, &vec![0.4; y.len()], &mut stream(4, &[]));
        assert_close(label, &transformation.recover(&draws), y, 1e-13);
    });
}

#[test]
fn a_row_is_differentiated_in_its_linear_predictor() {
    each_definition(|label, definition, scale, rises, y| {
        let (family, parameters) = (Family::Flexible(scale.clone()), parameters(rises.to_vec()));
        // All rows together, so that points and intervals share a vector.
        let expand = |eta: &[f64]| {
            let rows = family.derivatives(&parameters, y, eta);
            assert_eq!(rows.value, family.log_density(&parameters, y, eta));
            let information = Square::from_fn(y.len(), |i, j| if i == j { rows.curvature[i] } else { 0.0 });
            Expansion { value: rows.value.iter().sum(), gradient: rows.slope, information }
        };
        let eta: Vec<f64> = points(y.len())[0].iter().map(|eta| 6.0 * eta).collect();
        assert_expansion(label, &eta, expand);

        // Only terms in the response alone are left out.
        let [moved, still] = [&eta, &vec![0.0; y.len()]].map(|eta| family.log_density(&parameters, y, eta));
        for (i, &y) in y.iter().enumerate() {
            let change =
                definition.log_likelihood(rises, y, eta[i]) - definition.log_likelihood(rises, y, 0.0);
            assert_close(label, &[moved[i] - still[i]], &[change], 1e-11);
        }
    });
}

#[test]
fn the_ceiling_is_the_least_bound_on_the_density() {
    each_definition(|label, _, scale, rises, y| {
        let transformation = Transformation::new(scale, rises);
        let mut highest = vec![f64::NEG_INFINITY; y.len()];
        for k in -1000..=1000 {
            let logs = transformation.log_density(y, &vec![f64::from(k) / 50.0; y.len()]);
            highest.iter_mut().zip(logs).for_each(|(highest, log)| *highest = highest.max(log));
        }
        for (ceiling, highest) in transformation.ceiling(y).into_iter().zip(highest) {
            // The curvature is at most one, and some `eta` was within 0.01 of the peak.
            assert!((-1e-12..=0.01 * 0.01 / 2.0).contains(&(ceiling - highest)), "{label}");
        }
    });
}
