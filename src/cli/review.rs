//! `testbed run review.md`: unpacks the experiments of a report, once the user has agreed to them.
//!
//! A report in Markdown holds its experiments and their options, so that a reviewer can repeat
//! them. It carries the text of short files, and only names the other files that it needs. The
//! report may be a stranger's, so its options and paths are checked before anything is written.

use std::fs::{self, File, Permissions};
use std::io::{self, IsTerminal, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use clap::Parser;

use super::{note, running};
use crate::download::sha256;
use crate::error::{Context, Error, Result};
use crate::names::{shell_word, stays_within};
use crate::report::{Needed, Pasted, write_atomically};

const EXPERIMENT: &str = "experiment.yaml";
/// How much of a report is read. GitHub's comments are far shorter.
const MOST_BYTES: u64 = 64 << 20;
/// The options that testbed writes into a report. Any other, such as `--out`, is refused, since the
/// report may be a stranger's.
const OPTIONS: &[&str] = &[
    "--clock",
    "--date",
    "--engine",
    "--kconfig",
    "--kernel",
    "--patch",
    "--pcap",
    "--repetitions",
    "--until-clear",
    "--vm",
    "--with",
];

/// An experiment that is ready to run.
pub struct UnpackedExperiment {
    pub file: PathBuf,
    pub options: running::Args,
}

#[derive(Parser)]
#[command(no_binary_name = true)]
struct Options {
    #[command(flatten)]
    running: running::Args,
}

pub fn is_report(path: &Path) -> bool {
    let ending = path.extension().unwrap_or_default();
    ending.eq_ignore_ascii_case("md") || ending.eq_ignore_ascii_case("markdown")
}

/// Shows what the report would run, and asks unless the user `has_agreed`. Only then does it write
/// anything, into `folder`.
pub fn unpack(report: &Path, folder: &Path, has_agreed: bool) -> Result<Vec<UnpackedExperiment>> {
    let all = Pasted::read_all(report, &read(report)?)?;
    let mut plans = Vec::new();
    for (index, pasted) in all.iter().enumerate() {
        let folder = folder_of(index, &all, folder);
        let options = options(report, pasted, &folder)?;
        show(report, pasted);
        let copies = find_needed(report, &pasted.needed)?;
        plans.push((pasted, folder, options, copies));
    }
    if !has_agreed {
        ask()?;
    }

    let mut unpacked = Vec::new();
    for (pasted, folder, options, copies) in plans {
        write(pasted, &copies, &folder)?;
        note(format_args!("the experiment and its files: {}", folder.display()));
        unpacked.push(UnpackedExperiment { file: folder.join(EXPERIMENT), options });
    }
    Ok(unpacked)
}

/// The experiments that [`unpack`] has already put into `folder`. It asks and writes nothing.
pub fn unpacked(report: &Path, folder: &Path) -> Result<Vec<UnpackedExperiment>> {
    let all = Pasted::read_all(report, &read(report)?)?;
    let mut unpacked = Vec::new();
    for (index, pasted) in all.iter().enumerate() {
        let folder = folder_of(index, &all, folder);
        let options = options(report, pasted, &folder)?;
        unpacked.push(UnpackedExperiment { file: folder.join(EXPERIMENT), options });
    }
    Ok(unpacked)
}

/// The folder of the experiment with this `index`: `parent`, or one in it if there are several.
fn folder_of(index: usize, all: &[Pasted], parent: &Path) -> PathBuf {
    if all.len() > 1 { parent.join((index + 1).to_string()) } else { parent.to_owned() }
}

fn read(report: &Path) -> Result<String> {
    let cannot_read = format!("cannot read {}", report.display());
    let file = File::open(report).or_input(&cannot_read)?;
    io::read_to_string(io::Read::take(file, MOST_BYTES)).or_input(&cannot_read)
}

/// Parses the report's options. A path after `--patch` or `--kconfig` is changed to lead into
/// `folder`, if that is where its files will be unpacked.
fn options(report: &Path, pasted: &Pasted, folder: &Path) -> Result<running::Args> {
    let refuse = |what: &str| {
        Error::input(format!("the command in {} has {what}", report.display()))
            .help("a newer testbed may have written it; save its experiment, and run that by hand")
    };
    let mut words = pasted.options.clone();
    for (index, word) in pasted.options.iter().enumerate() {
        let flag = word.split('=').next().unwrap_or_default();
        if word.starts_with('-') && !OPTIONS.contains(&flag) {
            return Err(refuse(&format!("`{flag}`, which a report cannot give")));
        }
        if index > 0 && ["--patch", "--kconfig"].contains(&pasted.options[index - 1].as_str()) {
            let is_within =
                |name: &String| Path::new(name).starts_with(word.trim_start_matches("./"));
            let mut names = pasted
                .carried
                .iter()
                .map(|(name, _)| name)
                .chain(pasted.needed.iter().map(|it| &it.name));
            if names.any(is_within) {
                words[index] = folder.join(word).display().to_string();
            }
        }
    }
    match Options::try_parse_from(words) {
        Ok(options) => Ok(options.running),
        Err(error) => Err(refuse(error.to_string().lines().next().unwrap_or_default())),
    }
}

fn show(report: &Path, pasted: &Pasted) {
    let show_file = |title: String, text: &str| {
        note(title);
        for line in text.lines() {
            note(format_args!("  | {line}"));
        }
    };
    show_file(format!("{} holds this experiment:", report.display()), &pasted.experiment);
    for (name, text) in &pasted.carried {
        show_file(format!("and the file {}:", shell_word(name)), text);
    }
    let words = Vec::from_iter(pasted.options.iter().map(|word| shell_word(word)));
    note(format_args!("it was run with: testbed run {EXPERIMENT} {}", words.join(" ")));
}

/// Looks for each file that the report only names, in the working folder and then beside the
/// report. Returns the name and the present path of each that is to be copied. A file with an
/// absolute path is not copied, but used where it is.
fn find_needed<'a>(report: &Path, needed: &'a [Needed]) -> Result<Vec<(&'a str, PathBuf)>> {
    let mut copies = Vec::new();
    let mut missing = Vec::new();
    for Needed { name, hash } in needed {
        if Path::new(name).is_relative() && !stays_within(Path::new(name)) {
            return Err(Error::input(format!(
                "{} needs {name}, which lies outside its folder",
                report.display()
            ))
            .help("save its experiment where that path leads to the file, and run that"));
        }
        let candidates = [PathBuf::from(name), report.with_file_name(name)];
        let Some(path) = candidates.into_iter().find(|path| path.is_file()) else {
            missing.push(name.as_str());
            continue;
        };
        let our_hash = File::open(&path)
            .and_then(sha256)
            .or_input(format!("cannot read {}", path.display()))?;
        if hash.as_ref().is_some_and(|theirs| !our_hash.starts_with(theirs)) {
            note(format_args!(
                "warning: your {} is not the file that the report had",
                path.display()
            ));
        } else {
            note(format_args!("it uses your {}", path.display()));
        }
        if stays_within(Path::new(name)) {
            copies.push((name.as_str(), path));
        }
    }
    if missing.is_empty() {
        return Ok(copies);
    }
    Err(Error::input(format!(
        "{} needs files that it does not carry: {}",
        report.display(),
        missing.join(", ")
    ))
    .help("get them from its author, and put them in this folder or beside the report"))
}

