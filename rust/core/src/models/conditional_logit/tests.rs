//! The conditional likelihood against a sum over every choice of cases, and its derivatives against
//! differences.

use serde_json::json;

use super::ConditionalLogit;
use crate::design::{Groups, Table};
use crate::testing::differences::{assert_close, assert_expansion};
use crate::testing::simulated::*;

fn by_enumeration(model: &ConditionalLogit, table: &Table, weights: Option<&[f64]>, at: &[f64]) -> f64 {
    let eta = model.regression.linear_predictor(at, &table.all());
    let sets = Groups::by_code((0..table.rows() as u32).collect(), table.observed(SUBJECT));
    let term = |rows: &[u32]| {
        // A choice of cases is a bit for each row.
        let is_case = |&i: &usize| table.column(EVENT)[rows[i] as usize] > 0.0;
        let observed: u32 = (0..rows.len()).filter(is_case).map(|i| 1 << i).sum();
        let odds = |choice: u32| {
            let chosen = (0..rows.len()).filter(|i| (choice >> i) & 1 == 1);
            chosen.map(|i| eta[rows[i] as usize]).sum::<f64>().exp()
        };
        let choices = (0..1u32 << rows.len()).filter(|choice| choice.count_ones() == observed.count_ones());
        let weight = weights.map_or(1.0, |weights| weights[rows[0] as usize]);
        weight * (odds(observed) / choices.map(odds).sum::<f64>()).ln()
    };
    sets.iter().map(term).sum()
}

/// `paths` says whether any sets should lie side by side, and whether any should take the recursion.
fn check(simulated: &Simulated, paths: (bool, bool)) {
    let columns = simulated.slices();
    let table = Table::new(&columns);
    let features = json!([column(X), column(Z), column(MEASURE)]);
    let regression = regression(json!({"type": "binomial"}), EVENT, features, None);
    let mut model: ConditionalLogit = parse(json!({"regression": regression, "sets": SUBJECT}));
    model.regression.prepare(&table);
    for (weighting, weights) in simulated.weightings().iter().enumerate() {
        let label = format!("weighting {weighting}");
        let likelihood = model.likelihood(&table, weights.as_deref());
        assert_eq!(likelihood.paths(), paths);
        for at in points(3) {
            let expected = by_enumeration(&model, &table, weights.as_deref(), &at);
            assert_close(&label, &[likelihood.expand(&at).value], &[expected], 1e-12);
            assert_expansion(&label, &at, |at| likelihood.expand(at));
        }
    }
}

/// Gives every set one case, at a place that varies.
fn with_single_cases(rows: usize) -> Simulated {
    let mut simulated = Simulated::new(rows);
    simulated.columns[EVENT].fill(0.0);
    for (number, set) in
        Groups::by_code((0..rows as u32).collect(), &simulated.columns[SUBJECT]).iter().enumerate()
    {
        simulated.columns[EVENT][set[number % set.len()] as usize] = 1.0;
    }
    simulated
}

#[test]
fn many_sets_with_one_case_lie_side_by_side() {
    check(&with_single_cases(300), (true, false));
}

#[test]
fn a_few_sets_with_one_case_take_the_recursion() {
    check(&with_single_cases(36), (false, true));
}

#[test]
fn sets_with_any_number_of_cases() {
    check(&Simulated::new(300), (true, true));
}

#[test]
fn large_sets_with_several_cases() {
    let mut simulated = Simulated::new(120);
    simulated.columns[SUBJECT] = (0..120).map(|row| f64::from(row / 12)).collect();
    check(&simulated, (false, true));
}
