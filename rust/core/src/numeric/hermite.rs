//! Gauss-Hermite quadrature: expectations under a standard normal distribution.

/// In several dimensions, nodes with less weight than this are left out. A lopsided posterior needs far ones.
const NEGLIGIBLE: f64 = 1e-18;

/// A product rule with `count` nodes along each axis. It is exact for polynomials of degree below `2 * count`.
pub struct Rule {
    /// For each axis, every node's coordinate.
    pub coordinates: Vec<Vec<f64>>,
    pub weights: Vec<f64>,
}

impl Rule {
    pub fn new(count: usize, dimension: usize) -> Self {
        let axis = nodes(count);
        let mut points = vec![(Vec::new(), 1.0)];
        for _ in 0..dimension {
            let extend = |(point, weight): &(Vec<f64>, f64)| {
                Vec::from_iter(axis.iter().map(|&(x, own)| ([&point[..], &[x]].concat(), weight * own)))
            };
            points = points.iter().flat_map(extend).collect();
        }
        points.retain(|(_, weight)| dimension == 1 || *weight > NEGLIGIBLE);
        let coordinates =
            (0..dimension).map(|k| points.iter().map(|(point, _)| point[k]).collect()).collect();
        Self { coordinates, weights: points.iter().map(|(_, weight)| *weight).collect() }
    }
}

/// The orthonormal Hermite polynomial of this degree, and the sum of the squares of those below it.
fn polynomial(degree: usize, x: f64) -> (f64, f64) {
    let (mut before, mut value, mut squares) = (0.0, 1.0, 0.0);
    for k in (0..degree).map(|k| k as f64) {
        squares += value * value;
        (before, value) = (value, (x * value - k.sqrt() * before) / (k + 1.0).sqrt());
    }
    (value, squares)
}

/// The polynomial's roots with their weights. Roots lie within `2 sqrt(count)`, and over `3 / sqrt(count)` apart.
fn nodes(count: usize) -> Vec<(f64, f64)> {
    let (step, is_negative) = (1.0 / (count as f64).sqrt(), |x: f64| polynomial(count, x).0 < 0.0);
    let starts = (0..4 * count + 1).map(|k| (k as f64 - 2.0 * count as f64 - 0.5) * step);
    let bisect = |mut low: f64| {
        let (mut width, sign) = (step, is_negative(low));
        for _ in 0..52 {
            width /= 2.0;
            low += if is_negative(low + width) == sign { width } else { 0.0 };
        }
        (low, 1.0 / polynomial(count, low).1)
    };
    starts.filter(|&low| is_negative(low) != is_negative(low + step)).map(bisect).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_the_normal_moments() {
        for count in 3..=25 {
            let Rule { coordinates, weights } = Rule::new(count, 1);
            assert_eq!(weights.len(), count);
            for (power, moment) in [(0, 1.0), (1, 0.0), (2, 1.0), (4, 3.0)] {
                let found: f64 = coordinates[0].iter().zip(&weights).map(|(x, w)| w * x.powi(power)).sum();
                assert!((found - moment).abs() < 1e-12, "{count} nodes, power {power}: {found}");
            }
        }
    }
}
