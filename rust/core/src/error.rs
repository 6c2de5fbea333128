//! Why a fit or a chain cannot go on. The front end words the message.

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

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    pub cause: Cause,
    /// The label of the regression at fault.
    pub label: String,
}

pub type Result<T> = std::result::Result<T, Error>;

impl Cause {
    pub fn at(self, label: &str) -> Error {
        Error { cause: self, label: label.to_owned() }
    }
}
