//! A few numbers for each of a category's many levels, along which the predictors tell the levels apart.
//!
//! Each level has a mean of every standardised predictor. The predictor whose means differ most gives the first
//! score, and each later score is the same of what the earlier ones leave (Gram-Schmidt, with pivoting).

use super::{Columns, standardised};
use crate::numeric::{add_scaled, dot};

const MOST_SCORES: usize = 4;

/// By score, that of each row's level. There is at least one.
pub fn scores(classes: &[u32], levels: usize, predictors: &Columns) -> Columns {
    let totals = |values: &[f64]| {
        let mut sums = vec![0.0; levels];
        classes.iter().zip(values).for_each(|(&class, value)| sums[class as usize] += value);
        sums
    };
    let roots: Vec<f64> = totals(&vec![1.0; classes.len()]).iter().map(|size| size.max(1.0).sqrt()).collect();
    // A mean times the root of its size, so that a dot product weighs levels by their rows.
    let weighted = |predictor: &Vec<f64>| {
        totals(&standardised(predictor)).iter().zip(&roots).map(|(sum, root)| sum / root).collect()
    };
    let (mut left, mut found): (Columns, Columns) = (predictors.iter().map(weighted).collect(), Vec::new());
    while found.len() < MOST_SCORES {
        let sizes = left.iter().map(|means| dot(means, means)).enumerate();
        let Some((best, size)) = sizes.max_by(|a, b| a.1.total_cmp(&b.1)).filter(|best| best.1 > 1e-9) else {
            break;
        };
        let score = left.swap_remove(best);
        for other in &mut left {
            let slope = dot(other, &score) / size;
            add_scaled(other, -slope, &score);
        }
        found.push(classes.iter().map(|&class| score[class as usize] / roots[class as usize]).collect());
    }
    if found.is_empty() { vec![classes.iter().map(|&class| f64::from(class)).collect()] } else { found }
}
