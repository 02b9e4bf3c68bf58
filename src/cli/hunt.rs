//! `testbed hunt`
//!
//! `search::hunt` does the search. This file checks the options, and writes an experiment file and
//! a result folder for each finding. A hunt has two sides, the baseline and the sender, which
//! differ in their variant, in their kernel or in both.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::running::copy_attachments;
use super::searching::{self, remove_earlier, wrapped};
use super::{compare, note, print, print_json, target};
use crate::error::{Error, Result};
use crate::executor::{self, TargetOptions};
use crate::link::EngineChoice;
use crate::metric::{Better, Form, METRICS, Metric};
use crate::names::{hex, slug};
use crate::plan::Suite;
use crate::report;
use crate::results::Existing;
use crate::search::hunt::{
    Bounds, Finding, Flags, Hunt, LEAST_RUNS, MOST_FINDINGS, Rivals, Strategy, Symptom,
};
use crate::suite::{self, Settings, Site};

const USUAL_RUNS: usize = 2000;

#[derive(Debug, clap::Args)]
#[command(
    mut_arg("runs", |runs| runs.help("The most runs to do [default: 2000]")),
    mut_arg("kernel", |kernel| kernel.help("The ideal clock's kernel. If you give two, the baseline runs on the first [default: debian:6.12]")),
    mut_arg("patch", |patch| patch.help("A patch for the kernel's source, which only the sender then has")),
    after_help = "--rate, --rtt, --queue, --loss and --size each take a value, a list (10mbit,50mbit) or \
        a range (1mbit..1gbit). The events are rate, delay, outage, loss, reorder, bunched-acks, policer, \
        cross-traffic, pause, stock-hosts and no-sack."
)]
pub struct Args {
    /// A sender as `testbed compare` takes it, such as cubic
    baseline: String,
    /// The sender whose weakness is wanted [default: the baseline, on the patched or the second kernel]
    sender: Option<String>,
    /// The metric in which the sender must be worse
    #[arg(long, value_name = "M", default_value = "goodput_mbps")]
    metric: String,
    /// How many times worse it must be
    #[arg(long, value_name = "X", default_value_t = 1.25)]
    factor: f64,
    /// The bottleneck's rate [default: 2mbit..200mbit]
    #[arg(long, value_name = "R")]
    rate: Option<String>,
    /// The round-trip time with empty queues [default: 10ms..300ms]
    #[arg(long, value_name = "T")]
    rtt: Option<String>,
    /// The bottleneck's queue [default: 0.25bdp..4bdp]
    #[arg(long, value_name = "Q")]
    queue: Option<String>,
    /// Random loss of data that lasts for the whole run [default: 0%]
    #[arg(long, value_name = "P")]
    loss: Option<String>,
    /// What each sender transfers [default: 200kB..5MB]
    #[arg(long, value_name = "S")]
    size: Option<String>,
    /// `tuned` or `stock` hosts [default: either]
    #[arg(long, value_name = "PROFILE")]
    profile: Option<String>,
    /// The events to try, each with a range if you like, as in outage=10ms..1s,delay; or `none` [default: all]
    #[arg(long, value_name = "KINDS", value_delimiter = ',')]
    events: Option<Vec<String>>,
    /// The most events on one path
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u8).range(1..=20))]
    most_events: u8,
    /// Decides every random choice
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Draws every path anew, and does not search near the worst so far
    #[arg(long)]
    random: bool,
    #[command(flatten)]
    searching: searching::Args,
}

