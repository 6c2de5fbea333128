//! All of lacunar's arithmetic on rows. Each module uses only those listed before it.

pub mod error;

pub mod numeric;

pub mod design;

pub mod families;

pub mod submodel;

pub mod posterior;

pub mod models;

pub mod samplers;

pub mod imputers;

pub mod chains;

pub mod scan;

pub mod prediction;

#[cfg(test)]
mod testing;
