//! A plane's tangents against differences of the term's log-density, which does not use the plane.

use serde_json::{Value, json};

use super::density::{Factor, Term};
use super::target::Target;
use crate::design::{Expr, Groups, Table};
use crate::families::Parameters;
use crate::numeric::matrix::Square;
use crate::numeric::newton::Expansion;
use crate::samplers::envelope::Tangents;
use crate::samplers::proposal::Normals;
use crate::submodel::Regression;
use crate::testing::differences::{assert_close, assert_expansion};
use crate::testing::simulated::*;

const ROWS: usize = 24;

/// What is drawn, and how the factor reads it.
struct Case {
    columns: Vec<usize>,
    atoms: Value,
    inverse: Option<Expr>,
    by_subject: bool,
    features: Value,
    offset: Value,
    rows: Value,
}

/// `X` on each row, with a slope that differs between rows.
fn plain() -> Case {
    Case {
        columns: vec![X],
        atoms: json!([column(X)]),
        inverse: None,
        by_subject: false,
        features: json!([column(Z), column(X), ["multiply", column(X), column(STRATUM)]]),
        offset: column(OFFSET),
        rows: Value::Null,
    }
}

fn check(case: &Case) {
    let simulated = Simulated::new(ROWS);
    let columns = simulated.slices();
    let (table, rows) = (Table::new(&columns), (0..ROWS as u32).collect());
    let cells =
        if case.by_subject { Groups::by_code(rows, columns[SUBJECT]) } else { Groups::singletons(rows) };
    let (count, size) = (cells.count(), case.columns.len());
    let target =
        Target { table: &table, columns: &case.columns, inverse: case.inverse.as_ref(), whole: false };
    let root = Square::from_fn(size, |i, j| if i == j { 1.7 } else { 0.0 });
    let [means, points @ ..] = points(count * size);
    let near = Normals { dimension: size, means, roots: root.values().repeat(count), bounds: Vec::new() };
    let parameters = [Parameters {
        coefficients: vec![0.3, -0.7, 0.4],
        variance: 0.6,
        log_hazard: columns[OFFSET].to_vec(),
        ..Parameters::default()
    }];
    for (family, response) in [
        (json!({"type": "gaussian"}), MEASURE),
        (json!({"type": "binomial"}), EVENT),
        (json!({"type": "poisson"}), COUNT),
        (json!({"type": "truncated_poisson", "bounds": [1, 6]}), COUNT),
        (cox_family("efron", None, None), EVENT),
    ] {
        let label = family.to_string();
        let mut description = regression(family, response, case.features.clone(), None);
        (description["offset"], description["rows"]) = (case.offset.clone(), case.rows.clone());
        let mut models: [Regression; 1] = [parse(description)];
        models[0].prepare(&table);
        let factor = Factor::from(0);
        let term = Term::new(target, &cells, &factor, &models, &parameters);
        assert!(term.is_concave(&parse::<Vec<Expr>>(case.atoms.clone())));
        let plane = term.plane(&near);
        // All cells together, whose information is block diagonal.
        let expand = |at: &[f64]| {
            let (mut tangents, mut values) = (Tangents::zeros(count, size), vec![0.0; count]);
            plane.add_tangents(at, &mut tangents);
            term.add_everywhere(at, &mut values);
            assert_close(&label, &tangents.values, &values, 1e-12);
            let entry = |i: usize, j: usize| {
                if i / size == j / size { tangents.curvatures[i * size + j % size] } else { 0.0 }
            };
            let information = Square::from_fn(at.len(), entry);
            Expansion { value: values.iter().sum(), gradient: tangents.slopes, information }
        };
        points.iter().for_each(|at| assert_expansion(&label, at, expand));
    }
}

#[test]
fn one_row_for_each_cell() {
    check(&plain());
}

#[test]
fn cells_that_the_factor_leaves_out() {
    check(&Case { rows: column(Z), ..plain() });
}

#[test]
fn several_rows_for_each_cell() {
    check(&Case { by_subject: true, ..plain() });
}

#[test]
fn a_column_drawn_on_the_log_scale() {
    let logarithm = json!(["log", column(TIME)]);
    check(&Case {
        columns: vec![TIME],
        atoms: json!([logarithm]),
        inverse: Some(parse(json!(["exp", column(TIME)]))),
        features: json!([column(Z), column(X), logarithm]),
        ..plain()
    });
}

#[test]
fn two_random_effects_in_the_offset() {
    check(&Case {
        columns: vec![X, OFFSET],
        atoms: json!([column(X), column(OFFSET)]),
        by_subject: true,
        features: json!([1.0, column(Z), column(LEVEL)]),
        offset: json!(["add", column(X), ["multiply", column(OFFSET), column(STRATUM)]]),
        ..plain()
    });
}