pub fn run(args: Args) -> Result<()> {
    let target = args.searching.target();
    let senders = Vec::from_iter([args.baseline].into_iter().chain(args.sender));
    check_sides(&senders, &target)?;
    let budget = args.searching.runs().unwrap_or(USUAL_RUNS);
    if budget < LEAST_RUNS {
        return Err(Error::input(format!(
            "--runs {budget} is too few to find, shrink and confirm anything"
        ))
        .help(format!("give at least {LEAST_RUNS}")));
    }
    if !(args.factor > 1.0 && args.factor.is_finite()) {
        return Err(Error::input("--factor must be above 1").help("1.25 asks for a quarter worse"));
    }
    let Args { rate, rtt, queue, loss, size, profile, events, .. } = args;
    let flags = Flags {
        rate,
        rtt,
        queue,
        loss,
        size,
        profile,
        events,
        most_events: args.most_events.into(),
    };
    let strategy = if args.random { Strategy::Random } else { Strategy::Guided };
    let hunt =
        Hunt { bounds: Bounds::read(&flags)?, strategy, seed: args.seed, factor: args.factor };
    let rivals = Rivals { senders, metric: find_metric(&args.metric)? };

    let plain = rivals.suite(&hunt.plain_scenario(), args.seed, "hunt")?;
    let kernels = executor::executors(&target, suite::cells(&plain).map(|cell| plain.run(&cell)))?;
    // The question is all that the user has asked. Its hash names the folder.
    let question = (&flags, &rivals.senders, rivals.metric.name, &target);
    let question = format!("{question:?} {} {} {strategy:?}", args.seed, args.factor);
    let folder = args.searching.out.clone().unwrap_or_else(|| usual_folder(&plain, &question));
    let mut trials = args.searching.trials(kernels, &folder, budget)?;
    let names = side_names(&plain, &trials.kernel_labels());
    trials.say(format_args!(
        "hunting for where {} does worse than {}, with up to {budget} runs",
        names[1], names[0]
    ));
    let findings = hunt.run(&rivals, &mut trials)?;

    for index in 0..MOST_FINDINGS {
        remove_earlier(&folder, &finding_name(index));
    }
    let mut records = Vec::new();
    let mut text = String::new();
    for (index, finding) in findings.iter().enumerate() {
        let name = finding_name(index);
        let sentence = finding.sentence(&names, rivals.metric);
        let file = folder.join(&name).with_extension("yaml");
        let evidence = folder.join(&name);
        let mut suite = rivals.suite(&finding.scenario, finding.seed, &name)?;
        write_experiment(&suite, finding.repetitions(), &sentence, &target, &file)?;
        suite.repeat(finding.repetitions())?;
        let settings = evidence_settings(&target, &file);
        if let Err(error) = finding.keep_evidence(suite, &rivals, &trials, &evidence, &settings) {
            trials.say(format_args!(
                "warning: {} is not complete: {}",
                evidence.display(),
                error.message()
            ));
        }
        // The finding's number replaces the first two spaces of the indent.
        text += &format!("{}.{}", index + 1, &wrapped(&sentence, "   ")[2..]);
        text += &format!(
            "   experiment: {}\n   report and captures: {}\n\n",
            file.display(),
            evidence.display()
        );
        records.push(record(finding, &sentence, rivals.metric, &file));
    }
    let runs = trials.used();
    drop(trials);
    if args.searching.json {
        return print_json(
            &json!({"baseline": names[0], "sender": names[1], "runs": runs, "findings": records}),
        );
    }
    if findings.is_empty() {
        let [baseline, sender] = names;
        let factor = args.factor;
        let metric = rivals.metric.name;
        return print(wrapped(
            &format!(
                "In {runs} runs, no path was confirmed on which {sender} is {factor} times worse than \
                 {baseline} in {metric}. That does not prove that there is none."
            ),
            "",
        ));
    }
    print(text)?;
    note(format_args!("{} in {runs} runs", report::count(findings.len(), "finding")));
    Ok(())
}

