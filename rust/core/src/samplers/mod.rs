//! Draws from a kernel, for many cells at once. Nothing here knows which model a kernel came from.
//!
//! A cell is one value to be drawn, or one subject's vector of random effects. Cells are independent
//! given everything else, so a sampler treats them side by side. A point is a cell's value.

pub mod counts;
pub mod donors;
pub mod enumeration;
pub mod envelope;
pub mod interweaving;
pub mod kernel;
pub mod proposal;
pub mod rejection;
pub mod slice;

#[cfg(test)]
mod tests;
