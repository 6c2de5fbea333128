//! The likelihood of a generalised linear mixed model, one subject at a time (Liu and Pierce 1994).
//!
//! Let `l(z)` be the sum of a subject's log-densities. `l(z) - z'z / 2` peaks at the `mode`, with curvature
//! `R R'`. A Gauss-Hermite rule has nodes `a` and weights `v`, and is moved to `z = mode + inverse(R') a`:
//!
//! ```text
//! likelihood   sum over nodes of v * exp(l(z) - z'z / 2 + a'a / 2) / det R
//! ```
//!
//! The terms, as shares of their sum, are the posterior of `z`. Given `z` the model is a plain regression, with
//! the features `x` for `b`, and `r[i] * z[j]` for `L[i, j]`. With its score `s` and information `I` (Louis 1982):
//!
//! ```text
//! score        posterior mean of s
//! information  posterior mean of I  -  posterior covariance of s
//! ```

use std::ops::Range;

use super::Glmm;
use super::overdispersion::Overdispersion;
use crate::design::{Groups, Table};
use crate::families::{Derivatives, Exponential, Purpose, negative_binomial};
use crate::models::random_design::{lower, whitened};
use crate::numeric::cholesky::{Cholesky, factor_in_place, solve_lower, solve_upper};
use crate::numeric::elementwise::{exp, extremes, sum};
use crate::numeric::hermite::Rule;
use crate::numeric::matrix::{Square, triangle};
use crate::numeric::newton::Expansion;
use crate::numeric::workers::checkpoint;
use crate::numeric::{add_scaled, dot, gather};

/// Nodes along each axis, by the number of effects: for an analysis, and for a chain.
const NODES: [(usize, usize); 5] = [(25, 15), (13, 5), (7, 3), (5, 3), (3, 3)];
/// A standard deviation beyond this makes many posteriors lopsided, and an analysis then needs more nodes.
const WIDE: f64 = 2.0;
const NODES_WHEN_WIDE: [usize; 5] = [75, 27, 11, 7, 5];
const MOST_STEPS: usize = 200;
/// A step towards a mode changes no linear predictor by more than this, so that it cannot overshoot far.
const LONGEST_STEP: f64 = 2.0;

/// The rows are in the order of their subjects.
pub(super) struct Likelihood {
    /// A negative binomial has none, but an overdispersion, which is that of the last expansion.
    family: Option<Exponential>,
    overdispersion: Overdispersion,
    /// Row by row: the fixed features with a zero for any overdispersion, and the whitened random ones.
    x: Vec<f64>,
    r: Vec<f64>,
    y: Vec<f64>,
    offset: Vec<f64>,
    trials: Vec<f64>,
    /// Each subject's rows, and how often it counts.
    subjects: Vec<(Range<usize>, f64)>,
    /// Subject by subject, where the last search ended.
    modes: Vec<f64>,
    rule: Rule,
    pub units: Cholesky,
    /// The fit with no random effects, and a moderate `L`.
    pub start: Vec<f64>,
    /// What the log-likelihood leaves out.
    pub constant: f64,
}

/// One subject's numbers. They are kept, so that nothing is allocated for the next.
#[derive(Default)]
struct Scratch {
    /// By row: `offset + x'b`, and then row by row `L'r`.
    fixed: Vec<f64>,
    loadings: Vec<f64>,
    /// `R`.
    root: Vec<f64>,
    step: Vec<f64>,
    /// Each has the nodes of one row, coordinate or parameter side by side.
    z: Vec<f64>,
    y: Vec<f64>,
    eta: Vec<f64>,
    rows: Derivatives,
    scores: Vec<f64>,
    by_node: Vec<f64>,
    posterior: Vec<f64>,
    /// The posterior times each of: one, each coordinate, and each product of two.
    moments: Vec<f64>,
    means: Vec<f64>,
}

fn zeroed(values: &mut Vec<f64>, length: usize) -> &mut [f64] {
    values.clear();
    values.resize(length, 0.0);
    values
}

