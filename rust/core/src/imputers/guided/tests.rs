use super::ridge::{Linear, Ridge};
use super::scores::Grid;
use super::tree::{Outcomes, Tree};
use super::*;
use crate::numeric::random::{standard_normal, stream};

fn grown(columns: &[&[f64]], classes: &[u32], amounts: &[f64], copies: &[u32]) -> Tree {
    let orders: Vec<_> = columns.iter().map(|column| order(column)).collect();
    Tree::grow(columns, 1, &orders, Outcomes { classes, amounts, copies })
}

#[test]
fn the_first_split_is_the_best_of_all() {
    let (count, stream) = (200, &mut stream(1, &[]));
    let [first, second, noise] =
        [0; 3].map(|_| (0..count).map(|_| standard_normal(stream)).collect::<Vec<_>>());
    let amounts: Vec<f64> = (0..count).map(|i| f64::from(second[i] > 0.2) + noise[i]).collect();
    let (columns, copies) = ([&first[..], &second], resample(count, stream));
    let squares = |side: &dyn Fn(usize) -> bool| {
        let copied = |i: usize| vec![amounts[i]; copies[i] as usize];
        let values: Vec<f64> = (0..count).filter(|&i| side(i)).flat_map(copied).collect();
        if values.len() < 5 { f64::INFINITY } else { moments(&values).1.powi(2) * values.len() as f64 }
    };
    let left = |(k, at): (usize, f64)| squares(&|i| columns[k][i] <= at) + squares(&|i| columns[k][i] > at);
    let splits = (0..2).flat_map(|k| columns[k].iter().map(move |&at| (k, at)));
    let (k, at) = splits.min_by(|&a, &b| left(a).total_cmp(&left(b))).unwrap();

    let tree = grown(&columns, &vec![0; count], &amounts, &copies);
    let expected: Vec<u32> =
        (0..count as u32).filter(|&i| columns[k][i as usize] <= at && copies[i as usize] > 0).collect();
    let mut found = tree.lower_half().to_vec();
    found.sort_unstable();
    assert_eq!(found, expected);
}

#[test]
fn classes_with_no_order_get_leaves_of_their_own_and_donors_count_by_their_copies() {
    let (values, classes): (Vec<f64>, Vec<u32>) =
        (0..30).map(|i| (f64::from(i), [0, 2, 1][i as usize / 10])).unzip();
    let copies: Vec<u32> = (0..30).map(|i| if i == 12 { 9 } else { 1 }).collect();
    let (tree, stream) = (grown(&[&values], &classes, &[1.0; 30], &copies), &mut stream(2, &[]));
    let donors: Vec<u32> = (0..10_000).map(|_| tree.donor(|_| 15.0, stream)).collect();
    assert!(donors.iter().all(|donor| (10..20).contains(donor)));
    let share = donors.iter().filter(|&&donor| donor == 12).count() as f64 / 1e4;
    assert!((share - 0.5).abs() < 4.4 * 0.005, "{share}");
}

#[test]
fn a_block_of_noise_is_shrunk_and_a_block_of_signal_is_not() {
    let (count, stream) = (1000, &mut stream(3, &[]));
    let columns: Columns = (0..42).map(|_| (0..count).map(|_| standard_normal(stream)).collect()).collect();
    let response = (0..count).map(|i| columns[0][i] - columns[1][i] + standard_normal(stream)).collect();
    let columns: Vec<&[f64]> = columns.iter().map(Vec::as_slice).collect();
    let (linear, mut penalties) = (Linear::new(&columns), Vec::new());
    let terms = |rows, block: &mut _| linear.write(&columns, rows, block);
    let fit = Ridge::new((&terms, 43), &vec![response], &[1..3, 3..43], &mut penalties);
    // A penalty estimates the residual variance over the slopes' mean square.
    assert!((penalties[0] - 1.0).abs() < 0.3 && penalties[1] > 500.0, "{penalties:?}");
    assert!((fit.estimates[0][1] - 1.0).abs() < 4.4 * 0.04 && (fit.spread(0) - 1.0).abs() < 4.4 * 0.023);
}

#[test]
fn normal_scores_undo_any_skew_and_are_flat_beyond_the_grid() {
    let sorted: Vec<f64> =
        (0..2000).map(|i| crate::numeric::normal::quantile((f64::from(i) + 0.5) / 2e3).exp()).collect();
    let grid = Grid::new(&sorted);
    let scores = grid.scores_of(&[(-1.1_f64).exp(), 2.1_f64.exp(), 1e9]);
    assert!(
        scores.iter().zip([-1.1, 2.1, 2.5]).all(|(found, score)| (found - score).abs() < 0.02),
        "{scores:?}"
    );
    assert!((sum(&grid.shares) - 1.0).abs() < 1e-12);
}

#[test]
fn a_tilted_draw_has_the_tilted_odds() {
    // Doubling the odds of 1 to 1 and of 1 to 5; or just the first.
    for (ordered, expected) in
        [(true, [1.0 / 3.0, 8.0 / 21.0, 2.0 / 7.0]), (false, [1.0 / 3.0, 4.0 / 9.0, 2.0 / 9.0])]
    {
        let (tilt, stream, mut found) =
            (Tilt { delta: Expr::Constant(0.0), ordered }, &mut stream(4, &[]), [0.0_f64; 3]);
        for own in [0, 0, 0, 1, 1, 2].into_iter().cycle().take(60_000) {
            found[tilt.level(own, &[3.0, 2.0, 1.0], 2_f64.ln(), stream)] += 1.0;
            assert_eq!(tilt.level(own, &[3.0, 2.0, 1.0], 0.0, stream), own);
        }
        assert!(
            found.iter().zip(expected).all(|(count, share)| (count / 6e4 - share).abs() < 4.4 * 0.002),
            "{found:?}"
        );
    }
}
