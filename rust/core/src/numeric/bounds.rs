//! A closed interval, either end of which may be infinite.

use serde::Deserialize;

/// Written as a pair, with null for an open end.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(from = "(Option<f64>, Option<f64>)")]
pub struct Bounds {
    pub low: f64,
    pub high: f64,
}

impl Bounds {
    /// The whole line.
    pub const NONE: Self = Self { low: f64::NEG_INFINITY, high: f64::INFINITY };

    /// Whether the value is within the bounds or on one. NaN is not.
    pub fn contains(self, value: f64) -> bool {
        self.low <= value && value <= self.high
    }

    /// The value, or the bound that it is beyond. NaN stays.
    pub fn nearest(self, value: f64) -> f64 {
        if value < self.low {
            self.low
        } else if value > self.high {
            self.high
        } else {
            value
        }
    }

    /// The part that both have.
    pub fn within(self, other: Self) -> Self {
        Self { low: self.low.max(other.low), high: self.high.min(other.high) }
    }
}

impl From<(Option<f64>, Option<f64>)> for Bounds {
    fn from((low, high): (Option<f64>, Option<f64>)) -> Self {
        Self { low: low.unwrap_or(Self::NONE.low), high: high.unwrap_or(Self::NONE.high) }
    }
}
