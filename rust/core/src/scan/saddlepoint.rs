//! The far tails of a score, if the marker is shuffled among rows whose residuals have a like spread.
//!
//! In each such group the marker is taken to be `scale` times a count of two trials, each with chance `f`.
//! Those two numbers match its variance and skewness there, so the same serves for dosages and measurements.
//! Holding each group's total fixed is Skovgaard's (1987) double saddlepoint. Tilted by `t`, and by a `shift`
//! that keeps the group's total, a row with residual `M` has
//!
//! ```text
//! logit p = logit f + shift + t * scale * M
//! ```
//!
//! and `t` makes the score's mean `sum 2 p * scale * M` the one observed. With `v = 2 p (1 - p)`:
//!
//! ```text
//! w² / 2   = t * score + sum 2 (f * shift - ln(1 - f) + ln(1 - p))
//! variance = sum v * (scale * M)², with M centred by v in its group
//! u        = t * sqrt(variance * product over groups of (sum v) / (sum v at t = 0))
//! deviate  = w + ln(u / w) / w                                       (Barndorff-Nielsen 1986)
//! ```
//!
//! Rows with nearly the same residual are pooled, so the cost does not grow with their number.

use std::collections::BTreeMap;

use crate::numeric::elementwise::logistic;

/// The width of a pool, in the inverse hyperbolic sine of the standardised residual.
const POOL_WIDTH: f64 = 0.2;
const MOST_STEPS: usize = 200;
/// In standard deviations. The deviate is stationary in the tilt, so its error is about the square of this.
const CLOSE: f64 = 3e-3;
/// With less than this share of its variance left, the score is at the end of its range. The saddlepoint is
/// then at infinity, and a tilt that stops here gives about half the chance of that last value.
const EXHAUSTED: f64 = 0.02;

/// Rows with a like spread. Their residuals are centred, and pooled.
struct Group {
    residuals: Vec<f64>,
    counts: Vec<f64>,
    rows: f64,
    squares: f64,
}

/// What the tails of every marker's score share.
pub(super) struct Permutations<'a> {
    codes: &'a [u32],
    groups: Vec<Group>,
}

/// One marker in one group.
#[derive(Clone)]
struct Trials<'a> {
    group: &'a Group,
    chance: f64,
    scale: f64,
    shift: f64,
    /// The derivative of the shift in the tilt.
    drift: f64,
}

/// The score's distribution under a tilt.
#[derive(Default)]
struct Tilted {
    mean: f64,
    variance: f64,
    /// `w² / 2`, less `t * score`.
    rest: f64,
    /// The logarithm of the product in `u`.
    log_ratio: f64,
}

impl<'a> Permutations<'a> {
    /// `codes` numbers each row's group, from zero up.
    pub fn new(residuals: &[f64], codes: &'a [u32]) -> Self {
        let mut members = vec![Vec::new(); codes.iter().max().map_or(0, |&last| last as usize + 1)];
        codes.iter().zip(residuals).for_each(|(&code, &residual)| members[code as usize].push(residual));
        Self { codes, groups: members.iter().map(|residuals| Group::new(residuals)).collect() }
    }

    /// The normal deviates with the chances of a score `deviate` standard deviations above zero, and below.
    pub fn tails(&self, marker: &[f64], deviate: f64) -> [f64; 2] {
        let mut moments = vec![[0.0; 3]; self.groups.len()];
        for (&code, &value) in self.codes.iter().zip(marker) {
            let [first, second, third] = &mut moments[code as usize];
            (*first, *second, *third) = (*first + value, *second + value * value, *third + value.powi(3));
        }
        let mut trials: Vec<Trials> =
            self.groups.iter().zip(moments).filter_map(|(group, sums)| Trials::new(group, sums)).collect();
        let upper = upper_tail(trials.clone(), deviate);
        trials.iter_mut().for_each(|trials| trials.scale = -trials.scale);
        [upper, upper_tail(trials, deviate)].map(|tail| tail.unwrap_or(deviate))
    }
}

