//! The exact conditional likelihood of matched sets.
//!
//! Given that a set has `k` cases, a choice of `k` rows has probability `exp(s'b) / B[k]`. Here `s` is
//! the sum of the chosen rows' features, and `B[k]` sums the numerator over all choices. Summing over sets:
//!
//! ```text
//! log-likelihood  sum w * (observed s'b - ln B[k])
//! score           sum w * (observed s - mean of s)
//! information     sum w * covariance of s
//! ```
//!
//! Rows join a set one at a time. A row with `risk = exp(x'b)` adds `risk * B[k - 1]` to `B[k]`. Those sums
//! would overflow in a large set, so only `ratio[k] = B[k] / B[k - 1]` is kept. The new row is a case with
//! probability `case = risk / (ratio[k] + risk)`, which makes `s` a mixture of two distributions:
//!
//! ```text
//! gap            = mean[k - 1] + x - mean[k]
//! mean[k]       += case * gap
//! covariance[k] += case * (covariance[k - 1] - covariance[k] + (1 - case) * gap gap')
//! ```
//!
//! Sets with one case take the faster path of [`SingleCases`], where there are enough of one size.

mod single_case;

use serde::Deserialize;

use super::data::{Data, Parameters, Purpose};
use super::likelihood::{Baseline, Likelihood};
use std::collections::BTreeMap;

use self::single_case::SingleCases;
use crate::design::Groups;
use crate::numeric::elementwise::{exp, ln};
use crate::numeric::matrix::{BLOCK_ROWS, Block};
use crate::numeric::newton::{Expansion, Order};
use crate::numeric::workers::checkpoint;
use crate::numeric::{add_scaled, dot, gather};

/// Fewer sets of one size than this would leave most lanes empty.
const FEWEST_SIDE_BY_SIDE: usize = 8;

struct Set {
    rows: usize,
    cases: usize,
    weight: f64,
}

/// The informative sets.
#[derive(Default)]
pub(crate) struct Sets {
    single: Vec<SingleCases>,
    /// The rest, one after another.
    sets: Vec<Set>,
    /// Row by row, less the set's first row.
    x: Vec<f64>,
    /// The weighted sum of `x` over the cases.
    observed: Vec<f64>,
    /// The weighted number of rows in all.
    pub rows: f64,
}

impl Sets {
    /// `sets` is the column of the sets' codes. A set's weight is that of its first row.
    pub fn new(data: &Data, sets: usize) -> Self {
        let (sample, width) = (&data.sample, data.sample.width());
        let mut design = vec![0.0; sample.rows.len() * width];
        sample.each_block(|span, x| x.write_rows(&mut design[span.start * width..]));
        let codes = gather(sample.points().table.observed(sets), &sample.rows);
        let mut out = Self { observed: vec![0.0; width], ..Self::default() };
        let sets = Groups::by_code((0..codes.len() as u32).collect(), &codes);
        let mut by_size = BTreeMap::new();
        let is_case = |&&i: &&u32| data.y[i as usize] > 0.0;
        let row = |i: u32| &design[i as usize * width..][..width];
        let weight = |members: &[u32]| sample.weight(members[0] as usize);
        let mut others = Vec::new();
        for members in sets.iter() {
            match members.iter().filter(is_case).count() {
                cases if cases == 0 || cases == members.len() => continue,
                1 => by_size.entry(members.len()).or_insert_with(Vec::new).push(members),
                _ => others.push(members),
            }
            out.rows += weight(members) * members.len() as f64;
        }
        for alike in by_size.values().flat_map(|alike| alike.chunks(BLOCK_ROWS)) {
            if alike.len() < FEWEST_SIDE_BY_SIDE {
                others.extend(alike);
                continue;
            }
            let case = |members: &&[u32]| members.iter().take_while(|i| !is_case(i)).count();
            let cases: Vec<usize> = alike.iter().map(case).collect();
            let block = |place: usize| {
                let mut block = Block::zeros(alike.len(), width);
                for j in 0..width {
                    for ((x, members), &case) in block.column_mut(j).iter_mut().zip(alike).zip(&cases) {
                        let control = members[place + usize::from(place >= case)];
                        *x = row(control)[j] - row(members[case])[j];
                    }
                }
                block
            };
            let weights = alike.iter().map(|members| weight(members)).collect();
            out.single.push(SingleCases { controls: (0..alike[0].len() - 1).map(block).collect(), weights });
        }
        for members in others {
            let (rows, cases) = (members.len(), members.iter().filter(is_case).count());
            // Choosing the controls with the signs reversed is the same, and cheaper when they are fewer.
            let (sign, chosen) = if 2 * cases > rows { (-1.0, 0.0) } else { (1.0, 1.0) };
            for &i in members {
                out.x.extend(row(i).iter().zip(row(members[0])).map(|(x, first)| sign * (x - first)));
                if data.y[i as usize] == chosen {
                    add_scaled(&mut out.observed, weight(members), &out.x[out.x.len() - width..]);
                }
            }
            out.sets.push(Set { rows, cases: cases.min(rows - cases), weight: weight(members) });
        }
        out
    }

