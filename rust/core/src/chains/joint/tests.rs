//! Geweke's (2004) test: alternating the sampler with fresh data must leave the parameters at their prior.

use super::gibbs::{Gibbs, Latents, Parameters, Pattern, RIDGE, State};
use crate::design::Groups;
use crate::numeric::cholesky::Cholesky;
use crate::numeric::matrix::{Block, Square};
use crate::numeric::random::{Stream, standard_normal, stream};

const ROWS: usize = 6;
const SETS: [f64; ROWS] = [0.0, 1.0, 0.0, 1.0, 1.0, 2.0];
const BATCHES: usize = 40;
const BATCH: usize = 500;

/// A continuous column, then either two more or, with `latent`, a binary and a three-level one.
fn sampler(latent: bool, sets: bool) -> Gibbs {
    let mut design = Block::zeros(ROWS, 2);
    design.column_mut(0).fill(1.0);
    design.column_mut(1).copy_from_slice(&[-0.1, 0.05, 0.1, 0.0, -0.05, 0.02]);
    let spans = if latent { vec![1..2, 2..4] } else { Vec::new() };
    let latents = spans.into_iter().map(|coordinates| Latents::new(coordinates, [].into_iter())).collect();
    let patterns = vec![
        Pattern { missing: vec![0, 1], rows: vec![0] },
        Pattern { missing: vec![0, 2, 3], rows: vec![3, 5] },
    ];
    Gibbs::new(
        4,
        vec![design],
        sets.then(|| Groups::by_code((0..ROWS as u32).collect(), &SETS)),
        latents,
        patterns,
    )
}

/// `count` normal vectors, coordinate by coordinate.
fn normals(covariance: &Square, count: usize, stream: &mut Stream) -> Vec<Vec<f64>> {
    let (root, mut columns) = (Cholesky::new(covariance.clone(), 0.0), vec![vec![0.0; count]; 4]);
    for (row, k) in (0..count).flat_map(|row| (0..4).map(move |k| (row, k))) {
        let normal = standard_normal(stream);
        (k..4).for_each(|j| columns[j][row] += root.lower()[(j, k)] * normal);
    }
    columns
}

fn prior(gibbs: &Gibbs, stream: &mut Stream) -> (Parameters, Vec<Vec<f64>>) {
    let covariances =
        gibbs.priors.clone().map(|scale| Cholesky::new(scale, 0.0).inverse_wishart(gibbs.degrees(), stream));
    let coefficients = normals(&covariances[0].clone().scaled(1.0 / RIDGE), 2, stream);
    let effects = normals(&covariances[1], gibbs.sets.count(), stream);
    (Parameters { coefficients, covariances }, effects)
}

fn simulate(
    gibbs: &mut Gibbs,
    parameters: &Parameters,
    effects: Vec<Vec<f64>>,
    stream: &mut Stream,
) -> State {
    let mut y = normals(&parameters.covariances[0], ROWS, stream);
    for (i, column) in y.iter_mut().enumerate() {
        gibbs.add_means(&parameters.coefficients[i], 1.0, column);
        column
            .iter_mut()
            .zip(SETS)
            .for_each(|(value, set)| *value += effects[i].get(set as usize).unwrap_or(&0.0));
    }
    for latents in &mut gibbs.latents {
        let coordinates = latents.coordinates.clone();
        let hidden: &[usize] = if coordinates.start == 1 { &[0] } else { &[3, 5] };
        let level = |row: usize| {
            let higher = |best: (usize, f64), (level, k): (usize, usize)| {
                if y[k][row] > best.1 { (level, y[k][row]) } else { best }
            };
            (!hidden.contains(&row)).then(|| (1..).zip(coordinates.clone()).fold((0, 0.0), higher).0)
        };
        *latents = Latents::new(coordinates.clone(), (0..ROWS).map(level));
    }
    State { y, effects }
}

/// Bounded, as the priors have heavy tails.
fn statistics(parameters: &Parameters, effects: &[Vec<f64>]) -> Vec<f64> {
    let mut values = Vec::new();
    for covariance in &parameters.covariances[..if effects[0].is_empty() { 1 } else { 2 }] {
        values.extend((0..4).map(|i| (covariance[(i, i)].ln() / 4.0).tanh()));
        values.extend(
            (0..3)
                .map(|i| covariance[(i, i + 1)].powi(2) / (covariance[(i, i)] * covariance[(i + 1, i + 1)])),
        );
        values.push((covariance[(2, 3)] / covariance[(2, 2)]).tanh());
    }
    for (i, coefficients) in parameters.coefficients.iter().enumerate() {
        let spread = |k: usize, value: &f64| (value * value / parameters.covariances[k][(i, i)]).ln_1p();
        values.extend(
            coefficients
                .iter()
                .map(|value| spread(0, value))
                .chain(effects[i].first().map(|value| spread(1, value))),
        );
    }
    values
}

/// The mean of each statistic, and its variance from independent batches.
fn summarise(batch: impl FnMut(usize) -> Vec<f64>) -> Vec<(f64, f64)> {
    let batches: Vec<Vec<f64>> = (0..BATCHES).map(batch).collect();
    let one = |k: usize| {
        let mean = batches.iter().map(|batch| batch[k]).sum::<f64>() / BATCHES as f64;
        (
            mean,
            batches.iter().map(|batch| (batch[k] - mean).powi(2)).sum::<f64>()
                / (BATCHES * (BATCHES - 1)) as f64,
        )
    };
    (0..batches[0].len()).map(one).collect()
}

#[test]
fn every_sampler_keeps_the_joint_distribution() {
    for (latent, sets) in [(false, false), (false, true), (true, false), (true, true)] {
        let (mut gibbs, mut stream) = (sampler(latent, sets), stream(1, &[]));
        // Short chains from the prior are stationary from the start, however slowly they mix.
        let mut mean_after = |rounds: usize| {
            let mut total = Vec::new();
            for _ in 0..BATCH {
                let (mut parameters, mut effects) = prior(&gibbs, &mut stream);
                for _ in 0..rounds {
                    let mut state = simulate(&mut gibbs, &parameters, effects, &mut stream);
                    (0..3).for_each(|_| parameters = gibbs.sweep(&mut state, &mut stream));
                    effects = state.effects;
                }
                let values = statistics(&parameters, &effects);
                total.resize(values.len(), 0.0);
                crate::numeric::add_scaled(&mut total, 1.0 / BATCH as f64, &values);
            }
            total
        };
        let (before, after) = (summarise(|_| mean_after(0)), summarise(|_| mean_after(3)));
        for (k, (a, b)) in before.iter().zip(after).enumerate() {
            // About 100 comparisons, each a t statistic on 78 degrees of freedom.
            assert!(
                (a.0 - b.0).abs() < 4.5 * (a.1 + b.1).sqrt(),
                "latent {latent}, sets {sets}, statistic {k}: {a:?}, {b:?}"
            );
        }
    }
}
