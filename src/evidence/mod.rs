//! What users bring of a real transfer: a packet capture, iperf3's JSON or a log of `ss`.
//! `docs/reference/captures.md` describes them for users.
//!
//! Each reader turns a file into [`Transfer`]s. `path` estimates the network that a transfer met,
//! and `explain` says in a sentence why it took as long as it did.

// A module imports only from those above it.
mod thinned;

mod words;

pub mod path;

mod transfer;

mod explain;

mod choice;

mod capture;

mod polled;

use std::path::Path;

pub use self::choice::{Choice, ConnectionFilter};
pub use self::transfer::{Burst, Evidence, Sequence, Transfer};
pub use self::words::{amount, percent, speed, time};
use crate::error::{Context, Error, Result};
use crate::input::{Kind, without_ending};

pub fn is_evidence(kind: Kind) -> bool {
    matches!(kind, Kind::Capture | Kind::Iperf | Kind::Sockets)
}

/// The file's name without its ending, if that is a capture's.
pub fn capture_stem(path: &Path) -> Option<String> {
    let unpacked = without_ending(path, &[".gz", ".xz", ".zst", ".bz2", ""])?;
    without_ending(Path::new(&unpacked), &[".pcap", ".pcapng", ".cap"])
}

/// The file's transfers, the largest first. There is at least one.
pub fn read(path: &Path, choice: &Choice) -> Result<Evidence> {
    let kind = Kind::of_file(path).or_input(format!("cannot read {}", path.display()))?;
    let mut evidence = match kind {
        Kind::Capture => capture::read(path, choice)?,
        Kind::Iperf => polled::read_iperf(path, choice)?,
        Kind::Sockets => polled::read_sockets(path, choice)?,
        _ => {
            return Err(Error::input(format!("{} is {kind}", path.display()))
                .help("give a capture (pcap or pcapng), iperf3's JSON, or a log of `ss -ti`"));
        }
    };
    evidence.transfers.sort_by_key(|transfer| std::cmp::Reverse(transfer.metrics.bytes));
    for transfer in &mut evidence.transfers {
        transfer.explanation = explain::explain(transfer);
    }
    Ok(evidence)
}
