//! A regression or classification tree (Breiman et al. 1984), grown until its leaves are too small to split.

use std::ops::Range;

use crate::numeric::random::{Stream, below};

/// The fewest rows in a leaf.
const LEAF: u32 = 5;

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

/// A row, in the order of one column.
#[derive(Clone, Copy, Default)]
struct Entry {
    value: f64,
    /// Its amount times its copies.
    total: f64,
    row: u32,
    class: u32,
    copies: u32,
}

impl Tree {
    /// `orders` has all rows in the order of each column. There must be a column, and a row with copies.
    pub fn grow(columns: &[&[f64]], orders: Vec<Vec<u32>>, outcomes: Outcomes) -> Self {
        let Outcomes { classes, amounts, copies } = outcomes;
        let entries = |(column, order): (&&[f64], Vec<u32>)| {
            let entry = |row: u32| {
                let i = row as usize;
                let total = amounts[i] * f64::from(copies[i]);
                Entry { value: column[i], total, row, class: classes[i], copies: copies[i] }
            };
            order.into_iter().filter(|&row| copies[row as usize] > 0).map(entry).collect()
        };
        let mut sorted: Vec<Vec<Entry>> = columns.iter().zip(orders).map(entries).collect();
        let count = sorted[0].len();
        let mut search = Search::new(classes.iter().max().map_or(1, |&last| last as usize + 1));
        let (mut is_lower, mut spare) = (vec![false; classes.len()], vec![Entry::default(); count]);
        let (mut nodes, mut pending) = (vec![Node { span: 0..count, split: None }], vec![0]);

        while let Some(node) = pending.pop() {
            let span = nodes[node].span.clone();
            let Some((column, size)) = search.best(&sorted, span.clone()) else { continue };
            let (lower, upper) = sorted[column][span.clone()].split_at(size);
            lower.iter().for_each(|entry| is_lower[entry.row as usize] = true);
            upper.iter().for_each(|entry| is_lower[entry.row as usize] = false);
            let (last, next) = (lower[size - 1].value, upper[0].value);
            // Between neighbouring numbers, the middle may round up.
            let threshold = Some(last.midpoint(next)).filter(|&middle| middle < next).unwrap_or(last);
            for (_, entries) in sorted.iter_mut().enumerate().filter(|(other, _)| *other != column) {
                partition(&mut entries[span.clone()], &is_lower, &mut spare);
            }
            nodes[node].split = Some(Split { column, threshold, lower: nodes.len() });
            pending.extend([nodes.len() + 1, nodes.len()]);
            let middle = span.start + size;
            nodes.extend([span.start..middle, middle..span.end].map(|span| Node { span, split: None }));
        }
        let mut before = vec![0];
        sorted[0].iter().for_each(|entry| before.push(before[before.len() - 1] + entry.copies));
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
}

impl Search {
    fn new(classes: usize) -> Self {
        Self { totals: vec![0.0; classes], lower: vec![0.0; classes] }
    }

    /// The column whose split explains the most, and how many entries lie below it; if any explains something.
    fn best(&mut self, sorted: &[Vec<Entry>], span: Range<usize>) -> Option<(usize, usize)> {
        self.totals.fill(0.0);
        let mut count = 0;
        for entry in &sorted[0][span.clone()] {
            self.totals[entry.class as usize] += entry.total;
            count += entry.copies;
        }
        if count < 2 * LEAF {
            return None;
        }
        let squares: f64 = self.totals.iter().map(|total| total * total).sum();
        let (mut most, mut best) = (squares / f64::from(count) * (1.0 + 1e-12) + 1e-12, None);
        for (column, entries) in sorted.iter().enumerate() {
            self.lower.fill(0.0);
            // The sum over classes of the squared total, on each side.
            let (mut below, mut above, mut size) = (0.0, squares, 0);
            for (place, pair) in entries[span.clone()].windows(2).enumerate() {
                let Entry { value, total, class, copies, .. } = pair[0];
                let lower = &mut self.lower[class as usize];
                below += total * (2.0 * *lower + total);
                above -= total * (2.0 * (self.totals[class as usize] - *lower) - total);
                (*lower, size) = (*lower + total, size + copies);
                let (left, right) = (f64::from(size), f64::from(count - size));
                // The explained sum of squares is below / left + above / right. This compares it with no division.
                let is_better = below * right + above * left > most * left * right;
                if is_better & (size >= LEAF) & (count - size >= LEAF) & (value < pair[1].value) {
                    (most, best) =
                        ((below / left + above / right) * (1.0 + 1e-12), Some((column, place + 1)));
                }
            }
        }
        best
    }
}
