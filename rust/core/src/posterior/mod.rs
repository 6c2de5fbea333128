//! Drawing a submodel's parameters in a sweep. `draws` picks the way, and each other file is one.

mod draws;
mod over_visits;
mod perturbation;
mod ridge;
mod roots;
mod shrinkage;
mod walk;

pub use draws::{Draw, Memory};
pub use walk::Guide;
