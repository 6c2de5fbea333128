//! Expressions wrapped in definitions, against the same ones with the definitions pasted in.

use std::sync::Arc;

use proptest::prelude::*;

use super::definitions::Definitions;
use super::expr::{Binary, Expr, Reading, Unary};
use super::table::{Points, Table};

const COLUMNS: usize = 5;

fn binary(operation: Binary, left: Expr, right: Expr) -> Expr {
    Expr::Binary(operation, Box::new(left), Box::new(right))
}

fn log(argument: Expr) -> Expr {
    Expr::Unary(Unary::Log, Box::new(argument))
}

fn expressions() -> impl Strategy<Value = Expr> {
    let leaf = prop_oneof![
        1 => prop::sample::select(vec![-1.5, 0.5, 4.0]).prop_map(Expr::Constant),
        5 => (0..COLUMNS).prop_map(Expr::column),
        1 => (0..COLUMNS).prop_map(|column| Expr::Read(Reading::Missing, column)),
    ];
    leaf.prop_recursive(3, 8, 2, |part| {
        use Binary::{Add, Divide, Equal, Less, Multiply, Subtract};
        let operation = prop::sample::select(vec![Add, Subtract, Multiply, Divide, Equal, Less]);
        prop_oneof![
            1 => part.clone().prop_map(|argument| Expr::Unary(Unary::Abs, Box::new(argument))),
            4 => (operation, part.clone(), part).prop_map(|(operation, a, b)| binary(operation, a, b)),
        ]
    })
}

/// Up to three, in any order. A column may be defined again in terms of its earlier definition.
fn definitions() -> impl Strategy<Value = Vec<(usize, Expr)>> {
    prop::collection::vec((0..COLUMNS, expressions()), 0..=3)
}

/// A definition reads the earlier ones, and otherwise the stored values.
fn pasted(expr: &Expr, definitions: &[(usize, Expr)]) -> Expr {
    let paste = |part: &Expr| Box::new(pasted(part, definitions));
    match expr {
        Expr::Read(Reading::Column, column) => {
            match definitions.iter().rposition(|(defined, _)| defined == column) {
                Some(place) => pasted(&definitions[place].1, &definitions[..place]),
                None => expr.clone(),
            }
        }
        Expr::Constant(_) | Expr::Read(Reading::Missing, _) => expr.clone(),
        Expr::Unary(operation, argument) => Expr::Unary(*operation, paste(argument)),
        Expr::Binary(operation, left, right) => Expr::Binary(*operation, paste(left), paste(right)),
        Expr::Curve(..) | Expr::Given(..) => unreachable!("these are not generated"),
    }
}

fn wrapped(expr: &Expr, definitions: &[(usize, Expr)]) -> Expr {
    let mut wrapped = expr.clone();
    Definitions::from(definitions.to_vec()).apply(&mut wrapped);
    wrapped
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn values_are_those_of_plain_substitution(
        expr in expressions(), definitions in definitions(), tried in 0..COLUMNS,
    ) {
        let gap = f64::NAN;
        let columns: [&[f64]; COLUMNS] = [
            &[1.0, gap, 0.5, 4.0],
            &[2.0, 0.5, gap, -3.0],
            &[0.0, 1.0, 1.0, 0.0],
            &[gap, 7.0, -1.5, 4.0],
            &[0.25, 3.0, 2.0, gap],
        ];
        let mut table = Table::new(&columns);
        table.write(0, &[1], &[6.0]);
        let trial = [(tried, vec![0.75, -2.0, 5.0])];
        for at in [table.all(), Points { trial: &trial, ..table.at(&[3, 1, 1]) }] {
            let found = wrapped(&expr, &definitions).values(&at);
            let expected = pasted(&expr, &definitions).values(&at);
            let same = |(a, b): (&f64, &f64)| a == b || (a.is_nan() && b.is_nan());
            prop_assert!(found.iter().zip(&expected).all(same), "{found:?} against {expected:?}");
        }
    }

    #[test]
    fn degrees_are_those_of_plain_substitution(
        expr in expressions(), definitions in definitions(), drawn in 0..COLUMNS - 1,
    ) {
        for columns in [vec![drawn], vec![drawn, drawn + 1]] {
            for atoms in [Vec::new(), columns.iter().map(|&column| Expr::column(column)).collect()] {
                // All degrees above one mean the same.
                let degree = |expr: Expr| expr.degree(&columns, &atoms).min(2);
                prop_assert_eq!(degree(wrapped(&expr, &definitions)), degree(pasted(&expr, &definitions)));
            }
        }
    }
}

#[test]
fn a_logarithm_is_an_atom_only_of_the_stored_column() {
    let (x, z) = (Expr::column(0), Expr::column(1));
    let degree = |expr: &Expr, definitions: &[(usize, Expr)]| {
        wrapped(expr, definitions).degree(&[0], &[log(x.clone())])
    };
    assert_eq!(degree(&z, &[(1, log(x.clone()))]), 1);
    assert!(degree(&log(x.clone()), &[(0, binary(Binary::Add, x.clone(), z.clone()))]) > 1);
    // Pasting would find the atom here. Overstating a degree costs only speed.
    assert!(degree(&log(z), &[(1, x.clone())]) >= 1);
}

#[test]
fn a_chain_of_definitions_is_not_doubled_at_each_link() {
    const LINKS: usize = 60;
    let doubled = |column: usize| binary(Binary::Add, Expr::column(column), Expr::column(column));
    let definitions: Vec<_> = (0..LINKS).map(|column| (column + 1, doubled(column))).collect();
    let columns = [&[1.0][..]; LINKS + 1];
    let last = wrapped(&Expr::column(LINKS), &definitions);
    assert_eq!(last.values(&Table::new(&columns).all()), [2f64.powi(LINKS as i32)]);
    assert_eq!(last.degree(&[0], &[Expr::column(0)]), 1);
    // Only what is needed is wrapped.
    let second = Expr::Given(vec![(1, Arc::new(doubled(0)))], Box::new(Expr::column(1)));
    assert_eq!(wrapped(&Expr::column(1), &definitions), second);
    assert_eq!(wrapped(&Expr::column(0), &definitions), Expr::column(0));
}