fn ask() -> Result<()> {
    if !io::stdin().is_terminal() {
        return Err(Error::input("a report's commands are run only once you have agreed to them")
            .help("read them above, and then add --yes"));
    }
    let _ = write!(
        io::stderr(),
        "Its commands will run with your rights, and can read your files. Run it? [y/N] "
    );
    let mut answer = String::new();
    io::stdin().read_line(&mut answer).or_failed("cannot read the answer")?;
    match answer.trim().to_lowercase().as_str() {
        "y" | "yes" => Ok(()),
        _ => Err(Error::failed("nothing was run")),
    }
}

/// Whether `folder` has the files that [`write`] would put there, and no others.
fn is_written(pasted: &Pasted, copies: &[(&str, PathBuf)], folder: &Path) -> bool {
    let holds = |name: &str, bytes: &[u8]| fs::read(folder.join(name)).is_ok_and(|it| it == bytes);
    let entries = walkdir::WalkDir::new(folder).into_iter().flatten();
    let files = entries.filter(|entry| !entry.file_type().is_dir()).count();
    files == 1 + pasted.carried.len() + copies.len()
        && holds(EXPERIMENT, pasted.experiment.as_bytes())
        && pasted.carried.iter().all(|(name, text)| holds(name, text.as_bytes()))
        && copies.iter().all(|(name, source)| fs::read(source).is_ok_and(|it| holds(name, &it)))
}

fn write(pasted: &Pasted, copies: &[(&str, PathBuf)], folder: &Path) -> Result<()> {
    // Files that are right already are left alone, since the tasks of a Slurm job may be reading
    // them.
    if is_written(pasted, copies, folder) {
        return Ok(());
    }
    let cannot_write = |path: &Path| format!("cannot write {}", path.display());
    // What an earlier report left here must not stand in for a file of this one.
    if folder.join(EXPERIMENT).is_file() {
        fs::remove_dir_all(folder).or_input(cannot_write(folder))?;
    }
    for (name, text) in &pasted.carried {
        let path = folder.join(name);
        write_atomically(&path, text.as_bytes())?;
        // Every file is made executable, since a report does not say which of them are programs.
        fs::set_permissions(&path, Permissions::from_mode(0o755)).or_input(cannot_write(&path))?;
    }
    for (name, source) in copies {
        let path = folder.join(name);
        let parent = path.parent().unwrap_or(folder);
        fs::create_dir_all(parent)
            .and_then(|()| fs::copy(source, &path))
            .or_input(cannot_write(&path))?;
    }
    write_atomically(&folder.join(EXPERIMENT), pasted.experiment.as_bytes())
}
