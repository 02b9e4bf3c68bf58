//! RFC 9002's rules for recovery, around one of testbed's algorithms.
//!
//! noq reports an ACK packet by packet, and finds the losses afterwards. The algorithms want one
//! sample for each ACK, with the losses known. So `handle_*` only takes notes, and
//! [`Control::settle`] acts on them.
//!
//! The algorithms also expect TCP's SND.NXT and SND.UNA. The bytes sent so far stand for the first,
//! and the bytes sent up to the newest acknowledged packet for the second.

use std::collections::VecDeque;

use crate::congestion::{
    Ack, AckRecord, Controller, Memory, Pace, Pacer, Pause, Phase, PhaseChange, SenderTotals,
    Signal, TcpSettings, WindowUse,
};
use crate::error::Result;
use crate::units::{Moment, NANOSECOND, SECOND, Span};

/// The smallest window, in packets: RFC 9002, section 7.2.
const MINIMUM_WINDOW: u32 = 2;

/// An ack-eliciting packet. The handshake has its own packet numbers, so a number alone does not
/// identify a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QuicPacket {
    pub sent: Moment,
    pub number: u64,
    pub bytes: u64,
}

#[derive(Clone, Copy, Debug)]
pub struct Congestion {
    /// When the newest of the lost or marked packets was sent.
    pub sent: Moment,
    pub signal: Signal,
    /// Nothing got through for three probe time-outs.
    pub is_persistent: bool,
}

/// The totals of ack-eliciting packets since the handshake. Bytes are those of the UDP payload.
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
    newest_acked_sent: Option<Moment>,
    /// The RTT sample. There is one only if the ACK covers a newer packet than any ACK before it.
    rtt: Option<Span>,
    /// Bytes for which the window may grow.
    earned: u64,
    congestion: Vec<Congestion>,
    is_spurious: bool,
}

/// The latest reduction of the window.
#[derive(Clone, Copy, Debug)]
struct LatestReduction {
    /// The time of the reduction. The loss of a packet sent up to then causes no further one.
    at: Moment,
    /// When the lost packet that caused the reduction was sent. It is `None` if the reduction may
    /// not be taken back: after an ECN mark or persistent congestion.
    first_lost: Option<Moment>,
}

