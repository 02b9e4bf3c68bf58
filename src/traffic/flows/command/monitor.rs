//! Follows what the programs of one run exchange with each other, while they run.
//!
//! A *tap*, which is a packet socket, in each of their nodes shows the [`Tracker`] every handshake
//! and datagram with its exact time. The tracker sorts those into *channels*: TCP connections and
//! UDP conversations. Both ends of each connection are then sampled through sock_diag, which also
//! sends a last report when a socket is freed. The samples go to the journal of the channel's
//! *owner*, which is the command that opened it.

use std::collections::BTreeMap;
use std::time::Duration;

use super::channel::ProgramChannel;
use super::journal::{Journal, JournalEntry};
use super::multipath::Multipath;
use super::owners::Owners;
use super::probes::Probes;
use super::side::Side;
use super::tracker::Tracker;
use crate::error::Result;
use crate::plan::Run;
use crate::sys::clock;
use crate::sys::sock_diag::{Query, SocketReport};
use crate::traffic::context::FlowContext;
use crate::traffic::stacks::kernel::{Algorithms, StartUp};
use crate::units::{Moment, Span};

pub struct Monitor<'a> {
    pub owners: Owners<'a>,
    run: &'a Run,
    algorithms: &'a Algorithms,
    probes: Probes,
    tracker: Tracker<'a>,
    multipath: Multipath,
    /// A journal for each command, by its flow's index in the run.
    journals: BTreeMap<usize, Journal>,
    /// When the latest sample began.
    sampled_at: Moment,
}

/// All that one command exchanged.
pub struct Observed<'a> {
    /// The command's channels, by the numbers that they have in the journal.
    pub channels: BTreeMap<usize, ProgramChannel<'a>>,
    pub journal: Journal,
    /// Whether a packet or a report of any command was lost to a full buffer.
    pub overflowed: bool,
}