impl Group {
    fn new(residuals: &[f64]) -> Self {
        let rows = residuals.len() as f64;
        let mean = residuals.iter().sum::<f64>() / rows;
        let spread = (residuals.iter().map(|residual| (residual - mean).powi(2)).sum::<f64>() / rows).sqrt();
        let mut pools = BTreeMap::<i32, (f64, f64)>::new();
        for centred in residuals.iter().map(|residual| residual - mean) {
            let (count, total) =
                pools.entry(((centred / spread).asinh() / POOL_WIDTH).floor() as i32).or_default();
            (*count, *total) = (*count + 1.0, *total + centred);
        }
        Self {
            residuals: pools.values().map(|(count, total)| total / count).collect(),
            counts: pools.values().map(|(count, _)| *count).collect(),
            squares: pools.values().map(|(count, total)| total * total / count).sum(),
            rows,
        }
    }
}

impl<'a> Trials<'a> {
    /// From the sums of the marker's first three powers. `None` if the group adds nothing to the score.
    fn new(group: &'a Group, sums: [f64; 3]) -> Option<Self> {
        let [mean, second, third] = sums.map(|sum| sum / group.rows);
        let variance = second - mean * mean;
        let skewness = (third - 3.0 * mean * variance - mean.powi(3)) / variance.powf(1.5);
        // A count of two trials has the squared skewness `(1 - 4 v) / (2 v)`, where `v = f (1 - f)`.
        let v = 1.0 / (4.0 + 2.0 * skewness * skewness);
        let chance = 2.0 * v / (1.0 + (1.0 - 4.0 * v).max(0.0).sqrt());
        let scale = (variance / (2.0 * v)).sqrt().copysign(skewness);
        let varies = variance > 1e-9 * second && group.squares > 0.0;
        varies.then_some(Self { group, chance, scale, shift: 0.0, drift: 0.0 })
    }

    fn null_variance(&self) -> f64 {
        2.0 * self.chance * (1.0 - self.chance) * self.scale * self.scale * self.group.squares
    }

    /// The most by which a unit of tilt changes a row's log odds.
    fn reach(&self) -> f64 {
        self.group.residuals.iter().fold(0.0, |most: f64, residual| most.max((self.scale * residual).abs()))
    }

    /// Finds the shift at this tilt, and adds the group's part to `total`.
    fn tilt(&mut self, t: f64, scratch: &mut [Vec<f64>; 3], total: &mut Tilted) {
        let Group { residuals, counts, rows, .. } = self.group;
        let (f, [odds, softplus, chances]) = (self.chance, scratch);
        let (logit, wanted) = ((f / (1.0 - f)).ln(), 2.0 * f * rows);
        softplus.resize(counts.len(), 0.0);
        chances.resize(counts.len(), 0.0);
        for step in 1..=MOST_STEPS {
            odds.clear();
            odds.extend(residuals.iter().map(|residual| logit + self.shift + t * self.scale * residual));
            logistic(odds, softplus, chances);
            let (mut count, mut mean, mut normaliser, mut v) = (0.0, 0.0, 0.0, [0.0; 3]);
            for (((&rows, &residual), &p), &softplus) in
                counts.iter().zip(residuals).zip(&*chances).zip(&*softplus)
            {
                let (expected, spread) = (2.0 * rows * p, 2.0 * rows * p * (1.0 - p));
                (count, mean, normaliser) =
                    (count + expected, mean + expected * residual, normaliser + 2.0 * rows * softplus);
                v = [v[0] + spread, v[1] + spread * residual, v[2] + spread * residual * residual];
            }
            if (wanted - count).powi(2) < CLOSE * CLOSE * v[0] || step == MOST_STEPS {
                self.drift = -self.scale * v[1] / v[0];
                total.mean += self.scale * mean - self.drift * (wanted - count);
                total.variance += self.scale * self.scale * (v[2] - v[1] * v[1] / v[0]);
                total.rest += wanted * self.shift - 2.0 * rows * (-f).ln_1p() - normaliser;
                total.log_ratio += (v[0] / (wanted * (1.0 - f))).ln();
                return;
            }
            // Newton's step for the logarithm of the count, which is nearly linear when the allele is rare.
            self.shift += ((wanted / count).ln() * count / v[0]).clamp(-2.0, 2.0);
        }
    }
}

