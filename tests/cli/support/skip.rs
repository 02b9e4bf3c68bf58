//! Leaving out a test that this machine cannot run.

use std::io::Write;

/// Says that the calling test is skipped, and why. In CI, which must run everything, it fails.
#[track_caller]
pub fn skip(why: impl std::fmt::Display) {
    let thread = std::thread::current();
    let test = thread.name().unwrap_or("a test");
    let in_ci = std::env::var("CI").is_ok_and(|ci| !matches!(ci.as_str(), "" | "0" | "false"));
    assert!(!in_ci, "CI may not skip {test}: {why}");
    // The test harness would hide what `eprintln!` prints.
    let _ = writeln!(std::io::stderr(), "SKIPPED: {test}: {why}");
}
