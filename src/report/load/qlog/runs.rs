//! Sorts qlog files into experiments, variants and runs.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::{exported, flow};
use crate::error::{Error, Result};
use crate::evidence::Choice;
use crate::input::Kind;
use crate::qlog::{self, LoggedConnection, QlogTrace};
use crate::report::load::experiment::{Origin, Part, Run};
use crate::report::load::input::Input;
use crate::report::load::series::Samples;
use crate::report::wording::{count, printable, some_of};
use crate::results::{FORMAT, Manifest, RunSummary, SUMMARY};
use crate::units::Moment;

const COLUMNS: &str = "fct_ms goodput_mbps retransmits rtt_p95_ms exit_reason exit_cwnd peak_cwnd";

pub struct Qlog;

impl Input for Qlog {
    fn reads(&self, kind: Kind) -> bool {
        kind == Kind::Qlog
    }

    fn is_named_like_data(&self, path: &Path) -> bool {
        qlog::stem(path).is_some()
    }

    fn read_all(&self, files: &[PathBuf], _: &Choice) -> Result<Vec<Part>> {
        read_all(files)
    }
}

/// A part for each experiment that testbed exported, and one for all other logs.
fn read_all(files: &[PathBuf]) -> Result<Vec<Part>> {
    let mut exported_runs = Vec::new();
    let mut traces = Vec::new();
    let mut remarks = IndexSet::new();
    for (file_index, path) in files.iter().enumerate() {
        let log = qlog::read(path, &|| {})?;
        if log.own.is_null() {
            if log.is_cut_off {
                let path = printable(&path.display().to_string());
                remarks.insert(format!(
                    "{path} ends within a record, as when its program is killed. It is read up to \
                     there."
                ));
            }
            traces.extend(log.traces.into_iter().map(|trace| trace.in_file(file_index)));
            continue;
        }
        exported_runs.push(exported::read(path, log)?);
    }
    exported_runs.sort_by_key(|(header, _)| header.place);
    let mut exports: IndexMap<String, Part> = IndexMap::new();
    for (header, run) in exported_runs {
        let part = exports.entry(header.experiment.clone()).or_insert_with(|| {
            let remark = "These qlogs are testbed's own exports. The tables have the metrics that \
                          it stored in them, and the figures are drawn from their events.";
            part(header.experiment, header.baseline, header.columns, [remark.into()].into())
        });
        add(part, header.settings, run);
    }
    let mut parts = Vec::from_iter(exports.into_values());
    if !traces.is_empty() {
        parts.push(of_stacks(files, traces, remarks)?);
    }
    Ok(parts)
}

fn part(name: String, baseline: String, columns: Vec<String>, remarks: IndexSet<String>) -> Part {
    let manifest = Manifest { format: FORMAT, name, baseline, columns, ..Manifest::default() };
    let origin = Origin { format: Some("qlog"), ..Origin::default() };
    Part { origin, paths: Vec::new(), manifest, runs: Vec::new(), remarks }
}

fn add(part: &mut Part, settings: String, run: Run) {
    part.manifest.variants.entry(run.summary.variant.clone()).or_insert(settings);
    part.paths.push(run.path.clone());
    part.runs.push(run);
}

