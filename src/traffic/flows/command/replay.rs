//! Writes a command's series from its journal.
//!
//! The journal has the samples of all that the command exchanged. Only those of its *streams*, the
//! connections or conversations that carried its data, are used.

use std::collections::BTreeMap;

use super::arrivals::Arrivals;
use super::channel::Protocol;
use super::journal::JournalEntry;
use super::quic::UDP_HEADER;
use super::streams::{Streams, algorithm};
use crate::error::Result;
use crate::plan::IpVersion;
use crate::sys::tcp_info::{self, TcpInfo};
use crate::traffic::context::FlowContext;
use crate::traffic::sampling::{ConnectionId, Received, ReceiverLog, SenderLog};
use crate::traffic::schedule::on_run_clock;
use crate::traffic::stacks::kernel::sampler;
use crate::units::Moment;

/// Feeds the journal's entries for a flow's data to the logs that a built-in flow has.
pub struct Replay<'a, 'b, 'run> {
    origin: Moment,
    streams: &'b Streams<'run>,
    receiver: ReceiverLog,
    /// The sender's log, which only TCP has.
    sender: Option<SenderLog<'a>>,
    /// The fields of the congestion control's own statistics.
    extras: &'static [tcp_info::CcField],
    /// Each stream's state, by its channel's number.
    states: BTreeMap<usize, ReplayedStream>,
    /// The time of the entries that are not yet in a row of the receiver's series.
    pending: Moment,
    total: Received,
}

#[derive(Default)]
struct ReplayedStream {
    id: ConnectionId,
    sampler: sampler::Sampler,
    arrivals: Arrivals,
    received: Received,
}

impl<'a, 'b, 'run> Replay<'a, 'b, 'run> {
    pub fn new(context: FlowContext<'a>, origin: Moment, streams: &'b Streams<'run>) -> Self {
        let flow = context.flow;
        let algorithm_name = algorithm(streams).unwrap_or_default();
        let first = &streams.values().next().expect("a flow with data has a stream").channel;
        let is_tcp = first.protocol == Protocol::Tcp;
        let udp_payload = flow.path.mtu - IpVersion::of(flow.destination).header() - UDP_HEADER;
        let payload = if is_tcp { flow.mss() } else { udp_payload };
        let mut sender = is_tcp.then(|| SenderLog::new(context, &sampler::columns(algorithm_name)));
        let mut state = || ReplayedStream {
            id: sender.as_mut().map_or(0, SenderLog::open),
            ..ReplayedStream::default()
        };
        Self {
            origin,
            streams,
            receiver: ReceiverLog::new(&context, payload, flow.path.mtu),
            states: streams.keys().map(|&number| (number, state())).collect(),
            sender,
            extras: tcp_info::cc_fields(algorithm_name),
            pending: first.opened,
            total: Received::default(),
        }
    }

    pub fn record(&mut self, entry: JournalEntry) -> Result<()> {
        let Some(stream) = self.streams.get(&entry.channel) else { return Ok(()) };
        if entry.at > self.pending {
            self.write_row()?;
            self.pending = entry.at;
        }
        let state = self.states.entry(entry.channel).or_default();
        let info = TcpInfo::parse(&entry.info);
        // An entry has either a socket's `tcp_info`, or only a count of the bytes received.
        let is_count = entry.info.is_empty();
        if entry.side != stream.side {
            let received = if is_count {
                Received { bytes: entry.counted_bytes, arrived: entry.counted_bytes }
            } else if stream.receiver().credit.is_some() {
                // A subflow of Multipath TCP is counted by its credit, and not by its socket.
                return Ok(());
            } else {
                state.arrivals.handle_receiver(&info, stream.bytes)
            };
            self.total.add_growth(&mut state.received, received);
        } else if let Some(log) = &mut self.sender
            && !is_count
        {
            state.arrivals.handle_sender(&info);
            let extras = tcp_info::parse_cc(&entry.algorithm_info, self.extras);
            log.record(self.origin, state.id, state.sampler.sample(entry.at, &info, extras))?;
            if entry.at >= stream.sender().active_at() {
                log.close(state.id);
            }
        }
        Ok(())
    }

    fn write_row(&mut self) -> Result<()> {
        let Received { bytes, arrived } = self.total;
        self.receiver.record(on_run_clock(self.origin, self.pending), bytes, arrived)
    }

    pub fn finish(mut self) -> Result<(ReceiverLog, Option<SenderLog<'a>>)> {
        self.write_row()?;
        Ok((self.receiver, self.sender))
    }
}