impl Likelihood {
    pub fn new(model: &Glmm, table: &Table, weights: Option<&[f64]>, purpose: Purpose) -> Self {
        let (outcome, size) = (&model.outcome, model.random.len());
        let mut data = outcome.data(table, weights);
        let plain = outcome.maximise(&mut data, &[], Purpose::Chain);
        let mut start = plain.map_or_else(|_| outcome.cold_start(&data), |maximum| maximum.point);
        // Without the effects, the overdispersion has their share of the spread too.
        model.shape().inspect(|&place| start[place] = (start[place] / 2.0).sqrt());
        start.extend(triangle(size).map(|(i, j)| {
            if i != j {
                0.0
            } else if i == 0 {
                0.8
            } else {
                0.4
            }
        }));

        let sample = &data.sample;
        let codes = gather(table.observed(model.subjects), &sample.rows);
        let groups = Groups::by_code((0..codes.len() as u32).collect(), &codes);
        let copies = |i: u32| weights.map_or(1.0, |weights| weights[sample.rows[i as usize] as usize]);
        let order = groups.members();
        let by_row = |columns: &[Vec<f64>]| -> Vec<f64> {
            order.iter().flat_map(|&i| columns.iter().map(move |column| column[i as usize])).collect()
        };
        let (random, units) = whitened(&model.random, &sample.points());
        let (for_analysis, for_chain) = NODES[size - 1];
        let mut fixed = sample.columns();
        fixed.extend(model.shape().map(|_| vec![0.0; codes.len()]));
        Self {
            family: outcome.family.exponential(),
            overdispersion: Overdispersion::new(0.0),
            x: by_row(&fixed),
            r: by_row(&random),
            y: gather(&data.y, order),
            offset: gather(&data.offset, order),
            trials: order.iter().map(|&i| sample.weight(i as usize) / copies(i)).collect(),
            subjects: (0..groups.count())
                .map(|group| (groups.span(group), copies(groups.get(group)[0])))
                .collect(),
            modes: vec![0.0; groups.count() * size],
            rule: Rule::new(if purpose == Purpose::Chain { for_chain } else { for_analysis }, size),
            units,
            start,
            constant: outcome.constant(&data),
        }
    }

    /// Takes a finer rule if these entries of `L` call for it.
    pub fn refine_for(&mut self, entries: &[f64]) {
        if dot(entries, entries) > WIDE * WIDE {
            let size = self.units.size();
            self.rule = Rule::new(NODES_WHEN_WIDE[size - 1], size);
        }
    }

    pub fn subjects(&self) -> f64 {
        self.subjects.iter().map(|(_, copies)| copies).sum()
    }

    pub fn rows(&self) -> f64 {
        sum(&self.trials)
    }

    /// The log-likelihood and score, with the information of complete data; and the information that is missing.
    pub fn expand(&mut self, at: &[f64]) -> (Expansion, Square) {
        let size = self.units.size();
        let width = at.len() - size * (size + 1) / 2;
        if self.family.is_none() {
            self.overdispersion = Overdispersion::new(at[width - 1]);
        }
        let across = lower(size, &at[width..]).transposed();
        let (mut out, mut missing) = (Expansion::zeros(at.len()), Square::zeros(at.len()));
        let (mut work, mut modes) = (Scratch::default(), std::mem::take(&mut self.modes));
        let at_nodes =
            |k: usize| self.rule.coordinates.iter().map(|axis| axis[k] * axis[k]).sum::<f64>() / 2.0;
        let log_weights: Vec<f64> =
            self.rule.weights.iter().enumerate().map(|(k, v)| v.ln() + at_nodes(k)).collect();
        for ((rows, copies), mode) in self.subjects.iter().zip(modes.chunks_exact_mut(size)) {
            checkpoint();
            work.fixed.clear();
            work.loadings.clear();
            for row in rows.clone() {
                work.fixed.push(self.offset[row] + dot(&self.x[row * width..][..width], at));
                work.loadings.extend((0..size).map(|j| dot(across.row(j), &self.r[row * size..][..size])));
            }
            self.find_mode(rows.clone(), mode, &mut work);
            out.value += copies * self.integrate(rows.clone(), mode, &log_weights, &mut work);
            self.add_information(rows.clone(), *copies, width, &mut work, &mut out.information);
            zeroed(&mut work.scores, (at.len() + size) * log_weights.len());
            if self.family.is_none() {
                self.add_overdispersion(rows.clone(), *copies, width, &mut work, &mut out, &mut missing);
            }
            self.add_scores(rows.clone(), *copies, width, &mut work, &mut out, &mut missing);
        }
        // A wild trial point must not spoil the next search.
        modes.iter_mut().filter(|mode| !(-20.0..20.0).contains(*mode)).for_each(|mode| *mode = 0.0);
        self.modes = modes;
        (out, missing)
    }

    fn differentiate(&self, y: &[f64], eta: &[f64], out: &mut Derivatives) {
        match self.family {
            Some(family) => family.differentiate(1.0, y, eta, out),
            None => *out = negative_binomial::differentiate(self.overdispersion.alpha, y, eta),
        }
    }

