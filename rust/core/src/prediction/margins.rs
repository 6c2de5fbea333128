//! One column's own distribution, and the features through which it is related to the other columns.

use serde::{Deserialize, Serialize};

use crate::numeric::elementwise::broken_line;
use crate::numeric::normal::quantile;

/// Nothing that is kept is an average over fewer people than this.
const FEWEST: f64 = 5.0;
/// A column with at most this many values is a category.
const FEW_VALUES: usize = 5;
/// The width of a bin, in normal scores.
const BIN: f64 = 0.2;

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Margin {
    Number(Number),
    Levels(Levels),
}

/// Its features are its normal score and that score's square, both standardised.
#[derive(Deserialize, Serialize)]
pub(super) struct Number {
    /// The mean of each bin of sorted values, and its normal score.
    values: Vec<f64>,
    scores: Vec<f64>,
    /// The same, with bins of equal values merged.
    distinct: Vec<f64>,
    distinct_scores: Vec<f64>,
    /// The mean and standard deviation of each feature.
    moments: [(f64, f64); 2],
}

/// Its features are the centred indicators of every class but the first.
#[derive(Deserialize, Serialize)]
pub(super) struct Levels {
    pub values: Vec<f64>,
    pub shares: Vec<f64>,
    /// Each level's class. The commonest level shares class zero with the rare ones, since a rare level's
    /// covariances would spell out its members' rows.
    pub classes: Vec<usize>,
    pub class_shares: Vec<f64>,
}

/// The line through some points, level beyond both ends.
fn interpolate(xs: &[f64], ys: &[f64], values: &mut [f64]) {
    if xs.len() < 2 {
        return values.fill(ys[0]);
    }
    values.iter_mut().for_each(|value| *value = value.clamp(xs[0], xs[xs.len() - 1]));
    broken_line(xs, ys, values);
}

/// Each distinct value, in order, with its weight.
fn tally(values: &[f64], weights: &[f64]) -> Vec<(f64, f64)> {
    let mut few: Vec<(f64, f64)> = Vec::new();
    for (place, (&value, &weight)) in values.iter().zip(weights).enumerate() {
        if let Some(seen) = few.iter_mut().find(|seen| seen.0 == value) {
            seen.1 += weight;
        } else if few.len() > FEW_VALUES {
            few.extend(values[place..].iter().copied().zip(weights[place..].iter().copied()));
            break;
        } else {
            few.push((value, weight));
        }
    }
    few.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
    few.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.iter().map(|one| one.1).sum())).collect()
}

impl Margin {
    /// `weights` count people: a row that stands for one of `m` imputations has `1 / m`.
    pub fn learn(values: &[f64], weights: &[f64], is_category: bool) -> Self {
        let tallied = tally(values, weights);
        if is_category || tallied.len() <= FEW_VALUES {
            Self::Levels(Levels::learn(&tallied))
        } else {
            Self::Number(Number::learn(&tallied, values, weights))
        }
    }

    /// The number of its features.
    pub fn width(&self) -> usize {
        match self {
            Self::Number(_) => 2,
            Self::Levels(levels) => levels.class_shares.len() - 1,
        }
    }

    /// Each feature on every row. It is zero in a gap.
    pub fn features(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let mut features = match self {
            Self::Number(number) => number.features(values).into(),
            Self::Levels(levels) => levels.features(values),
        };
        for feature in &mut features {
            feature
                .iter_mut()
                .zip(values)
                .filter(|(_, value)| value.is_nan())
                .for_each(|(one, _)| *one = 0.0);
        }
        features
    }
}

