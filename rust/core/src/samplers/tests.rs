//! Each sampler against its exact distribution, found by quadrature or enumeration.

use super::counts::{Counts, Law};
use super::envelope::{self, Tangents};
use super::kernel::Kernel;
use super::proposal::{Ceiling, Normals, Proposal};
use super::{donors, enumeration, rejection, slice};
use crate::numeric::bounds::Bounds;
use crate::numeric::normal::draw_between;
use crate::numeric::random::{Stream, stream, uniform};

const CELLS: usize = 40_000;

/// The same log-density for every cell, of points with this many coordinates.
struct Shared<F>(usize, F);

impl<F: Fn(&[f64]) -> f64> Kernel for Shared<F> {
    fn log_density(&self, _: &[u32], points: &[f64]) -> Vec<f64> {
        points.chunks(self.0).map(&self.1).collect()
    }
}

/// A distribution function on a fine grid.
struct Exact {
    grid: Vec<f64>,
    cumulative: Vec<f64>,
}

impl Exact {
    fn new(low: f64, high: f64, log_density: impl Fn(f64) -> f64) -> Self {
        let grid: Vec<f64> =
            (0..20_000).map(|k| low + (high - low) * (f64::from(k) + 0.5) / 20_000.0).collect();
        let logs: Vec<f64> = grid.iter().map(|&x| log_density(x)).collect();
        let top = logs.iter().copied().fold(f64::MIN, f64::max);
        let mut total = 0.0;
        let running: Vec<f64> = logs.iter().map(|log| (total += (log - top).exp(), total).1).collect();
        Self { grid, cumulative: running.iter().map(|sum| sum / total).collect() }
    }

    fn draws(&self, stream: &mut Stream) -> Vec<f64> {
        let quantile = |u: f64| self.grid[self.cumulative.partition_point(|&share| share < u)];
        (0..CELLS).map(|_| quantile(uniform(stream))).collect()
    }

    /// Kolmogorov's statistic exceeds 2.5 / sqrt(n) less than once in 100,000 times.
    fn accepts(&self, draws: &[f64]) -> bool {
        let mut sorted = draws.to_vec();
        sorted.sort_by(f64::total_cmp);
        let half = (self.grid[1] - self.grid[0]) / 2.0;
        let empirical = |x: f64| sorted.partition_point(|&draw| draw < x + half) as f64 / sorted.len() as f64;
        let gaps = self.grid.iter().zip(&self.cumulative).map(|(&x, share)| (empirical(x) - share).abs());
        gaps.fold(0.0, f64::max) < 2.5 / (sorted.len() as f64).sqrt()
    }
}

fn normals(mean: f64, sd: f64) -> Normals {
    Normals { dimension: 1, means: vec![mean; CELLS], roots: vec![1.0 / sd; CELLS], bounds: Vec::new() }
}

fn flat() -> Ceiling {
    Ceiling { levels: vec![0.0; CELLS], ..Ceiling::default() }
}

/// With a normal around 0.3, this has two modes and rejects five proposals in six.
fn quadratic(x: f64) -> f64 {
    -2.0 * (x * x - 2.0).powi(2)
}

fn bimodal() -> Exact {
    Exact::new(-6.0, 6.0, |x| quadratic(x) - (x - 0.3).powi(2) / 2.0)
}

#[test]
fn rejection_is_exact() {
    let mut points = vec![9.0; CELLS];
    let (proposal, kernel) = (normals(0.3, 1.0), Shared(1, |x: &[f64]| quadratic(x[0])));
    assert!(rejection::draw(&proposal, &kernel, &flat(), 1000, &mut points, &mut stream(1, &[])).is_empty());
    assert!(bimodal().accepts(&points));
    proposal.draw_all(&mut stream(1, &[]), &mut points);
    assert!(!bimodal().accepts(&points));
}

#[test]
fn the_fallback_keeps_the_target_and_reaches_it_from_afar() {
    let (proposal, kernel) = (normals(0.3, 1.0), Shared(1, |x: &[f64]| quadratic(x[0])));
    let mut stream = stream(2, &[]);
    for (mut points, tries, sweeps) in [(bimodal().draws(&mut stream), 2, 1), (vec![30.0; CELLS], 0, 60)] {
        for _ in 0..sweeps {
            let left = rejection::draw(&proposal, &kernel, &flat(), tries, &mut points, &mut stream);
            assert!(left.len() > CELLS / 2);
            slice::step(&proposal, &kernel, &left, &mut points, &mut stream);
        }
        assert!(bimodal().accepts(&points));
    }
}

#[test]
fn a_tilted_normal_is_exact_and_rarely_rejected_far_in_the_tail() {
    // A count of 9 whose log mean is x - 4, under a narrow normal that expects none.
    let poisson = |x: f64| 9.0 * (x - 4.0) - (x - 4.0).exp();
    let base = normals(0.0, 0.7);
    let (tilted, ceiling) = envelope::tilt(&base, |at| Tangents {
        values: at.iter().map(|&x| poisson(x)).collect(),
        slopes: at.iter().map(|x| 9.0 - (x - 4.0).exp()).collect(),
        curvatures: at.iter().map(|x| (x - 4.0).exp()).collect(),
    });
    let mut points = vec![0.0; CELLS];
    let kernel = Shared(1, |x: &[f64]| poisson(x[0]));
    assert!(rejection::draw(&tilted, &kernel, &ceiling, 16, &mut points, &mut stream(3, &[])).is_empty());
    assert!(Exact::new(-3.0, 9.0, |x| poisson(x) - x * x / 0.98).accepts(&points));
}

