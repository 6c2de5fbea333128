//! The lane kernel against differences of the partial likelihood, under every instruction set.

use super::{Stop, Walk, lanes, outputs};
use crate::numeric::dot;
use crate::numeric::lanes::at_every_level;
use crate::numeric::matrix::Square;
use crate::numeric::newton::Expansion;
use crate::numeric::random::{stream, uniform};
use crate::testing::cox::{Row, log_partial_likelihood};
use crate::testing::differences::{assert_close, assert_expansion, differences};
use crate::testing::simulated::*;

/// More than one batch.
const ROWS: usize = 150;

/// Two strata with ties and late entry.
struct Study {
    columns: Vec<Vec<f64>>,
    efron: bool,
    /// Row by row.
    covariates: Vec<Vec<f64>>,
    /// Row by row, with a different marker in each lane.
    markers: Vec<f64>,
}

impl Study {
    fn new(covariates: usize, efron: bool) -> Self {
        let stream = &mut stream(3, &[]);
        let mut draw = |count: usize| (0..count).map(|_| 2.0 * uniform(stream) - 1.0).collect();
        Self {
            columns: Simulated::new(ROWS).columns,
            efron,
            covariates: (0..ROWS).map(|_| draw(covariates)).collect(),
            markers: draw(ROWS * lanes()),
        }
    }

    fn marker(&self, row: usize, lane: usize) -> f64 {
        self.markers[row * lanes() + lane]
    }

    /// With these log risks stored.
    fn walk(&self, log_risk: impl Fn(usize) -> f64) -> Walk {
        let [entry, time, event, stratum] = [ENTRY, TIME, EVENT, Z].map(|column| &self.columns[column]);
        let mut walk = Walk { largest_sizes: vec![1.0; self.covariates[0].len()], ..Walk::default() };
        for code in [0.0, 1.0] {
            for now in (1..=20).rev().map(f64::from) {
                let mut add = |sign: f64, chosen: &dyn Fn(usize) -> bool| {
                    for row in (0..ROWS).filter(|&row| stratum[row] == code && chosen(row)) {
                        walk.rows.push(row as u32);
                        walk.entries.extend(&self.covariates[row]);
                        walk.entries.push(sign * log_risk(row).exp());
                    }
                    walk.rows.len() as u32
                };
                add(-1.0, &|row| entry[row] == now);
                let tied = add(1.0, &|row| time[row] == now && event[row] == 0.0);
                let end = add(1.0, &|row| time[row] == now && event[row] == 1.0);
                if end > tied {
                    walk.stops.push(Stop { tied, end, efron: self.efron && end > tied + 1, last: false });
                }
            }
            // Whatever follows a stratum's earliest event belongs to no risk set.
            let earliest = walk.stops.last_mut().unwrap();
            earliest.last = true;
            walk.rows.truncate(earliest.end as usize);
            walk.entries.truncate(walk.rows.len() * (walk.largest_sizes.len() + 1));
        }
        walk
    }

    /// One lane's outputs when it has these shifts, and the other lanes have none.
    fn pass(&self, walk: &Walk, lane: usize, shifts: Option<&[f64]>) -> Vec<f64> {
        let size = walk.largest_sizes.len() + 1;
        let side_by_side = shifts.map(|shifts| {
            let mut all = vec![0.0; size * lanes()];
            all[lane..].iter_mut().step_by(lanes()).zip(shifts).for_each(|(out, shift)| *out = *shift);
            all
        });
        let (mut risks, mut out) = (vec![0.0; walk.rows.len() * lanes()], vec![0.0; outputs(size) * lanes()]);
        walk.pass(&self.markers, side_by_side.as_deref(), &mut risks, &mut out);
        out[lane..].iter().step_by(lanes()).copied().collect()
    }

    fn log_likelihood(&self, lane: usize, at: &[f64]) -> f64 {
        let row = |row: usize| {
            let read = |column: usize| self.columns[column][row];
            let eta =
                read(OFFSET) + dot(&self.covariates[row], at) + self.marker(row, lane) * at[at.len() - 1];
            Row {
                entry: read(ENTRY),
                time: read(TIME),
                stratum: read(Z),
                event: read(EVENT) > 0.0,
                weight: 1.0,
                eta,
            }
        };
        log_partial_likelihood(&(0..ROWS).map(row).collect::<Vec<_>>(), self.efron)
    }
}

/// Sizes up to six have kernels with literal sizes, and larger ones share a general one.
fn each_case(check: impl Fn(&str, &Study, usize, usize)) {
    at_every_level(|| {
        for (size, efron) in (1..=8).flat_map(|size| [(size, false), (size, true)]) {
            let study = Study::new(size - 1, efron);
            for lane in [0, lanes() - 1] {
                check(&format!("size {size}, Efron {efron}, lane {lane} of {}", lanes()), &study, size, lane);
            }
        }
    });
}

#[test]
fn a_shifted_pass_gives_the_score_and_information() {
    each_case(|label, study, size, lane| {
        let walk = study.walk(|row| study.columns[OFFSET][row]);
        let expand = |at: &[f64]| {
            let out = study.pass(&walk, lane, Some(at));
            let entry = |i: usize, j: usize| if j <= i { out[1 + size + i * (i + 1) / 2 + j] } else { 0.0 };
            let (gradient, information) = (out[1..=size].to_vec(), Square::from_fn(size, entry));
            Expansion { value: study.log_likelihood(lane, at), gradient, information }
        };
        // Shifts whose sizes sum to less than one take the short series for the exponential.
        for (mut at, total) in points(size).into_iter().zip([0.3, 0.9, 2.5]) {
            let scale = total / at.iter().map(|shift| shift.abs()).sum::<f64>();
            at.iter_mut().for_each(|shift| *shift *= scale);
            assert_expansion(label, &at, expand);
        }
    });
}

#[test]
fn a_pass_without_shifts_gives_the_markers_next_two_derivatives() {
    each_case(|label, study, size, lane| {
        let tilted = |by: f64| study.walk(|row| study.columns[OFFSET][row] + by * study.marker(row, lane));
        let (plain, end) = (study.pass(&tilted(0.0), lane, None), outputs(size));
        let shifted = study.pass(&tilted(0.0), lane, Some(&vec![0.0; size]));
        // The score, and the marker's row of the information.
        for places in [1..1 + size, end - 2 - size..end - 2] {
            assert_close(label, &plain[places.clone()], &shifted[places], 1e-12);
        }
        // The last three outputs are the marker's second, third and fourth cumulants.
        let rates = differences(|by| study.pass(&tilted(by), lane, None)[end - 3..end - 1].to_vec());
        rates[0].assert_matches(plain[end - 2], &format!("{label}, third cumulant"));
        rates[1].assert_matches(plain[end - 1], &format!("{label}, fourth cumulant"));
    });
}
