//! A regression or classification tree (Breiman et al. 1984), grown until its leaves are too small to split.

use std::hint::select_unpredictable;
use std::ops::Range;

use crate::numeric::random::{Stream, below};

/// The fewest rows in a leaf.
const LEAF: u32 = 5;
/// A node with fewer distinct rows is split on the leading columns alone. Most of the work is in such nodes, and
/// the best of many columns there is mostly the luckiest.
const SMALL: usize = 48;
/// What rounding alone could seem to explain.
const NOISE: f64 = 1e-9;

/// What the splits are to tell apart, by row. A number has one class, and a category an amount of one. The
/// same sum of squares is then the residual one, or Gini's impurity.
#[derive(Clone, Copy)]
pub struct Outcomes<'a> {
    pub classes: &'a [u32],
    pub amounts: &'a [f64],
    /// How often the row counts.
    pub copies: &'a [u32],
}

struct Node {
    /// Where its rows lie in [`Tree::rows`].
    span: Range<usize>,
    split: Option<Split>,
}

struct Split {
    column: usize,
    threshold: f64,
    /// The node of the rows up to the threshold. That of the others follows it.
    lower: usize,
}

pub struct Tree {
    nodes: Vec<Node>,
    /// Leaf after leaf; and how many copies there are of the rows before each.
    rows: Vec<u32>,
    before: Vec<u32>,
}

/// A row, in the order of one column. It is kept small, as growing a tree is mostly moving these.
#[derive(Clone, Copy, Default)]
struct Entry {
    /// Its amount times its copies.
    total: f32,
    /// Of its value among the column's distinct ones.
    rank: u32,
    row: u32,
    class: u16,
    copies: u16,
}

fn entries(column: &[f64], order: &[u32], outcomes: Outcomes) -> Vec<Entry> {
    let (mut entries, mut count) = (vec![Entry::default(); order.len()], 0);
    let (mut rank, mut last) = (0, f64::NAN);
    for &row in order {
        let (i, copies) = (row as usize, outcomes.copies[row as usize]);
        (rank, last) = (rank + u32::from(column[i] != last), column[i]);
        let total = outcomes.amounts[i] as f32 * copies as f32;
        entries[count] = Entry { total, rank, row, class: outcomes.classes[i] as u16, copies: copies as u16 };
        count += usize::from(copies > 0);
    }
    entries.truncate(count);
    entries
}

impl Tree {
    /// `orders` has all rows in the order of each column. There must be a `leading` column, and a row with copies.
    pub fn grow(columns: &[&[f64]], leading: usize, orders: &[Vec<u32>], outcomes: Outcomes) -> Self {
        let mut sorted: Vec<Vec<Entry>> =
            columns.iter().zip(orders).map(|(column, order)| entries(column, order, outcomes)).collect();
        let count = sorted[0].len();
        let offered = |size: usize| if size < SMALL { leading.min(columns.len()) } else { columns.len() };
        let classes = outcomes.classes.iter().max().map_or(1, |&last| last as usize + 1);
        let mut search = Search::new(classes, outcomes.copies.iter().sum());
        let (mut is_lower, mut spare) = (vec![false; outcomes.classes.len()], vec![Entry::default(); count]);
        let (mut nodes, mut pending) = (vec![Node { span: 0..count, split: None }], vec![0]);

        while let Some(node) = pending.pop() {
            let span = nodes[node].span.clone();
            let Some((column, size)) = search.best(&sorted[..offered(span.len())], span.clone()) else {
                continue;
            };
            let (lower, upper) = sorted[column][span.clone()].split_at(size);
            lower.iter().for_each(|entry| is_lower[entry.row as usize] = true);
            upper.iter().for_each(|entry| is_lower[entry.row as usize] = false);
            let [last, next] = [lower[size - 1], upper[0]].map(|entry| columns[column][entry.row as usize]);
            // Between neighbouring numbers, the middle may round up.
            let threshold = Some(last.midpoint(next)).filter(|&middle| middle < next).unwrap_or(last);
            let needed = sorted.iter_mut().take(offered(size.max(span.len() - size)));
            for (other, entries) in needed.map(|entries| &mut entries[span.clone()]).enumerate() {
                // A column that is constant here is never split on again. The first also holds the leaves' rows.
                if other != column && (other == 0 || !is_constant(entries)) {
                    partition(entries, &is_lower, &mut spare);
                }
            }
            nodes[node].split = Some(Split { column, threshold, lower: nodes.len() });
            pending.extend([nodes.len() + 1, nodes.len()]);
            let middle = span.start + size;
            nodes.extend([span.start..middle, middle..span.end].map(|span| Node { span, split: None }));
        }
        let mut before = vec![0];
        sorted[0].iter().for_each(|entry| before.push(before[before.len() - 1] + u32::from(entry.copies)));
        Self { nodes, rows: sorted[0].iter().map(|entry| entry.row).collect(), before }
    }

