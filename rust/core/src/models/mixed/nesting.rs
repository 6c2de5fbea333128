//! Random intercepts for the levels above the subjects. The symbols are those of the likelihood.
//!
//! A unit whose members have the covariances `V` has `diag(V) + t² 1 1'`. With `s = sum W'V⁻¹1` and
//! `c = sum 1'V⁻¹1` over its members, and `d = 1 + t² c`, Sherman and Morrison's formula gives
//!
//! ```text
//! ln det  gains ln d
//! W'V⁻¹W  loses s s' t² / d
//! ```
//!
//! and the unit passes `s / d` and `c / d` to the level above it.

use crate::numeric::matrix::Square;
use crate::numeric::{add_scaled, dot};

/// What the levels above need of one subject.
pub struct Member {
    pub pattern: usize,
    pub weight: f64,
    /// `W'Z`, with `1'Z` as a last row; and `W'1`, with the number of rows last.
    pub wz: Vec<f64>,
    pub sums: Vec<f64>,
    /// Its unit at each level, from the innermost outwards.
    pub units: Vec<usize>,
}

/// `s` with `c` last, and any member's weight and units.
type Unit<'a> = (Vec<f64>, &'a Member);

/// Takes the levels' part off `ww`, and returns their part of the log-determinant. `shrinkages` has each pattern's
/// `L M⁻¹ L'`, and `spreads` each level's `t`.
pub fn absorb(members: &[Member], shrinkages: &[Square], spreads: &[f64], ww: &mut Square) -> f64 {
    let (width, mut log_determinant) = (ww.size(), 0.0);
    let mut units: Vec<Option<Unit>> = Vec::new();
    let mut effects = Vec::new();
    for member in members {
        let shrinkage = &shrinkages[member.pattern];
        let size = shrinkage.size();
        effects.clear();
        effects.extend((0..size).map(|k| dot(shrinkage.row(k), &member.wz[width * size..])));
        let totals = unit_of(&mut units, member, 0);
        for ((total, sum), row) in totals.iter_mut().zip(&member.sums).zip(member.wz.chunks(size)) {
            *total += sum - dot(row, &effects);
        }
    }
    for (level, spread) in spreads.iter().enumerate() {
        for (totals, member) in std::mem::take(&mut units).into_iter().flatten() {
            let divisor = 1.0 + spread * spread * totals[width];
            log_determinant += member.weight * divisor.ln();
            ww.add_outer(-member.weight * spread * spread / divisor, &totals[..width]);
            if level + 1 < spreads.len() {
                add_scaled(unit_of(&mut units, member, level + 1), 1.0 / divisor, &totals);
            }
        }
    }
    log_determinant
}

/// The totals of the member's unit at this level, which start at zero.
fn unit_of<'a, 'b>(units: &'b mut Vec<Option<Unit<'a>>>, member: &'a Member, level: usize) -> &'b mut [f64] {
    let place = member.units[level];
    if units.len() <= place {
        units.resize(place + 1, None);
    }
    &mut units[place].get_or_insert_with(|| (vec![0.0; member.sums.len()], member)).0
}
