//! Follows what the programs of one run exchange with each other.
//!
//! A tap in each of their nodes shows the [`Tracker`] every handshake and datagram with its exact
//! time. Both ends of each connection are then sampled through sock_diag, which also sends a last
//! report when a socket is freed.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use super::channel::{CLIENT, Channel, SERVER};
use super::journal::{Entry, Journal};
use super::logs::Logs;
use super::owners::Owners;
use super::tracker::Tracker;
use crate::error::{Context, Result};
use crate::results::Finding;
use crate::sys::clock;
use crate::sys::sock_diag::{Report, SocketReader};
use crate::sys::tap::Tap;
use crate::sys::tcp_info::TcpInfo;
use crate::traffic::context::FlowContext;
use crate::traffic::stacks::kernel::{Algorithms, StartUp};
use crate::units::{Nanos, nanos};

const SAMPLE: &str = "cannot sample the commands' sockets";

pub struct Monitor<'a> {
    pub owners: Owners<'a>,
    algorithms: &'a Algorithms,
    interval: Nanos,
    /// By their flows' places in the run.
    commands: BTreeMap<usize, Command<'a>>,
    nodes: BTreeMap<usize, (Tap, SocketReader)>,
    /// Once every command has ended.
    logs: Option<Logs>,
    tracker: Tracker<'a>,
    sampled_at: Nanos,
    /// Once the last sample has been taken: whether anything was missed.
    overflowed: Option<bool>,
}

struct Command<'a> {
    context: FlowContext<'a>,
    journal: Option<Journal>,
}

/// All that one command exchanged.
pub struct Observed<'a> {
    /// By their numbers in the journal.
    pub channels: BTreeMap<usize, Channel<'a>>,
    pub journal: Journal,
    pub overflowed: bool,
}

impl<'a> Monitor<'a> {
    /// `flows` are all of the run's, of which there must be one.
    pub fn open(flows: &[FlowContext<'a>], algorithms: &'a Algorithms) -> Result<Self> {
        /// A tap holds the packets of one sample interval at this rate, within bounds.
        const PACKETS_PER_SECOND: f64 = 400_000.0;
        const PACKETS: (usize, usize) = (1 << 12, 1 << 17);
        let FlowContext { lab, run, .. } = flows[0];
        let commands = Vec::from_iter(flows.iter().filter(|it| it.flow.command().is_some()));
        let packets = (PACKETS_PER_SECOND * run.sample_interval.as_secs_f64()) as usize;
        let open = || Ok((Tap::open(packets.clamp(PACKETS.0, PACKETS.1))?, SocketReader::open()?));
        let mut nodes = BTreeMap::new();
        for node in BTreeSet::from_iter(commands.iter().flat_map(|it| [it.flow.from, it.flow.to])) {
            nodes.insert(node, lab.inside(node, "watch the commands' sockets", open)?);
        }
        let command = |&context: &FlowContext<'a>| {
            let journal = Some(Journal::new(context.folder.join(context.file("journal"))));
            (context.index, Command { context, journal })
        };
        Ok(Self {
            owners: Owners::new(run),
            algorithms,
            interval: nanos(run.sample_interval),
            commands: commands.into_iter().map(command).collect(),
            logs: None,
            tracker: Tracker::new(flows, nodes.keys()),
            nodes,
            sampled_at: 0,
            overflowed: None,
        })
    }

    /// Each command is asked for a sample in turn, and the first takes it for all.
    pub fn sample_for(&mut self, flow: usize) -> Result<()> {
        if self.commands.keys().next() == Some(&flow) { self.sample() } else { Ok(()) }
    }