impl Number {
    fn learn(tallied: &[(f64, f64)], values: &[f64], weights: &[f64]) -> Self {
        let total: f64 = tallied.iter().map(|one| one.1).sum();
        // Each bin's mean, weight and normal score. A common value may fill several bins.
        let mut bins: Vec<(f64, f64, f64)> = Vec::new();
        let (mut before, mut place, mut used) = (0.0, 0, 0.0);
        let mut ends = (-25..=25).map(|step| total * libm::erfc(-f64::from(step) * BIN / 2f64.sqrt()) / 2.0);
        while before < total {
            let end = ends.find(|&end| end >= before + FEWEST).filter(|&end| end <= total - FEWEST);
            let (end, first) = (end.unwrap_or(total), tallied[place].0);
            let (mut wanted, mut excess) = (end - before, 0.0);
            loop {
                let taken = wanted.min(tallied[place].1 - used);
                excess += taken * (tallied[place].0 - first);
                (wanted, used) = (wanted - taken, used + taken);
                if wanted <= 0.0 || place + 1 == tallied.len() {
                    break;
                }
                (place, used) = (place + 1, 0.0);
            }
            let mean = (first + excess / (end - before)).min(tallied[place].0);
            bins.push((mean, end - before, quantile((before + end) / (2.0 * total))));
            before = end;
        }
        let merged = bins.chunk_by(|a, b| a.0 == b.0).map(|run| {
            let weight: f64 = run.iter().map(|bin| bin.1).sum();
            (run[0].0, run.iter().map(|bin| bin.1 * bin.2).sum::<f64>() / weight)
        });
        let (distinct, distinct_scores) = merged.unzip();
        let (means, scores) = bins.iter().map(|bin| (bin.0, bin.2)).unzip();
        let mut number = Self { values: means, scores, distinct, distinct_scores, moments: [(0.0, 1.0); 2] };
        let moments = |feature: &[f64]| {
            let average = |of: &dyn Fn(f64) -> f64| {
                feature.iter().zip(weights).map(|(&x, weight)| weight * of(x)).sum::<f64>() / total
            };
            let mean = average(&|x| x);
            let spread = average(&|x| (x - mean).powi(2)).sqrt();
            (mean, if spread > 1e-6 { spread } else { 1.0 })
        };
        let [mut score, _] = number.features(values);
        number.moments[0] = moments(&score);
        score.iter_mut().for_each(|x| *x = ((*x - number.moments[0].0) / number.moments[0].1).powi(2));
        number.moments[1] = moments(&score);
        number
    }

    pub fn features(&self, values: &[f64]) -> [Vec<f64>; 2] {
        let [(centre, spread), (square_centre, square_spread)] = self.moments;
        let mut scores = values.to_vec();
        interpolate(&self.distinct, &self.distinct_scores, &mut scores);
        scores.iter_mut().for_each(|score| *score = (*score - centre) / spread);
        let squares = scores.iter().map(|score| (score * score - square_centre) / square_spread).collect();
        [scores, squares]
    }

    /// Replaces normal scores by values, which stay within the observed range.
    pub fn to_values(&self, scores: &mut [f64]) {
        interpolate(&self.scores, &self.values, scores);
    }
}

impl Levels {
    fn learn(tallied: &[(f64, f64)]) -> Self {
        let total: f64 = tallied.iter().map(|one| one.1).sum();
        let commonest = tallied.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map(|one| one.0);
        let (mut classes, mut class_shares) = (Vec::new(), vec![0.0]);
        for &(value, weight) in tallied {
            let class = if weight < FEWEST || Some(value) == commonest { 0 } else { class_shares.len() };
            class_shares.resize(class_shares.len().max(class + 1), 0.0);
            class_shares[class] += weight / total;
            classes.push(class);
        }
        let (values, shares) = tallied.iter().map(|&(value, weight)| (value, weight / total)).unzip();
        Self { values, shares, classes, class_shares }
    }

    /// A value that was never seen counts as the nearest that was.
    fn features(&self, values: &[f64]) -> Vec<Vec<f64>> {
        let middles: Vec<f64> = self.values.windows(2).map(|pair| pair[0].midpoint(pair[1])).collect();
        let mut features: Vec<Vec<f64>> =
            self.class_shares[1..].iter().map(|share| vec![-share; values.len()]).collect();
        for (row, value) in values.iter().enumerate() {
            if let Some(class) = self.classes[middles.partition_point(|middle| middle < value)].checked_sub(1)
            {
                features[class][row] += 1.0;
            }
        }
        features
    }
}
