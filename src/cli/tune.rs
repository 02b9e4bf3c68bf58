//! `testbed tune`
//!
//! `search::tune` does the search. This file loads the experiment, writes each winner that is worth
//! using as a variant's file, and prints the result. "As written" is the variant with the values
//! that the experiment itself gives it.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::running::copy_attachments;
use super::searching::{self, remove_earlier, wrapped};
use super::{check, columns, note, print, print_json};
use crate::error::{Error, Result};
use crate::executor;
use crate::metric::Metric;
use crate::names::slug;
use crate::plan::{Overrides, Suite, Tuning};
use crate::report::{self, Moments, Verdict, estimate};
use crate::search::tune::{Confirmed, Gain, MOST_WINNERS, Tuner, Winner};
use crate::suite;

#[derive(Debug, clap::Args)]
#[command(
    mut_arg("runs", |runs| runs.help("The most runs to do [default: enough for 100 candidates]")),
    mut_arg("patch", |patch| patch.help("A patch for the kernel's source; every run then has the patched kernel"))
)]
pub struct Args {
    /// An experiment with the key `tune`
    file: PathBuf,
    /// How far the repetitions move the links' rates and delays [default: the file's, or else 1%]
    #[arg(long, value_name = "PERCENT", allow_hyphen_values = true)]
    spread: Option<String>,
    #[command(flatten)]
    searching: searching::Args,
}

/// A winner, and the file of its variant if it is worth using.
type WinnerWithFile<'a> = (&'a Winner, Option<PathBuf>);

pub fn run(args: &Args) -> Result<()> {
    let suite = load(args)?;
    let Some(tuning) = &suite.tuning else {
        return Err(Error::input(format!("{} has no key `tune`", args.file.display()))
            .help("add a line such as `tune: {variant: mine, best: fct_ms, main.initial_window: 10..100}`"));
    };
    for doubt in check::doubts(&suite) {
        note(format_args!("warning: {doubt}"));
    }
    let tuner = Tuner::new(&suite, tuning)?;
    let budget = tuner.budget(args.searching.runs())?;
    let target = args.searching.target();
    if target.kernels.len() > 1 {
        return Err(Error::input("`tune` works on one kernel at a time").help("give --kernel once"));
    }
    let mut kernels =
        executor::executors(&target, suite::cells(&suite).map(|cell| suite.run(&cell)))?;
    // With a patch, the last kernel is the patched one.
    kernels.drain(..kernels.len() - 1);

    let usual = Path::new("results").join(slug(&suite.name) + "-tune");
    let folder = args.searching.out.clone().unwrap_or(usual);
    let mut trials = args.searching.trials(kernels, &folder, budget)?;
    trials.say(format_args!("tuning with up to {budget} runs"));
    let confirmed = tuner.run(&mut trials)?;
    let runs = trials.used();
    drop(trials);

    let written = write_variants(&confirmed, tuning, &folder)?;
    if args.searching.json {
        print_json(&as_json(&confirmed, &written, tuning, runs))?;
    } else {
        print(as_text(&confirmed, &written, &suite, tuning, runs))?;
    }
    if !confirmed.winners.iter().any(|winner| winner.keeps_bounds) {
        return Err(Error::failed("no candidate kept the bounds and had a value in every run")
            .help(
                "loosen `expect`, widen the ranges, or raise `duration` if transfers of any variant do not finish",
            ));
    }
    Ok(())
}

/// Loads the experiment, with a spread of 1% by default. Without one, the winner would be the best
/// for one exact path only.
fn load(args: &Args) -> Result<Suite> {
    let load_with = |spread| Suite::load(&args.file, &Overrides { spread, ..Overrides::default() });
    let mut suite = load_with(args.spread.clone())?;
    if !suite.has_chosen_spread() {
        suite = load_with(Some("1%".to_owned()))?;
    }
    // The search chooses its own repetitions, so the warning that one repetition leaves the spread
    // unused does not apply.
    let idle = suite.idle_spread().map(|warning| warning.to_string());
    suite.warnings.retain(|warning| Some(warning.to_string()) != idle);
    Ok(suite)
}

/// Writes a file for each winner that is worth using, in place of those of an earlier search.
fn write_variants<'a>(
    confirmed: &'a Confirmed,
    tuning: &Tuning,
    folder: &Path,
) -> Result<Vec<WinnerWithFile<'a>>> {
    let name =
        |index: usize| if index == 0 { "tuned".to_owned() } else { format!("tuned-{}", index + 1) };
    for index in 0..MOST_WINNERS {
        remove_earlier(folder, &name(index));
    }
    let mut written = Vec::new();
    for (index, winner) in confirmed.winners.iter().enumerate() {
        if !winner.is_worth_using() {
            written.push((winner, None));
            continue;
        }
        let file = folder.join(name(index)).with_extension("yaml");
        let variant = winner.suite.tuned_variant(tuning)?;
        let mut text = format!("# The variant with {}.\n", settings(tuning, winner));
        for key in &variant.outside {
            text += &format!("# The experiment itself must have {key}\n");
        }
        text += if variant.file.body.is_empty() { "{}\n" } else { &variant.file.body };
        copy_attachments(&variant.file, folder)?;
        report::write_atomically(&file, text.as_bytes())?;
        written.push((winner, Some(file)));
    }
    Ok(written)
}

