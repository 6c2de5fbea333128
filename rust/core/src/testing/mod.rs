//! What the tests of several modules share.

pub mod cox;
pub mod differences;
pub mod simulated;
