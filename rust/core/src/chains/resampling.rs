//! A bootstrap sample as a table of its own, in which each copy of a row can be imputed differently.

use serde::Deserialize;

use crate::numeric::gather;
use crate::numeric::random::{Stream, below};

/// What is drawn with replacement. Every `usize` is a column's number, and codes count from zero.
#[derive(Deserialize)]
pub struct Resampling {
    /// The codes of the independent units; rows when absent.
    units: Option<usize>,
    /// The codes of the strata, within each of which units are drawn.
    strata: Option<usize>,
    /// Sampling weights. With them, a stratum of `n` units gives `n - 1`, each `n / (n - 1)` times as heavy.
    /// Otherwise a stratum of two would show half its variance (Rao and Wu 1988).
    rescaled: Option<usize>,
    groupings: Vec<Grouping>,
    /// For the jackknife: a sample has every unit once, but the one with its own number.
    #[serde(default)]
    leaves_one_out: bool,
}

/// A column of codes, and the columns that follow from it.
#[derive(Deserialize)]
struct Grouping {
    codes: usize,
    /// Whether each group lies within a unit. Each copy of it is then a group of its own.
    nested: bool,
    /// One on each group's first row.
    first: Option<usize>,
    /// The number of rows in each row's group.
    size: Option<usize>,
}

/// The copies of a row are side by side, so rows keep their order.
pub struct Resample {
    /// The row of the data that each repeats.
    pub rows: Vec<u32>,
    pub columns: Vec<Vec<f64>>,
}

impl Resampling {
    /// The sample of the `columns` that has this `number`.
    pub fn draw(&self, columns: &[&[f64]], number: usize, stream: &mut Stream) -> Resample {
        let length = columns.first().map_or(0, |column| column.len());
        let unit = |row: usize| self.units.map_or(row, |codes| columns[codes][row] as usize);
        let stratum = |row: usize| self.strata.map_or(0, |codes| columns[codes][row] as usize);
        let mut by_stratum = vec![Vec::new(); (0..length).map(stratum).max().map_or(0, |last| last + 1)];
        let mut is_listed = vec![false; length];
        for row in 0..length {
            if !std::mem::replace(&mut is_listed[unit(row)], true) {
                by_stratum[stratum(row)].push(unit(row));
            }
        }
        let draws = |units: &[usize]| units.len().saturating_sub(self.rescaled.is_some().into());
        let mut times_drawn = vec![0; length];
        for units in &by_stratum {
            if self.leaves_one_out {
                units.iter().for_each(|&unit| times_drawn[unit] = usize::from(unit != number));
            } else {
                (0..draws(units)).for_each(|_| times_drawn[units[below(units.len(), stream)]] += 1);
            }
        }
        let copies_of = |row: usize| (0..times_drawn[unit(row)]).map(move |copy| (row as u32, copy));
        let (rows, copies): (Vec<u32>, Vec<usize>) = (0..length).flat_map(copies_of).unzip();

        let mut columns: Vec<Vec<f64>> = columns.iter().map(|column| gather(column, &rows)).collect();
        if let Some(weights) = self.rescaled {
            for (weight, &row) in columns[weights].iter_mut().zip(&rows) {
                let units = &by_stratum[stratum(row as usize)];
                *weight *= units.len() as f64 / draws(units) as f64;
            }
        }
        self.groupings.iter().for_each(|grouping| grouping.renumber(&copies, &mut columns));
        Resample { rows, columns }
    }
}

impl Grouping {
    /// Gives the groups that were drawn codes from zero up. `copies` says which copy of its row each is.
    fn renumber(&self, copies: &[usize], columns: &mut [Vec<f64>]) {
        let key = |(&code, &copy): (&f64, &usize)| (code as usize, if self.nested { copy } else { 0 });
        let keys: Vec<(usize, usize)> = columns[self.codes].iter().zip(copies).map(key).collect();
        let mut distinct = keys.clone();
        distinct.sort_unstable();
        distinct.dedup();
        let codes: Vec<usize> =
            keys.iter().map(|key| distinct.partition_point(|other| other < key)).collect();
        let mut sizes = vec![0.0; distinct.len()];
        for (row, &code) in codes.iter().enumerate() {
            columns[self.codes][row] = code as f64;
            if let Some(first) = self.first {
                columns[first][row] = f64::from(u8::from(sizes[code] == 0.0));
            }
            sizes[code] += 1.0;
        }
        if let Some(size) = self.size {
            columns[size] = codes.iter().map(|&code| sizes[code]).collect();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::numeric::random::stream;

    #[test]
    fn a_stratum_keeps_its_weight_and_each_copy_of_a_cluster_is_a_cluster() {
        let clusters = [0.0, 0.0, 1.0, 1.0, 2.0, 2.0, 3.0, 3.0, 4.0, 4.0];
        let strata = clusters.map(|cluster| f64::from(u8::from(cluster > 1.0)));
        let ones = [1.0; 10];
        let text = r#"{"units": 0, "strata": 1, "rescaled": 2, "groupings": [
            {"codes": 0, "nested": true, "first": 3}, {"codes": 1, "nested": false, "size": 4}]}"#;
        let resampling: Resampling = serde_json::from_str(text).unwrap();
        for seed in 0..20 {
            let columns = [&clusters[..], &strata, &ones, &ones, &ones];
            let Resample { columns, .. } = resampling.draw(&columns, 0, &mut stream(seed, &[]));
            assert_eq!(columns[1], [0.0, 0.0, 1.0, 1.0, 1.0, 1.0]);
            assert_eq!(columns[2], [2.0, 2.0, 1.5, 1.5, 1.5, 1.5]);
            assert_eq!(columns[4], [2.0, 2.0, 4.0, 4.0, 4.0, 4.0]);
            for code in [0.0, 1.0, 2.0] {
                let firsts = (0..6).filter(|&row| columns[0][row] == code).map(|row| columns[3][row]);
                assert_eq!(firsts.collect::<Vec<_>>(), [1.0, 0.0]);
            }
        }
    }
}
