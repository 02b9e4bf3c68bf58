//! Statistics, tables, plots and exports. `docs/reference/reports.md` describes them for users.
//!
//! A report is made in these steps, which `output.rs` joins:
//!
//! - `load` reads result folders and other programs' files, and sorts their runs into experiments.
//!   `load/experiment.rs` defines the words that all steps use: alternative, group and cell.
//! - `analysis` estimates each metric, and judges each change against the baseline.
//! - `figures` draws the results, and `content` puts them into tables and sentences.
//! - `render` writes that document in a format for people, and `export` writes data for programs.

// A module imports only from those above it.
mod wording;

mod stats;

mod files;

mod load;

mod analysis;

mod figures;

mod content;

mod render;

mod export;

mod output;

mod pasted;

pub use analysis::change::{NEGLIGIBLE, Verdict, checkpoints, runs_needed};
pub use content::document::{Align, Table};
pub use export::{export_flent, export_qlog, export_series, flows, to_csv};
pub use files::write_atomically;
pub use output::{Format, ReportOptions, ResultsReport, plain_text};
pub use pasted::{Needed, Pasted};
pub use stats::Moments;
pub use wording::{count, estimate, series};
