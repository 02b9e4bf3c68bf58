//! Reading what a run stored.

use std::path::{Path, PathBuf};

use serde_json::Value;

/// The folders of the finished runs, by name.
pub fn runs(folder: &Path) -> Vec<PathBuf> {
    let entries = std::fs::read_dir(folder.join("runs")).into_iter().flatten();
    let mut runs: Vec<PathBuf> = entries.map(|entry| entry.unwrap().path()).collect();
    runs.sort();
    runs
}

pub fn summary(run: &Path) -> Value {
    serde_json::from_slice(&std::fs::read(run.join("summary.json")).unwrap()).unwrap()
}

#[track_caller]
pub fn flow<'a>(summary: &'a Value, name: &str) -> &'a Value {
    summary["flows"].as_array().unwrap().iter().find(|flow| flow["flow"] == name).unwrap()
}

#[track_caller]
pub fn number(value: &Value, field: &str) -> f64 {
    value[field].as_f64().unwrap_or_else(|| panic!("no {field} in {value}"))
}

/// The times and values of one column of a series, without its empty cells.
#[track_caller]
pub fn series(file: &Path, column: &str) -> Vec<(f64, f64)> {
    let text = std::fs::read_to_string(file).unwrap();
    let mut rows = text.lines().map(|line| line.split(',').collect::<Vec<_>>());
    let index = rows.next().unwrap().iter().position(|name| *name == column).unwrap();
    rows.filter_map(|row| Some((row[0].parse().unwrap(), row[index].parse().ok()?))).collect()
}
