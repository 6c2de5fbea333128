//! What the tests of several modules share.

pub mod cox;
pub mod differences;
pub mod flexible;
pub mod quadrature;
pub mod shares;
pub mod simulated;
