//! Parameter draws against their exact posteriors, and how walks behave when those move.

mod case;
mod guided;
mod recovery;
mod shrunk;
mod sparse;
