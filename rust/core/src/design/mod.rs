//! Compiled formulas: column values in, design rows out.

mod definitions;
mod expr;
mod feature;
mod groups;
mod sample;
mod table;
#[cfg(test)]
mod tests;
mod written;

pub use definitions::Definitions;
pub use expr::{Binary, Expr};
pub use feature::Feature;
pub use groups::Groups;
pub use sample::Sample;
pub use table::{Points, Rows, Table, is_large};
