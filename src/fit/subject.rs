//! What a path is fitted to: the largest transfer of some files, with the first estimates.
//!
//! The [`Subject`] is the real transfer, and its [`Model`] is the network that is estimated from
//! it. Connections that ran beside the transfer between the same hosts count as a part of it.
//! Further files only fill in the values that the main one leaves open.

use std::path::{Path as FilePath, PathBuf};

use super::hosts::Hosts;
use super::stretch::{MOST_BYTES, Stretch};
use super::together::{is_over_one_in, join, runs_beside};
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
    /// The number of connections that `transfer` sums up.
    pub connections: usize,
    /// Whether the transfer is known only from samples, and not from its packets.
    pub is_polled: bool,
    pub model: Model,
    /// The part of the transfer to replay, or `None` if the application set the pace throughout.
    pub stretch: Option<Stretch>,
    pub warnings: Vec<String>,
}

impl Subject {
    /// Reads one or more files, which must all be of one path.
    pub fn read(files: &[PathBuf], choice: &Choice) -> Result<Self> {
        let mut all =
            files.iter().map(|file| Self::read_one(file, choice)).collect::<Result<Vec<_>>>()?;
        // The main file is the capture with the largest transfer, if there is a capture.
        all.sort_by_key(|it| (it.is_polled, std::cmp::Reverse(it.transfer.metrics.bytes)));
        let mut subject = all.remove(0);
        for other in all {
            subject.learn_from(other);
        }
        Ok(subject)
    }

    fn read_one(file: &FilePath, choice: &Choice) -> Result<Self> {
        let mut evidence = evidence::read(file, &Choice { keeps_packets: true, ..choice.clone() })?;
        // The largest transfer may have no path: with data in both directions, iperf3's report has
        // RTTs for only one. A transfer with a path and a quarter of the size is then taken.
        let least_bytes = evidence.transfers[0].metrics.bytes.map(|bytes| bytes / 4);
        let is_large = |it: &Transfer| match least_bytes {
            Some(least) => it.metrics.bytes.is_some_and(|bytes| bytes >= least),
            None => true,
        };
        let largest_with_path =
            evidence.transfers.iter().position(|it| it.path.is_some() && is_large(it));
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
            // Polls show only this connection's share of the link, so that is scaled up to all.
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
        // A run begins with its handshake, one RTT before the stretch's first data.
        let start =
            stretch.as_ref().map_or(transfer.span.start, |stretch| stretch.start - path.rtt.value);
        let mut warnings = [evidence.remarks, transfer.remarks.clone()].concat();
        if connections > 1 {
            warnings.push(format!("{connections} connections ran side by side, and the path is fitted to them together."));
        }
        if let Some(rival) = rival
            && is_over_one_in(4, rival, &transfer)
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
        for (name, our_estimate, their_estimate) in [
            ("RTT", &mut ours.rtt, theirs.rtt),
            ("rate", &mut ours.rate, theirs.rate),
            ("queue", &mut ours.queue, theirs.queue),
        ] {
            let ratio = their_estimate.value / our_estimate.value;
            // A lower bound contradicts only a measured value that is well below it.
            let differs = (ratio > AGREEMENT && !our_estimate.is_bound)
                || (ratio < 1.0 / AGREEMENT && !their_estimate.is_bound);
            if differs {
                self.warnings.push(format!(
                    "{} shows another {name} than {}, so they may be of different paths.",
                    other.file, self.file
                ));
            } else if our_estimate.is_bound && (!their_estimate.is_bound || ratio > 1.0) {
                *our_estimate = Found {
                    evidence: format!("From {}: {}", other.file, their_estimate.evidence),
                    ..their_estimate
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
