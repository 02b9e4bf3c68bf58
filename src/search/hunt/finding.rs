//! A confirmed finding: its words, its experiment file and its evidence.
//!
//! A scenario becomes a finding if the hunted sender does badly in most of the pairs of runs that
//! are done with a fresh seed. The evidence is a result folder of those runs, with two captures.

use std::fs;
use std::path::Path;

use super::judge::{Pair, Rivals, Symptom};
use super::scenario::{LINK, Scenario};
use crate::error::Result;
use crate::metric::{Better, Metric, Metrics};
use crate::plan::Suite;
use crate::report::{self, Moments, ResultsReport, estimate};
use crate::results::{Folder, StoredRun, cannot_write};
use crate::search::scale;
use crate::search::trials::Trials;
use crate::suite::Settings;

/// How many pairs of runs are done to confirm a finding.
pub const PAIRS: u32 = 9;
/// How many of those pairs must reach the threshold.
const LEAST_SHOWING: usize = 7;

#[derive(Clone, Debug)]
pub struct Finding {
    pub scenario: Scenario,
    pub seed: u64,
    /// All the pairs that were run to confirm the finding, the most severe first.
    pairs: Vec<Pair>,
    /// How many of the pairs reach the threshold.
    pub showing: usize,
}

impl Finding {
    /// The finding, if enough of the pairs reach the threshold. One pair is enough if the kernel
    /// has warned or failed in it.
    pub fn confirmed(
        scenario: Scenario,
        seed: u64,
        mut pairs: Vec<Pair>,
        threshold: f64,
    ) -> Option<Self> {
        pairs.sort_by(|a, b| b.severity.total_cmp(&a.severity));
        let showing = pairs.iter().filter(|pair| pair.severity >= threshold).count();
        let holds = showing >= LEAST_SHOWING || pairs[0].symptom.is_of_the_kernel();
        if holds { Some(Self { scenario, seed, pairs, showing }) } else { None }
    }

    /// The pair with the median severity, or else one in which the kernel has warned or failed.
    pub fn typical(&self) -> &Pair {
        let index = if self.pairs[0].symptom.is_of_the_kernel() { 0 } else { self.pairs.len() / 2 };
        &self.pairs[index]
    }

    /// How many repetitions the finding's experiment needs in order to include the typical pair.
    pub fn repetitions(&self) -> u32 {
        PAIRS.max(self.typical().repetition)
    }

    /// The baseline's and the sender's estimates of `metric`, if every run has a value.
    pub fn estimates(&self, metric: &Metric) -> Option<[Moments; 2]> {
        let moments = |side: usize| {
            let values =
                self.pairs.iter().map(|pair| scale::value(&pair.metrics.as_ref()?[side], metric));
            Moments::of(&values.collect::<Option<Vec<f64>>>()?)
        };
        Some([moments(0)?, moments(1)?])
    }

    /// What happened. `names` are those of the baseline and of the sender.
    pub fn sentence(&self, [baseline, sender]: &[String; 2], metric: &Metric) -> String {
        let typical = self.typical();
        let what = match &typical.symptom {
            Symptom::Failure(text) | Symptom::Warning(text) => format!("With {sender}, {text}"),
            Symptom::Stall { silence_ms } => {
                format!("{sender} stalls for {:.0} s and {baseline} does not", silence_ms / 1e3)
            }
            Symptom::Worse => match self.estimates(metric) {
                Some([theirs, ours]) => {
                    let [ours, theirs] =
                        [ours, theirs].map(|it| estimate(metric, it.mean, it.margin()));
                    let word = if metric.better == Better::Higher { "only " } else { "" };
                    format!(
                        "{}: {sender} has {word}{ours}, and {baseline} {theirs}",
                        metric.title()
                    )
                }
                None => format!(
                    "{sender} is about {:.1} times as slow as {baseline}",
                    typical.severity.exp()
                ),
            },
        };
        let showing = if typical.symptom.is_of_the_kernel() {
            self.pairs.iter().filter(|pair| pair.symptom.is_of_the_kernel()).count()
        } else {
            self.showing
        };
        let mut text = format!("{what}. The transfer is {}. ", self.scenario.in_words());
        text += &match self.pairs.len() {
            1 => format!(
                "This showed in repetition {}, and fresh runs have not confirmed it.",
                typical.repetition
            ),
            runs => format!("This showed in {showing} of {runs} fresh runs."),
        };
        if let Some([theirs, ours]) =
            typical.metrics.as_ref().map(|both| both.each_ref().map(conduct))
            && ours != theirs
        {
            text += &format!(" In a typical one, {sender} {ours}; {baseline} {theirs}.");
        }
        text
    }

    /// Stores the runs of `suite`, the finding's experiment, as the result folder `folder`.
    /// The typical pair gets captures, from which the report draws its time-sequence figures.
    pub fn keep_evidence(
        &self,
        suite: Suite,
        rivals: &Rivals,
        trials: &Trials,
        folder: &Path,
        settings: &Settings,
    ) -> Result<()> {
        const NAMES: [&str; 2] = ["baseline.pcap", "sender.pcap"];
        let labels = trials.kernel_labels();
        let both = rivals.trials(&suite, self.typical().repetition, labels.len());
        // A run in which the kernel fails leaves neither figures nor a capture.
        if matches!(self.typical().symptom, Symptom::Failure(_)) {
            fs::create_dir_all(folder).map_err(|cause| cannot_write(folder, cause))?;
            return trials.capture(&both[0], LINK, &folder.join(NAMES[0]));
        }
        trials.store(suite, folder, settings)?;
        let runs = Folder::open(folder)?.runs;
        for (trial, name) in both.iter().zip(NAMES) {
            trials.capture(trial, LINK, &folder.join(name))?;
            let is_same = |run: &&StoredRun| {
                run.summary.kernel == labels[trial.kernel]
                    && run.summary.variant == trial.run.variant
                    && run.summary.repetition == self.typical().repetition
            };
            if let Some(run) = runs.iter().find(is_same) {
                let copy = run.path.join(LINK).with_extension("pcap");
                fs::copy(folder.join(name), &copy).map_err(|cause| cannot_write(&copy, cause))?;
            }
        }
        ResultsReport::load(&[folder.to_owned()], &report::ReportOptions::default())?.write(folder)
    }
}

/// What a sender did, such as `left start-up at 40 segments (delay), resent 3 segments and had 1
/// time-out`.
fn conduct(metrics: &Metrics) -> String {
    let mut parts = Vec::new();
    if let Some((window, reason)) = metrics.exit_cwnd.zip(metrics.exit_word()) {
        parts.push(format!("left start-up at {window} segments ({reason})"));
    }
    parts.push(format!(
        "resent {}",
        report::count(metrics.retransmits.unwrap_or(0) as usize, "segment")
    ));
    if let Some(time_outs @ 1..) = metrics.rto_count {
        parts.push(format!("had {}", report::count(time_outs as usize, "time-out")));
    }
    report::series(&parts)
}
