//! Statistics, tables, plots and exports. `docs/reports.md` describes them for users.
//!
//! `input` merges folders into experiments, `compare` estimates and judges their cells, `section`
//! puts that into a format-neutral `document`, and `render` writes it out.

mod compare;
mod conditions;
mod details;
mod document;
mod expect;
mod experiment;
mod flent;
mod input;
pub mod model;
mod notes;
mod output;
mod overview;
mod page;
mod plot;
mod records;
mod render;
mod sample;
mod section;
mod series;
mod stats;
mod tables;
mod whole;
mod wording;

pub use output::{export_flent, flows, to_csv, write_atomically};
pub use whole::{Format, Options, Report};
