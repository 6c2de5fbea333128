//! A mixture of regressions with the class integrated out: where to start, and how to number the classes.
//!
//! [`super::mixture_likelihood`] has the likelihood. It has several maxima, so starts are compared: a
//! reference fit's classes, layers of the residuals from one regression, and fits to a few random rows.
//! Renumbering the classes leaves it unchanged, so the numbers come from the reference or the intercepts.

use serde::Deserialize;

use super::estimate::Estimate;
use super::mixture_likelihood::Likelihood;
use crate::design::{Sample, Table};
use crate::error::{Cause, Result};
use crate::families::{Derivatives, Parameters, Purpose};
use crate::numeric::matrix::Square;
use crate::numeric::newton::Maximum;
use crate::numeric::random::{below, stream, uniform};
use crate::numeric::{dot, gather};
use crate::submodel::Regression;

/// Starts are compared on about this many rows.
const SEARCHED_ROWS: f64 = 5000.0;

/// A regression for the class, and one for the outcome in each class.
#[derive(Clone, Debug, Deserialize)]
pub struct Mixture {
    /// Its response is not read.
    pub membership: Regression,
    /// Alike but for the centres and scales of their features.
    pub classes: Vec<Regression>,
    /// Columns with each class's probability in a reference fit. Without them, intercepts rise by class.
    reference: Vec<usize>,
    random_starts: u64,
}

/// For each class of a reference, the class that agrees with it. `agreement` has a row for each class and
/// a column for each of the reference's. Pairs are swapped until no swap raises the total agreement.
pub fn matching(agreement: &Square) -> Vec<usize> {
    let size = agreement.size();
    let mut order: Vec<usize> = (0..size).collect();
    let swap_helps = |order: &[usize], (a, b): (usize, usize)| {
        agreement[(order[b], a)] + agreement[(order[a], b)]
            > agreement[(order[a], a)] + agreement[(order[b], b)]
    };
    let pairs = || (0..size).flat_map(|a| (0..a).map(move |b| (a, b)));
    while let Some((a, b)) = pairs().find(|&pair| swap_helps(&order, pair)) {
        order.swap(a, b);
    }
    order
}

impl Mixture {
    fn parts(&self) -> Vec<&Regression> {
        [&self.membership].into_iter().chain(&self.classes).collect()
    }

