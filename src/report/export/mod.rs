//! Results for other programs: JSON, CSV, Flent files, qlogs and figures.

mod amounts;
mod csv;
mod figures;
mod flent;
mod paths;
mod qlog;
pub mod records;
mod runs;
mod series;

pub use self::csv::to_csv;
pub use figures::write_figures;
pub use paths::write_worst_paths;
pub use runs::{export_flent, export_qlog, flows};
pub use series::export_series;