impl<'a> Monitor<'a> {
    /// Starts to watch the commands. `flows` are all of the run's, of which there must be at least
    /// one.
    pub fn open(flows: &[FlowContext<'a>], algorithms: &'a Algorithms) -> Result<Self> {
        let FlowContext { lab, run, .. } = flows[0];
        let probes = Probes::open(lab, run)?;
        let mut journals = BTreeMap::new();
        for context in flows.iter().filter(|it| it.flow.command().is_some()) {
            let path = context.folder.join(context.file("journal"));
            journals.insert(context.index, Journal::new(path));
        }
        Ok(Self {
            owners: Owners::new(run),
            run,
            algorithms,
            tracker: Tracker::new(flows, probes.nodes()),
            multipath: Multipath::default(),
            probes,
            journals,
            sampled_at: Moment::ORIGIN,
        })
    }

    /// Whether all the data of a command that `ended` has arrived. It takes a new sample if the
    /// latest is older than `at`.
    pub fn has_drained(&mut self, flow: usize, ended: Moment, at: Moment) -> Result<bool> {
        if self.sampled_at < at {
            self.sample()?;
        }
        let mut live = self.tracker.live.iter().map(|&channel| &self.tracker.channels[channel]);
        let is_draining =
            live.any(|it| it.owner.is_some_and(|owner| owner.flow == flow) && it.is_draining());
        Ok(!is_draining && self.sampled_at > ended.max(self.tracker.datagrams_until(flow)))
    }

    /// Forgets what has been sent so far, which was no flow's traffic.
    pub fn skip_the_past(&mut self) -> Result<()> {
        self.probes.clear()
    }

    /// Takes one sample for all commands.
    pub fn sample(&mut self) -> Result<()> {
        let began = clock::now();
        self.owners.begin_sample();
        self.read_taps();
        let queries = self.begin_queries()?;
        let asked = clock::now();
        let reports = self.probes.read(&queries)?;
        // A connection can have come and gone since the taps were read.
        self.read_taps();
        let now = clock::now();
        if !self.tracker.live.is_empty() {
            self.algorithms.poll()?;
        }
        let mut found = Vec::with_capacity(reports.len());
        for (node, report) in reports {
            if let Some(socket) = self.tracker.claim(node, &report, asked) {
                found.push((socket, report));
            }
        }
        // A client's report is handled before its server's, since the client's socket tells which
        // command owns the connection.
        found.sort_by_key(|(socket, _)| *socket);
        for (socket, report) in found {
            self.record(now, socket, report)?;
        }
        for (channel, side) in std::mem::take(&mut self.tracker.reached) {
            self.write_count(now, channel, side)?;
        }
        let delivered = self.probes.read_multipath(self.multipath.tokens())?;
        for (channel, side) in self.multipath.share_out(&delivered, &mut self.tracker.channels) {
            self.write_count(now, channel, side)?;
        }
        let channels = &self.tracker.channels;
        self.tracker
            .live
            .retain(|&it| Side::BOTH.iter().any(|&side| channels[it].is_sampled(side)));
        self.sampled_at = began;
        Ok(())
    }

    fn read_taps(&mut self) {
        for (node, sighting) in self.probes.take_sightings() {
            self.tracker.observe(node, sighting, &mut self.owners);
        }
    }

    /// Begins a sample of each socket that may still exist, and returns the queries by node.
    fn begin_queries(&mut self) -> Result<BTreeMap<usize, Vec<Query>>> {
        let mut queries: BTreeMap<usize, Vec<Query>> = BTreeMap::new();
        for &number in &self.tracker.live {
            let channel = &mut self.tracker.channels[number];
            for side in Side::BOTH {
                if channel.is_sampled(side) {
                    let end = &mut channel.ends[side];
                    let query = end.begin_sample(Span::from(self.run.sample_interval))?;
                    queries.entry(end.place.node).or_default().push(query);
                }
            }
        }
        Ok(queries)
    }

    /// Gives a report to its end of channel `number`, and writes it to the journal if that end is
    /// active.
    fn record(
        &mut self,
        at: Moment,
        (number, side): (usize, Side),
        report: SocketReport,
    ) -> Result<()> {
        if let Some(token) = report.multipath_token {
            let channels = &mut self.tracker.channels;
            self.multipath.add_subflow(
                (channels[number].nodes()[side], token),
                (number, side),
                channels,
            );
        }
        let channel = &mut self.tracker.channels[number];
        if channel.owner.is_none() {
            let has_clients_inode = report.inode > 0 && side == Side::Client;
            let inode = || has_clients_inode.then_some(report.inode.into());
            channel.owner = self.owners.find(channel.nodes(), channel.opened, inode);
        }
        let Some(owner) = channel.owner else { return Ok(()) };
        let end = &mut channel.ends[side];
        let node = end.place.node;
        let follow_start_up = |algorithm: Option<&str>| {
            let name = match algorithm {
                Some(name) => name.to_owned(),
                // A last report does not name the algorithm.
                None => self.algorithms.name(self.run.flows[owner.flow].tcp()?),
            };
            let ports = (report.local_port, report.remote.port());
            Some(StartUp::new(self.algorithms, &name, node, ports))
        };
        if !end.handle_report(&report, [self.sampled_at, at], follow_start_up)? {
            return Ok(());
        }
        let SocketReport { info, algorithm_info, .. } = report;
        self.write(&JournalEntry {
            at,
            channel: number,
            side,
            info,
            algorithm_info,
            ..JournalEntry::default()
        })
    }

    /// Writes to the journal what an end has received over UDP or as a subflow, which its socket's
    /// `tcp_info` does not tell.
    fn write_count(&mut self, at: Moment, channel: usize, side: Side) -> Result<()> {
        let counted_bytes = self.tracker.channels[channel].bytes_from(side.other());
        self.write(&JournalEntry { at, channel, side, counted_bytes, ..JournalEntry::default() })
    }

    fn write(&mut self, entry: &JournalEntry) -> Result<()> {
        let owner = self.tracker.channels[entry.channel].owner;
        match owner.and_then(|owner| self.journals.get_mut(&owner.flow)) {
            Some(journal) => journal.write(entry),
            None => Ok(()),
        }
    }

    /// Ends the watch, once every command has ended. Returns what each command exchanged, by its
    /// flow's index.
    pub fn finish(mut self) -> Result<BTreeMap<usize, Observed<'a>>> {
        self.await_last_reports()?;
        let overflowed = self.probes.has_overflowed()?;
        let mut all = BTreeMap::new();
        for (flow, journal) in self.journals {
            all.insert(flow, Observed { channels: BTreeMap::new(), journal, overflowed });
        }
        for (number, channel) in self.tracker.channels.into_iter().enumerate() {
            if let Some(observed) = channel.owner.and_then(|owner| all.get_mut(&owner.flow)) {
                observed.channels.insert(number, channel);
            }
        }
        Ok(all)
    }

    /// Waits briefly for the last reports of the sockets that closed with their programs.
    fn await_last_reports(&mut self) -> Result<()> {
        const PAUSE: Duration = Duration::from_millis(10);
        const ATTEMPTS: usize = 5;
        for _ in 0..ATTEMPTS {
            self.sample()?;
            let mut ends = self.tracker.channels.iter().flat_map(|channel| &channel.ends);
            if !ends.any(|end| end.owes_report()) {
                break;
            }
            std::thread::sleep(PAUSE);
        }
        Ok(())
    }
}