    /// Moves `mode` to the subject's, and leaves `R` in `work`.
    fn find_mode(&self, rows: Range<usize>, mode: &mut [f64], work: &mut Scratch) {
        let size = mode.len();
        for _ in 0..MOST_STEPS {
            work.eta.clear();
            work.eta.extend(
                work.fixed.iter().zip(work.loadings.chunks_exact(size)).map(|(eta, by)| eta + dot(by, mode)),
            );
            self.differentiate(&self.y[rows.clone()], &work.eta, &mut work.rows);
            let (root, step) = (zeroed(&mut work.root, size * size), zeroed(&mut work.step, size));
            for i in 0..size {
                (root[i * size + i], step[i]) = (1.0, -mode[i]);
            }
            for (row, (by, trials)) in
                work.loadings.chunks_exact(size).zip(&self.trials[rows.clone()]).enumerate()
            {
                add_scaled(step, trials * work.rows.slope[row], by);
                (0..size).for_each(|i| {
                    add_scaled(&mut root[i * size..][..=i], trials * work.rows.curvature[row] * by[i], by)
                });
            }
            factor_in_place(root, size, 0.0);
            solve_lower(root, size, step);
            let decrement = dot(step, step);
            solve_upper(root, size, step);
            let longest =
                work.loadings.chunks_exact(size).fold(LONGEST_STEP, |most, by| most.max(dot(by, step).abs()));
            add_scaled(mode, LONGEST_STEP / longest, step);
            if decrement < 1e-12 || decrement.is_nan() {
                return;
            }
        }
    }

    /// The subject's log-likelihood. It leaves in `work` the nodes, their posterior, and the rows' derivatives.
    fn integrate(&self, rows: Range<usize>, mode: &[f64], log_weights: &[f64], work: &mut Scratch) -> f64 {
        let (size, nodes) = (mode.len(), log_weights.len());
        let z = zeroed(&mut work.z, size * nodes);
        for i in (0..size).rev() {
            // Back substitution, for all nodes at once.
            let (own, later) = z[i * nodes..].split_at_mut(nodes);
            let reciprocal = 1.0 / work.root[i * size + i];
            add_scaled(own, reciprocal, &self.rule.coordinates[i]);
            for (j, later) in (i + 1..).zip(later.chunks_exact(nodes)) {
                add_scaled(own, -reciprocal * work.root[j * size + i], later);
            }
        }
        work.posterior.clear();
        work.posterior.extend(log_weights);
        for (axis, centre) in z.chunks_exact_mut(nodes).zip(mode) {
            for (z, log) in axis.iter_mut().zip(&mut work.posterior) {
                *z += centre;
                *log -= *z * *z / 2.0;
            }
        }
        work.y.clear();
        work.eta.clear();
        for ((fixed, by), y) in
            work.fixed.iter().zip(work.loadings.chunks_exact(size)).zip(&self.y[rows.clone()])
        {
            let first = work.eta.len();
            work.y.resize(first + nodes, *y);
            work.eta.resize(first + nodes, *fixed);
            by.iter()
                .zip(z.chunks_exact(nodes))
                .for_each(|(by, axis)| add_scaled(&mut work.eta[first..], *by, axis));
        }
        // A far node may overflow a Poisson mean, where it has no weight anyway.
        work.eta.iter_mut().for_each(|eta| *eta = eta.min(100.0));
        self.differentiate(&work.y, &work.eta, &mut work.rows);
        for (logs, trials) in work.rows.value.chunks_exact(nodes).zip(&self.trials[rows]) {
            add_scaled(&mut work.posterior, *trials, logs);
        }
        let top = extremes(&work.posterior).1;
        work.posterior.iter_mut().for_each(|log| *log -= top);
        exp(&mut work.posterior);
        let total = sum(&work.posterior);
        work.posterior
            .iter_mut()
            .for_each(|share| *share = if *share > 1e-200 { *share / total } else { 0.0 });
        top + (total / (0..size).map(|i| work.root[i * size + i]).product::<f64>()).ln()
    }

