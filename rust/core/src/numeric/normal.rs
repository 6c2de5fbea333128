//! The standard normal distribution on an interval.

use std::f64::consts::{SQRT_2, TAU};

use super::random::{Stream, exponential, fill_normal, standard_normal, uniform};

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
            let rate = low / 2.0 + (low.min(1e150).powi(2) / 4.0 + 1.0).sqrt().max(low / 2.0);
            let x = low + exponential(stream) / rate;
            (x, -(x - rate).powi(2) / 2.0)
        };
        if low <= x && x <= high && (log_ratio == 0.0 || -exponential(stream) < log_ratio) {
            return x;
        }
    }
}

/// Replaces each bound by an exact draw from above it.
pub fn draw_above(bounds: &mut [f64], stream: &mut Stream) {
    let (mut waiting, mut tries): (Vec<u32>, _) =
        ((0..bounds.len() as u32).collect(), vec![0.0; bounds.len()]);
    // Plain draws settle most of them, in rounds without branches. Above zero only a draw's size matters.
    for _ in 0..2 {
        fill_normal(&mut tries[..waiting.len()], stream);
        let mut left = 0;
        for (place, &x) in tries[..waiting.len()].iter().enumerate() {
            let (cell, low) = (waiting[place], bounds[waiting[place] as usize]);
            let x = x.abs().copysign(x.max(low));
            bounds[cell as usize] = x.max(low);
            waiting[left] = cell;
            left += usize::from(x <= low);
        }
        waiting.truncate(left);
    }
    waiting
        .iter()
        .for_each(|&cell| bounds[cell as usize] = draw_between(bounds[cell as usize], f64::INFINITY, stream));
}

/// The value below which this share lies. Newton's steps from zero approach it from one side.
pub fn quantile(share: f64) -> f64 {
    let step = |x: f64| (share - libm::erfc(-x / SQRT_2) / 2.0) * TAU.sqrt() * (x * x / 2.0).exp();
    (0..100)
        .try_fold(0.0, |x, _| match step(x) {
            step if step.abs() < 1e-12 => Err(x),
            step => Ok(x + step),
        })
        .unwrap_or_else(|x| x)
}