    /// The maximum likelihood fit nearest to the posterior mode: the membership coefficients, then each
    /// class's. A Gaussian mixture has its classes' variances as components.
    pub fn estimate(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Estimate> {
        let penalised = self.mode(table, weights, start)?;
        let likelihood = Likelihood::new(&self.membership, &self.classes, table, weights, Purpose::Analysis);
        let mut maximum = likelihood.maximise(penalised.point.clone()).unwrap_or(penalised);
        let size: usize = self.parts().iter().map(|part| part.size()).sum();
        let components: Vec<f64> = maximum.point[size..].iter().map(|log| log.exp()).collect();
        maximum.last.value += self.classes[0].constant(&likelihood.data);
        Ok(Estimate { components, ..Estimate::at(maximum, &self.parts()) })
    }

    /// The parameters of the membership and of each class, at the posterior mode.
    pub fn refit(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Vec<Parameters>> {
        let point = self.mode(table, weights, start)?.point;
        let (mut parts, mut rest) = (Vec::new(), &point[..]);
        for part in self.parts() {
            let coefficients =
                rest.split_off(..part.size()).expect("a point holds every part's coefficients");
            parts.push(Parameters::fixed(coefficients.to_vec()));
        }
        let log_variances = rest;
        parts[1..].iter_mut().zip(log_variances).for_each(|(class, log)| class.variance = log.exp());
        // The modes, one after another, must make up the whole point for the next refit.
        parts[self.classes.len()].mode.extend(log_variances);
        Ok(parts)
    }

    /// The posterior mode, whose weak priors rule out classes that fit a few rows exactly.
    fn mode(&self, table: &Table, weights: Option<&[f64]>, start: &[f64]) -> Result<Maximum> {
        let likelihood = Likelihood::new(&self.membership, &self.classes, table, weights, Purpose::Chain);
        let warm = if start.is_empty() { None } else { likelihood.maximise(start.to_vec()) };
        let searched = || likelihood.maximise(self.search(table, weights, &likelihood.data.sample)?);
        let found = warm.filter(|maximum| maximum.converged).or_else(searched);
        let found = found.ok_or_else(|| Cause::NotFinite.at(&self.classes[0].label))?;
        let order = self.order(table, &likelihood, &found.point);
        if order.is_sorted() {
            return Ok(found);
        }
        // The priors depend a little on the numbering, so the mode is found again.
        Ok(likelihood.maximise(self.renumbered(&found.point, &order)).unwrap_or(found))
    }

    /// The best of the modes reached from several starts, on a random subset of the rows.
    fn search(&self, table: &Table, weights: Option<&[f64]>, sample: &Sample) -> Option<Vec<f64>> {
        let (count, mut stream) = (self.classes.len(), stream(0, &[]));
        let kept = SEARCHED_ROWS / sample.rows.len() as f64;
        let thinned =
            |row: usize| if uniform(&mut stream) < kept { weights.map_or(1.0, |w| w[row]) } else { 0.0 };
        let weights: Vec<f64> = (0..table.rows()).map(thinned).collect();
        let likelihood =
            Likelihood::new(&self.membership, &self.classes, table, Some(&weights), Purpose::Chain);
        let rows = &likelihood.data.sample.rows;
        let single = self.classes[0].mode(table, Some(&weights), &mut stream).ok()?;

        let mut starts: Vec<Vec<Vec<f64>>> = Vec::new();
        if !self.reference.is_empty() {
            let within =
                |&column: &usize| table.observed(column).iter().zip(&weights).map(|(p, w)| p * w).collect();
            starts.push(self.reference.iter().map(within).collect());
        }
        let eta = self.classes[0].linear_predictor(&single.coefficients, &table.at(rows));
        let mut derivatives = Derivatives::default();
        self.classes[0].family.differentiate(1.0, &likelihood.data.y, &eta, &mut derivatives);
        let residuals = derivatives.slope;
        let mut ranked: Vec<usize> = (0..rows.len()).collect();
        ranked.sort_by(|&a, &b| residuals[a].total_cmp(&residuals[b]));
        let mut layers = vec![vec![0.0; table.rows()]; count];
        (0..).zip(ranked).for_each(|(rank, i)| layers[rank * count / rows.len()][rows[i] as usize] = 1.0);
        starts.push(layers);

        let mut point_of = |shares: &[Vec<f64>], variance: Option<f64>| {
            let fit =
                |(class, shares): (&Regression, &Vec<f64>)| class.mode(table, Some(shares), &mut stream).ok();
            let fits: Vec<Parameters> = self.classes.iter().zip(shares).map(fit).collect::<Option<_>>()?;
            let mut point = vec![0.0; self.membership.size()];
            point.extend(fits.iter().flat_map(|fit| &fit.coefficients));
            point.extend(
                fits.iter().filter(|fit| fit.variance > 0.0).map(|fit| variance.unwrap_or(fit.variance).ln()),
            );
            Some(point)
        };
        let mut points: Vec<Vec<f64>> = starts.iter().filter_map(|shares| point_of(shares, None)).collect();
        // Fits to a handful of rows each point in many directions, where fits to random halves would all agree.
        for start in 0..self.random_starts {
            let mut stream = crate::numeric::random::stream(0, &[start]);
            let mut shares = vec![vec![0.0; table.rows()]; count];
            for shares in &mut shares {
                (0..2 * self.classes[0].size() + 1)
                    .for_each(|_| shares[rows[below(rows.len(), &mut stream)] as usize] += 1.0);
            }
            points.extend(point_of(&shares, Some(single.variance / count as f64)));
        }
        let maxima = points.into_iter().filter_map(|point| likelihood.maximise(point));
        maxima
            .reduce(|best, next| if next.last.value > best.last.value + 1e-2 { next } else { best })
            .map(|best| best.point)
    }

    /// For each class as it should be numbered, its number in `point`.
    fn order(&self, table: &Table, likelihood: &Likelihood, point: &[f64]) -> Vec<usize> {
        if self.reference.is_empty() {
            let (first, width) = (self.membership.size(), self.classes[0].size());
            let intercept = |&k: &usize| {
                let mut of_class = point[first + k * width..][..width].to_vec();
                self.classes[k].unstandardise(&mut of_class);
                of_class.first().copied().unwrap_or(0.0)
            };
            let mut order: Vec<usize> = (0..self.classes.len()).collect();
            order.sort_by(|a, b| intercept(a).total_cmp(&intercept(b)));
            return order;
        }
        let (memberships, rows) = (likelihood.memberships(point), &likelihood.data.sample.rows);
        let reference: Vec<_> =
            self.reference.iter().map(|&column| gather(table.observed(column), rows)).collect();
        matching(&Square::from_fn(memberships.len(), |i, j| dot(&memberships[i], &reference[j])))
    }

    /// The same mixture, with class `order[k]` as its class `k`.
    fn renumbered(&self, point: &[f64], order: &[usize]) -> Vec<f64> {
        let (width, size) = (self.membership.features.len(), self.classes[0].size());
        let (odds, rest) = point.split_at(self.membership.size());
        let (coefficients, log_variances) = rest.split_at(size * order.len());
        let odds = |class: usize, j: usize| if class == 0 { 0.0 } else { odds[(class - 1) * width + j] };
        let mut moved: Vec<f64> = order[1..]
            .iter()
            .flat_map(|&old| (0..width).map(move |j| odds(old, j) - odds(order[0], j)))
            .collect();
        for (class, &old) in self.classes.iter().zip(order) {
            let mut of_class = coefficients[old * size..][..size].to_vec();
            self.classes[old].unstandardise(&mut of_class);
            class.standardise(&mut of_class);
            moved.extend(of_class);
        }
        moved.extend(order.iter().filter_map(|&old| log_variances.get(old)));
        moved
    }
}
