//! Finding the experiments in the paths that the user named.

use std::fs;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;

use super::experiment::{Experiment, Origin, Part, Run};
use super::flent::Flent;
use super::input::Input;
use super::qlog::Qlog;
use super::real::RealTransfers;
use super::series::Samples;
use super::{conditions, folders};
use crate::error::{Context, Error, Result};
use crate::evidence::Choice;
use crate::input::Kind;
use crate::report::files::cannot_read;
use crate::report::wording::short_names;
use crate::results::Folder;

/// The readers of other programs' files, in the order of their sections in a report.
const READERS: [&dyn Input; 3] = [&Flent, &Qlog, &RealTransfers];

/// How far below a named folder results are looked for: `DIR/<host>/<experiment>/` is two.
const SEARCH_DEPTH: usize = 3;

const READABLE: &str = "name a folder that `testbed run` wrote, a capture (*.pcap), iperf3's JSON, a \
                        log of `ss -ti`, a Flent file (*.flent.gz), or a qlog (*.qlog, *.sqlog)";

/// Reads all that is at `paths`. Result folders of one experiment are merged.
pub fn load(paths: &[PathBuf], choice: &Choice) -> Result<Vec<Experiment>> {
    // The inputs are keyed by canonical path, so that naming one twice changes nothing.
    let mut inputs = IndexMap::new();
    for path in paths {
        for input in inputs_at(path)? {
            let canonical = input.canonicalize().or_input(cannot_read(&input))?;
            inputs.entry(canonical).or_insert(input);
        }
    }
    let (folders, files): (Vec<_>, Vec<_>) = inputs.into_values().partition(|path| path.is_dir());
    let mut suites: Vec<Vec<Part>> = Vec::new();
    for path in folders {
        let Folder { path, manifest, runs } = Folder::open(&path)?;
        let runs = runs.into_iter().map(|run| Run {
            summary: run.summary,
            path: run.path,
            samples: Samples::Folder,
        });
        let part = Part {
            origin: Origin::default(),
            paths: vec![path],
            manifest,
            runs: runs.collect(),
            remarks: Default::default(),
        };
        let fits = |other: &Part| {
            other.manifest.name == part.manifest.name
                && conditions::obstacles(&other.manifest, &part.manifest).is_empty()
        };
        match suites.iter_mut().find(|parts| parts.iter().any(fits)) {
            Some(parts) => parts.push(part),
            None => suites.push(vec![part]),
        }
    }
    let mut by_reader = vec![Vec::new(); READERS.len()];
    for path in files {
        by_reader[reader_of(&path)?].push(path);
    }
    for (reader, files) in READERS.iter().zip(by_reader) {
        suites.extend(reader.read_all(&files, choice)?.into_iter().map(|part| vec![part]));
    }
    check_choice(choice, suites.iter().flatten())?;
    Ok(suites.into_iter().map(Experiment::merge).collect())
}

/// Like [`load`], but if several of the `paths` hold one experiment, they are compared with each
/// other, unless they are its shards.
pub fn load_side_by_side(paths: &[PathBuf], choice: &Choice) -> Result<Vec<Experiment>> {
    let merged = load(paths, choice)?;
    if paths.len() < 2 {
        return Ok(merged);
    }
    // For each experiment's name: the paths that hold it, and what each of them holds.
    let mut by_name: IndexMap<String, (Vec<PathBuf>, Vec<Experiment>)> = IndexMap::new();
    for path in paths.iter().filter(|path| path.is_dir()) {
        let folders = Vec::from_iter(inputs_at(path)?.into_iter().filter(|input| input.is_dir()));
        for side in load(&folders, &Choice::default())? {
            let (holders, sides) = by_name.entry(side.name().to_owned()).or_default();
            if holders.contains(path) {
                return Err(Error::input(format!(
                    "there are two results of `{}` in {}",
                    side.name(),
                    path.display()
                ))
                .help("name the folder of the old result, and then that of the new one"));
            }
            holders.push(path.clone());
            sides.push(side);
        }
    }

    let mut experiments: Vec<Experiment> = Vec::new();
    for experiment in merged {
        let is_compared_already = |done: &Experiment| {
            !done.compared_folders.is_empty() && done.name() == experiment.name()
        };
        if experiments.iter().any(is_compared_already) {
            continue;
        }
        match by_name.shift_remove(experiment.name()) {
            Some((holders, sides))
                if sides.len() > 1 && !folders::are_shards(&experiment, &sides) =>
            {
                experiments.push(folders::side_by_side(short_names(&holders), sides));
            }
            _ => experiments.push(experiment),
        }
    }
    Ok(experiments)
}

