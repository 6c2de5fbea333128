//! The submodel: a family with its response and features, a prior, and a form in which it is saved.

mod prior;
mod regression;
mod storing;

#[cfg(test)]
pub(crate) mod tests;

pub use regression::Regression;
