//! A vector of `f64` with arithmetic operators, and the choice of instruction set at run time.

use std::ops::{Add, Div, Mul, Neg, Sub};
use std::sync::LazyLock;

use pulp::{Arch, Simd};

/// The levels that this processor can run, best first.
pub(super) fn levels() -> Vec<(&'static str, Arch)> {
    let candidates = [
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V4::try_new().map(|simd| ("avx512", Arch::V4(simd))),
        #[cfg(target_arch = "x86_64")]
        pulp::x86::V3::try_new().map(|simd| ("avx2", Arch::V3(simd))),
        #[cfg(target_arch = "aarch64")]
        pulp::aarch64::Neon::try_new().map(|simd| ("neon", Arch::Neon(simd))),
        Some(("scalar", Arch::Scalar)),
    ];
    candidates.into_iter().flatten().collect()
}

static CHOSEN: LazyLock<(&str, Arch)> = LazyLock::new(|| {
    let levels = levels();
    let wanted = std::env::var("LACUNAR_SIMD").unwrap_or_default();
    *levels.iter().find(|(name, _)| *name == wanted).unwrap_or(&levels[0])
});

/// The instruction set in use: the best one, unless `LACUNAR_SIMD` names another.
pub fn level_name() -> &'static str {
    CHOSEN.0
}

/// The instruction set for which kernels are dispatched.
#[inline]
pub(super) fn level() -> Arch {
    #[cfg(test)]
    if let Some(forced) = FORCED.get() {
        return forced;
    }
    CHOSEN.1
}

#[cfg(test)]
thread_local!(static FORCED: std::cell::Cell<Option<Arch>> = const { std::cell::Cell::new(None) });

/// Runs `check` under each instruction set that this processor has.
#[cfg(test)]
pub(super) fn at_every_level(check: impl Fn()) {
    for (_, level) in levels() {
        FORCED.set(Some(level));
        check();
    }
    FORCED.set(None);
}

/// The bound makes the closure a true `FnOnce`. Any other is called through a shim that is not
/// inlined, which turns every instruction into a function call.
#[inline(always)]
pub(super) fn enabled<T>(simd: impl Simd, body: impl FnOnce() -> T) -> T {
    simd.vectorize(body)
}

/// Calls a kernel, whose first argument is the instruction set, compiled for the level in use.
macro_rules! dispatch {
    ($kernel:ident($($argument:expr),*)) => {
        match $crate::numeric::lanes::level() {
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V4(simd) => {
                $crate::numeric::lanes::enabled(simd, #[inline(always)] || $kernel(simd, $($argument),*))
            }
            #[cfg(target_arch = "x86_64")]
            pulp::Arch::V3(simd) => {
                $crate::numeric::lanes::enabled(simd, #[inline(always)] || $kernel(simd, $($argument),*))
            }
            #[cfg(target_arch = "aarch64")]
            pulp::Arch::Neon(simd) => {
                $crate::numeric::lanes::enabled(simd, #[inline(always)] || $kernel(simd, $($argument),*))
            }
            _ => $kernel(pulp::Scalar, $($argument),*),
        }
    };
}

/// Runs a plain loop compiled for the level in use. The closure must be `#[inline(always)]`.
#[inline(always)]
pub fn wide<T>(body: impl FnOnce() -> T) -> T {
    level().dispatch(body)
}

/// Aligned, because one that is spilled across a page boundary stalls its whole loop.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Lanes<S: Simd> {
    pub simd: S,
    pub raw: S::f64s,
}

impl<S: Simd> Lanes<S> {
    /// `value` in every lane.
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self { simd, raw: simd.splat_f64s(value) }
    }

    /// The first values of a slice; lanes past its end are zero.
    #[inline(always)]
    pub fn load(simd: S, values: &[f64]) -> Self {
        let raw = match S::as_simd_f64s(values).0.first() {
            Some(&whole) => whole,
            None => simd.partial_load_f64s(values),
        };
        Self { simd, raw }
    }

    /// Writes as many lanes as fit.
    #[inline(always)]
    pub fn store(self, values: &mut [f64]) {
        match S::as_mut_simd_f64s(values).0.first_mut() {
            Some(whole) => *whole = self.raw,
            None => self.simd.partial_store_f64s(values, self.raw),
        }
    }

    /// Other values, under the same instruction set.
    #[inline(always)]
    pub fn with(self, raw: S::f64s) -> Self {
        Self { simd: self.simd, raw }
    }

    /// `value` in every lane, under the same instruction set.
    #[inline(always)]
    pub fn constant(self, value: f64) -> Self {
        Self::splat(self.simd, value)
    }

    /// `self * factor + term`, fused where the processor can.
    #[inline(always)]
    pub fn mul_add(self, factor: Self, term: Self) -> Self {
        self.with(self.simd.mul_add_e_f64s(self.raw, factor.raw, term.raw))
    }

    /// Each lane's absolute value.
    #[inline(always)]
    pub fn abs(self) -> Self {
        self.with(self.simd.abs_f64s(self.raw))
    }

    /// `then` in the lanes below `limit`, and `otherwise` in the rest, NaN included.
    #[inline(always)]
    pub fn if_below(self, limit: f64, then: Self, otherwise: Self) -> Self {
        let below = self.simd.less_than_f64s(self.raw, self.constant(limit).raw);
        self.with(self.simd.select_f64s(below, then.raw, otherwise.raw))
    }

    /// The polynomial with these coefficients, highest power first.
    #[inline(always)]
    pub fn polynomial<const N: usize>(self, coefficients: [f64; N]) -> Self {
        let mut total = self.constant(coefficients[0]);
        for &coefficient in &coefficients[1..] {
            total = total.mul_add(self, self.constant(coefficient));
        }
        total
    }

    /// The sum across the lanes.
    #[inline(always)]
    pub fn sum(self) -> f64 {
        self.simd.reduce_sum_f64s(self.raw)
    }
}

macro_rules! operator {
    ($operator:ident, $method:ident, $instruction:ident) => {
        impl<S: Simd> $operator for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.with(self.simd.$instruction(self.raw, other.raw))
            }
        }

        impl<S: Simd> $operator<f64> for Lanes<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                self.$method(self.constant(other))
            }
        }
    };
}

operator!(Add, add, add_f64s);
operator!(Sub, sub, sub_f64s);
operator!(Mul, mul, mul_f64s);
operator!(Div, div, div_f64s);

impl<S: Simd> Neg for Lanes<S> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        self.with(self.simd.neg_f64s(self.raw))
    }
}
