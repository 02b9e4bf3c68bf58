//! What one end logged about one connection.
//!
//! A [`QlogTrace`] does not keep the events. [`QlogTrace::record`] folds each into series such as
//! the window, the RTTs, and the stream bytes that were sent, acknowledged and received. Stacks
//! differ in what they log, so any series may stay empty.

use std::collections::BTreeMap;

use serde_json::Value;

use super::event::{Decoded, Metrics, QlogEvent, QlogPacket, State};
use super::rtt::{RttEstimate, RttUnit};
use super::sizes::PacketSizes;
use super::steps::Steps;
use super::streams::{Chunk, Streams};
use crate::units::{MILLISECOND, Moment, Span};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum VantagePoint {
    Client,
    Server,
}

/// The congestion controller's entry into a state. Both words are in lower case.
#[derive(Debug)]
pub(super) struct StateChange {
    pub at: Moment,
    pub name: String,
    pub trigger: String,
}

/// One end's log of a connection. Times count from its first event, until [`Self::begin_at`] moves
/// them.
#[derive(Debug, Default)]
pub struct QlogTrace {
    /// The index of the trace's file among those that were read.
    pub file: usize,
    pub role: Option<VantagePoint>,
    /// The stack that wrote the trace, if the trace names it.
    pub program: Option<String>,
    /// The names of the connection that its other end may know too, in lower case.
    pub ids: Vec<String>,
    /// The flow's summary, if testbed exported the trace.
    pub own: Value,
    /// The congestion window, in bytes.
    pub cwnd: Steps,
    pub ssthresh: Steps,
    pub min_rtt_us: Option<u64>,
    pub retransmits: Steps,
    pub retransmitted_bytes: Steps,
    pub(super) sent: Streams,
    pub(super) acked: Streams,
    pub(super) received: Streams,
    pub(super) losses: Steps,
    /// The running count of ECN marks that the peer has echoed.
    pub(super) marks: Steps,
    pub(super) states: Vec<StateChange>,
    pub(super) first_packet: Option<Moment>,
    pub(super) packets_sent: u64,
    pub(super) sizes_sent: PacketSizes,
    pub(super) sizes_received: PacketSizes,
    /// The size of a full datagram, if the log states it.
    pub(super) stated_datagram: Option<u64>,
    /// The last total of lost packets that the log states.
    pub(super) stated_losses: Option<u64>,
    /// The packets that the log's events report as lost.
    loss_events: u64,
    /// The most by which an event is older than one before it.
    step_back: Span,
    /// Whether the log has only the headers of its packets, as quinn's has.
    is_bare: bool,
    /// Whether a packet has arrived since this end sent its first.
    is_answered: bool,
    pub(super) rtt_unit: RttUnit,
    smoothed_rtt: RttEstimate,
    latest_rtt: RttEstimate,
    least_rtt: RttEstimate,
    /// A value that is 1 while bytes are in flight, and else 0.
    is_busy: Steps,
    /// Whether the log has said at some time that no bytes are in flight.
    logs_idleness: bool,
    /// The stream data of each sent packet that awaits its ACK, by the packet's number.
    unacked: BTreeMap<u64, Box<[Chunk]>>,
    /// The number of chunks in `unacked`.
    unacked_chunks: usize,
    /// The time of the first event, on the log's own clock.
    first_ms: Option<f64>,
    /// The latest time of an event whose time is used.
    now: Option<Moment>,
}

/// Stacks log events a little out of order.
const HARMLESS_STEP_BACK: Span = Span::from_millis(10);

