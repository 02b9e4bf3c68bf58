//! Commands that fail: what to show of them, and when further runs would be a waste.

use std::collections::BTreeSet;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::Path;

use crate::error::{Error, ErrorKind};
use crate::results::RunSummary;

/// A flow's name, and how its command ended.
type Failure = (String, String);

/// What is known of the commands in one folder's runs.
#[derive(Debug, Default)]
pub struct CommandFailures {
    /// The runs that have been done since testbed started.
    runs: usize,
    /// The variant and the kernel of each run, stored or new.
    tried: BTreeSet<(String, String)>,
    /// The failures that every run has had, or `None` before the first run.
    common: Option<BTreeSet<Failure>>,
    /// The failures whose output the user has been shown.
    shown: BTreeSet<Failure>,
}

fn failures(summary: &RunSummary) -> BTreeSet<Failure> {
    let flows = summary.flows.iter();
    flows.filter_map(|flow| Some((flow.flow.clone(), flow.failure.clone()?))).collect()
}

impl CommandFailures {
    /// Counts a run that the folder had already.
    pub fn add_stored(&mut self, summary: &RunSummary) {
        self.tried.insert((summary.variant.clone(), summary.kernel.clone()));
        let failures = failures(summary);
        self.common = Some(match &self.common {
            Some(common) => common & &failures,
            None => failures,
        });
    }

    /// Counts a run that has just been stored in `folder`, and describes each failure that is new.
    pub fn add(&mut self, summary: &RunSummary, folder: &Path) -> Vec<String> {
        self.add_stored(summary);
        self.runs += 1;
        let mut descriptions = Vec::new();
        for flow in &summary.flows {
            if let (Some(failure), Some(output)) = (&flow.failure, &flow.files.output)
                && self.shown.insert((flow.flow.clone(), failure.clone()))
            {
                descriptions.push(describe_output(&flow.flow, &folder.join(output)));
            }
        }
        descriptions
    }

    /// A failure that every run has had, if there is one. It is returned only after `least_runs`
    /// new runs, and once all `pairs` of a variant and a kernel have been tried. Runs that fail at
    /// once finish first, so the early results alone would mislead.
    pub fn hopeless(&self, least_runs: usize, pairs: usize) -> Option<&Failure> {
        if self.runs < least_runs || self.tried.len() < pairs {
            return None;
        }
        self.common.as_ref()?.first()
    }
}

/// Adds what the commands last printed to the error of a run whose `folder` will not be kept.
pub fn with_last_lines(error: Error, folder: &Path) -> Error {
    const SHOWN: usize = 3;
    if error.kind() != ErrorKind::Failed {
        return error;
    }
    let mut names = Vec::from_iter(
        std::fs::read_dir(folder).into_iter().flatten().flatten().map(|it| it.file_name()),
    );
    names.sort();
    let mut outputs = Vec::new();
    for name in names {
        let Some(flow) = name.to_str().and_then(|name| name.strip_suffix(".output.txt")) else {
            continue;
        };
        let lines = last_lines(&folder.join(&name)).unwrap_or_default();
        if !lines.is_empty() && outputs.len() < SHOWN {
            outputs.push(format!("\n  the output of `{flow}` ends:\n  | {}", lines.join("\n  | ")));
        }
    }
    error.followed_by(&outputs.concat())
}

fn describe_output(flow: &str, path: &Path) -> String {
    let lines = last_lines(path).unwrap_or_default();
    if lines.is_empty() {
        return format!("  `{flow}` printed nothing to {}", path.display());
    }
    format!(
        "  the output of `{flow}` is {}, and ends:\n  | {}",
        path.display(),
        lines.join("\n  | ")
    )
}

/// The end of a program's output. Control characters are replaced, since it may be binary.
pub fn last_lines(path: &Path) -> io::Result<Vec<String>> {
    const LINES: usize = 8;
    const BYTES: u64 = 2000;
    let mut file = File::open(path)?;
    let mut end = Vec::new();
    file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(BYTES)))?;
    file.take(BYTES).read_to_end(&mut end)?;
    let printable =
        |c: char| if c.is_control() && c != '\t' { char::REPLACEMENT_CHARACTER } else { c };
    let text = String::from_utf8_lossy(&end);
    let lines: Vec<&str> = text.split(['\n', '\r']).filter(|it| !it.trim().is_empty()).collect();
    let last = &lines[lines.len().saturating_sub(LINES)..];
    Ok(last.iter().map(|line| line.chars().map(printable).collect()).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::FlowSummary;

    fn run(failure: Option<&str>) -> RunSummary {
        let mut flow = FlowSummary { flow: "app".into(), ..FlowSummary::default() };
        flow.failure = failure.map(str::to_owned);
        flow.files.output = Some("app.output.txt".into());
        RunSummary { flows: vec![flow], ..RunSummary::default() }
    }

    #[test]
    fn runs_are_hopeless_only_if_every_one_has_failed_alike() {
        let is_hopeless = |stored: &[Option<&str>], new: &[Option<&str>]| {
            let mut failures = CommandFailures::default();
            for &failure in stored {
                failures.add_stored(&run(failure));
            }
            for &failure in new {
                failures.add(&run(failure), Path::new("absent"));
            }
            assert!(failures.hopeless(2, 2).is_none(), "a second variant is still under way");
            failures.hopeless(2, 1).is_some()
        };
        let (one, two) = (Some("exit status: 1"), Some("exit status: 2"));
        assert!(is_hopeless(&[], &[one, one]));
        assert!(!is_hopeless(&[one, one], &[one]));
        assert!(!is_hopeless(&[], &[one, two]));
        assert!(!is_hopeless(&[None], &[one, one]));
    }

    #[test]
    fn the_end_of_the_output_is_shown_once_and_without_control_characters() {
        let folder = tempfile::tempdir().unwrap();
        let output = "early\n".repeat(1000) + &"late\r\n".repeat(7) + "\x1b[2Jlast\n\n";
        std::fs::write(folder.path().join("app.output.txt"), output).unwrap();
        let mut failures = CommandFailures::default();
        let shown = failures.add(&run(Some("1")), folder.path()).concat();
        assert!(shown.ends_with("| late\n  | \u{fffd}[2Jlast") && !shown.contains("early"));
        assert!(failures.add(&run(Some("1")), folder.path()).is_empty());
    }
}
