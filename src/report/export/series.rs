//! All time series as one tidy table, with a row for each value. It is written as it is read.

use std::io::Write;
use std::path::PathBuf;

use indexmap::IndexSet;
use serde_json::{Map, Value, json};

use super::amounts;
use super::csv::{field, text};
use super::records::flatten;
use crate::error::{Context, Error, Result};
use crate::evidence::Choice;
use crate::report::load::experiment::{Experiment, Run};
use crate::report::load::load;
use crate::report::load::series::{Samples, open};

const WRITE: &str = "cannot write the series";
/// The columns after those that name the run.
const VALUE_COLUMNS: [&str; 7] =
    ["flow", "queue", "source", "connection", "t_ms", "series", "value"];

/// One value of one series.
struct SeriesValue<'a> {
    flow: &'a str,
    queue: &'a str,
    source: &'a str,
    connection: &'a str,
    t_ms: &'a str,
    series: &'a str,
    value: &'a str,
}

/// Writes CSV with the series of these names, or with all if none is named.
pub fn export_series(
    paths: &[PathBuf],
    choice: &Choice,
    wanted: &[String],
    out: impl Write,
) -> Result<()> {
    let experiments = load(paths, choice)?;
    let runs = Vec::from_iter(experiments.iter().flat_map(labelled_runs));
    let names: IndexSet<&String> = runs.iter().flat_map(|(labels, _)| labels.keys()).collect();
    let mut writer = csv::Writer::from_writer(out);
    let header = names.iter().map(|name| text(name)).chain(VALUE_COLUMNS.map(String::from));
    writer.write_record(header).or_failed(WRITE)?;

    let mut known = IndexSet::new();
    for (labels, run) in &runs {
        let labels =
            Vec::from_iter(names.iter().map(|&name| labels.get(name).map_or(String::new(), field)));
        let mut write = |row: SeriesValue<'_>| {
            let SeriesValue { flow, queue, source, connection, t_ms, series, value } = row;
            if !known.contains(series) {
                known.insert(series.to_owned());
            }
            if !wanted.is_empty() && !wanted.iter().any(|name| name == series) {
                return Ok(());
            }
            let fields = [flow, queue, source, connection, t_ms, series, value];
            writer.write_record(labels.iter().map(String::as_str).chain(fields)).or_failed(WRITE)
        };
        match run.samples {
            Samples::Folder => read_files(run, &mut write)?,
            Samples::File(_) | Samples::Kept(_) => read_curves(run, &mut write)?,
        }
    }
    writer.flush().or_failed(WRITE)?;
    match wanted.iter().find(|name| !known.contains(*name)) {
        Some(name) => {
            Err(Error::input(format!("no run has a series `{name}`")).suggest(name, known))
        }
        None => Ok(()),
    }
}

/// Each run with the fields that tell it from the others.
fn labelled_runs(experiment: &Experiment) -> Vec<(Map<String, Value>, &Run)> {
    let mut runs = Vec::new();
    for group in &experiment.groups {
        let numbers = amounts::among(&group.point, experiment.manifest.points.iter());
        for (alternative, cell) in group.cells.iter().enumerate() {
            for run in cell {
                let summary = &run.summary;
                let mut labels = json!({
                    "experiment": experiment.name(),
                    "variant": summary.variant,
                    "point": summary.point,
                    "point_numbers": numbers,
                    "repetition": summary.repetition,
                    "kernel": summary.kernel,
                    "valid": summary.valid,
                });
                if let Some(platform) = experiment.platform(group, alternative) {
                    labels["conditions"] = platform.label().into();
                }
                runs.push((flatten(labels), run));
            }
        }
    }
    runs
}

fn read_files(run: &Run, write: &mut impl FnMut(SeriesValue<'_>) -> Result<()>) -> Result<()> {
    for flow in &run.summary.flows {
        let files = &flow.files;
        for (source, file) in [
            ("sender", &files.sender),
            ("sender", &files.parallel),
            ("receiver", &files.receiver),
            ("requests", &files.requests),
            ("ping", &files.ping),
            ("acks", &files.acks),
        ] {
            if let Some(file) = file {
                read_file(run, file, [&text(&flow.flow), "", source], write)?;
            }
        }
    }
    for queue in &run.summary.queues {
        if let Some(file) = &queue.file {
            read_file(run, file, ["", &text(&queue.name), "queue"], write)?;
        }
    }
    Ok(())
}

fn read_file(
    run: &Run,
    file: &str,
    [flow, queue, source]: [&str; 3],
    write: &mut impl FnMut(SeriesValue<'_>) -> Result<()>,
) -> Result<()> {
    let (mut reader, what) = open(&run.path, file)?;
    let header = reader.headers().or_input(&what)?.clone();
    let position = |name: &str| header.iter().position(|column| column == name);
    let time = position("t_ms").ok_or("it has no column t_ms").or_input(&what)?;
    let connection = position("connection");
    let mut record = csv::StringRecord::new();
    while reader.read_record(&mut record).or_input(&what)? {
        for (column, (series, value)) in header.iter().zip(&record).enumerate() {
            if value.is_empty() || column == time || Some(column) == connection {
                continue;
            }
            let connection = connection.map_or("", |column| &record[column]);
            write(SeriesValue {
                flow,
                queue,
                source,
                connection,
                t_ms: &record[time],
                series,
                value,
            })?;
        }
    }
    Ok(())
}

/// Writes the series of a run from another program's file, which has only those that figures show.
fn read_curves(run: &Run, write: &mut impl FnMut(SeriesValue<'_>) -> Result<()>) -> Result<()> {
    for flow in &run.summary.flows {
        let curves = run.curves(flow)?;
        let flow = &text(&flow.flow);
        for (source, series, curve) in [
            ("sender", "cwnd", curves.cwnd),
            ("sender", "rtt_ms", curves.rtt_ms),
            ("receiver", "goodput_mbps", curves.goodput_mbps),
        ] {
            for (seconds, value) in curve {
                let t_ms = &format!("{:.3}", seconds * 1e3);
                let value = &value.to_string();
                write(SeriesValue {
                    flow,
                    queue: "",
                    source,
                    connection: "",
                    t_ms,
                    series,
                    value,
                })?;
            }
        }
    }
    Ok(())
}
