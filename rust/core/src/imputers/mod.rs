//! The ways to give a column's gaps new values. An imputer is fitted on rows, and then draws for rows.

mod external;
mod guided;
mod kernel;
mod matching;
mod over_visits;
mod product;
mod term;

mod imputer;
mod method;

pub use external::{Function, Observed};
pub use imputer::{Fit, Gaps, Imputer};
pub use method::Method;
pub use term::{Factor, Target, Term};
