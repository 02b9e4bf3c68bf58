//! Reading result folders, Flent files and qlogs, and merging them into experiments.

pub mod conditions;
pub mod experiment;
pub mod flent;
mod input;
pub mod pauses;
pub mod qlog;
mod search;
pub mod series;

pub use search::load;
