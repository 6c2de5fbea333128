//! A log-concave term whose linear predictor is a plane in the point, which gives its tangents cheaply.
//!
//! On each entry, `eta = eta at the origin + slopes·(point - origin)`. With `l` the family's log-density
//! as a function of `eta`, the chain rule gives a cell, by sums over its entries:
//!
//! ```text
//! value      sum l(eta)
//! gradient   sum l'(eta) * slopes
//! curvature  sum -l''(eta) * slopes slopes'
//! ```
//!
//! The plane is measured once, so no expression is evaluated again however many tangents are taken.

use super::density::Term;
use crate::families::Derivatives;
use crate::numeric::elementwise::update;
use crate::numeric::{add_scaled, gather};
use crate::samplers::envelope::Tangents;
use crate::samplers::proposal::Normals;

/// A term's linear predictor as a function of each cell's point.
pub struct Plane<'a> {
    term: &'a Term<'a>,
    /// A point for each cell.
    origins: Vec<f64>,
    /// By entry: the linear predictor at its cell's origin, and its slope in each coordinate.
    eta: Vec<f64>,
    slopes: Vec<f64>,
}

impl Term<'_> {
    /// For a term that [`Self::is_concave`]: its linear predictor as a plane through the means of `near`.
    pub fn plane(&self, near: &Normals) -> Plane<'_> {
        let size = near.dimension;
        let eta_at = |points: &[f64]| {
            let mut eta = self.fixed.clone();
            self.complete(self.entries.rows(), self.entries.owners(), points, &mut eta);
            eta
        };
        let (origins, eta) = (near.means.clone(), eta_at(&near.means));
        let mut slopes = vec![0.0; eta.len() * size];
        for k in 0..size {
            // The plane is exact, so any step will do; one of about a standard deviation rounds least.
            let root = near.roots[k * size + k];
            let step = 1.0 / root;
            let mut moved = origins.clone();
            moved.iter_mut().skip(k).step_by(size).for_each(|value| *value += step);
            let mut rises = eta_at(&moved);
            update(&mut rises, &eta, move |moved, eta| (moved - eta) * root);
            slopes.iter_mut().skip(k).step_by(size).zip(rises).for_each(|(slope, rise)| *slope = rise);
        }
        Plane { term: self, origins, eta, slopes }
    }
}

impl Plane<'_> {
    /// Adds the term's log-density and its derivatives to `out`, at one point for every cell.
    pub fn add_tangents(&self, points: &[f64], out: &mut Tangents) {
        match self.term.target.columns.len() {
            1 if self.term.one_each => self.add_aligned(points, out),
            1 => self.add_by_cell(points, out),
            size => self.add_sized(size, points, out),
        }
    }

    fn derivatives(&self, eta: &[f64]) -> Derivatives {
        let Term { model, parameters, y, trials, .. } = self.term;
        let mut rows = model.family.derivatives(parameters, y, eta);
        for part in [&mut rows.value, &mut rows.slope, &mut rows.curvature] {
            update(part, trials, |value, trials| value * trials);
        }
        rows
    }

    /// With one coordinate, each entry's derivatives in it, from the point's `distances` from the origin.
    fn by_entry(&self, mut distances: Vec<f64>) -> Derivatives {
        update(&mut distances, &self.slopes, |distance, slope| distance * slope);
        update(&mut distances, &self.eta, |rise, eta| eta + rise);
        let mut rows = self.derivatives(&distances);
        update(&mut rows.slope, &self.slopes, |outer, inner| outer * inner);
        update(&mut rows.curvature, &self.slopes, |outer, inner| outer * inner * inner);
        rows
    }

    fn distances(&self, points: &[f64]) -> Vec<f64> {
        let mut distances = points.to_vec();
        update(&mut distances, &self.origins, |point, origin| point - origin);
        distances
    }

    /// With one coordinate, a cell's sums stay in registers.
    fn add_by_cell(&self, points: &[f64], out: &mut Tangents) {
        let entries = &self.term.entries;
        let (rows, mut first) = (self.by_entry(gather(&self.distances(points), entries.owners())), 0);
        for (cell, members) in entries.iter().enumerate() {
            let mut sums = [out.values[cell], out.slopes[cell], out.curvatures[cell]];
            for entry in first..first + members.len() {
                sums = [
                    sums[0] + rows.value[entry],
                    sums[1] + rows.slope[entry],
                    sums[2] + rows.curvature[entry],
                ];
            }
            [out.values[cell], out.slopes[cell], out.curvatures[cell]] = sums;
            first += members.len();
        }
    }

    /// With one entry for each cell too, it all runs on vectors.
    fn add_aligned(&self, points: &[f64], out: &mut Tangents) {
        let rows = self.by_entry(self.distances(points));
        update(&mut out.values, &rows.value, |total, value| total + value);
        update(&mut out.slopes, &rows.slope, |total, slope| total + slope);
        update(&mut out.curvatures, &rows.curvature, |total, curvature| total + curvature);
    }

    fn add_sized(&self, size: usize, points: &[f64], out: &mut Tangents) {
        let owners = self.term.entries.owners();
        let entries = || owners.iter().map(|&cell| cell as usize).zip(self.slopes.chunks_exact(size));
        let mut eta = self.eta.clone();
        for (eta, (cell, slopes)) in eta.iter_mut().zip(entries()) {
            *eta += (0..size)
                .map(|k| slopes[k] * (points[cell * size + k] - self.origins[cell * size + k]))
                .sum::<f64>();
        }
        let rows = self.derivatives(&eta);
        for (entry, (cell, slopes)) in entries().enumerate() {
            out.values[cell] += rows.value[entry];
            add_scaled(&mut out.slopes[cell * size..][..size], rows.slope[entry], slopes);
            for (k, slope) in slopes.iter().enumerate() {
                let curvatures = &mut out.curvatures[(cell * size + k) * size..][..size];
                add_scaled(curvatures, rows.curvature[entry] * slope, slopes);
            }
        }
    }
}