    /// Whether all that a command left behind when it `ended` has arrived by the time `at`.
    pub fn has_drained(&mut self, flow: usize, ended: Nanos, at: Nanos) -> Result<bool> {
        if self.sampled_at < at {
            self.sample()?;
        }
        let mut live = self.tracker.live.iter().map(|&channel| &self.tracker.channels[channel]);
        let is_draining =
            live.any(|it| it.owner.is_some_and(|owner| owner.flow == flow) && it.is_draining());
        Ok(!is_draining && self.sampled_at > ended.max(self.tracker.datagrams_until(flow)))
    }

    fn sample(&mut self) -> Result<()> {
        let began = clock::now();
        self.owners.begin_sample();
        self.read_taps();
        let mut queries: BTreeMap<usize, Vec<_>> = BTreeMap::new();
        for &number in &self.tracker.live {
            let channel = &mut self.tracker.channels[number];
            for side in [CLIENT, SERVER] {
                if channel.is_sampled(side) {
                    queries.entry(channel.ends[side].node).or_default().push(channel.query(side));
                    let end = &mut channel.ends[side];
                    if end.is_sending() {
                        end.start_up.iter_mut().try_for_each(|it| it.prepare(self.interval))?;
                    }
                    (end.misses, end.is_held) = (end.misses + 1, false);
                }
            }
        }
        let (mut reports, asked) = (Vec::new(), clock::now());
        for (&node, (_, reader)) in &mut self.nodes {
            let read = reader.read(queries.get(&node).map_or(&[], Vec::as_slice));
            reports.extend(read.or_failed(SAMPLE)?.into_iter().map(|report| (node, report)));
        }
        // A connection can have come and gone since the taps were read.
        self.read_taps();
        let now = clock::now();
        if !self.tracker.live.is_empty() {
            self.algorithms.poll()?;
        }
        let mut found = Vec::with_capacity(reports.len());
        for (node, report) in reports {
            found.extend(self.tracker.claim(node, &report, asked).map(|socket| (socket, report)));
        }
        // A client comes before its server, since its socket tells whose connection it is.
        found.sort_by_key(|(socket, _)| *socket);
        found.into_iter().try_for_each(|(socket, report)| self.record(now, socket, report))?;
        for (channel, side) in std::mem::take(&mut self.tracker.reached) {
            let datagram_bytes = self.tracker.channels[channel].ends[side].datagram_bytes;
            self.write(&Entry { at: now, channel, side, datagram_bytes, ..Entry::default() })?;
        }
        let channels = &self.tracker.channels;
        self.tracker
            .live
            .retain(|&it| channels[it].is_sampled(CLIENT) || channels[it].is_sampled(SERVER));
        self.sampled_at = began;
        Ok(())
    }

    fn read_taps(&mut self) {
        let mut sightings = Vec::new();
        for (&node, (tap, _)) in &mut self.nodes {
            sightings.extend(std::iter::from_fn(|| tap.take()).map(|it| (node, it)));
        }
        sightings.sort_by_key(|(_, sighting)| sighting.at);
        for (node, sighting) in sightings {
            self.tracker.observe(node, sighting, &mut self.owners);
        }
    }

