//! The standard normal distribution on an interval.

use super::random::{Stream, exponential, standard_normal, uniform};

/// An exact draw from `(low, high)`, in bounded expected time however far out it lies
/// (Robert 1995).
#[inline]
pub fn draw_between(low: f64, high: f64, stream: &mut Stream) -> f64 {
    if low.is_nan() || high.is_nan() || low >= high {
        return low;
    }
    if low + high < 0.0 {
        return -draw_between(-high, -low, stream);
    }
    let nearest = low.max(0.0);
    let flat = (high - nearest) * (high + nearest) < 2.0;
    loop {
        let (x, log_ratio) = if flat {
            let x = low + (high - low) * uniform(stream);
            (x, (nearest - x) * (nearest + x) / 2.0)
        } else if low < 0.0 {
            (standard_normal(stream), 0.0)
        } else {
            let rate = low / 2.0 + (low / 2.0).hypot(1.0);
            let x = low + exponential(stream) / rate;
            (x, -(x - rate).powi(2) / 2.0)
        };
        if low <= x && x <= high && (log_ratio == 0.0 || -exponential(stream) < log_ratio) {
            return x;
        }
    }
}