impl QlogTrace {
    /// Takes the next event, and returns how many STREAM frames it has.
    pub(super) fn record(&mut self, time_ms: f64, event: QlogEvent<'_>) -> Decoded<usize> {
        const MOST_STREAMS: usize = 1_000_000;
        let since_ms = self.since_first(time_ms)?;
        // A stray time on an event that needs none must not hold up those that follow.
        let needs_time = !matches!(
            event,
            QlogEvent::Other | QlogEvent::Parameters { .. } | QlogEvent::DatagramSent(_)
        );
        let at = if needs_time { self.advance(time_ms, since_ms) } else { Moment::ORIGIN };
        let mut frames = 0;
        match event {
            QlogEvent::Sent(packet) => {
                frames = packet.chunks.len();
                self.note_packet(at, VantagePoint::Client, &packet);
                self.sizes_sent.add(&packet);
                self.send(at, packet);
            }
            QlogEvent::Received(packet) => {
                frames = packet.chunks.len();
                self.note_packet(at, VantagePoint::Server, &packet);
                self.sizes_received.add(&packet);
                self.is_answered = self.packets_sent > 0;
                for &chunk in &packet.chunks {
                    self.received.add(at, chunk);
                }
                self.acknowledge(at, &packet.acked);
                self.marks.raise(at, packet.marks.unwrap_or(0));
            }
            QlogEvent::Acked(ranges) => self.acknowledge(at, &ranges),
            QlogEvent::DatagramSent(bytes) => self.sizes_sent.add_datagram(bytes),
            QlogEvent::Lost(packets) => {
                self.loss_events = self.loss_events.saturating_add(packets);
                self.losses.raise(at, self.loss_events);
            }
            QlogEvent::Delivered(chunk) => {
                self.received.add(at, chunk);
            }
            QlogEvent::Metrics(metrics) => self.update_metrics(at, metrics),
            QlogEvent::State(state) => self.enter_state(at, &state),
            QlogEvent::MetricsAndState(metrics, state) => {
                self.update_metrics(at, metrics);
                self.enter_state(at, &state);
            }
            QlogEvent::Parameters { datagram, ids } => {
                self.stated_datagram = datagram.filter(|&it| it > 0).or(self.stated_datagram);
                for id in ids {
                    self.add_id(id);
                }
            }
            QlogEvent::Other => {}
        }
        if self.sent.count() + self.received.count() > MOST_STREAMS {
            return Err("a connection has over a million streams".into());
        }
        Ok(frames)
    }

    /// The milliseconds from the first event to `time_ms`. The first call sets that origin.
    fn since_first(&mut self, time_ms: f64) -> Decoded<f64> {
        const WEEK_MS: f64 = 7.0 * 24.0 * 3600e3;
        let since = time_ms - *self.first_ms.get_or_insert(time_ms);
        if !(-WEEK_MS..=WEEK_MS).contains(&since) {
            return Err("an event is over a week away from its connection's first".into());
        }
        Ok(since)
    }

    /// Moves the trace's clock to an event and returns its time. The clock never goes back.
    fn advance(&mut self, time_ms: f64, mut since_ms: f64) -> Moment {
        if self.now.is_none() && since_ms < 0.0 {
            // The first event was a stray one.
            self.first_ms = Some(time_ms);
            since_ms = 0.0;
        }
        let now = self.now.unwrap_or(Moment::ORIGIN);
        let step_back = Span::from_nanos_f64(now.since_origin().as_nanos_f64() - since_ms * 1e6);
        self.step_back = self.step_back.max(step_back);
        let at = Moment::after_origin(Span::from_micros((since_ms * 1e3).round() as u64));
        *self.now.insert(now.max(at))
    }

    pub(super) fn is_disordered(&self) -> bool {
        self.step_back > HARMLESS_STEP_BACK
    }

    /// Whether the times can be used. They cannot if they go backwards by over 5% of the trace's
    /// length. That limit is kept between 10 and 100 ms.
    pub fn is_timed(&self) -> bool {
        let length = self.now.map_or(Span::ZERO, Moment::since_origin);
        self.step_back <= (length / 20).clamp(HARMLESS_STEP_BACK, 100 * MILLISECOND)
    }

    pub(super) fn add_id(&mut self, id: &str) {
        /// A retry gives a connection a second ID, and its trace may have a name too.
        const MOST_IDS: usize = 8;
        const LONGEST: usize = 256;
        if id.is_empty() || id.len() > LONGEST {
            return;
        }
        let id = id.to_lowercase();
        if !self.ids.contains(&id) && self.ids.len() < MOST_IDS {
            self.ids.push(id);
        }
    }

