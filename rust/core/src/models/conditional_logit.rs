//! The exact conditional likelihood of matched sets.
//!
//! Rows join a set one at a time. For each number of cases `k` it keeps the mean and covariance of the
//! cases' summed features, and the ratio of the normalising sums for `k` and `k - 1`. Sums would overflow
//! in a large set; their ratios do not.

use serde::Deserialize;

use super::{Estimate, Purpose, Regression};
use crate::design::{Groups, Table};
use crate::error::{Cause, Result};
use crate::numeric::crew::checkpoint;
use crate::numeric::elementwise::{exp, ln};
use crate::numeric::newton::{Expansion, maximise};
use crate::numeric::{add_scaled, dot, gather};

#[derive(Clone, Debug, Deserialize)]
pub struct ConditionalLogit {
    /// Its family is not read.
    pub regression: Regression,
    sets: usize,
}

struct Set {
    rows: usize,
    cases: usize,
    weight: f64,
}

/// The informative sets, one after another.
struct Likelihood {
    sets: Vec<Set>,
    /// Row by row, less the set's first row.
    x: Vec<f64>,
    /// The weighted sum of `x` over the cases.
    observed: Vec<f64>,
}

impl ConditionalLogit {
    pub fn estimate(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Estimate> {
        let likelihood = self.likelihood(table, weights);
        let total = likelihood.sets.iter().map(|set| set.weight * set.rows as f64).sum();
        let start = if start.is_empty() { vec![0.0; self.regression.size()] } else { start.to_vec() };
        let maximum =
            maximise(|at| likelihood.expand(at).direction(total), start, Purpose::Analysis.tolerance());
        Ok(Estimate::at(
            maximum.ok_or_else(|| Cause::NotFinite.at(&self.regression.label))?,
            &[&self.regression],
        ))
    }

    fn likelihood(&self, table: &Table, weights: Option<&[f64]>) -> Likelihood {
        let data = self.regression.data(table, weights);
        let (sample, width) = (&data.sample, self.regression.size());
        let mut design = vec![0.0; sample.rows.len() * width];
        sample.each_block(|span, x| x.write_rows(&mut design[span.start * width..]));
        let codes = gather(table.observed(self.sets), &sample.rows);
        let mut out =
            Likelihood { sets: Vec::new(), x: Vec::with_capacity(design.len()), observed: vec![0.0; width] };
        for members in Groups::by_code((0..codes.len() as u32).collect(), &codes).iter() {
            let (rows, weight) = (members.len(), sample.weight(members[0] as usize));
            let cases = members.iter().filter(|&&i| data.y[i as usize] > 0.0).count();
            if cases == 0 || cases == rows {
                continue;
            }
            // Choosing the controls with the signs reversed is the same, and cheaper when they are fewer.
            let (sign, chosen) = if 2 * cases > rows { (-1.0, 0.0) } else { (1.0, 1.0) };
            let row = |i: u32| &design[i as usize * width..][..width];
            for &i in members {
                out.x.extend(row(i).iter().zip(row(members[0])).map(|(x, first)| sign * (x - first)));
                if data.y[i as usize] == chosen {
                    add_scaled(&mut out.observed, weight, &out.x[out.x.len() - width..]);
                }
            }
            out.sets.push(Set { rows, cases: cases.min(rows - cases), weight });
        }
        out
    }
}

impl Likelihood {
    fn expand(&self, at: &[f64]) -> Expansion {
        // A literal width lets the compiler unroll the loops of small models.
        match at.len() {
            1 => self.expand_sized(at, 1),
            2 => self.expand_sized(at, 2),
            3 => self.expand_sized(at, 3),
            4 => self.expand_sized(at, 4),
            width => self.expand_sized(at, width),
        }
    }

    #[inline(always)]
    fn expand_sized(&self, at: &[f64], width: usize) -> Expansion {
        let mut out = Expansion {
            value: dot(at, &self.observed),
            gradient: self.observed.clone(),
            ..Expansion::zeros(width)
        };
        let mut risks = vec![0.0; self.sets.iter().map(|set| set.rows).sum()];
        risks
            .iter_mut()
            .zip(self.x.chunks_exact(width.max(1)))
            .for_each(|(eta, x)| *eta = dot(x, &at[..width]));
        let mut rest = &mut risks[..];
        for set in &self.sets {
            let own = rest.split_off_mut(..set.rows).unwrap_or_default();
            let top = own.iter().copied().fold(f64::MIN, |top, eta| if eta > top { eta } else { top });
            own.iter_mut().for_each(|eta| *eta -= top);
            out.value -= set.weight * set.cases as f64 * top;
        }
        exp(&mut risks);
        let (mut state, mut first) = (State::default(), 0);
        let (mut ratios, mut weights) = (Vec::new(), Vec::new());
        for set in &self.sets {
            let (x, risks) = (&self.x[first * width..][..set.rows * width], &risks[first..][..set.rows]);
            first += set.rows;
            if set.cases == 1 {
                ratios.push(add_single(x, risks, set.weight, width, &mut state.gap, &mut out));
            } else {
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
            }
            weights.resize(ratios.len(), set.weight);
        }
        ln(&mut ratios);
        out.value -= dot(&weights, &ratios);
        out
    }
}

/// The common set with one case needs no recursion. Returns its total risk.
#[inline(always)]
fn add_single(
    x: &[f64],
    risks: &[f64],
    weight: f64,
    width: usize,
    mean: &mut Vec<f64>,
    out: &mut Expansion,
) -> f64 {
    let total: f64 = risks.iter().sum();
    let rows = || x.chunks_exact(width.max(1)).zip(risks);
    mean.resize(width, 0.0);
    let (mean, information) = (&mut mean[..width], &mut out.information.values_mut()[..width * width]);
    for i in 0..width {
        mean[i] = rows().map(|(x, risk)| x[i] * risk).sum::<f64>() / total;
        out.gradient[i] -= weight * mean[i];
        for j in 0..=i {
            let products: f64 = rows().map(|(x, risk)| (x[i] - mean[i]) * (x[j] - mean[j]) * risk).sum();
            information[i * width + j] += weight / total * products;
        }
    }
    total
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
            let (fewer, own) = self.covariances[(k - 1) * width * width..].split_at_mut(width * width);
            for (i, &left) in self.gap.iter().enumerate() {
                let entries = own[i * width..][..=i].iter_mut().zip(&fewer[i * width..]).zip(&self.gap);
                entries.for_each(|((own, fewer), right)| {
                    *own += case * (fewer - *own + (1.0 - case) * left * right)
                });
            }
        }
    }
}
