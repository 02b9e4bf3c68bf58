//! Statistics, tables, plots and exports. `docs/reference/reports.md` describes them for users.
//!
//! `load` merges folders into experiments, and `analysis` estimates and judges their cells.
//! `figures` draws that and `content` words it, and `render` writes the document in a format.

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
pub use output::{Format, Options, Report, plain_text};
pub use pasted::{Needed, Pasted};
pub use stats::Moments;
pub use wording::{count, estimate, series};
