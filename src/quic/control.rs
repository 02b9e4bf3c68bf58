//! RFC 9002's rules for recovery, around one of testbed's algorithms.
//!
//! noq reports an ACK packet by packet, and finds the losses afterwards. The algorithms want one
//! sample for each ACK, with the losses known. So `handle_*` only takes notes, and
//! [`Control::settle`] acts on them.

use std::collections::VecDeque;

use crate::congestion::{
    Ack, AckRecord, Controller, Memory, Pace, Pacer, Pause, Phase, PhaseChange, Signal,
    TcpSettings, Totals, WindowUse,
};
use crate::error::Result;
use crate::units::{Moment, NANOSECOND, SECOND, Span};

/// The smallest window, in packets: RFC 9002, section 7.2.
const MINIMUM_WINDOW: u32 = 2;

/// A packet that asks for an ACK. The handshake numbers its packets apart, so a number alone is not
/// enough to tell them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    pub sent: Moment,
    pub number: u64,
    pub bytes: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Congestion {
    /// When the newest packet that met it was sent.
    pub sent: Moment,
    pub signal: Signal,
    /// Nothing got through for three probe time-outs.
    pub is_persistent: bool,
}

/// The totals since the handshake, of the packets that ask for an ACK. Bytes are those of the UDP
/// payload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QuicCounters {
    pub sent: u64,
    pub sent_bytes: u64,
    pub acked: u64,
    pub acked_bytes: u64,
    pub lost: u64,
    pub lost_bytes: u64,
    pub persistent_congestions: u64,
}

/// The sender's present state. Windows are in full packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Stats {
    pub cwnd: u32,
    pub ssthresh: Option<u32>,
    /// A loss or a mark has reduced the window.
    pub has_reduced: bool,
    pub in_flight: u32,
    pub srtt: Option<Span>,
    pub min_rtt: Option<Span>,
    /// The pacing rate in bytes a second, if the sender is paced.
    pub pacing_rate: Option<u64>,
    pub counters: QuicCounters,
}

/// What noq has reported since the last [`Control::settle`].
#[derive(Debug, Default)]
struct News {
    /// When the newest of the packets that were acknowledged was sent.
    acked: Option<Moment>,
    /// The RTT sample. Only an ACK of a packet later than all before it has one.
    rtt: Option<Span>,
    /// Bytes for which the window may grow.
    earned: u64,
    congestion: Vec<Congestion>,
    is_spurious: bool,
}

/// The latest reduction of the window.
#[derive(Clone, Copy, Debug)]
struct LatestReduction {
    /// The time of the reduction. It answers for all that was sent up to then.
    at: Moment,
    /// When the packet that caused it was sent, unless there has also been a mark.
    first_lost: Option<Moment>,
}

#[derive(Debug)]
pub struct Control {
    controller: Controller,
    /// The bytes of a full packet.
    datagram: u64,
    /// When the handshake ended. Until then the window is the initial one, as it always is at the
    /// receiving end.
    began: Option<Moment>,
    /// The peer is known to have finished the handshake too.
    is_confirmed: bool,
    /// The next packet does not wait for room in the window.
    is_urgent: bool,
    /// The packets after the newest that is acknowledged, each with the bytes sent up to its end.
    ahead: VecDeque<(Packet, u64)>,
    /// The bytes sent up to the end of the newest packet that is acknowledged. It stands for TCP's
    /// SND.UNA.
    reached: u64,
    in_flight: u64,
    srtt: Option<Span>,
    min_rtt: Option<Span>,
    last_sent: Moment,
    reduction: Option<LatestReduction>,
    news: News,
    window_use: WindowUse,
    sent_since_pause: bool,
    pacer: Pacer,
    paced: bool,
    counters: QuicCounters,
    record: Option<AckRecord>,
}

impl Control {
    pub fn new(settings: &TcpSettings, datagram: u16, memory: Memory) -> Result<Self> {
        Ok(Self {
            controller: Controller::new(settings, datagram.into())?.remembering(memory),
            datagram: datagram.into(),
            began: None,
            is_confirmed: false,
            is_urgent: false,
            ahead: VecDeque::new(),
            reached: 0,
            in_flight: 0,
            srtt: None,
            min_rtt: None,
            last_sent: Moment::ORIGIN,
            reduction: None,
            news: News::default(),
            window_use: WindowUse::default(),
            sent_since_pause: false,
            pacer: Pacer::default(),
            paced: settings.pacing,
            counters: QuicCounters::default(),
            record: None,
        })
    }

    /// The handshake is over. As with TCP, its packets have neither grown nor shrunk the window.
    pub fn begin(&mut self, now: Moment) {
        self.ahead.clear();
        self.began = Some(now);
        self.reached = 0;
        self.counters = QuicCounters::default();
        self.controller.handle_established(now, self.datagram as u32, 0, self.min_rtt);
        if self.controller.pacing_rate().is_some() {
            self.pacer = Pacer::without_first_burst();
        }
    }

