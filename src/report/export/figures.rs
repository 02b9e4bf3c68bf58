//! Figures as files of their own.

use std::fs;
use std::path::Path;

use crate::error::{Context, Result};
use crate::report::figures::{Figures, SIGNATURE};
use crate::report::files::{Names, write_atomically};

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
    for path in fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()) {
        let name = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".svg"));
        let is_ours = || fs::read(&path).is_ok_and(|svg| svg.starts_with(SIGNATURE.as_bytes()));
        if name.is_some_and(|name| !names.0.contains(name)) && is_ours() {
            fs::remove_file(&path).or_failed(format!("cannot remove {}", path.display()))?;
        }
    }
    Ok(())
}