/// The winner's values, as in `main.initial_window=40, parameters.rise_us=4ms`.
fn settings(tuning: &Tuning, winner: &Winner) -> String {
    let pairs = tuning.ranges.iter().zip(&winner.values);
    Vec::from_iter(pairs.map(|((key, _), value)| format!("{key}={value}"))).join(", ")
}

fn as_text(
    confirmed: &Confirmed,
    written: &[WinnerWithFile<'_>],
    suite: &Suite,
    tuning: &Tuning,
    runs: usize,
) -> String {
    let variant = &suite.variants.keys()[tuning.variant];
    let unseen = if suite.explores { "paths" } else { "seeds and nearby paths" };
    let mut text = wrapped(
        &format!(
            "{}: tried {} for {variant} in {runs} runs. The figures are means of {} runs with 95% \
             intervals, on {unseen} that the search never saw. A winner's change is against {variant} as \
             written, and is the geometric mean of the runs' ratios.",
            suite.name,
            report::count(confirmed.candidates, "candidate"),
            confirmed.cases
        ),
        "",
    );
    let mut header = vec![String::new()];
    header.extend(tuning.best.iter().map(|metric| metric.title()));
    let mut rows = Vec::new();
    for (name, estimates) in &confirmed.references {
        let name = if name == variant { format!("{name}, as written") } else { name.clone() };
        let cells =
            tuning.best.iter().zip(estimates).map(|(metric, moments)| cell(metric, *moments));
        rows.push([name].into_iter().chain(cells).collect());
    }
    let label = |index: usize| match written.len() {
        1 => "winner".to_owned(),
        _ => format!("winner {}", index + 1),
    };
    for (index, (winner, _)) in written.iter().enumerate() {
        let mut row = vec![label(index)];
        for ((metric, moments), gain) in
            tuning.best.iter().zip(&winner.estimates).zip(&winner.changes)
        {
            row.push(format!("{}  {}", cell(metric, *moments), change(gain)));
        }
        rows.push(row);
    }
    text += "\n";
    text += &columns(header, rows);
    text += "\n";
    for (index, (winner, file)) in written.iter().enumerate() {
        let which = settings(tuning, winner);
        let sentence = match file {
            Some(file) if winner.mends_the_written => format!(
                "As written, {variant} breaks a bound or has runs with no value, and with {which} it does not: {}",
                file.display()
            ),
            Some(file) => {
                format!("With {which}, {variant} is better than as written: {}", file.display())
            }
            None if !winner.keeps_bounds => {
                format!(
                    "With {which}, the fresh runs break a bound or give no value, so it is not advised."
                )
            }
            None => {
                format!("With {which}, no gain is confirmed, so keep {variant} as it is written.")
            }
        };
        text += &wrapped(&format!("{}: {sentence}", label(index)), "");
        let keys = tuning.keys_at_an_end(&winner.values);
        if file.is_some() && !keys.is_empty() {
            let remark = format!(
                "note: the value of {} is at an end of its range, so a wider range may do better",
                report::series(&keys)
            );
            text += &wrapped(&remark, "");
        }
    }
    text
}

fn cell(metric: &Metric, moments: Option<Moments>) -> String {
    moments.map_or("-".to_owned(), |moments| estimate(metric, moments.mean, moments.margin()))
}

/// A gain in words, such as `-12% (-15 to -9) better`.
fn change(gain: &Gain) -> String {
    match gain.shares.map(|shares| shares.map(|share| share * 100.0)) {
        Some(_) if gain.verdict == Verdict::Same => "same".to_owned(),
        Some([low, mean, high]) => {
            format!("{mean:+.1}% ({low:+.1} to {high:+.1}) {}", gain.verdict.word())
        }
        None => gain.verdict.word().to_owned(),
    }
}

fn as_json(
    confirmed: &Confirmed,
    written: &[WinnerWithFile<'_>],
    tuning: &Tuning,
    runs: usize,
) -> Value {
    let estimates = |estimates: &[Option<Moments>]| {
        let entry = |(metric, moments): (&&Metric, &Option<Moments>)| {
            let fields = json!({"mean": moments.map(|it| it.mean), "margin": moments.and_then(Moments::margin)});
            (metric.name.to_owned(), fields)
        };
        Value::from_iter(tuning.best.iter().zip(estimates).map(entry))
    };
    let winner = |(winner, file): &WinnerWithFile<'_>| {
        let mut metrics = estimates(&winner.estimates);
        for (metric, gain) in tuning.best.iter().zip(&winner.changes) {
            metrics[metric.name]["change"] = json!(gain.shares.map(|[_, mean, _]| mean));
            metrics[metric.name]["verdict"] = json!(gain.verdict);
        }
        let keys = tuning.ranges.iter().map(|(key, _)| key.to_string());
        let values = Value::from_iter(keys.zip(winner.values.iter().cloned()));
        json!({"values": values, "metrics": metrics, "keeps_bounds": winner.keeps_bounds, "file": file})
    };
    let references =
        confirmed.references.iter().map(|(name, moments)| (name.clone(), estimates(moments)));
    json!({
        "runs": runs,
        "candidates": confirmed.candidates,
        "confirming_runs": confirmed.cases,
        "as_written": Value::from_iter(references),
        "winners": Vec::from_iter(written.iter().map(winner)),
    })
}