/// The normal deviate with the chance that the score is this many standard deviations above zero, or more.
fn upper_tail(mut trials: Vec<Trials>, deviate: f64) -> Option<f64> {
    let null_variance: f64 = trials.iter().map(Trials::null_variance).sum();
    let reach = trials.iter().map(Trials::reach).fold(0.0, f64::max);
    let (score, mut scratch) = (deviate * null_variance.sqrt(), Default::default());
    let (mut t, mut low, mut high) = (0.0, 0.0, f64::INFINITY);
    let mut at = Tilted { variance: null_variance, ..Tilted::default() };
    for _ in 0..MOST_STEPS {
        // The mean can grow exponentially with the tilt, so a whole Newton step may overshoot by far.
        let newton = (t + (score - at.mean) / at.variance).min(2.0 * t + 3.0 / reach);
        let next = if low < newton && newton < high { newton } else { (low + high.min(2.0 * t)) / 2.0 };
        at = Tilted::default();
        for trials in &mut trials {
            trials.shift += trials.drift * (next - t);
            trials.tilt(next, &mut scratch, &mut at);
        }
        t = next;
        // Positive below the tilt that is sought: the saddlepoint, or else the end of the range.
        let to_the_score = (score - at.mean) / at.variance.sqrt();
        let to_the_end = (at.variance / (EXHAUSTED * null_variance)).ln();
        if to_the_score.min(to_the_end).abs() < CLOSE || high - low < CLOSE * low {
            break;
        }
        *(if to_the_score > 0.0 && to_the_end > 0.0 { &mut low } else { &mut high }) = t;
    }
    let w = (2.0 * (t * score + at.rest)).sqrt();
    let log_u = t.ln() + (at.variance.ln() + at.log_ratio) / 2.0;
    Some(w + (log_u - w.ln()) / w).filter(|deviate| deviate.is_finite())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::normal::quantile;
    use crate::numeric::random::{below, exponential, stream};

    /// Skewed residuals and few carriers, where the normal approximation is out by far.
    #[test]
    fn tails_are_those_of_shuffled_alleles() {
        const ROWS: usize = 1000;
        const SHUFFLES: usize = 400_000;
        let mut stream = stream(1, &[]);
        for (groups, copies) in [(1, 12), (2, 10), (1, 60)] {
            let size = ROWS / groups;
            let codes: Vec<u32> = (0..ROWS).map(|row| (row / size) as u32).collect();
            let mut residuals: Vec<f64> =
                codes.iter().map(|&code| f64::from(1 + code) * exponential(&mut stream).powf(1.5)).collect();
            for group in residuals.chunks_mut(size) {
                let mean = group.iter().sum::<f64>() / size as f64;
                group.iter_mut().for_each(|residual| *residual -= mean);
            }
            // Each row has two places for a copy, and each group has the same number of copies.
            let mut places: Vec<usize> = (0..2 * size).collect();
            let mut shuffled = |group: &[f64]| -> f64 {
                (0..copies).for_each(|k| places.swap(k, k + below(2 * size - k, &mut stream)));
                places[..copies].iter().map(|place| group[place / 2]).sum()
            };
            let mut scores: Vec<f64> =
                (0..SHUFFLES).map(|_| residuals.chunks(size).map(&mut shuffled).sum()).collect();
            scores.sort_by(f64::total_cmp);
            let spread = (scores.iter().map(|score| score * score).sum::<f64>() / SHUFFLES as f64).sqrt();

            let marker: Vec<f64> = (0..ROWS).map(|row| f64::from(row % size < copies)).collect();
            let permutations = Permutations::new(&residuals, &codes);
            for (side, beyond) in [(0, 400), (0, 4000), (1, 400)] {
                let score = if side == 0 { scores[SHUFFLES - beyond] } else { -scores[beyond] };
                let (chance, found) =
                    (beyond as f64 / SHUFFLES as f64, permutations.tails(&marker, score / spread)[side]);
                // The count beyond is nearly Poisson.
                let margin = 4.4 / (beyond as f64).sqrt();
                let [least, most] = [margin, -margin].map(|change| -quantile(chance * (1.0 + change)));
                assert!(least < found && found < most, "{groups}, {copies}, {side}: {least} {found} {most}");
                assert!(!(least..most).contains(&(score / spread)), "the normal tail would do");
            }
        }
    }
}
