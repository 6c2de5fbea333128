//! Exact draws of a value that has a few possible levels.
//!
//! The target is `P(level) = softmax(log_weights)`. Each cell draws one uniform, and takes the first level
//! at which the cumulative probability exceeds it. The draw ignores the current value, so it is a Gibbs step.

use crate::numeric::elementwise::{apply, softmax};
use crate::numeric::random::{Stream, uniform};

/// `log_weights` holds every cell's weight for the first level, then for the second, and so on.
/// Returns each cell's level, or `None` if some cell has no possible level.
pub fn draw(mut log_weights: Vec<f64>, cells: usize, stream: &mut Stream) -> Option<Vec<usize>> {
    apply(&mut log_weights, |weight| if weight.is_nan() { f64::NEG_INFINITY } else { weight });
    if softmax(&mut log_weights, cells).iter().any(|normaliser| !normaliser.is_finite()) {
        return None;
    }
    let probabilities = log_weights;
    let mut remainders: Vec<f64> = (0..cells).map(|_| uniform(stream)).collect();
    let mut levels = vec![0; cells];
    // The last level takes whatever the others leave.
    for of_level in probabilities[..probabilities.len() - cells].chunks(cells.max(1)) {
        for ((level, remainder), probability) in levels.iter_mut().zip(&mut remainders).zip(of_level) {
            *remainder -= probability;
            *level += usize::from(*remainder >= 0.0);
        }
    }
    Some(levels)
}