#[derive(Debug)]
pub struct Control {
    controller: Controller,
    /// The bytes of a full packet.
    datagram_bytes: u64,
    /// When the handshake ended. Until then the window is the initial one. At the receiving end,
    /// this stays `None`.
    began: Option<Moment>,
    /// The peer is known to have finished the handshake too.
    is_confirmed: bool,
    /// The next packet does not wait for room in the window.
    is_urgent: bool,
    /// The packets that were sent after the newest acknowledged one. With each is the total of
    /// bytes sent up to its end.
    ahead: VecDeque<(QuicPacket, u64)>,
    /// The bytes sent up to the end of the newest acknowledged packet.
    snd_una: u64,
    /// The bytes in flight.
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
            datagram_bytes: datagram.into(),
            began: None,
            is_confirmed: false,
            is_urgent: false,
            ahead: VecDeque::new(),
            snd_una: 0,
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
        self.snd_una = 0;
        self.counters = QuicCounters::default();
        self.controller.handle_established(now, self.datagram_bytes as u32, 0, self.min_rtt);
        if self.controller.pacing_rate().is_some() {
            self.pacer = Pacer::without_first_burst();
        }
    }

    /// Notes that the handshake is confirmed: RFC 9001, section 4.1.2.
    pub fn confirm(&mut self) {
        self.is_confirmed = true;
        self.is_urgent = false;
    }

    pub fn handle_sent(&mut self, packet: QuicPacket) {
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

    pub fn handle_acked(&mut self, now: Moment, packet: QuicPacket) {
        self.counters.acked += 1;
        self.counters.acked_bytes += packet.bytes;
        if self.news.newest_acked_sent.is_none_or(|newest| packet.sent > newest) {
            self.news.newest_acked_sent = Some(packet.sent);
        }
        if self.is_after_reduction(packet.sent) && self.is_after_handshake(packet.sent) {
            self.news.earned += packet.bytes;
        }
        let mut earlier = self.ahead.iter().take_while(|(it, _)| it.sent <= packet.sent);
        if let Some(index) = earlier.position(|(it, _)| *it == packet) {
            let (_, sent_bytes) = self.ahead[index];
            self.snd_una = sent_bytes;
            self.ahead.drain(..=index);
            self.news.rtt = Some(now.saturating_since(packet.sent));
        }
    }

    /// Adopts noq's count of the bytes in flight. Unlike ours, that count forgets the handshake's
    /// packets when their keys are dropped.
    pub fn correct_flight(&mut self, bytes: u64) {
        self.in_flight = bytes;
    }

    /// Notes a lost packet. `bytes` is 0 for one that held only an ACK, and that is not counted.
    pub fn handle_lost(&mut self, bytes: u64) {
        self.in_flight = self.in_flight.saturating_sub(bytes);
        self.counters.lost += u64::from(bytes > 0);
        self.counters.lost_bytes += bytes;
    }

    pub fn handle_congestion(&mut self, congestion: Congestion) {
        // Let one packet past the window, as RFC 9002, section 7.3.2, allows at a loss. noq sends
        // lost handshake data first. Otherwise the window could stay full of data that the peer
        // cannot acknowledge without the handshake, and for which no probe timer runs.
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

    /// Acts on the notes from one datagram or time-out. `srtt` is noq's estimate after it.
    pub fn settle(&mut self, now: Moment, srtt: Span) {
        let News { newest_acked_sent, rtt, earned, congestion, is_spurious } =
            std::mem::take(&mut self.news);
        self.min_rtt = self.min_rtt.into_iter().chain(rtt).min();
        self.srtt = if self.min_rtt.is_some() { Some(srtt) } else { None };
        if self.began.is_none() {
            return;
        }
        let ack = if newest_acked_sent.is_some() { Some(self.ack(now, rtt)) } else { None };
        if let Some(ack) = &ack {
            self.controller.watch(ack, self.cwnd());
        }
        // Take a spurious reduction back only within two RTTs of the lost packet. noq forgets a
        // loss after two probe time-outs, so a later verdict may overlook a real one.
        let is_recent =
            |it: LatestReduction| it.first_lost.is_some_and(|sent| now < sent + 2 * srtt);
        if is_spurious && self.reduction.is_some_and(is_recent) {
            self.reduction = None;
            self.controller.handle_spurious(now);
        }
        // An ACK of a packet that was sent after the reduction ends the recovery.
        if let Some(ack) = ack
            && newest_acked_sent.is_some_and(|sent| self.is_after_reduction(sent))
        {
            if self.controller.phase() == Phase::Recovery {
                // A start-up algorithm that runs the recovery itself sets its final window now.
                self.controller.handle_ack(&Ack { rtt: None, ..ack });
            }
            self.controller.handle_recovered(now);
        }
        // With persistent congestion, the window does not grow for this ACK, whose packets were
        // sent before the window collapsed.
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
            SenderTotals { sent_bytes, delivered, lost, in_flight: self.flight().into(), srtt_us };
        Ack { now, rtt, snd_una: self.snd_una, snd_nxt: sent_bytes, totals, ..Ack::default() }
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
        let batch =
            |interval| Pace::new(interval, self.datagram_bytes as u32, self.min_rtt, self.cwnd());
        let pace = self.pacing_interval().map(batch);
        self.pacer.handle_sent(now, pace);
        self.sent_since_pause = true;
    }

    /// The sender has sent all that it can for now.
    pub fn handle_pause(&mut self) {
        self.pacer.end_batch();
        let filled = self.in_flight + self.datagram_bytes > self.window();
        if std::mem::take(&mut self.sent_since_pause) || filled {
            let outstanding = self.flight();
            let una = self.snd_una;
            let next = self.counters.sent_bytes;
            self.window_use.handle_pause(Pause { filled, outstanding, una, next });
        }
    }

    /// The time until which the pacer holds the next packet back, or `None` if it does not.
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
        u32::try_from(bytes / self.datagram_bytes).unwrap_or(u32::MAX)
    }

    fn cwnd(&self) -> u32 {
        self.packets(self.window())
    }

    fn ssthresh(&self) -> Option<u32> {
        self.controller.ssthresh().map(|bytes| self.packets(bytes))
    }

    /// The flight in full packets, rounded up.
    fn flight(&self) -> u32 {
        self.packets(self.in_flight + self.datagram_bytes - 1)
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
        let rate_at = |interval: Span| self.datagram_bytes * SECOND / interval.max(NANOSECOND);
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