    /// Notes that the handshake is confirmed: RFC 9001, section 4.1.2.
    pub fn confirm(&mut self) {
        self.is_confirmed = true;
        self.is_urgent = false;
    }

    pub fn handle_sent(&mut self, packet: Packet) {
        self.is_urgent = false;
        if self.in_flight == 0 && self.began.is_some() {
            // QUIC keeps its window through a pause: RFC 9002, section 7.8.
            self.controller.handle_idle(packet.sent, 0);
        }
        self.last_sent = packet.sent;
        self.in_flight += packet.bytes;
        self.counters.sent += 1;
        self.counters.sent_bytes += packet.bytes;
        self.ahead.push_back((packet, self.counters.sent_bytes));
    }

    pub fn handle_acked(&mut self, now: Moment, packet: Packet) {
        self.counters.acked += 1;
        self.counters.acked_bytes += packet.bytes;
        self.news.acked = self.news.acked.max(Some(packet.sent));
        if self.is_after_reduction(packet.sent) && self.is_after_handshake(packet.sent) {
            self.news.earned += packet.bytes;
        }
        let mut earlier = self.ahead.iter().take_while(|(it, _)| it.sent <= packet.sent);
        if let Some(place) = earlier.position(|(it, _)| *it == packet) {
            self.reached = self.ahead[place].1;
            self.ahead.drain(..=place);
            self.news.rtt = Some(now.saturating_since(packet.sent));
        }
    }

    /// Takes over noq's own count of the bytes in flight, which also forgets the packets of the
    /// handshake when it drops their keys.
    pub fn correct_flight(&mut self, bytes: u64) {
        self.in_flight = bytes;
    }

    /// Notes a lost packet. One that held only an ACK has no bytes.
    pub fn handle_lost(&mut self, bytes: u64) {
        self.in_flight = self.in_flight.saturating_sub(bytes);
        self.counters.lost += u64::from(bytes > 0);
        self.counters.lost_bytes += bytes;
    }

    pub fn handle_congestion(&mut self, congestion: Congestion) {
        // The window may be full of data that the peer cannot acknowledge without what was lost of
        // the handshake, and no probe timer runs for such data. RFC 9002, section 7.3.2, lets one
        // packet leave at a loss, and noq sends the handshake's first.
        if congestion.signal == Signal::Loss && !self.is_confirmed {
            self.is_urgent = true;
        }
        if self.is_after_handshake(congestion.sent) {
            self.news.congestion.push(congestion);
        }
    }

    /// All the packets that were taken for lost have been acknowledged after all.
    pub fn handle_spurious(&mut self) {
        self.news.is_spurious = true;
    }

    /// Acts on one datagram or time-out. `srtt` is noq's estimate after it.
    pub fn settle(&mut self, now: Moment, srtt: Span) {
        let News { acked, rtt, earned, congestion, is_spurious } = std::mem::take(&mut self.news);
        self.min_rtt = self.min_rtt.into_iter().chain(rtt).min();
        self.srtt = if self.min_rtt.is_some() { Some(srtt) } else { None };
        if self.began.is_none() {
            return;
        }
        let ack = if acked.is_some() { Some(self.ack(now, rtt)) } else { None };
        if let Some(ack) = &ack {
            self.controller.watch(ack, self.cwnd());
        }
        // noq forgets a loss after two probe time-outs, so a later verdict may overlook a real one.
        let is_recent =
            |it: &mut LatestReduction| it.first_lost.is_some_and(|sent| now < sent + 2 * srtt);
        if is_spurious && self.reduction.take_if(is_recent).is_some() {
            self.controller.handle_spurious(now);
        }
        if let Some(ack) = ack
            && acked.is_some_and(|sent| self.is_after_reduction(sent))
        {
            if self.controller.phase() == Phase::Recovery {
                // An algorithm that steers the recovery gets its last word.
                self.controller.handle_ack(&Ack { rtt: None, ..ack });
            }
            self.controller.handle_recovered(now);
        }
        // What this ACK covers was sent before the collapse, and so earns nothing.
        let earned = if congestion.iter().any(|it| it.is_persistent) { 0 } else { earned };
        for congestion in congestion {
            self.reduce(now, congestion);
        }
        let Some(ack) = ack else { return };
        let cwnd_limited = self.window_use.is_limiting(self.cwnd(), self.ssthresh());
        self.controller.handle_ack(&Ack { acked: earned, cwnd_limited, ..ack });
        self.record = Some(AckRecord {
            at: now,
            cwnd: self.cwnd(),
            ssthresh: self.ssthresh(),
            rtt,
            phase: self.controller.phase(),
            in_flight: self.flight(),
            bytes_acked: self.counters.acked_bytes,
        });
    }