#[test]
fn two_coordinates_are_drawn_jointly() {
    // A standard normal pair, times a normal and a logistic factor in their sum.
    let mut base = Normals {
        dimension: 2,
        means: vec![0.0; 2 * CELLS],
        roots: [1.0, 0.0, 0.0, 1.0].repeat(CELLS),
        bounds: Vec::new(),
    };
    envelope::absorb(
        &mut base,
        Tangents { values: vec![], slopes: vec![2.0; 2 * CELLS], curvatures: vec![1.0; 4 * CELLS] },
    );
    let logistic = |sum: f64| -(3.0 * sum).exp().ln_1p();
    let kernel = Shared(2, |x: &[f64]| logistic(x[0] + x[1]));
    let sum = Exact::new(-6.0, 6.0, |s| -s * s / 4.0 - (s - 2.0).powi(2) / 2.0 + logistic(s));
    let difference = Exact::new(-9.0, 9.0, |d| -d * d / 4.0);
    let mut stream = stream(4, &[]);
    for (tries, sweeps) in [(10_000, 1), (0, 30)] {
        let mut points = vec![0.0; 2 * CELLS];
        for _ in 0..sweeps {
            let left = rejection::draw(&base, &kernel, &flat(), tries, &mut points, &mut stream);
            slice::step(&base, &kernel, &left, &mut points, &mut stream);
        }
        assert!(sum.accepts(&points.chunks(2).map(|x| x[0] + x[1]).collect::<Vec<_>>()));
        assert!(difference.accepts(&points.chunks(2).map(|x| x[0] - x[1]).collect::<Vec<_>>()));
    }
}

#[test]
fn truncated_normals_are_exact_in_every_regime() {
    let (mut stream, far) = (stream(5, &[]), f64::INFINITY);
    for (low, high) in
        [(-0.5, 1.0), (-1.0, far), (0.0, far), (1.0, 3.0), (40.0, far), (-far, -8.0), (5.0, 5.1)]
    {
        let draws: Vec<f64> = (0..CELLS).map(|_| draw_between(low, high, &mut stream)).collect();
        let exact = Exact::new(low.max(high.min(0.0) - 6.0), high.min(low.max(0.0) + 6.0), |x| -x * x / 2.0);
        assert!(exact.accepts(&draws), "{low} to {high}");
    }
}

/// Every share is within 4.5 standard errors of its probability.
fn assert_shares(draws: &[usize], weights: &[f64]) {
    let total: f64 = weights.iter().sum();
    assert!(draws.iter().all(|&draw| draw < weights.len()));
    for (level, weight) in weights.iter().enumerate() {
        let (p, n) = (weight / total, draws.len() as f64);
        let share = draws.iter().filter(|&&draw| draw == level).count() as f64 / n;
        assert!((share - p).abs() <= 4.5 * (p * (1.0 - p) / n).sqrt(), "level {level}: {share} against {p}");
    }
}

#[test]
fn enumeration_follows_the_weights_at_any_magnitude() {
    let weights = [1.0, 0.0, 6.0, 3.0, 0.0];
    let logs = weights.iter().flat_map(|weight: &f64| vec![weight.ln() - 5000.0; CELLS]).collect();
    assert_shares(&enumeration::draw(logs, CELLS, &mut stream(6, &[])).unwrap(), &weights);
    assert!(enumeration::draw(vec![f64::NAN, f64::NEG_INFINITY], 1, &mut stream(6, &[])).is_none());
}

#[test]
fn bounded_counts_are_exact_by_rejection_and_by_slices() {
    let counts = Counts {
        eta: vec![3f64.ln(); CELLS],
        law: Law::Poisson { bounds: vec![Bounds { low: 1.0, high: 5.0 }; CELLS] },
    };
    let kernel = Shared(1, |x: &[f64]| -(x[0].floor() - 4.0).powi(2) / 4.0);
    let poisson = [0.0, 3.0, 4.5, 4.5, 3.375, 2.025];
    let weights: Vec<f64> = (0..).zip(poisson).map(|(k, p)| p * kernel.1(&[f64::from(k)]).exp()).collect();
    let mut stream = stream(7, &[]);
    for (tries, sweeps) in [(1000, 1), (0, 20)] {
        let mut points = vec![1.5; CELLS];
        for _ in 0..sweeps {
            let left = rejection::draw(&counts, &kernel, &flat(), tries, &mut points, &mut stream);
            slice::step(&counts, &kernel, &left, &mut points, &mut stream);
        }
        assert_shares(&points.iter().map(|&x| x as usize).collect::<Vec<_>>(), &weights);
    }
}

#[test]
fn the_five_nearest_donors_are_equally_likely_and_ties_share_a_place() {
    // Nearest to 0.1: three single donors, then four tied for the last two places.
    let means = [9.0, 0.0, 0.3, -0.2, 1.0, 1.0, 1.0, 1.0, -2.0];
    let matches = donors::draw(&means, &[1; 9], &vec![0.1; CELLS], &mut stream(8, &[]));
    assert!(matches.iter().all(|found| found.distance == 0.1));
    let chosen: Vec<usize> = matches.iter().map(|found| found.donor).collect();
    assert_shares(&chosen, &[0.0, 1.0, 1.0, 1.0, 0.5, 0.5, 0.5, 0.5, 0.0]);
}

#[test]
fn a_donor_counts_once_for_each_copy() {
    // Nearest to 0.1: two copies, one copy, and then four tied for the last two places.
    let (means, copies) = ([9.0, 0.0, 0.3, 1.0, 1.0, -2.0], [7, 2, 1, 3, 1, 4]);
    let matches = donors::draw(&means, &copies, &vec![0.1; CELLS], &mut stream(9, &[]));
    let chosen: Vec<usize> = matches.iter().map(|found| found.donor).collect();
    assert_shares(&chosen, &[0.0, 2.0, 1.0, 1.5, 0.5, 0.0]);
}
