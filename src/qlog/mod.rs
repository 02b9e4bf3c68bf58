//! Reading qlog, the log format of QUIC stacks. `docs/reference/qlog.md` describes it for users.
//!
//! A *trace* is what one end logged about one connection. A log passes through these files:
//!
//! 1. `file` opens it, `source` holds it to its limits, and `parser` streams its events.
//! 2. `lists` gives an event of an old draft today's form, `event` decodes each event, and `clock`
//!    gives its time.
//! 3. `trace` gathers the events of one end, and `start_up` finds that end's exit from start-up.
//! 4. `connection` joins the traces of the two ends, and knows which of them tells what.

mod clock;
mod connection;
mod event;
mod file;
mod lists;
mod parser;
mod rtt;
mod sizes;
mod source;
mod start_up;
mod steps;
mod streams;
#[cfg(test)]
mod tests;
mod trace;

use std::path::Path;

pub use self::connection::{LoggedConnection, pair};
pub use self::file::read;
pub use self::parser::Log;
pub use self::steps::Steps;
pub use self::trace::{QlogTrace, VantagePoint};
use crate::input::without_ending;

/// The key under which an exported file and each of its traces hold testbed's own summaries.
pub const OWN: &str = "testbed";

/// The file's name without its ending, if that is a log's.
pub fn stem(path: &Path) -> Option<String> {
    without_ending(path, &[".qlog", ".sqlog", ".qlog.gz", ".sqlog.gz"])
}

/// The words of a log's name that can be connection IDs.
pub fn ids_in_name(path: &Path) -> Vec<String> {
    let stem = stem(path).unwrap_or_default();
    stem.split(['_', '-', '.']).filter(|word| is_connection_id(word)).map(str::to_owned).collect()
}

/// Whether a word can be the ID that a client first sends to, which has at least 8 bytes (RFC 9000,
/// section 7.2).
fn is_connection_id(word: &str) -> bool {
    word.len() >= 16 && word.chars().all(|c| c.is_ascii_hexdigit())
}