    /// Notes what the trace's first packet shows. A connection begins with a packet from its
    /// client, so that packet gives the role.
    fn note_packet(&mut self, at: Moment, role_if_first: VantagePoint, packet: &QlogPacket<'_>) {
        if self.first_packet.is_none() {
            self.first_packet = Some(at);
            self.role = Some(role_if_first);
            self.is_bare = packet.is_bare;
            if let Some(id) = packet.initial_id {
                self.add_id(id);
            }
        }
    }

    fn enter_state(&mut self, at: Moment, state: &State<'_>) {
        /// States serve only to find the end of start-up, which comes long before this many.
        const MOST_STATES: usize = 10_000;
        let word = |text: &str| String::from_iter(text.chars().take(64)).to_lowercase();
        let name = word(state.name);
        // mvfst has events with no state, which say that the application limits it.
        let is_new = !name.is_empty() && self.states.last().is_none_or(|last| last.name != name);
        if is_new && self.states.len() < MOST_STATES {
            self.states.push(StateChange { at, name, trigger: word(state.trigger) });
        }
    }

    fn send(&mut self, at: Moment, packet: QlogPacket<'_>) {
        self.packets_sent += 1;
        let repeated = packet.chunks.iter().map(|&chunk| self.sent.add(at, chunk));
        let repeated = repeated.fold(0, u64::saturating_add);
        self.retransmits.add(at, u64::from(repeated > 0));
        self.retransmitted_bytes.add(at, repeated);
        if let Some(number) = packet.number
            && !packet.chunks.is_empty()
        {
            self.unacked_chunks += packet.chunks.len();
            let replaced = self.unacked.insert(number, packet.chunks.into());
            self.unacked_chunks -= replaced.map_or(0, |chunks| chunks.len());
        }
    }

    fn acknowledge(&mut self, at: Moment, ranges: &[(u64, u64)]) {
        for &(first, last) in ranges {
            let packets = self.unacked.extract_if(first..=last, |_, _| true);
            for chunk in packets.flat_map(|(_, chunks)| chunks) {
                self.acked.add(at, chunk);
                self.unacked_chunks -= 1;
            }
        }
    }

    fn update_metrics(&mut self, at: Moment, metrics: Metrics) {
        if let Some(bytes @ 1..) = metrics.cwnd {
            self.cwnd.set(at, bytes);
        }
        if let Some(bytes) = metrics.ssthresh {
            self.ssthresh.set(at, bytes);
        }
        if let Some(bytes) = metrics.in_flight {
            self.is_busy.set(at, bytes.min(1));
        }
        self.logs_idleness |= metrics.in_flight == Some(0);
        // A stack may log each loss as well, and then both count the same packets.
        if let Some(total) = metrics.lost {
            self.losses.raise(at, total);
            self.stated_losses = Some(total);
        }
        let mut rtts = metrics.rtts;
        if self.is_bare {
            rtts = self.rtt_unit.convert(at, rtts, self.is_answered);
        }
        self.smoothed_rtt.set(at, rtts.smoothed);
        self.latest_rtt.set(at, rtts.latest);
        self.least_rtt.set(at, rtts.least);
        let least = self.least_rtt.micros.last();
        self.min_rtt_us = self.min_rtt_us.into_iter().chain(least).min();
    }

    /// Moves all times so that the first packet, or else the first event, is at `start`.
    pub fn begin_at(&mut self, start: Moment) {
        let began = self.first_packet.unwrap_or(Moment::ORIGIN);
        let time = move |at: Moment| start + at.saturating_since(began);
        let steps = [
            &mut self.cwnd,
            &mut self.ssthresh,
            &mut self.retransmits,
            &mut self.retransmitted_bytes,
            &mut self.losses,
            &mut self.marks,
            &mut self.is_busy,
            &mut self.smoothed_rtt.micros,
            &mut self.latest_rtt.micros,
        ];
        for steps in steps {
            steps.retime(time);
        }
        for streams in [&mut self.sent, &mut self.acked, &mut self.received] {
            streams.retime(time);
        }
        for state in &mut self.states {
            state.at = time(state.at);
        }
        self.first_packet = self.first_packet.map(time);
    }