    /// Whether any sets take the path for single cases, and the general one.
    #[cfg(test)]
    pub fn paths(&self) -> (bool, bool) {
        (!self.single.is_empty(), !self.sets.is_empty())
    }

    /// The log-likelihood, score and information at the coefficients `at`.
    pub fn expand(&self, at: &[f64]) -> Expansion {
        let width = at.len();
        let mut out = Expansion {
            value: dot(at, &self.observed),
            gradient: self.observed.clone(),
            ..Expansion::zeros(width)
        };
        self.single.iter().for_each(|sets| sets.add_to(at, &mut out));
        let mut risks = vec![0.0; self.sets.iter().map(|set| set.rows).sum()];
        risks.iter_mut().zip(self.x.chunks_exact(width.max(1))).for_each(|(eta, x)| *eta = dot(x, at));
        let mut rest = &mut risks[..];
        for set in &self.sets {
            // Each set's risks are relative to its largest, so that none overflows.
            let etas = rest.split_off_mut(..set.rows).expect("a linear predictor for each row of each set");
            let top = etas.iter().copied().fold(f64::MIN, |top, eta| if eta > top { eta } else { top });
            etas.iter_mut().for_each(|eta| *eta -= top);
            out.value -= set.weight * set.cases as f64 * top;
        }
        exp(&mut risks);
        let (mut state, mut first) = (State::default(), 0);
        let (mut ratios, mut weights) = (Vec::new(), Vec::new());
        for set in &self.sets {
            let (x, risks) = (&self.x[first * width..][..set.rows * width], &risks[first..][..set.rows]);
            first += set.rows;
            state.clear(set.cases, width);
            for (joined, &risk) in risks.iter().enumerate() {
                state.join(&x[joined * width..][..width], risk, set.cases.min(joined + 1));
            }
            ratios.extend(&state.ratios[1..]);
            add_scaled(&mut out.gradient, -set.weight, &state.means[set.cases * width..]);
            add_scaled(
                out.information.values_mut(),
                set.weight,
                &state.covariances[set.cases * width * width..],
            );
            weights.resize(ratios.len(), set.weight);
        }
        // `B[k]` is the product of the ratios up to `k`.
        ln(&mut ratios);
        out.value -= dot(&weights, &ratios);
        out
    }
}

/// By number of cases, from zero up.
#[derive(Default)]
struct State {
    ratios: Vec<f64>,
    means: Vec<f64>,
    covariances: Vec<f64>,
    gap: Vec<f64>,
}

impl State {
    fn clear(&mut self, cases: usize, width: usize) {
        for (part, each) in
            [(&mut self.ratios, 1), (&mut self.means, width), (&mut self.covariances, width * width)]
        {
            part.clear();
            part.resize((cases + 1) * each, 0.0);
        }
        self.gap.resize(width, 0.0);
    }

    /// With `k` cases, the new row is either a control, or a case beside `k - 1` of the earlier rows.
    #[inline]
    fn join(&mut self, x: &[f64], risk: f64, most: usize) {
        let width = x.len();
        if most > 8 {
            checkpoint();
        }
        for k in (1..=most).rev() {
            let (total, below) = (self.ratios[k] + risk, self.ratios[k - 1]);
            let case = risk / total;
            self.ratios[k] = if k == 1 { total } else { total * below / (below + risk) };
            let (fewer, mean) = self.means[(k - 1) * width..].split_at_mut(width);
            self.gap
                .iter_mut()
                .zip(x)
                .zip(fewer.iter().zip(&*mean))
                .for_each(|((gap, x), (a, b))| *gap = a + x - b);
            add_scaled(mean, case, &self.gap);
            let (fewer, covariance) = self.covariances[(k - 1) * width * width..].split_at_mut(width * width);
            for (i, &left) in self.gap.iter().enumerate() {
                let entries =
                    covariance[i * width..][..=i].iter_mut().zip(&fewer[i * width..]).zip(&self.gap);
                for ((entry, fewer), right) in entries {
                    *entry += case * (fewer - *entry + (1.0 - case) * left * right);
                }
            }
        }
    }
}

/// Case status within sets. Its fit is the conditional one. As a factor it is `exp(eta)` for a case and one for
/// a control, which is how their covariates' densities differ.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct Matched {
    /// The column of the sets' codes.
    sets: usize,
}

impl Likelihood for Matched {
    fn baseline(&self) -> Baseline {
        Baseline::Absorbed
    }

    fn expand(&self, data: &Data, at: &[f64], _: Order, _: Purpose) -> Expansion {
        data.arranged(|| Sets::new(data, self.sets)).expand(at)
    }

    fn log_density(&self, _: &Parameters, y: &[f64], eta: &[f64]) -> Vec<f64> {
        y.iter().zip(eta).map(|(case, eta)| case * eta).collect()
    }
}
