//! Exact draws of a value that has a few possible levels.

use crate::numeric::elementwise::{apply, softmax};
use crate::numeric::random::{Stream, uniform};

/// `log_weights` holds every cell's weight for the first level, then for the second, and so on.
/// Returns each cell's level, or `None` if some cell has no possible level.
pub fn draw(mut log_weights: Vec<f64>, cells: usize, stream: &mut Stream) -> Option<Vec<usize>> {
    apply(&mut log_weights, |weight| if weight.is_nan() { f64::NEG_INFINITY } else { weight });
    if softmax(&mut log_weights, cells).iter().any(|normaliser| !normaliser.is_finite()) {
        return None;
    }
    let mut left: Vec<f64> = (0..cells).map(|_| uniform(stream)).collect();
    let mut levels = vec![0; cells];
    for shares in log_weights[..log_weights.len() - cells].chunks(cells.max(1)) {
        for ((level, left), share) in levels.iter_mut().zip(&mut left).zip(shares) {
            *left -= share;
            *level += usize::from(*left >= 0.0);
        }
    }
    Some(levels)
}
