//! Parameter draws against their exact posteriors, and how walks behave when those move.

mod case;
mod recovery;
mod shrunk;
mod sparse;
