//! `testbed verify`

use super::{LabName, columns, print, print_json};
use crate::error::{Error, Result};
use crate::lab::{Check, Outcome, StateDir};

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    lab: LabName,
    /// Prints every measurement as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let found = args.lab.find(&StateDir::locate()?)?.verify()?;
    if args.json {
        print_json(&found)?;
    } else {
        print(table(["Path", "RTT expected", "Measured", ""], "ms", &found.paths))?;
        print(table(["Link", "Rate expected", "Measured", ""], "Mbit/s", &found.rates))?;
        for note in &found.notes {
            print(format!("note: {note}\n"))?;
        }
    }
    match found.paths.iter().chain(&found.rates).filter(|check| is_failure(check)).count() {
        0 => Ok(()),
        failed => Err(Error::failed(format!(
            "the lab differs from its topology in {failed} of the checks"
        ))
        .help("other traffic in the lab, or a busy machine, can cause this")),
    }
}

fn is_failure(check: &Check) -> bool {
    matches!(check.outcome, Outcome::Wrong | Outcome::Unreachable)
}

/// A table of checks. Those that did not pass come first, as a long table is cut short.
fn table(header: [&str; 4], unit: &str, checks: &[Check]) -> String {
    const MOST_ROWS: usize = 24;
    if checks.is_empty() {
        return String::new();
    }
    let mut shown: Vec<&Check> = checks.iter().collect();
    // Failures sort first, then the checks that were skipped, and then those that passed.
    shown.sort_by_key(|check| (!is_failure(check), check.outcome == Outcome::Ok));
    let value = |value: f64| format!("{value:.2} {unit}");
    let rows = shown.iter().take(MOST_ROWS).map(|check| {
        let outcome = match &check.outcome {
            Outcome::Ok => "ok".to_owned(),
            Outcome::Wrong => "WRONG".to_owned(),
            Outcome::Unreachable => "UNREACHABLE".to_owned(),
            Outcome::Skipped(reason) => format!("not checked: {reason}"),
        };
        [
            check.name.clone(),
            value(check.expected),
            check.measured.map_or("-".into(), value),
            outcome,
        ]
    });
    let passed = checks.iter().filter(|check| check.outcome == Outcome::Ok).count();
    format!("{}{passed} of {} are as expected\n\n", columns(header, rows), checks.len())
}