    fn record(&mut self, at: Nanos, (number, side): (usize, usize), report: Report) -> Result<()> {
        /// The kernel says in whole ticks how long ago data came, and none is longer than this.
        const TICK: Nanos = 10_000_000;
        let channel = &mut self.tracker.channels[number];
        if channel.owner.is_none() {
            let inode = || Some(report.inode.into()).filter(|&it| it > 0 && side == CLIENT);
            let nodes = [CLIENT, SERVER].map(|side| channel.ends[side].node);
            channel.owner = self.owners.find(nodes, channel.opened, inode);
        }
        let Some(owner) = channel.owner else { return Ok(()) };
        let ports = (report.local_port, report.remote.port());
        let (end, info) = (&mut channel.ends[side], TcpInfo::parse(&report.info));
        if end.start_up.is_none()
            || (report.algorithm.is_some() && report.algorithm != end.algorithm)
        {
            // A last report does not name the algorithm.
            let planned = self.commands[&owner.flow].context.flow.tcp();
            let name = report.algorithm.clone().or(planned.map(|tcp| self.algorithms.name(tcp)));
            end.start_up = name.map(|name| StartUp::new(self.algorithms, &name, end.node, ports));
            end.algorithm = report.algorithm;
        }
        end.start_up.iter_mut().try_for_each(|start_up| start_up.observe(at, &info))?;
        // A FIN counts as a byte, but not as a segment of data.
        let grew = |field: fn(&TcpInfo) -> Option<u64>| field(&info) > Some(end.count(field));
        let has_moved = grew(|it| it.segs_in) || grew(|it| it.segs_out);
        if grew(|it| it.bytes_received) && grew(|it| it.data_segs_in) {
            let ago = nanos(Duration::from_millis(info.last_receive_ms.unwrap_or(0)));
            end.received_at = at.saturating_sub(ago.saturating_sub(TICK));
        }
        (end.info, end.misses) = (Some(Box::new(info)), 0);
        if end.sent() >= end.count(|it| it.mss).max(1) {
            end.quiet_until.get_or_insert(self.sampled_at);
        } else {
            end.preamble = end.preamble.max(end.sent());
        }
        (end.is_held, end.is_closed) = (report.inode > 0, report.is_last);
        if !has_moved && !end.is_sending() {
            return Ok(());
        }
        let Report { info, algorithm_info, .. } = report;
        self.write(&Entry { at, channel: number, side, datagram_bytes: 0, info, algorithm_info })
    }

    fn write(&mut self, entry: &Entry) -> Result<()> {
        let channel = &mut self.tracker.channels[entry.channel];
        channel.ends[entry.side].recorded_at = entry.at;
        let command = channel.owner.and_then(|owner| self.commands.get_mut(&owner.flow));
        command.and_then(|it| it.journal.as_mut()).map_or(Ok(()), |journal| journal.write(entry))
    }

    /// Once every command has ended. It must be called at most once for each.
    pub fn finish(&mut self, flow: usize) -> Result<Observed<'a>> {
        let overflowed = match self.overflowed {
            Some(overflowed) => overflowed,
            None => self.sample_last()?,
        };
        self.overflowed = Some(overflowed);
        let owned = self.tracker.channels.iter_mut().enumerate();
        let owned = owned.filter(|(_, channel)| channel.owner.is_some_and(|it| it.flow == flow));
        let channels = owned.map(|(number, channel)| (number, channel.take())).collect();
        let journal = self.commands.get_mut(&flow).and_then(|command| command.journal.take());
        Ok(Observed { channels, journal: journal.expect("a flow finishes once"), overflowed })
    }

    /// Once every command has ended. They are read when they are first asked for.
    pub fn logs(&mut self, folder: &Path) -> &mut Logs {
        self.logs.get_or_insert_with(|| Logs::read(folder))
    }

    /// Commands finish in the order of their flows, and the last speaks for all.
    pub fn unused_logs(&self, flow: usize) -> Option<Finding> {
        self.logs.as_ref().filter(|_| self.commands.keys().next_back() == Some(&flow))?.unused()
    }

    /// Waits for the last reports of the sockets that closed with their programs, and says whether
    /// a packet or a report has ever found no room.
    fn sample_last(&mut self) -> Result<bool> {
        const PAUSE: Duration = Duration::from_millis(10);
        const ATTEMPTS: usize = 5;
        for _ in 0..ATTEMPTS {
            self.sample()?;
            let mut ends = self.tracker.channels.iter().flat_map(|channel| &channel.ends);
            if !ends.any(|end| end.info.is_some() && end.misses > 0 && !end.is_closed) {
                break;
            }
            std::thread::sleep(PAUSE);
        }
        let mut overflowed = false;
        for (tap, reader) in self.nodes.values() {
            overflowed |= reader.overflowed || tap.take_overruns().or_failed(SAMPLE)? > 0;
        }
        Ok(overflowed)
    }
}