/// Fails if `--connection` or `--hide-addresses` was given, and cannot do what it says.
fn check_choice<'a>(
    choice: &Choice,
    mut parts: impl Iterator<Item = &'a Part> + Clone,
) -> Result<()> {
    let flag = match choice {
        Choice { connection: Some(_), .. } => "--connection",
        Choice { hides_addresses: true, .. } => "--hide-addresses",
        _ => return Ok(()),
    };
    if choice.hides_addresses && parts.clone().any(|part| part.origin.is_unplanned) {
        return Err(Error::input("--hide-addresses cannot hide the hosts of a Flent file")
            .help("report on that file by itself"));
    }
    if parts.any(|part| part.origin.has_connections) {
        return Ok(());
    }
    Err(Error::input(format!("{flag} would change nothing"))
        .help("it applies to captures, iperf3's JSON and logs of `ss`"))
}

fn is_named_like_data(path: &Path) -> bool {
    READERS.iter().any(|reader| reader.is_named_like_data(path))
}

/// The index of a file's reader in [`READERS`]. The file's first bytes decide. If they show only
/// that it is text, its name decides.
fn reader_of(path: &Path) -> Result<usize> {
    let kind = Kind::of_file(path).or_input(cannot_read(path))?;
    log::debug!("{} is {kind}", path.display());
    let by_content = READERS.iter().position(|reader| reader.reads(kind));
    let by_name =
        READERS.iter().position(|reader| kind.is_text() && reader.is_named_like_data(path));
    by_content.or(by_name).ok_or_else(|| wrong_kind(path, kind))
}

fn wrong_kind(path: &Path, kind: Kind) -> Error {
    let path = path.display();
    match kind {
        Kind::Packed(program) => Error::input(format!("{path} is {kind}")).help(format!(
            "testbed unpacks gzip, xz, zstd and bzip2, once; unpack it with `{program}`"
        )),
        Kind::Text => Error::input(format!("{path} holds no results")).help(READABLE),
        _ => Error::input(format!("{path} holds no results: it is {kind}")).help(READABLE),
    }
}

fn inputs_at(path: &Path) -> Result<Vec<PathBuf>> {
    if !fs::metadata(path).or_input(cannot_read(path))?.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let mut found = Vec::new();
    search(path, SEARCH_DEPTH, &mut found)?;
    if !found.is_empty() {
        return Ok(found);
    }
    Err(Error::input(format!("{} holds no results", path.display())).help(READABLE))
}

fn search(folder: &Path, depth: usize, found: &mut Vec<PathBuf>) -> Result<()> {
    if Folder::is_at(folder) {
        found.push(folder.to_owned());
        return Ok(());
    }
    let entries = fs::read_dir(folder).or_input(cannot_read(folder))?.flatten();
    let mut children: Vec<PathBuf> = entries
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
        .map(|entry| entry.path())
        .collect();
    children.sort();
    for child in children {
        if child.is_dir() && depth > 0 {
            search(&child, depth - 1, found)?;
        } else if child.is_file() && is_named_like_data(&child) {
            found.push(child);
        }
    }
    Ok(())
}
