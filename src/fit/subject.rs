//! What a path is fitted to: the largest transfer of some files, with the first estimates.

use std::path::{Path as FilePath, PathBuf};

use super::hosts::Hosts;
use super::stretch::{MOST_BYTES, Stretch};
use super::together::{join, runs_beside};
use crate::error::{Error, Result};
use crate::evidence::path::{self, Found, PacketLog, Path};
use crate::evidence::{self, Choice, Transfer, amount};
use crate::input::Kind;

/// Files whose values differ by more than this factor have not seen the same path.
const AGREEMENT: f64 = 1.25;

/// A network that is meant to behave as the real one did.
#[derive(Clone, Debug)]
pub struct Model {
    pub path: Path,
    pub hosts: Hosts,
    pub mtu: u32,
    /// The time on the file's clock at which a run begins.
    pub origin: f64,
}

#[derive(Debug)]
pub struct Subject {
    /// The name of the file with the transfer.
    pub file: String,
    /// The transfer, which includes the bytes of the connections that ran beside it.
    pub transfer: Transfer,
    /// The connections between the same two hosts that sent side by side, with this one.
    pub connections: usize,
    /// Whether the transfer is known only from samples, and not from its packets.
    pub is_polled: bool,
    pub model: Model,
    pub stretch: Option<Stretch>,
    pub warnings: Vec<String>,
}

impl Subject {
    /// Reads one or more files, which must all be of one path.
    pub fn read(files: &[PathBuf], choice: &Choice) -> Result<Self> {
        let mut all =
            files.iter().map(|file| Self::read_one(file, choice)).collect::<Result<Vec<_>>>()?;
        all.sort_by_key(|it| (it.is_polled, std::cmp::Reverse(it.transfer.metrics.bytes)));
        let mut subject = all.remove(0);
        for other in all {
            subject.learn_from(other);
        }
        Ok(subject)
    }

    fn read_one(file: &FilePath, choice: &Choice) -> Result<Self> {
        let mut evidence = evidence::read(file, &Choice { keeps_packets: true, ..choice.clone() })?;
        // With data in both directions, a sender's report has RTTs for only one.
        let least = evidence.transfers[0].metrics.bytes.map(|bytes| bytes / 4);
        let largest_with_path =
            evidence.transfers.iter().position(|it| it.path.is_some() && it.metrics.bytes >= least);
        let mut transfer = evidence.transfers.remove(largest_with_path.unwrap_or(0));
        let is_polled = Kind::of_file(file).is_ok_and(|kind| kind != Kind::Capture);
        let beside =
            Vec::from_iter(evidence.transfers.iter().filter(|it| runs_beside(it, &transfer)));
        let connections = beside.len() + 1;
        let mut path = transfer.path.clone();
        if connections > 1 && !is_polled {
            path = path::estimate(&PacketLog::merged(
                beside.iter().chain([&&transfer]).map(|it| &it.packets),
            ));
        } else if let Some(path) = &mut path {
            let all: u64 =
                beside.iter().chain([&&transfer]).filter_map(|it| it.metrics.bytes).sum();
            let factor = all as f64 / transfer.metrics.bytes.unwrap_or(all) as f64;
            path.rate.value *= factor;
            path.queue.value *= factor;
        }
        if transfer.packets.hides_losses {
            return Err(Error::input(format!(
                "{} does not show which packets of {} were lost, since it had time-outs and no SACK",
                file.display(),
                transfer.name
            ))
            .help("capture a transfer with SACK, and with `tcpdump -s 128` to keep the TCP options"));
        }
        let Some(path) = path else {
            return Err(Error::input(format!(
                "{} shows no round trip of {}, so no path can be fitted",
                file.display(),
                transfer.name
            ))
            .help("capture both directions from the handshake on, at the sender if you can"));
        };
        transfer.packets = PacketLog::default();
        let rival = evidence.transfers.iter().find(|it| !runs_beside(it, &transfer));
        if connections > 1 {
            join(&mut transfer, &beside);
        }
        let stretch = Stretch::choose(&transfer, MOST_BYTES, is_polled);
        let start =
            stretch.as_ref().map_or(transfer.span.start, |stretch| stretch.start - path.rtt.value);
        let mut warnings = [evidence.remarks, transfer.remarks.clone()].concat();
        if connections > 1 {
            warnings.push(format!("{connections} connections ran side by side, and the path is fitted to them together."));
        }
        if let Some(rival) =
            rival.filter(|it| it.metrics.bytes.map(|bytes| 4 * bytes) > transfer.metrics.bytes)
        {
            let size = amount(rival.metrics.bytes.unwrap_or(0) as f64);
            warnings.push(format!(
                "The file also has {}, with {size}. --connection chooses another transfer.",
                rival.name
            ));
        }
        Ok(Self {
            file: file
                .file_name()
                .unwrap_or_default()
                .to_string_lossy()
                .replace(char::is_control, " "),
            model: Model { path, hosts: Hosts::of(&transfer), mtu: transfer.mtu, origin: start },
            transfer,
            connections,
            is_polled,
            stretch,
            warnings,
        })
    }

    /// Takes from another file of the same path what this one does not show.
    fn learn_from(&mut self, other: Self) {
        let (ours, theirs) = (&mut self.model.path, other.model.path);
        for (name, own, others) in [
            ("RTT", &mut ours.rtt, theirs.rtt),
            ("rate", &mut ours.rate, theirs.rate),
            ("queue", &mut ours.queue, theirs.queue),
        ] {
            let ratio = others.value / own.value;
            let differs = (ratio > AGREEMENT && !own.is_bound)
                || (ratio < 1.0 / AGREEMENT && !others.is_bound);
            if differs {
                self.warnings.push(format!(
                    "{} shows another {name} than {}, so they may be of different paths.",
                    other.file, self.file
                ));
            } else if own.is_bound && (!others.is_bound || ratio > 1.0) {
                *own = Found {
                    evidence: format!("From {}: {}", other.file, others.evidence),
                    ..others
                };
            }
        }
        if ours.policer.is_none() {
            let credit = |it: Found<_>| Found {
                evidence: format!("From {}: {}", other.file, it.evidence),
                ..it
            };
            ours.policer = theirs.policer.map(credit);
        }
    }
}