    /// About the bytes of memory that the trace takes.
    pub(super) fn memory_bytes(&self) -> usize {
        const STATE_BYTES: usize = 256;
        const PACKET_BYTES: usize = 80;
        let steps = [
            &self.cwnd,
            &self.ssthresh,
            &self.retransmits,
            &self.retransmitted_bytes,
            &self.losses,
            &self.marks,
            &self.is_busy,
            &self.smoothed_rtt.micros,
            &self.latest_rtt.micros,
            &self.least_rtt.micros,
        ];
        let steps: usize = steps.into_iter().map(Steps::memory_bytes).sum();
        let streams =
            self.sent.memory_bytes() + self.acked.memory_bytes() + self.received.memory_bytes();
        let unacked = self.unacked.len() * PACKET_BYTES + self.unacked_chunks * size_of::<Chunk>();
        steps + streams + unacked + self.states.len() * STATE_BYTES
    }

    /// The bytes of the packets that this end received. quinn logs the sizes only of the packets
    /// that it sends. A received one then counts as more than an ACK and less than a full packet.
    pub(super) fn volume_received(&self) -> u64 {
        const GUESSED_PACKET_BYTES: u64 = 600;
        let PacketSizes { bytes, unsized_packets, .. } = self.sizes_received;
        if self.sizes_sent.bytes == 0 {
            return bytes;
        }
        bytes.saturating_add(unsized_packets * GUESSED_PACKET_BYTES)
    }

    pub fn in_file(self, file: usize) -> Self {
        Self { file, ..self }
    }

    /// Whether the log shows what its packets carried.
    pub fn has_frames(&self) -> bool {
        self.sent.count() > 0
    }

    pub fn has_packets(&self) -> bool {
        self.first_packet.is_some()
    }

    /// The smoothed RTT, or else the latest.
    pub fn rtt_us(&self) -> &Steps {
        let smoothed = &self.smoothed_rtt.micros;
        if smoothed.last().is_some() { smoothed } else { &self.latest_rtt.micros }
    }

    /// Whether data was in flight at this time. It is true if the log does not say.
    pub fn has_unacked(&self, at: Moment) -> bool {
        if !self.logs_idleness
            && let Some(acked) = self.acked.bytes.at(at)
        {
            // quic-go leaves out a field that is zero, so only the frames show a pause.
            return self.sent.bytes.at(at) != Some(acked);
        }
        self.is_busy.at(at) != Some(0)
    }

    /// The time from the first window or RTT until this end last sent data, had some acknowledged,
    /// or changed its window. A connection can stay open for long after that.
    pub fn active(&self) -> Option<(Moment, Moment)> {
        let measure = if self.cwnd.last().is_some() { &self.cwnd } else { self.rtt_us() };
        let (&(first, _), &(last, _)) = measure.changes().first().zip(measure.changes().last())?;
        let resent = self.retransmits.end();
        let last = if self.sent.count() == 0 { last.max(self.rtt_us().end()) } else { last };
        Some((first, last.max(resent).max(self.sent.end()).max(self.acked.end())))
    }

    /// The bytes that count as one segment of the window.
    pub fn datagram(&self) -> u64 {
        /// What every QUIC path must carry.
        const LEAST: u64 = 1200;
        self.stated_datagram.unwrap_or(LEAST).max(self.sizes_sent.largest)
    }

    pub fn segments(&self, bytes: u64) -> u32 {
        (bytes as f64 / self.datagram() as f64).round() as u32
    }

    pub fn peak_cwnd(&self) -> Option<u32> {
        self.cwnd.values().max().map(|bytes| self.segments(bytes))
    }
}
