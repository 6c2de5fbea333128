//! Concordance: among pairs in which one row is seen to fail first, how often that row has the higher score.
//!
//! A row with an event is compared with all others of its stratum that are at risk then, but for those with an
//! event at that same time. Equal scores count half. Time runs backwards here, and two trees of sums by the
//! score's rank hold the rows at risk and the events so far. So it takes `n ln n` steps and not `n²`.

use super::workers::checkpoint;

/// Some rows' follow-up, with an entry in each slice for each row. A row is at risk after its `entry`.
pub struct Ranking<'a> {
    pub entry: &'a [f64],
    pub exit: &'a [f64],
    pub event: &'a [f64],
    pub score: &'a [f64],
    pub weight: &'a [f64],
}

/// The weight of the rows with which one row is compared, and of those with which it is concordant.
#[derive(Clone, Copy, Default)]
pub struct Pairs {
    pub concordant: f64,
    pub comparable: f64,
}

/// What happens to a row. At one time, they happen in this order.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
enum Action {
    Leave,
    JoinCensored,
    Fail,
    JoinFailed,
}

/// Weights by rank, as a Fenwick tree.
struct ByRank {
    sums: Vec<f64>,
    total: f64,
}

impl ByRank {
    fn new(ranks: usize) -> Self {
        Self { sums: vec![0.0; ranks + 1], total: 0.0 }
    }

    fn add(&mut self, rank: usize, weight: f64) {
        self.total += weight;
        let mut node = rank + 1;
        while node < self.sums.len() {
            self.sums[node] += weight;
            node += node & node.wrapping_neg();
        }
    }

    /// The weight below this rank, and half of that at it.
    fn below(&self, rank: usize) -> f64 {
        let before = |end: usize| {
            let nodes = std::iter::successors(Some(end), |&node| (node > 0).then(|| node & (node - 1)));
            nodes.map(|node| self.sums[node]).sum::<f64>()
        };
        (before(rank) + before(rank + 1)) / 2.0
    }
}

impl Ranking<'_> {
    /// Adds to each of one stratum's `rows` its pairs within the stratum.
    pub fn count(&self, rows: &[u32], pairs: &mut [Pairs]) {
        checkpoint();
        let rows = || rows.iter().map(|&row| row as usize);
        let mut scores: Vec<f64> = rows().map(|row| self.score[row]).collect();
        scores.sort_unstable_by(f64::total_cmp);
        let mut actions = Vec::new();
        for row in rows() {
            actions.push((self.entry[row], Action::Leave, row));
            let at_exit: &[Action] = if self.event[row] > 0.0 {
                &[Action::Fail, Action::JoinFailed]
            } else {
                &[Action::JoinCensored]
            };
            actions.extend(at_exit.iter().map(|&action| (self.exit[row], action, row)));
        }
        actions.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));

        let (mut at_risk, mut failed) = (ByRank::new(scores.len()), ByRank::new(scores.len()));
        for (_, action, row) in actions {
            let (rank, weight) = (scores.partition_point(|&score| score < self.score[row]), self.weight[row]);
            if action == Action::Fail {
                pairs[row].concordant += at_risk.below(rank);
                pairs[row].comparable += at_risk.total;
                failed.add(rank, weight);
                continue;
            }
            // A row at risk is compared with the events between its joining and its leaving.
            let sign = if action == Action::Leave { 1.0 } else { -1.0 };
            pairs[row].concordant += sign * (failed.total - failed.below(rank));
            pairs[row].comparable += sign * failed.total;
            at_risk.add(rank, -sign * weight);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::{below, stream};

    #[test]
    fn it_equals_a_count_over_all_pairs() {
        let mut stream = stream(1, &[]);
        let mut whole = |most| (0..60).map(|_| below(most, &mut stream) as f64).collect::<Vec<_>>();
        let (entry, length, event, score, weight) = (whole(4), whole(5), whole(2), whole(6), whole(4));
        let exit: Vec<f64> = entry.iter().zip(length).map(|(entry, length)| entry + 1.0 + length).collect();
        let mut pairs = vec![Pairs::default(); 60];
        let ranking = Ranking { entry: &entry, exit: &exit, event: &event, score: &score, weight: &weight };
        ranking.count(&(0..60).collect::<Vec<_>>(), &mut pairs);

        let outlives = |j: usize, i: usize| exit[j] > exit[i] || (exit[j] == exit[i] && event[j] == 0.0);
        let fails_first = |i: usize, j: usize| event[i] > 0.0 && entry[j] < exit[i] && outlives(j, i);
        for (i, found) in pairs.iter().enumerate() {
            let mut expected = Pairs::default();
            for j in (0..60).filter(|&j| fails_first(i, j) || fails_first(j, i)) {
                let lead = if fails_first(i, j) { score[i] - score[j] } else { score[j] - score[i] };
                expected.comparable += weight[j];
                expected.concordant += weight[j] * (lead.clamp(-1.0, 1.0) + 1.0) / 2.0;
            }
            assert_eq!((found.concordant, found.comparable), (expected.concordant, expected.comparable));
        }
    }
}
