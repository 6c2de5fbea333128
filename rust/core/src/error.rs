//! Why a fit or a chain cannot go on. The front end words the message.

/// What went wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The caller asked the workers to stop.
    Interrupted,
    /// A regression has no rows to be fitted to.
    NoRows,
    /// A likelihood is infinite or undefined at its starting point.
    NotFinite,
    /// A kernel gives no value a positive density.
    NoSupport,
}

/// A cause, and where it arose.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub cause: Cause,
    /// The label of the regression at fault.
    pub label: String,
}

/// The result of anything that the data can make fail.
pub type Result<T> = std::result::Result<T, Error>;

impl Cause {
    /// The error of the regression with this label, which is empty if none is at fault.
    pub fn at(self, label: &str) -> Error {
        Error { cause: self, label: label.to_owned() }
    }
}