    /// Adds the overdispersion's part of the value and of `I`, and leaves its `s` in `work`.
    fn add_overdispersion(
        &self,
        rows: Range<usize>,
        copies: f64,
        width: usize,
        work: &mut Scratch,
        out: &mut Expansion,
        missing: &mut Square,
    ) {
        let (size, nodes, own) = (self.units.size(), work.posterior.len(), width - 1);
        let crosses = zeroed(&mut work.by_node, nodes);
        for (first, row) in (0..).step_by(nodes).zip(rows) {
            let (rising, at_node) = self.overdispersion.of_row(self.y[row], &work.eta, &work.rows);
            let (mut squares, mut curvature) = (0.0, 0.0);
            for (k, share) in work.posterior.iter().enumerate() {
                let found = at_node(first + k);
                work.scores[own * nodes + k] += found.score;
                squares += copies * share * found.score * found.score;
                curvature += copies * share * found.curvature;
                crosses[k] = copies * share * found.cross;
            }
            out.value += copies * rising;
            out.information[(own, own)] += squares;
            missing[(own, own)] += squares - curvature;
            add_scaled(&mut missing.row_mut(own)[..own], -sum(crosses), &self.x[row * width..][..own]);
            for (place, (i, j)) in (width..).zip(triangle(size)) {
                missing[(place, own)] -= self.r[row * size + i] * dot(crosses, &work.z[j * nodes..][..nodes]);
            }
        }
    }

    /// Adds the posterior mean of `s` to the score, and its covariance to the `missing` information.
    fn add_scores(
        &self,
        rows: Range<usize>,
        copies: f64,
        width: usize,
        work: &mut Scratch,
        out: &mut Expansion,
        missing: &mut Square,
    ) {
        let (size, nodes, count) = (self.units.size(), work.posterior.len(), out.gradient.len());
        // The random features' sums come after the parameters' scores.
        let (scores, of_random) = work.scores.split_at_mut(count * nodes);
        for (row, slopes) in rows.zip(work.rows.slope.chunks_exact(nodes)) {
            let fixed = scores.chunks_exact_mut(nodes).zip(&self.x[row * width..][..width]);
            for (sums, feature) in fixed.chain(of_random.chunks_exact_mut(nodes).zip(&self.r[row * size..])) {
                add_scaled(sums, self.trials[row] * feature, slopes);
            }
        }
        for (score, (i, j)) in scores[width * nodes..].chunks_exact_mut(nodes).zip(triangle(size)) {
            let factors = of_random[i * nodes..].iter().zip(&work.z[j * nodes..]);
            score.iter_mut().zip(factors).for_each(|(score, (sum, z))| *score = sum * z);
        }
        let weighted = zeroed(&mut work.by_node, nodes);
        for i in 0..count {
            let score = &mut scores[i * nodes..][..nodes];
            let mean = dot(score, &work.posterior);
            out.gradient[i] += copies * mean;
            for ((score, weighted), share) in score.iter_mut().zip(&mut *weighted).zip(&work.posterior) {
                *score -= mean;
                *weighted = copies * share * *score;
            }
            (0..=i).for_each(|j| missing[(i, j)] += dot(weighted, &scores[j * nodes..][..nodes]));
        }
    }

    /// Adds the posterior mean of `I`.
    fn add_information(
        &self,
        rows: Range<usize>,
        copies: f64,
        width: usize,
        work: &mut Scratch,
        out: &mut Square,
    ) {
        let (size, nodes) = (self.units.size(), work.posterior.len());
        work.moments.clone_from(&work.posterior);
        let axis = |j: usize| &work.z[j * nodes..][..nodes];
        for j in 0..size {
            work.moments.extend(work.posterior.iter().zip(axis(j)).map(|(share, z)| share * z));
        }
        for (j, k) in triangle(size) {
            work.moments
                .extend(work.posterior.iter().zip(axis(j)).zip(axis(k)).map(|((share, a), b)| share * a * b));
        }
        for (row, curvatures) in rows.zip(work.rows.curvature.chunks_exact(nodes)) {
            let (x, r) = (&self.x[row * width..][..width], &self.r[row * size..][..size]);
            work.means.clear();
            work.means.extend(
                work.moments
                    .chunks_exact(nodes)
                    .map(|moment| copies * self.trials[row] * dot(moment, curvatures)),
            );
            let of_two = |j: usize, k: usize| work.means[1 + size + j.max(k) * (j.max(k) + 1) / 2 + j.min(k)];
            (0..width).for_each(|i| add_scaled(&mut out.row_mut(i)[..=i], work.means[0] * x[i], x));
            for (place, (i, j)) in (width..).zip(triangle(size)) {
                let entries = out.row_mut(place);
                add_scaled(&mut entries[..width], work.means[1 + j] * r[i], x);
                for (entry, (h, k)) in entries[width..=place].iter_mut().zip(triangle(size)) {
                    *entry += of_two(j, k) * r[i] * r[h];
                }
            }
        }
    }
}
