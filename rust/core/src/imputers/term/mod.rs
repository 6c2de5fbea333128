//! The factors of a kernel, as functions of the values being drawn.
//!
//! `target` turns a sampler's points into columns' values. `density` gives a submodel's log-density at
//! them, and `plane` its derivatives.

mod density;
mod plane;
mod target;
#[cfg(test)]
mod tests;

pub use density::{Factor, Term};
pub use plane::Plane;
pub use target::Target;
