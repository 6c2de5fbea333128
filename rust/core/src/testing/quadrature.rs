//! The marginal distributions of a density in up to three coordinates, by the midpoint rule.
//!
//! Each coordinate, or its logarithm, is `centre + spread * sinh(t)` on an even grid of `t`. That is
//! fine in the middle and still reaches far into a heavy tail. Coarse passes find the centres and spreads.

use super::shares::Distribution;

/// Where a coordinate lies.
#[derive(Clone, Copy, PartialEq)]
pub enum Axis {
    Line,
    Positive,
}

/// A step of the grid along one axis.
struct Cell {
    middle: f64,
    width: f64,
    end: f64,
}

fn cells(axis: Axis, (centre, spread): (f64, f64), count: usize, reach: f64) -> Vec<Cell> {
    let step = 2.0 * reach / count as f64;
    let straight = |t: f64| centre + spread * t.sinh();
    let cell = |k: usize| {
        let t = (k as f64 + 0.5) * step - reach;
        let (middle, width, end) = (straight(t), spread * t.cosh() * step, straight(t + step / 2.0));
        match axis {
            Axis::Line => Cell { middle, width, end },
            Axis::Positive => Cell { middle: middle.exp(), width: width * middle.exp(), end: end.exp() },
        }
    };
    (0..count).map(cell).collect()
}

fn integrate(grid: &[Vec<Cell>], log_density: &dyn Fn(&[f64]) -> f64) -> Vec<Distribution> {
    let count = grid[0].len();
    let (mut weights, mut point) = (vec![vec![0.0; count]; grid.len()], vec![0.0; grid.len()]);
    for number in 0..count.pow(grid.len() as u32) {
        let places = [number % count, number / count % count, number / count / count];
        let mut volume = 1.0;
        for ((coordinate, cells), place) in point.iter_mut().zip(grid).zip(places) {
            *coordinate = cells[place].middle;
            volume *= cells[place].width;
        }
        let weight = log_density(&point).exp() * volume;
        // Only the far corners of the grid overflow, where there is no mass.
        if weight.is_finite() {
            weights.iter_mut().zip(places).for_each(|(weights, place)| weights[place] += weight);
        }
    }
    let marginal =
        |(cells, weights): (&Vec<Cell>, _)| Distribution::new(cells.iter().map(|cell| cell.end).zip(weights));
    grid.iter().zip(weights).map(marginal).collect()
}

/// One for each axis. The density need not integrate to one, but must not underflow at its peak.
pub fn marginals(axes: &[Axis], log_density: &dyn Fn(&[f64]) -> f64) -> Vec<Distribution> {
    let (count, reach) = [(4000, 12.0), (400, 8.0), (72, 4.5)][axes.len() - 1];
    let mut frames = vec![(0.0, 1.0); axes.len()];
    let pass = |frames: &[(f64, f64)], count| {
        let grid = axes.iter().zip(frames).map(|(&axis, &frame)| cells(axis, frame, count, reach));
        integrate(&Vec::from_iter(grid), log_density)
    };
    for _ in 0..2 {
        let frame = |(marginal, &axis): (&Distribution, &Axis)| {
            let quantiles = [0.1, 0.5, 0.9].map(|level| marginal.quantile(level));
            let [low, middle, high] = if axis == Axis::Line { quantiles } else { quantiles.map(f64::ln) };
            (middle, (high - low) / 4.0)
        };
        frames = pass(&frames, count / 2).iter().zip(axes).map(frame).collect();
    }
    pass(&frames, count)
}

mod tests {
    use super::*;
    use crate::testing::flexible::normal_mass;

    #[test]
    fn known_marginals_are_recovered() {
        // A normal, an exponential, and the normal plus another.
        let log_density = |x: &[f64]| -(x[0] - 3.0).powi(2) / 2.0 - x[1] - (x[2] - x[0]).powi(2) / 2.0;
        let found = marginals(&[Axis::Line, Axis::Positive, Axis::Line], &log_density);
        let below = |j: usize, x: f64| match j {
            1 => 1.0 - (-x).exp(),
            _ => normal_mass(f64::NEG_INFINITY, (x - 3.0) / if j == 0 { 1.0 } else { 2f64.sqrt() }),
        };
        for (j, marginal) in found.iter().enumerate() {
            for (cut, probability) in marginal.checkpoints() {
                // Under half the least Monte Carlo error of a median from 100,000 draws.
                assert!((probability - below(j, cut)).abs() < 7e-4, "coordinate {j}, at {cut}");
            }
        }
    }
}
