//! Ordering many numbers. A radix sort on their rounded values does nearly all of the work.

use super::elementwise::extremes;

/// The `items` in the order of their digits. Ties keep their order.
fn by_digit(items: &[(u32, u32)], bits: u32, digit: impl Fn(u32) -> u32) -> Vec<(u32, u32)> {
    let (mut ordered, mut starts) = (vec![(0, 0); items.len()], vec![0u32; 1 << bits]);
    items.iter().for_each(|&(key, _)| starts[digit(key) as usize] += 1);
    let mut total = 0;
    for start in &mut starts {
        (*start, total) = (total, total + *start);
    }
    for &item in items {
        let next = &mut starts[digit(item.0) as usize];
        ordered[*next as usize] = item;
        *next += 1;
    }
    ordered
}

/// The positions of finite `values`, from the lowest value up.
pub fn order(values: &[f64]) -> Vec<u32> {
    // A key has two digits of this many bits.
    let ((low, high), bits) = (extremes(values), (values.len().max(1).ilog2() / 2 + 4).min(15));
    let (keys_per_unit, last) = (f64::from(1 << (2 * bits)) / (high - low), (1 << (2 * bits)) - 1);
    let key = |value: f64| (((value - low) * keys_per_unit) as u32).min(last);
    let keyed: Vec<(u32, u32)> =
        values.iter().enumerate().map(|(i, &value)| (key(value), i as u32)).collect();
    let mut keyed = by_digit(&by_digit(&keyed, bits, |key| key & ((1 << bits) - 1)), bits, |key| key >> bits);
    for alike in keyed.chunk_by_mut(|a, b| a.0 == b.0).filter(|alike| alike.len() > 1) {
        alike.sort_by(|a, b| values[a.1 as usize].total_cmp(&values[b.1 as usize]));
    }
    keyed.iter().map(|&(_, position)| position).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #[test]
        fn it_matches_a_stable_sort(
            values in prop::collection::vec(prop_oneof![-1.0..1.0, Just(0.5), -1e-9..1e-9, -1e307..1e307], 0..300),
            scale in prop_oneof![Just(1.0), Just(17.0), Just(1e-310)],
        ) {
            let values: Vec<f64> = values.iter().map(|value| value * scale + 0.0).collect();
            let mut expected: Vec<u32> = (0..values.len() as u32).collect();
            expected.sort_by(|&a, &b| values[a as usize].total_cmp(&values[b as usize]));
            prop_assert_eq!(order(&values), expected);
        }
    }
}
