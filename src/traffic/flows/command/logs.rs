//! Finds the qlogs that commands wrote, and the connections in them that a flow carried.
//!
//! A qlog is the event log of a QUIC stack, and a *trace* in it is one end of one connection. A
//! trace is matched with a flow's UDP conversation by the connection IDs that were seen in its
//! handshake.

use std::cell::Cell;
use std::path::Path;

use walkdir::WalkDir;

use super::side::Side;
use super::streams::DataChannel;
use crate::qlog::{self, LoggedConnection, QlogTrace, VantagePoint};
use crate::results::Finding;
use crate::sys::clock;
use crate::traffic::schedule::on_run_clock;
use crate::units::{MICROSECOND, Moment};

/// All the qlogs of a run. They are read together, since a server's log belongs in its client's
/// row.
#[derive(Default)]
pub struct Logs {
    traces: Vec<QlogTrace>,
    /// The files that were read. A trace's `file` is an index into them.
    files: Vec<LogFile>,
    unreadable: Vec<Finding>,
}

struct LogFile {
    name: String,
    is_cut_off: bool,
}

impl Logs {
    pub fn read(folder: &Path) -> Self {
        const DEPTH: usize = 4;
        const BLOCKS_PER_PAUSE: u64 = 64;
        // Reading pauses now and then, because a guest that computes for long without ever waiting
        // is taken for a hung one.
        let blocks = Cell::new(0u64);
        let after_block = || {
            let block = blocks.get();
            blocks.set(block + 1);
            if block.is_multiple_of(BLOCKS_PER_PAUSE) {
                clock::sleep_until(clock::now() + 10 * MICROSECOND);
            }
        };
        let mut logs = Self::default();
        let entries =
            WalkDir::new(folder).max_depth(DEPTH).sort_by_file_name().into_iter().flatten();
        for entry in
            entries.filter(|it| it.file_type().is_file() && qlog::stem(it.path()).is_some())
        {
            let path = entry.path();
            let name = path.strip_prefix(folder).unwrap_or(path).display().to_string();
            match qlog::read(path, &after_block) {
                Ok(log) => {
                    let file = logs.files.len();
                    if !log.traces.iter().all(QlogTrace::is_timed) {
                        let why = format!("the times of a trace in {name} go far backwards");
                        logs.unreadable.push(Finding::BadLog { why });
                    }
                    logs.files.push(LogFile { name, is_cut_off: log.is_cut_off });
                    let timed = log.traces.into_iter().filter(QlogTrace::is_timed);
                    logs.traces.extend(timed.map(|it| it.in_file(file)));
                }
                Err(error) => {
                    let why = error.message().replace(&path.display().to_string(), &name);
                    logs.unreadable.push(Finding::BadLog { why });
                }
            }
        }
        logs
    }

    /// What is wrong with the files that could not be read. Only the first caller gets these
    /// findings.
    pub fn take_unreadable(&mut self) -> Vec<Finding> {
        std::mem::take(&mut self.unreadable)
    }

    /// A warning about the traces that no flow has taken. Call it after the last flow's
    /// [`Self::take`].
    pub fn unused(&self) -> Option<Finding> {
        let mut left = self.traces.iter().filter(|it| it.has_packets() || it.active().is_some());
        let file = self.files[left.next()?.file].name.clone();
        Some(Finding::UnusedLog { file, others: left.count() })
    }

    /// Takes the connections that sent a flow's data. Each comes with its start, counted from
    /// `origin`, and they are sorted by it. There are none unless the logs show the data of all
    /// `streams`.
    pub fn take<'s, 'run: 's>(
        &mut self,
        streams: impl Iterator<Item = &'s DataChannel<'run>>,
        origin: Moment,
        findings: &mut Vec<Finding>,
    ) -> Vec<(Moment, LoggedConnection)> {
        let mut connections = Vec::new();
        let mut unlogged = 0;
        for stream in streams {
            let sender = if stream.side == Side::Client {
                VantagePoint::Client
            } else {
                VantagePoint::Server
            };
            let before = connections.len();
            for connection in qlog::pair(self.take_traces(stream, origin)).0 {
                let is_data = connection.sender_role() == Some(sender);
                let start = connection.ends().filter_map(|it| first_sent(stream, it)).min();
                if is_data && let Some(start) = start {
                    connections.push((on_run_clock(origin, start), connection));
                }
            }
            if connections.len() == before && !stream.channel.hellos.is_empty() {
                unlogged += 1;
            }
        }
        if unlogged > 0 && !self.files.is_empty() {
            findings.push(Finding::Unlogged { connections: unlogged });
            return Vec::new();
        }
        let files = connections.iter().flat_map(|(_, it)| it.ends()).map(|it| &self.files[it.file]);
        let cut_off = files.filter(|file| file.is_cut_off);
        findings.extend(cut_off.map(|file| Finding::LogCutOff { file: file.name.clone() }));
        connections.sort_by_key(|&(start, _)| start);
        connections
    }

    /// Takes the traces that belong to a stream, and places them in time. A trace begins with its
    /// end's first packet, whose time the taps have seen.
    fn take_traces(&mut self, stream: &DataChannel<'_>, origin: Moment) -> Vec<QlogTrace> {
        let begins = |trace: &QlogTrace| match trace.role? {
            VantagePoint::Client => first_sent(stream, trace),
            // After a retry, the server keeps state only from the client's second attempt on.
            VantagePoint::Server => {
                trace.ids.iter().filter_map(|id| stream.channel.hellos.get(id)?.arrived).max()
            }
        };
        let mut traces = Vec::from_iter(self.traces.extract_if(.., |it| begins(it).is_some()));
        for trace in &mut traces {
            trace.begin_at(on_run_clock(origin, begins(trace).unwrap_or(origin)));
        }
        traces
    }
}

/// When the client sent the first packet of the trace's connection, if that was in this stream.
fn first_sent(stream: &DataChannel<'_>, trace: &QlogTrace) -> Option<Moment> {
    trace.ids.iter().filter_map(|id| Some(stream.channel.hellos.get(id)?.sent)).min()
}