    fn ack(&self, now: Moment, rtt: Option<Span>) -> Ack {
        let QuicCounters { sent_bytes, acked: delivered, lost, .. } = self.counters;
        let srtt_us = self.srtt.map_or(0, |srtt| srtt.as_micros().max(1));
        let totals =
            Totals { sent_bytes, delivered, lost, in_flight: self.flight().into(), srtt_us };
        Ack { now, rtt, snd_una: self.reached, snd_nxt: sent_bytes, totals, ..Ack::default() }
    }

    /// Answers a loss, a mark or persistent congestion: RFC 9002, sections 7.3.2 and 7.6.2.
    fn reduce(&mut self, now: Moment, Congestion { sent, signal, is_persistent }: Congestion) {
        // `now` is when the ACK arrived, and packets may have left while it waited to be read.
        let at = now.max(self.last_sent);
        if self.is_after_reduction(sent) {
            self.controller.handle_congestion(now, signal);
            self.reduction = Some(LatestReduction { at, first_lost: Some(sent) });
        }
        if is_persistent {
            self.controller.handle_timeout(now);
            self.controller.raise_to(MINIMUM_WINDOW);
            self.reduction = Some(LatestReduction { at, first_lost: None });
            self.counters.persistent_congestions += 1;
        }
        if signal == Signal::Ecn
            && let Some(reduction) = &mut self.reduction
        {
            reduction.first_lost = None;
        }
    }

    fn is_after_handshake(&self, sent: Moment) -> bool {
        self.began.is_some_and(|began| sent >= began)
    }

    fn is_after_reduction(&self, sent: Moment) -> bool {
        self.reduction.is_none_or(|reduction| sent > reduction.at)
    }

    /// A datagram that counts against the window has left.
    pub fn handle_departure(&mut self, now: Moment) {
        let batch = |interval| Pace::new(interval, self.datagram as u32, self.min_rtt, self.cwnd());
        let pace = self.pacing_interval().map(batch);
        self.pacer.handle_sent(now, pace);
        self.sent_since_pause = true;
    }

    /// The sender has sent all that it can for now.
    pub fn handle_pause(&mut self) {
        self.pacer.end_batch();
        let filled = self.in_flight + self.datagram > self.window();
        if std::mem::take(&mut self.sent_since_pause) || filled {
            let outstanding = self.flight();
            let una = self.reached;
            let next = self.counters.sent_bytes;
            self.window_use.handle_pause(Pause { filled, outstanding, una, next });
        }
    }

    /// Until when the pacer holds the next packet back, if it does.
    pub fn held_until(&self, now: Moment) -> Option<Moment> {
        let is_held = self.pacer.holds_back(now) && self.pacing_interval().is_some();
        if is_held { Some(self.pacer.next()) } else { None }
    }

    fn pacing_interval(&self) -> Option<Span> {
        let srtt = if self.paced && self.began.is_some() { self.srtt } else { None };
        self.controller.pacing_interval(srtt, self.cwnd().max(self.flight()))
    }

    /// The congestion window, in bytes.
    pub fn window(&self) -> u64 {
        self.controller.cwnd()
    }

    /// The most bytes that may be in flight once the next packet has left.
    pub fn flight_limit(&self) -> u64 {
        if self.is_urgent { self.window() + self.in_flight } else { self.window() }
    }

    fn packets(&self, bytes: u64) -> u32 {
        u32::try_from(bytes / self.datagram).unwrap_or(u32::MAX)
    }

    fn cwnd(&self) -> u32 {
        self.packets(self.window())
    }

    fn ssthresh(&self) -> Option<u32> {
        self.controller.ssthresh().map(|bytes| self.packets(bytes))
    }

    fn flight(&self) -> u32 {
        self.packets(self.in_flight + self.datagram - 1)
    }

    pub fn counters(&self) -> QuicCounters {
        self.counters
    }

    pub fn poll_change(&mut self) -> Option<PhaseChange> {
        self.controller.poll_change()
    }

    pub fn poll_record(&mut self) -> Option<AckRecord> {
        self.record.take()
    }

    pub fn stats(&self) -> Stats {
        let rate_at = |interval: Span| self.datagram * SECOND / interval.max(NANOSECOND);
        Stats {
            cwnd: self.cwnd(),
            ssthresh: self.ssthresh(),
            has_reduced: self.reduction.is_some(),
            in_flight: self.flight(),
            srtt: self.srtt,
            min_rtt: self.min_rtt,
            pacing_rate: self.pacing_interval().map(rate_at),
            counters: self.counters,
        }
    }
}