    /// A random row of the point's leaf. `point` gives its value in each column.
    pub fn donor(&self, point: impl Fn(usize) -> f64, stream: &mut Stream) -> u32 {
        let mut node = &self.nodes[0];
        while let Some(split) = &node.split {
            node = &self.nodes[split.lower + usize::from(point(split.column) > split.threshold)];
        }
        let span = node.span.clone();
        let (first, end) = (self.before[span.start], self.before[span.end]);
        let copy = first + below((end - first) as usize, stream) as u32;
        self.rows[span.start + self.before[span].partition_point(|&before| before <= copy) - 1]
    }

    /// The rows below the root's split.
    #[cfg(test)]
    pub fn lower_half(&self) -> &[u32] {
        &self.rows[self.nodes[1].span.clone()]
    }
}

fn is_constant(entries: &[Entry]) -> bool {
    entries[0].rank == entries[entries.len() - 1].rank
}

/// Moves the lower rows to the front, keeping the order within each side.
fn partition(entries: &mut [Entry], is_lower: &[bool], spare: &mut [Entry]) {
    let (mut lower, mut upper) = (0, 0);
    for place in 0..entries.len() {
        // Writing to both sides and advancing one avoids a branch that cannot be predicted.
        let entry = entries[place];
        (entries[lower], spare[upper]) = (entry, entry);
        let goes_lower = is_lower[entry.row as usize];
        lower += usize::from(goes_lower);
        upper += usize::from(!goes_lower);
    }
    entries[lower..].copy_from_slice(&spare[..upper]);
}

/// Room for each class's total: in a node, and below a trial threshold.
struct Search {
    totals: Vec<f64>,
    lower: Vec<f64>,
    /// Of each number of rows. It is NaN for too few, so that no such split is the best.
    reciprocals: Vec<f64>,
}

impl Search {
    fn new(classes: usize, rows: u32) -> Self {
        let reciprocal = |size: u32| if size < LEAF { f64::NAN } else { 1.0 / f64::from(size) };
        Self {
            totals: vec![0.0; classes],
            lower: vec![0.0; classes],
            reciprocals: (0..=rows).map(reciprocal).collect(),
        }
    }

    /// The column whose split explains the most, and how many entries lie below it; if any explains something.
    fn best(&mut self, sorted: &[Vec<Entry>], span: Range<usize>) -> Option<(usize, usize)> {
        let node = &sorted[0][span.clone()];
        let count: u32 = node.iter().map(|entry| u32::from(entry.copies)).sum();
        if count < 2 * LEAF {
            return None;
        }
        if let [all] = &mut self.totals[..] {
            *all = node.iter().map(|entry| f64::from(entry.total)).sum();
        } else {
            self.totals.fill(0.0);
            node.iter().for_each(|entry| self.totals[usize::from(entry.class)] += f64::from(entry.total));
        }
        let reciprocals = &self.reciprocals[..=count as usize];
        let squares: f64 = self.totals.iter().map(|total| total * total).sum();
        let (mut most, mut best) = (squares / f64::from(count) * (1.0 + NOISE) + NOISE, None);
        for (column, entries) in sorted.iter().enumerate() {
            let entries = &entries[span.clone()];
            let size = if let [all] = self.totals[..] {
                let mut lower = 0.0;
                improve(entries, reciprocals, &mut most, |entry| {
                    lower += f64::from(entry.total);
                    (lower * lower, (all - lower) * (all - lower))
                })
            } else {
                self.lower.fill(0.0);
                let (mut below, mut above) = (0.0, squares);
                improve(entries, reciprocals, &mut most, |entry| {
                    let (class, total) = (usize::from(entry.class), f64::from(entry.total));
                    let lower = &mut self.lower[class];
                    below += total * (2.0 * *lower + total);
                    above -= total * (2.0 * (self.totals[class] - *lower) - total);
                    *lower += total;
                    (below, above)
                })
            };
            best = size.map(|size| (column, size)).or(best);
        }
        best
    }
}

/// Raises `most` to what the best split of these entries explains, and says how many lie below it, if it can.
/// `moved` takes each entry to the lower side in turn, and gives each side's sum over classes of the squared total.
/// The `reciprocals` go up to that of all the entries' copies.
#[inline(always)]
fn improve(
    entries: &[Entry],
    reciprocals: &[f64],
    most: &mut f64,
    mut moved: impl FnMut(&Entry) -> (f64, f64),
) -> Option<usize> {
    if is_constant(entries) {
        return None;
    }
    let (count, mut size, mut here, mut best) = (reciprocals.len() - 1, 0, *most, 0);
    for (place, pair) in entries.windows(2).enumerate() {
        let (below, above) = moved(&pair[0]);
        size += usize::from(pair[0].copies);
        // Equal values cannot be parted.
        let left = select_unpredictable(pair[0].rank < pair[1].rank, size, 0);
        let explained = below * reciprocals[left] + above * reciprocals[count - size];
        // Neither needs a branch, which could not be predicted.
        best = if explained > here { place + 1 } else { best };
        here = if explained > here { explained } else { here };
    }
    (best > 0).then(|| {
        *most = here * (1.0 + NOISE);
        best
    })
}