/// Refuses senders and kernels that do not make two sides.
fn check_sides(senders: &[String], target: &TargetOptions) -> Result<()> {
    // With patches, each kernel is run both without and with them.
    let kernels = target.kernels.len().max(1) * if target.patches.is_empty() { 1 } else { 2 };
    if kernels > 2 {
        return Err(Error::input("a hunt has two sides, and these are more than two kernels")
            .help("give --kernel twice, or give one kernel and --patch"));
    }
    if senders.len() * kernels < 2 {
        return Err(Error::input("there is nothing to set one sender against").help(
            "name a second, as in `testbed hunt cubic bbr`, repeat --kernel, or give --patch",
        ));
    }
    // A kernel of the user's choice may have congestion controls that testbed does not know.
    if target.kernels.is_empty() && target.patches.is_empty() {
        for sender in senders {
            compare::check_name(sender)?;
        }
    }
    Ok(())
}

fn find_metric(name: &str) -> Result<&'static Metric> {
    let is_usable =
        |metric: &&Metric| metric.better != Better::Neither && metric.form != Form::ShareOfBaseline;
    let usable = || METRICS.iter().filter(is_usable);
    usable().find(|metric| metric.name == name).ok_or_else(|| {
        Error::input(format!("`{name}` is no metric in which a transfer can be worse"))
            .suggest(name, usable().map(|metric| metric.name))
    })
}

/// The folder to use without `--out`. Another question gets another folder, and the same one
/// resumes.
fn usual_folder(suite: &Suite, question: &str) -> PathBuf {
    let names = Vec::from_iter(suite.variants.keys().map(|name| slug(name))).join("-vs-");
    Path::new("results").join(format!("hunt-{names}-{}", &hex(&Sha256::digest(question))[..6]))
}

/// What sentences call the baseline and the sender.
fn side_names(suite: &Suite, kernels: &[String]) -> [String; 2] {
    let variants = Vec::from_iter(suite.variants.keys());
    [0, 1].map(|side: usize| {
        let variant = variants[side.min(variants.len() - 1)];
        if kernels.len() > 1 { format!("{variant} on {}", kernels[side]) } else { variant.clone() }
    })
}

fn finding_name(index: usize) -> String {
    if index == 0 { "worst".to_owned() } else { format!("finding-{}", index + 1) }
}

/// The settings with which `testbed run` would do the finding in `file`.
fn evidence_settings(target: &TargetOptions, file: &Path) -> Settings {
    let options = target::spelled(target);
    let run = ["testbed".to_owned(), "run".to_owned(), file.display().to_string()];
    Settings {
        engine: EngineChoice::default(),
        pcap: false,
        shard: None,
        site: Site::Local,
        existing: Existing::Discard,
        allow_invalid: true,
        jobs: None,
        command: [&run[..], &options].concat(),
        options,
        looks: 0,
        observed: None,
        date: None,
    }
}

/// Writes a finding's experiment to `file`, under a comment that describes it and says how to run
/// it.
fn write_experiment(
    suite: &Suite,
    repetitions: u32,
    sentence: &str,
    target: &TargetOptions,
    file: &Path,
) -> Result<()> {
    let portable = suite.portable();
    let name = file.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let words = [vec![name], target::spelled(target)].concat();
    let command = shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default();
    let comment = wrapped(sentence, "# ");
    let text = format!(
        "{comment}#\n#   testbed run {command}\n{}repetitions: {repetitions}\n",
        portable.body
    );
    copy_attachments(&portable, file.parent().unwrap_or(file))?;
    report::write_atomically(file, text.as_bytes())
}

/// A finding as `--json` prints it.
fn record(finding: &Finding, sentence: &str, metric: &Metric, file: &Path) -> Value {
    let symptom = match finding.typical().symptom {
        Symptom::Worse => "worse",
        Symptom::Stall { .. } => "stall",
        Symptom::Warning(_) => "warning",
        Symptom::Failure(_) => "failure",
    };
    let means = finding.estimates(metric).map(|sides| sides.map(|side| side.mean));
    let events = finding.scenario.events.iter().map(|event| event.kind.traits().name);
    json!({
        "symptom": symptom,
        "events": Vec::from_iter(events),
        "metric": metric.name,
        "baseline": means.map(|[baseline, _]| baseline),
        "sender": means.map(|[_, sender]| sender),
        "sentence": sentence,
        "file": file,
    })
}
