//! `testbed compare`
//!
//! The options are gathered in a [`Question`], which plans an experiment with one variant for each
//! sender. From there on, the command works as `testbed run` does. If `--path` names a file that
//! shows a real transfer, such as a capture, a topology is first fitted to that transfer.

use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use super::algorithms::kernel_algorithms;
use super::running::{self, PlannedSuite};
use super::target::TargetPreference;
use super::{check, connections, fit, init, note};
use crate::congestion::Role;
use crate::error::{Context, Error, Result};
use crate::evidence;
use crate::executor::TargetOptions;
use crate::fit::{BoundedValue, Subject};
use crate::input::Kind;
use crate::names::{hex, slug};
use crate::plan::{Paths, Question, Suite};
use crate::report;
use crate::results::Observed;

/// The default number of runs of each sender. It is raised if there are so many comparisons that a
/// verdict needs more.
const USUAL_REPETITIONS: u32 = 5;
/// How many columns of a transfer's table get a verdict.
const JUDGED_COLUMNS: usize = 4;

#[derive(Debug, clap::Args)]
#[command(
    mut_arg("clock", |clock| clock.help("The clock; `real` is this machine's own, unless --vm is given [default: ideal]")),
    mut_arg("spread", |spread| spread.help("How far the repetitions move the path's rates and delays; 0 is the exact path [default: 1%]")),
    after_help = "--rate, --rtt, --queue, --loss and --size each take a value, a list (10mbit,50mbit) \
        or a range (1mbit..1gbit). Lists are swept. With a range, paths are drawn from all of them."
)]
pub struct Args {
    /// A congestion control (bbr), a start-up algorithm over CUBIC (hystart++), a variant in YAML or
    /// a C file, each with an optional NAME= in front. The first is the baseline
    #[arg(required = true, value_name = "SENDER")]
    senders: Vec<String>,
    /// The bottleneck's rate [default: 50mbit]
    #[arg(long, value_name = "R")]
    rate: Option<String>,
    /// The round-trip time with empty queues [default: 30ms]
    #[arg(long, value_name = "T")]
    rtt: Option<String>,
    /// The bottleneck's queue, such as 250p, 50ms or 4bdp [default: 1bdp]
    #[arg(long, value_name = "Q")]
    queue: Option<String>,
    /// Random loss of data at the bottleneck, such as 0.1%
    #[arg(long, value_name = "P")]
    loss: Option<String>,
    /// What each sender transfers [default: 5MB]
    #[arg(long, value_name = "S")]
    size: Option<String>,
    /// The longest that a run lasts; without --size, the sender sends for this long
    #[arg(long, value_name = "T")]
    duration: Option<String>,
    /// A bundled topology, such as viasat or 4g, or a file; a list of those (lte,wifi); a CSV file
    /// with a path in each row; or a capture, whose path is fitted. The flags above change the slowest link
    #[arg(long, value_name = "PRESET|FILE")]
    path: Option<String>,
    /// `stock` hosts have Linux's own TCP buffers, and `tuned` ones never limit a transfer. Both can
    /// be given, with a comma [default: tuned]
    #[arg(long, value_name = "PROFILE")]
    profile: Option<String>,
    /// The host that sends [default: the topology's first]
    #[arg(long, value_name = "HOST")]
    from: Option<String>,
    /// The host that receives [default: the topology's last]
    #[arg(long, value_name = "HOST")]
    to: Option<String>,
    /// How many paths to draw from the ranges [default: 100]
    #[arg(long, value_name = "N")]
    paths: Option<String>,
    /// Decides the paths and every other random choice [default: 1]
    #[arg(long, value_name = "N")]
    seed: Option<String>,
    /// The result folder [default: one in results/, named after the comparison]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    connections: connections::Args,
    #[command(flatten)]
    running: running::Args,
}

pub fn run(args: Args) -> Result<()> {
    let target = args.running.target(TargetPreference::Any)?;
    // With patches, each kernel is run both without and with them.
    let kernels = target.kernels.len().max(1) * if target.patches.is_empty() { 1 } else { 2 };
    if args.senders.len() * kernels < 2 {
        return Err(Error::input("there is nothing to compare one sender with")
            .help("name a second, as in `testbed compare cubic hystart++`, repeat --kernel, or give --patch"));
    }
    // A kernel of the user's choice may have congestion controls that testbed does not know.
    if target.kernels.is_empty() && target.patches.is_empty() {
        for sender in &args.senders {
            check_name(sender)?;
        }
    }

    let presets = tempfile::tempdir().or_machine("cannot make a temporary folder")?;
    let is_evidence = |file: &PathBuf| Kind::of_file(file).is_ok_and(evidence::is_evidence);
    let real_transfer = args.path.as_ref().map(PathBuf::from).filter(is_evidence);
    if real_transfer.is_none() && args.connections.is_given() {
        return Err(Error::input(
            "--connection and --hide-addresses need a --path that is a capture",
        )
        .help("it can also be iperf3's JSON or a log of `ss -ti`"));
    }
    let path = match &args.path {
        Some(text) if real_transfer.is_none() => find_paths(text, presets.path())?,
        _ => Paths::Plain,
    };
    let Args { senders, rate, rtt, queue, loss, size, duration, from, to, paths, seed, .. } = args;
    let mut question = Question {
        senders,
        path,
        from,
        to,
        rate,
        rtt,
        queue,
        loss,
        size,
        duration,
        profile: args.profile,
        paths,
        spread: args.running.spread.clone(),
        seed,
    };
    let mut observed = None;
    if let Some(file) = real_transfer {
        let subject = Subject::read(&[file], &args.connections.choice())?;
        observed = Some(ask_on_fitted_path(&mut question, subject, &target, presets.path())?);
    }
    let mut suite = question.plan()?;
    let repetitions =
        args.running.repetitions.map_or(usual_repetitions(&suite, kernels), u32::from);
    suite.repeat(repetitions)?;
    if args.running.spread.is_some() {
        suite.warnings.extend(suite.idle_spread());
    }
    for doubt in check::doubts(&suite) {
        note(format_args!("warning: {doubt}"));
    }

    // Another question gets another folder, and the same one resumes.
    let options = args.running.spelled(&target);
    let identity = Sha256::digest(format!("{} {options:?}", suite.inputs_sha256));
    let name = format!("{}-{}", slug(&suite.name.replace(' ', "-")), &hex(&identity)[..6]);
    let folder = args.out.unwrap_or_else(|| Path::new("results").join(name));
    args.running.carry_out(&target, vec![PlannedSuite { suite, folder, save: true, observed }])
}