/// The part for the logs that QUIC stacks wrote. A run is made of the connections whose sender, or
/// else whose receiver, is in one file.
fn of_stacks(
    files: &[PathBuf],
    mut traces: Vec<QlogTrace>,
    mut remarks: IndexSet<String>,
) -> Result<Part> {
    let files_read = IndexSet::<usize>::from_iter(traces.iter().map(|trace| trace.file));
    confine_reused_ids(files, &mut traces);
    let (connections, copies) = qlog::pair(traces);
    if copies > 0 {
        remarks.insert(format!("Left out {} that another qlog holds too.", count(copies, "trace")));
    }
    let mut by_file: IndexMap<usize, Vec<LoggedConnection>> = IndexMap::new();
    for connection in connections {
        let file = connection.ends().next().map_or(0, |end| end.file);
        if !connection.ends().any(|end| end.has_packets() || end.active().is_some())
            && connection.delivered().is_none()
        {
            let path = printable(&files[file].display().to_string());
            remarks.insert(format!("A trace in {path} has no packet, window or RTT of QUIC."));
            continue;
        }
        by_file.entry(file).or_default().push(connection);
    }
    if by_file.is_empty() {
        let path = files[files_read[0]].display();
        return Err(Error::input(format!("{path} has no packet, window or RTT of QUIC"))
            .help("have the program log its transport and recovery events"));
    }
    let names = variants(&Vec::from_iter(by_file.keys().map(|&file| files[file].as_path())));
    let columns = COLUMNS.split(' ').map(str::to_owned).collect();
    let mut part = part("qlog".into(), names[0].clone(), columns, remarks);
    let mut repetitions: HashMap<String, u32> = HashMap::new();
    for ((file, connections), variant) in by_file.into_iter().zip(names) {
        let program = connections[0].ends().next().and_then(|end| end.program.as_deref());
        let settings = program.map_or("a QUIC stack".into(), printable);
        let repetition = *repetitions.entry(variant.clone()).and_modify(|n| *n += 1).or_insert(1);
        let summary =
            RunSummary { variant, repetition, valid: true, attempts: 1, ..Default::default() };
        add(&mut part, settings, run(summary, &files[file], connections));
    }
    part.paths = files_read.into_iter().map(|file| files[file].clone()).collect();
    part.origin.scenario = Some(scenario(&part.manifest));
    Ok(part)
}

fn scenario(manifest: &Manifest) -> String {
    const LISTED: usize = 6;
    let stacks = manifest.variants.iter().map(|(name, program)| format!("{name} ({program})"));
    format!("QUIC connections, as logged in {}.", some_of(stacks.collect(), LISTED).join(", "))
}

/// Keeps the ends of different runs from being paired. Runs with one seed have the same connection
/// IDs, so an ID that more than two traces use is prefixed with a folder: that of the testbed run
/// that holds the file, or else the file's own.
fn confine_reused_ids(files: &[PathBuf], traces: &mut [QlogTrace]) {
    let mut uses: HashMap<String, usize> = HashMap::new();
    for id in traces.iter().flat_map(|trace| &trace.ids) {
        *uses.entry(id.clone()).or_default() += 1;
    }
    for trace in traces {
        let mut folders = files[trace.file].ancestors().skip(1);
        let parent = folders.clone().next().unwrap_or(Path::new(""));
        let folder = folders.find(|it| it.join(SUMMARY).is_file()).unwrap_or(parent).display();
        for id in trace.ids.iter_mut().filter(|id| uses[*id] > 2) {
            *id = format!("{folder}/{id}");
        }
    }
}

fn run(mut summary: RunSummary, path: &Path, connections: Vec<LoggedConnection>) -> Run {
    let mut timelines = IndexMap::new();
    for (mut connection, number) in connections.into_iter().zip(1..) {
        let name = if number == 1 { "connection".into() } else { format!("connection {number}") };
        flow::align(&mut connection);
        let curves = flow::curves(&connection, Moment::ORIGIN);
        let ends = [&curves.cwnd, &curves.bytes].into_iter().filter_map(|curve| curve.last());
        summary.duration_ms = ends.map(|last| last.0 * 1e3).fold(summary.duration_ms, f64::max);
        timelines.insert(name.clone(), curves.into());
        summary.flows.push(flow::summary(name, &connection));
    }
    Run { summary, path: path.to_owned(), samples: Samples::Kept(Arc::new(timelines)) }
}

/// The variant of each file, which is usually the file's name. A stack names its files after
/// connection IDs, which say nothing, so such files are repetitions of a variant that is named
/// after their folder. If different files or folders would get one name, their paths are used.
fn variants(paths: &[&Path]) -> Vec<String> {
    let name_and_source = |path: &&Path| {
        let name = || path.file_stem().unwrap_or_default().display().to_string();
        let stem = qlog::stem(path).unwrap_or_else(name);
        let folder = path.canonicalize().ok().and_then(|it| Some(it.parent()?.to_owned()));
        match folder {
            Some(folder) if !qlog::ids_in_name(path).is_empty() => {
                (folder.file_name().unwrap_or_default().display().to_string(), folder)
            }
            _ => (stem, path.to_path_buf()),
        }
    };
    let named = Vec::from_iter(paths.iter().map(name_and_source));
    let name = |(name, source): &(String, PathBuf)| {
        let is_shared =
            named.iter().any(|(other, other_source)| other == name && other_source != source);
        printable(&if is_shared { source.display().to_string() } else { name.clone() })
    };
    named.iter().map(name).collect()
}
