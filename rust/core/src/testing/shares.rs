//! Draws against an exact distribution, by their shares below some of its quantiles.

use crate::numeric::random::{Stream, uniform};

/// How many Monte Carlo errors a share may be off. Chance exceeds this once in 100,000 times.
pub const ALLOWED: f64 = 4.4;

const LEVELS: [f64; 5] = [0.05, 0.25, 0.5, 0.75, 0.95];
const BATCHES: usize = 100;

/// A distribution function, known at some rising cuts.
pub struct Distribution {
    cuts: Vec<f64>,
    /// The probability of each cut and all below it.
    cumulative: Vec<f64>,
}

impl Distribution {
    /// From each cut and the weight of what lies above the one before, up to it.
    pub fn new(weights: impl IntoIterator<Item = (f64, f64)>) -> Self {
        let (cuts, mut cumulative): (Vec<f64>, Vec<f64>) = weights.into_iter().unzip();
        (1..cuts.len()).for_each(|k| cumulative[k] += cumulative[k - 1]);
        let total = cumulative[cuts.len() - 1];
        assert!(total.is_normal());
        Self { cuts, cumulative: cumulative.iter().map(|sum| sum / total).collect() }
    }

    fn place(&self, level: f64) -> usize {
        self.cumulative.partition_point(|&share| share < level)
    }

    /// The first cut with at least this probability up to it.
    pub fn quantile(&self, level: f64) -> f64 {
        self.cuts[self.place(level)]
    }

    /// One of the cuts, with its weight as its chance.
    pub fn draw(&self, stream: &mut Stream) -> f64 {
        self.quantile(uniform(stream))
    }

    /// Cuts across the distribution, each with its probability.
    pub fn checkpoints(&self) -> impl Iterator<Item = (f64, f64)> {
        let at = |level: f64| (self.quantile(level), self.cumulative[self.place(level)]);
        LEVELS.into_iter().map(at).filter(|&(_, probability)| probability < 0.999)
    }

    /// The furthest that a share of independent draws is from its probability, in standard errors.
    pub fn errors(&self, draws: &[f64]) -> f64 {
        self.furthest(draws, |_, p| (p * (1.0 - p) / draws.len() as f64).sqrt())
    }

    /// The same for successive draws of a Markov chain, whose errors come from batch means.
    pub fn errors_of_chain(&self, draws: &[f64]) -> f64 {
        self.furthest(draws, |cut, _| {
            let overall = share_up_to(cut, draws);
            let square = |batch| (share_up_to(cut, batch) - overall).powi(2);
            let squares: f64 = draws.chunks_exact(draws.len() / BATCHES).map(square).sum();
            (squares / (BATCHES * (BATCHES - 1)) as f64).sqrt()
        })
    }

    fn furthest(&self, draws: &[f64], unit: impl Fn(f64, f64) -> f64) -> f64 {
        assert!(draws.iter().all(|draw| draw.is_finite()));
        let gap = |(cut, p): (f64, f64)| (share_up_to(cut, draws) - p).abs() / unit(cut, p);
        self.checkpoints().map(gap).reduce(f64::max).expect("a distribution with some spread")
    }
}

fn share_up_to(cut: f64, draws: &[f64]) -> f64 {
    draws.iter().filter(|&&draw| draw <= cut).count() as f64 / draws.len() as f64
}
