//! Flent's data files: gzipped JSON of version 4, as Flent 2 writes and plots it.

mod data;
mod file;
mod flows;
pub mod keys;
mod read;

pub use read::Flent;
