//! Reading result folders and Flent files, and merging them into experiments.

pub mod conditions;
pub mod experiment;
pub mod flent;
mod search;
pub mod series;

pub use search::load;
