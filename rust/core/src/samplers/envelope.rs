//! Moving normal proposals towards their targets, by factors whose derivatives are known.
//!
//! The target is `N(mean, inverse(P)) * exp(g)`. Let `g` have gradient `slope` and Hessian `-curvature`.
//!
//! If `g` is quadratic, [`absorb`] gives the target itself. With the derivatives taken at `mean`:
//!
//! ```text
//! new precision = P + curvature
//! new mean      = mean + inverse(new precision) * slope
//! ```
//!
//! If `g` is concave, its tangent plane at any origin lies above it. The normal times that plane's
//! exponential is `N(mean + inverse(P) * slope, inverse(P))`, which [`tilt`] gives. Drawing from it and
//! accepting with probability `exp(g - plane)` is exact whatever the origin. The origin is sought from
//! `mean`, and never from the current point, so that failures do not depend on that point.

use super::proposal::{Ceiling, Normals};
use crate::numeric::cholesky::{factor_in_place, solve_lower, solve_upper};
use crate::numeric::{add_scaled, dot};

const MOST_STEPS: usize = 8;

/// Each cell's log kernel at one point, with its gradient and minus its Hessian (lower triangle).
pub struct Tangents {
    /// One for each cell.
    pub values: Vec<f64>,
    /// `dimension` for each cell.
    pub slopes: Vec<f64>,
    /// A square matrix for each cell, row by row.
    pub curvatures: Vec<f64>,
}

impl Tangents {
    /// Those of a constant kernel, to which terms can be added.
    pub fn zeros(cells: usize, dimension: usize) -> Self {
        let zeros = |each| vec![0.0; cells * each];
        Self { values: zeros(1), slopes: zeros(dimension), curvatures: zeros(dimension * dimension) }
    }
}

/// Multiplies the normals by a Gaussian kernel, given its tangents at their means. This is exact.
pub fn absorb(normals: &mut Normals, tangents: Tangents) {
    #[inline(always)]
    fn each(normals: &mut Normals, mut tangents: Tangents, size: usize) {
        let cells = normals.means.chunks_exact_mut(size).zip(normals.roots.chunks_exact_mut(size * size));
        let terms =
            tangents.slopes.chunks_exact_mut(size).zip(tangents.curvatures.chunks_exact_mut(size * size));
        for ((mean, root), (slope, precision)) in cells.zip(terms) {
            for i in 0..size {
                for j in 0..=i {
                    precision[i * size + j] += dot(&root[i * size..][..=j], &root[j * size..][..=j]);
                }
            }
            factor_in_place(precision, size, 0.0);
            root.copy_from_slice(precision);
            solve(root, size, slope);
            add_scaled(mean, 1.0, slope);
        }
    }
    // A literal size lets the compiler remove the loops in the common case.
    match normals.dimension {
        1 => each(normals, tangents, 1),
        size => each(normals, tangents, size),
    }
}

#[inline(always)]
fn solve(root: &[f64], size: usize, vector: &mut [f64]) {
    solve_lower(root, size, vector);
    solve_upper(root, size, vector);
}

/// For a log-concave kernel: the normals times the exponential of a tangent plane, and that plane.
/// Any tangent is valid; one near the product's mode is rarely rejected, so Newton's method seeks it.
pub fn tilt(normals: &Normals, tangents_at: impl Fn(&[f64]) -> Tangents) -> (Normals, Ceiling) {
    let size = normals.dimension;
    let mut origins = normals.means.clone();
    let mut tilted = normals.clone();
    let mut steps = 0;
    loop {
        let tangents = tangents_at(&origins);
        tilted.means.clone_from(&tangents.slopes);
        let mut plane_error = 0.0f64;
        for (cell, mean) in tilted.means.chunks_exact_mut(size).enumerate() {
            if size == 1 {
                mean[0] /= normals.roots[cell].powi(2)
            } else {
                solve(normals.root(cell), size, mean)
            }
            add_scaled(mean, 1.0, normals.mean(cell));
            // The share rejected grows with this: the plane's error at the proposals' centre.
            let gap = |i: usize| mean[i] - origins[cell * size + i];
            plane_error += (0..size)
                .map(|i| gap(i).powi(2) * tangents.curvatures[(cell * size + i) * size + i])
                .sum::<f64>();
        }
        steps += 1;
        if plane_error < 0.25 * normals.cells() as f64 || steps == MOST_STEPS {
            return (tilted, Ceiling { levels: tangents.values, slopes: tangents.slopes, origins });
        }
        // Newton's step goes to the mean of the product with the kernel's quadratic model.
        // `absorb` wants that model's slope at the normals' means, and not at the origins.
        let mut model = tangents;
        for (cell, slope) in model.slopes.chunks_exact_mut(size).enumerate() {
            let curvature = &model.curvatures[cell * size * size..];
            for (i, slope) in slope.iter_mut().enumerate() {
                let back = |j: usize| origins[cell * size + j] - normals.means[cell * size + j];
                *slope += (0..size).map(|j| curvature[i.max(j) * size + i.min(j)] * back(j)).sum::<f64>();
            }
        }
        let mut next = normals.clone();
        absorb(&mut next, model);
        origins = next.means;
    }
}