/// Fits a path to the real transfer `subject`, and puts that path into the question. The transfer's
/// size goes in too, unless the user gave a size or a duration.
///
/// The transfer may show only a lower bound for a rate or the queue. Unless the user gave that
/// value, the question gets two topologies: one at the bounds, and one far above them.
fn ask_on_fitted_path(
    question: &mut Question,
    subject: Subject,
    target: &TargetOptions,
    scratch: &Path,
) -> Result<Observed> {
    let kernels = if target.target.is_ideal() { &target.kernels[..] } else { &[] };
    note(format_args!("fitting a path to {}", subject.file));
    let mut fitted = fit::replayed(subject, kernels)?;
    if question.profile.is_some() {
        fitted.forget_hosts();
    }
    let mut bounds = fitted.bounds();
    bounds.retain(|bound| match bound {
        BoundedValue::Rate => question.rate.is_none(),
        BoundedValue::Queue => question.queue.is_none(),
        BoundedValue::PolicerRate => true,
    });
    let topologies =
        if bounds.is_empty() { vec![("fitted", fitted.file())] } else { fitted.extremes().into() };
    let mut files = Vec::new();
    for (name, text) in topologies {
        let file = scratch.join(name).with_extension("yaml");
        report::write_atomically(&file, text.as_bytes())?;
        files.push(file);
    }
    question.path = Paths::Topologies(files);
    if question.duration.is_none() {
        question.size.get_or_insert(format!("{}B", fitted.size()));
    }
    Ok(fitted.observed(&bounds))
}

/// The default number of repetitions, which is enough for each comparison to reach a verdict.
fn usual_repetitions(suite: &Suite, kernels: usize) -> u32 {
    if suite.explores {
        return 1;
    }
    let pairs = match suite.variants.len() {
        1 => kernels - 1,
        senders => (senders - 1) * kernels,
    };
    report::runs_needed(pairs * suite.points.len() * JUDGED_COLUMNS).max(USUAL_REPETITIONS)
}

/// Refuses a sender with an unknown name, which would otherwise be taken for a congestion control
/// of the user's own kernel.
pub fn check_name(sender: &str) -> Result<()> {
    let name = sender.split_once('=').map_or(sender, |(_, name)| name);
    let mut known = kernel_algorithms();
    known.extend(Role::SlowStart.algorithms().map(|algorithm| algorithm.name.to_owned()));
    // These characters mark a variant in YAML or a file, which is no name to check.
    if sender.contains(['{', ':', '.']) || known.iter().any(|it| it.eq_ignore_ascii_case(name)) {
        return Ok(());
    }
    Err(Error::input(format!("no congestion control or start-up algorithm named `{name}`"))
        .suggest(name, known))
}

/// Reads the value of `--path`, unless that is one capture. Bundled topologies go into `scratch`.
fn find_paths(text: &str, scratch: &Path) -> Result<Paths> {
    // A file's own name may hold a comma.
    let names = if Path::new(text).is_file() {
        vec![text]
    } else {
        text.split(',').map(str::trim).collect()
    };
    if let Some(name) =
        names.iter().find(|name| Kind::of_file(Path::new(name)).is_ok_and(evidence::is_evidence))
    {
        return Err(Error::input(format!(
            "{name} shows a real transfer, and cannot be one of a list"
        ))
        .help("give it to --path alone, or list the topologies that `testbed fit` prints"));
    }
    let is_table = |name: &&str| {
        let ending = Path::new(name).extension().unwrap_or_default();
        ["csv", "tsv", "txt"].iter().any(|known| ending.eq_ignore_ascii_case(known))
    };
    match (names.iter().copied().find(is_table), names.len()) {
        (Some(table), 1) => Ok(Paths::Table(table.into())),
        (Some(table), _) => {
            Err(Error::input(format!("{table} is a table of paths, and cannot be one of a list"))
                .help("give it to --path alone"))
        }
        (None, _) => {
            let files = names.iter().map(|name| find_topology(name, scratch));
            Ok(Paths::Topologies(files.collect::<Result<_>>()?))
        }
    }
}

/// The user's file, or else a bundled topology, which is unpacked into `scratch`.
fn find_topology(name: &str, scratch: &Path) -> Result<PathBuf> {
    if Path::new(name).is_file() || name.contains(['/', '.']) {
        return Ok(name.into());
    }
    let presets = init::topologies();
    let file = format!("{name}.yaml");
    if presets.get_file(&file).is_none() {
        let names = presets.files().filter_map(|file| file.path().file_stem()?.to_str());
        return Err(Error::input(format!("no bundled topology or file named `{name}`"))
            .suggest(name, names));
    }
    presets.extract(scratch).or_machine("cannot unpack the bundled topologies")?;
    Ok(scratch.join(file))
}
