//! Reading result folders, Flent files, qlogs and captures, and merging them into experiments.

pub mod conditions;
pub mod experiment;
pub mod flent;
mod folders;
mod input;
mod merge;
pub mod packets;
pub mod pauses;
pub mod qlog;
mod real;
mod search;
pub mod series;

pub use search::{load, load_side_by_side};
