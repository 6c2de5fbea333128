//! Sums over intervals of positions that use additions alone.
//!
//! The difference of two running totals loses every digit of a small part that follows a large one.
//! A segment tree does not: an interval is the union of a few of its nodes. With `n` positions, node
//! `n + i` is position `i`, and node `k` covers nodes `2k` and `2k + 1`.

use std::ops::Range;

use super::add_scaled;

/// Visits the nodes whose union is `interval`, among `size` positions.
#[inline(always)]
fn each_node(size: usize, interval: Range<usize>, mut visit: impl FnMut(usize)) {
    let (mut low, mut high) = (interval.start + size, interval.end + size);
    while low < high {
        if low % 2 == 1 {
            visit(low);
        }
        if high % 2 == 1 {
            visit(high - 1);
        }
        (low, high) = (low.div_ceil(2), high / 2);
    }
}

/// Gives the sum of some values over any interval.
pub struct IntervalSums(Vec<f64>);

impl IntervalSums {
    /// For these values, one at each position.
    pub fn new(values: &[f64]) -> Self {
        let mut nodes = [values, values].concat();
        for node in (1..values.len()).rev() {
            nodes[node] = nodes[2 * node] + nodes[2 * node + 1];
        }
        Self(nodes)
    }

    /// The sum of the values at these positions; zero if there are none.
    #[inline]
    pub fn over(&self, interval: Range<usize>) -> f64 {
        let mut total = 0.0;
        each_node(self.0.len() / 2, interval, |node| total += self.0[node]);
        total
    }
}

/// Gives, at each position, the sum of the vectors whose intervals cover it.
pub struct Coverage {
    size: usize,
    width: usize,
    nodes: Vec<f64>,
}

impl Coverage {
    /// For `size` positions and vectors of length `width`.
    pub fn new(size: usize, width: usize) -> Self {
        Self { size, width, nodes: vec![0.0; 2 * size * width] }
    }

    /// Adds `vector` at every position of `interval`.
    #[inline]
    pub fn add(&mut self, interval: Range<usize>, vector: &[f64]) {
        let Self { size, width, nodes } = self;
        each_node(*size, interval, |node| add_scaled(&mut nodes[node * *width..][..*width], 1.0, vector));
    }

    /// The sums, one position after another.
    pub fn totals(mut self) -> Vec<f64> {
        for node in 2..2 * self.size {
            let (earlier, later) = self.nodes.split_at_mut(node * self.width);
            add_scaled(&mut later[..self.width], 1.0, &earlier[node / 2 * self.width..]);
        }
        self.nodes.split_off(self.size * self.width)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_parts_survive_beside_huge_ones() {
        for size in 1..14 {
            // Powers of two, so that each sum without the huge value is exact.
            let value = |i: usize| if i == 0 { 1e300 } else { f64::from(1 << i) };
            let sums = IntervalSums::new(&Vec::from_iter((0..size).map(value)));
            for (low, high) in (0..size).flat_map(|low| (low..=size).map(move |high| (low, high))) {
                assert_eq!(sums.over(low..high), (low..high).map(value).sum::<f64>());
                let mut coverage = Coverage::new(size, 2);
                coverage.add(low..high, &[1e300, 0.0]);
                coverage.add(0..size, &[1.0, 2.0]);
                let expected = |i| [if (low..high).contains(&i) { 1e300 } else { 1.0 }, 2.0];
                assert_eq!(coverage.totals(), Vec::from_iter((0..size).flat_map(expected)));
            }
        }
    }
}
