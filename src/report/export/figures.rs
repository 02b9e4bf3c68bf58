//! Figures as files of their own.

use std::path::Path;

use crate::error::Result;
use crate::report::figures::{Figures, SIGNATURE};
use crate::report::files::{Names, remove_stale, write_atomically};

/// Writes each experiment's figures under its prefix, and removes those of an earlier report that
/// are no longer among them.
pub fn write_figures(folder: &Path, all: &[(&str, &Figures)]) -> Result<()> {
    let mut names = Names::default();
    for (prefix, figures) in all {
        for figure in figures.all() {
            let parts = [*prefix].into_iter().chain(figure.name.iter().map(String::as_str));
            let name = names.unique(&parts.collect::<Vec<_>>());
            write_atomically(&folder.join(name + ".svg"), figure.svg.as_bytes())?;
        }
    }
    remove_stale(folder, ".svg", SIGNATURE, &names)
}
