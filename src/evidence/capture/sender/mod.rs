//! Follows what a sender did and saw, and measures its transfer.
//!
//! [`CapturedSender`] takes the events of one transfer in order. It puts the time between two
//! events down to a [`Wait`], which says what kept the sender from sending more. It also feeds the
//! scoreboard, the search for the end of start-up, and the recorders of the figures. `summary`
//! turns all that into a transfer's metrics. Times are in seconds, and bytes count from the
//! transfer's first.

mod blindness;
mod summary;

use std::ops::Range;

use self::blindness::Blindness;
use super::flight::Flight;
use super::recorder::{Bursts, Plot, TimelineSampler, TransferState};
use super::setting::Setting;
use super::start_up::StartUp;
use super::view::{Ack, SenderEvent};
use super::waits::{Slices, Wait};
use crate::congestion::ExitReason;
use crate::evidence::transfer::Windows;
use crate::units::Span;

/// In every common TCP, the retransmission time-out exceeds the RTT by at least this much.
const LEAST_TIMER_MARGIN: f64 = 0.18;
/// Data that an ACK has let out follows it within this time.
const SOON_AFTER_ACK: f64 = 0.001;

/// How much memory a transfer gets.
#[derive(Clone, Copy, Debug)]
pub struct Allowance {
    /// The most packets in the transfer's log.
    pub packets: usize,
    /// Whether the transfer is among the largest, which get fine samples and a time-sequence
    /// figure.
    pub is_detailed: bool,
}

#[derive(Debug)]
pub struct CapturedSender {
    setting: Setting,
    flight: Flight,
    slices: Slices,
    start_up: StartUp,
    sampler: TimelineSampler,
    plot: Option<Plot>,
    bursts: Bursts,
    start: f64,
    /// The time of the latest event.
    now: f64,
    last_ack: f64,
    /// When an ACK last moved the start of the window.
    last_advance: f64,
    /// Whether the latest new segment was not full, which shows that the sender had no more data.
    is_drained: bool,
    /// When the current wait for data began. That time is not yet counted, since only the way in
    /// which the wait ends tells what the sender waited for.
    pause: Option<f64>,
    /// Whether data that follows the latest ACK at once may have waited for room in the send
    /// buffer. That is so if the ACK freed some room, left several segments outstanding, and had no
    /// request in it that the data could be the answer to.
    could_prompt: bool,
    /// A repair goes on until this byte is acknowledged.
    repair_end: u64,
    /// Whether the window has had a reduction that will not be undone: for an ECN mark, for a
    /// repair that another has followed, or with no timestamps to show the sender its mistake.
    is_reduced_for_good: bool,
    peer_window: Option<u64>,
    windows: Windows,
    /// The time spent waiting for the receiver's window.
    receiver_wait: f64,
    /// The integral of the receiver's window over that time, from which its mean follows.
    receiver_window_integral: f64,
    smoothed_rtt: Option<f64>,
    /// The least single RTT, and the largest smoothed one.
    rtt_range: Option<(f64, f64)>,
    most_in_flight: u64,
    retransmits: u64,
    retransmitted_bytes: u64,
    timeouts: u64,
    blindness: Blindness,
    /// The time spent waiting for the retransmission timer.
    timer_wait: f64,
}

impl CapturedSender {
    pub fn new(setting: Setting, allowance: Allowance) -> Self {
        let (points, slices) = if allowance.is_detailed { (4000, 4096) } else { (200, 128) };
        let rtt = setting.rtt().as_secs_f64();
        let first_seen = setting.span.start.since_origin();
        let first_frame =
            (first_seen.as_nanos_f64() - setting.sender_side_rtt().as_nanos_f64() / 2.0) / 1e9;
        let start = setting.handshake.map_or(first_frame, |handshake| handshake.began);
        let end = (setting.span.end.since_origin().as_secs_f64() + rtt).max(start);
        Self {
            flight: Flight::new(&setting, allowance.packets),
            slices: Slices::new(start, end, rtt, slices),
            start_up: StartUp::default(),
            sampler: TimelineSampler::new(start..end, points),
            plot: allowance.is_detailed.then(Plot::new),
            bursts: Bursts::default(),
            start,
            now: start,
            last_ack: start,
            last_advance: start,
            is_drained: false,
            pause: None,
            could_prompt: false,
            repair_end: 0,
            is_reduced_for_good: false,
            peer_window: None,
            windows: Windows { scale: setting.scale, ..Windows::default() },
            receiver_wait: 0.0,
            receiver_window_integral: 0.0,
            smoothed_rtt: setting.handshake.and_then(|it| it.rtt).map(Span::as_secs_f64),
            rtt_range: None,
            most_in_flight: 0,
            retransmits: 0,
            retransmitted_bytes: 0,
            timeouts: 0,
            blindness: Blindness::default(),
            timer_wait: 0.0,
            setting,
        }
    }

    /// The number of items held in memory, beyond the allowance.
    pub fn held_items(&self) -> usize {
        self.flight.held_items()
    }

    pub fn handle(&mut self, event: SenderEvent) {
        match event {
            SenderEvent::Sent { at, bytes, is_seen } => {
                self.handle_new_data(at.max(self.now), bytes, is_seen)
            }
            SenderEvent::Resent { at, bytes } => self.handle_resend(at.max(self.now), bytes),
            SenderEvent::Ack(ack) => self.handle_ack(&Ack { at: ack.at.max(self.now), ..ack }),
        }
    }

    fn mss(&self) -> u64 {
        self.setting.mss.into()
    }

    fn outstanding(&self) -> u64 {
        self.flight.highest - self.flight.acked
    }

    fn is_done(&self) -> bool {
        self.flight.acked >= self.setting.size
    }

    fn state(&self) -> TransferState {
        TransferState {
            in_flight: self.flight.in_flight() as f64 / self.mss() as f64,
            smoothed_rtt: self.smoothed_rtt,
            delivered: self.flight.delivered,
            retransmits: self.retransmits,
        }
    }

    /// What the sender has been waiting for since the latest event.
    fn wait(&self) -> Wait {
        // A sender leaves a sliver of the window unused, to keep its segments large.
        let fills = |window: u64| self.outstanding() + (2 * self.mss()).max(window / 16) > window;
        // A sender ends its repair and undoes its reduction once all resends have proved spurious.
        let is_reduced = self.is_reduced_for_good || self.flight.has_lost();
        if self.flight.highest == 0 {
            Wait::Handshake
        } else if is_reduced && self.flight.acked < self.repair_end {
            Wait::Repair
        } else if self.flight.highest >= self.setting.size {
            Wait::LastFlight
        } else if self.peer_window.is_some_and(fills) {
            Wait::Receiver
        } else if self.is_drained || self.outstanding() == 0 {
            Wait::Application
        } else if is_reduced {
            Wait::ReducedWindow
        } else {
            Wait::EarlyWindow
        }
    }

    /// Counts the time up to `at` as spent on `wait`.
    fn advance(&mut self, at: f64, wait: Wait) {
        self.sampler.advance(at, self.state());
        if wait != Wait::Application {
            self.end_pause(Wait::Application);
        }
        match wait {
            Wait::Handshake => self.count_handshake(at),
            Wait::Application => {
                self.pause.get_or_insert(self.now);
            }
            _ => self.slices.count(self.now, at, wait),
        }
        if self.peer_window == Some(0) {
            self.windows.closed_for += at - self.now;
        }
        if wait == Wait::Receiver {
            self.receiver_wait += at - self.now;
            self.receiver_window_integral += (at - self.now) * self.peer_window.unwrap_or(0) as f64;
        }
        // A wait for the application of up to a quarter of an RTT does not spoil a round.
        let is_noticeable = at - self.now > self.smoothed_rtt.unwrap_or(0.0) / 4.0;
        if matches!(wait, Wait::LastFlight | Wait::Receiver)
            || (wait == Wait::Application && is_noticeable)
        {
            self.start_up.held_back();
        }
        self.now = at;
    }

    /// Counts the time before the first data: any wait for a lost SYN, then the handshake, and then
    /// the wait for the application.
    fn count_handshake(&mut self, until: f64) {
        /// A server can send its first data 1.5 RTTs after the client's SYN. This is a little more.
        const HANDSHAKE_RTTS: f64 = 1.6;
        let timer = self.setting.handshake.map_or(0.0, |handshake| handshake.wait.as_secs_f64());
        let syn_repeated_at = self.start + timer;
        let handshake_end =
            syn_repeated_at + HANDSHAKE_RTTS * self.setting.rtt().as_nanos_f64() / 1e9;
        self.slices.count(self.now, until.min(syn_repeated_at), Wait::Repair);
        self.slices.count(self.now.max(syn_repeated_at), until.min(handshake_end), Wait::Handshake);
        self.slices.count(self.now.max(handshake_end), until, Wait::Application);
    }

    /// Counts the current wait for data, if there is one, as spent on `wait`.
    fn end_pause(&mut self, wait: Wait) {
        if let Some(since) = self.pause.take() {
            self.slices.count(since, self.now, wait);
        }
    }

    fn handle_new_data(&mut self, at: f64, bytes: Range<u64>, is_seen: bool) {
        let wait = self.wait();
        // A new burst begins if all was acknowledged, and the sender had either run out of data or
        // stayed silent for over an RTT.
        let idle = if self.outstanding() == 0 { Some(at - self.last_advance) } else { None };
        let follows_pause = wait == Wait::Application
            && idle.is_some_and(|idle| self.is_drained || idle > self.smoothed_rtt.unwrap_or(0.0));
        self.advance(at, wait);
        // An ACK prompted the data if it came in the last tenth of the pause, and just before it.
        let soon = self.pause.map_or(0.0, |since| ((at - since) / 10.0).min(SOON_AFTER_ACK));
        let is_prompted = self.could_prompt && at - self.last_ack <= soon;
        self.end_pause(if is_prompted { Wait::Prompted } else { Wait::Application });
        self.slices.sends += 1;
        self.slices.sends_after_ack += u64::from(at - self.last_ack <= SOON_AFTER_ACK);
        if self.outstanding() == 0 {
            // The retransmission timer starts now, and `is_timeout` counts from `last_advance`.
            self.last_advance = at;
        }

        let length = bytes.end - bytes.start;
        self.is_drained = is_seen && !length.is_multiple_of(self.mss());
        self.bursts.sent(at, &bytes, length.div_ceil(self.mss()) as u32, follows_pause);
        if let Some(plot) = &mut self.plot {
            plot.sent(at, &bytes);
        }
        self.flight.send(at, bytes, is_seen);
        if !self.setting.has_acks {
            self.flight.assume_delivered();
            self.last_advance = at;
        }
        self.most_in_flight = self.most_in_flight.max(self.flight.in_flight());
        self.start_up.sent(at, self.flight.in_flight());
        if self.flight.acked >= self.repair_end {
            let outstanding = self.outstanding();
            self.windows.most_outstanding = self.windows.most_outstanding.max(outstanding);
            let slice = self.slices.at(at);
            slice.most_outstanding = slice.most_outstanding.max(outstanding);
        }
    }

    fn handle_resend(&mut self, at: f64, bytes: Range<u64>) {
        if !self.is_done() {
            let rtt = self.smoothed_rtt.unwrap_or(0.0);
            if self.is_timeout(at, &bytes) {
                self.timeouts += 1;
                self.timer_wait += at - self.now;
                self.repair_end = self.flight.highest;
                self.blindness.timed_out(self.flight.highest);
            }
            // The first RTT of the silence counts as an ordinary wait. The rest went into finding
            // out that something was lost.
            self.advance(at.min(self.now + rtt), self.wait());
            self.advance(at, Wait::Repair);
        }
        if self.flight.acked >= self.repair_end {
            self.repair_end = self.flight.highest;
            self.is_reduced_for_good |= self.flight.has_lost();
        }
        self.is_reduced_for_good |= self.setting.tick.is_none();
        self.start_up.congested(at, ExitReason::Loss);
        self.slices.at(at).has_resent = true;
        self.retransmits += (bytes.end - bytes.start).div_ceil(self.mss());
        self.retransmitted_bytes += bytes.end - bytes.start;
        self.blindness.resent(&bytes);
        if let Some(plot) = &mut self.plot {
            plot.resent(at, &bytes);
        }
        self.flight.resend(at, bytes);
    }

    /// Whether a resend follows a time-out. After a time-out the sender resends the oldest segment,
    /// long after it was sent and with no ACK to prompt it. A tail loss probe resends the newest
    /// segment, and does not count.
    fn is_timeout(&self, at: f64, bytes: &Range<u64>) -> bool {
        let (Some(sent), Some(rtt)) = (self.flight.oldest_sent(), self.smoothed_rtt) else {
            return false;
        };
        let is_probe = bytes.end == self.flight.highest && self.flight.acked >= self.repair_end;
        bytes.contains(&self.flight.acked)
            && !is_probe
            && at - sent.max(self.last_advance) >= rtt + LEAST_TIMER_MARGIN
            && at - self.last_ack > (rtt / 4.0).min(LEAST_TIMER_MARGIN / 2.0)
    }

    fn handle_ack(&mut self, ack: &Ack) {
        if self.is_done() {
            return;
        }
        self.advance(ack.at, self.wait());
        let before = self.flight.delivered;
        let delivery = self.flight.acknowledge(ack);
        self.blindness.acked(ack, !delivery.has_advanced && self.outstanding() > 0);
        let slice = self.slices.at(ack.at);
        slice.delivered += self.flight.delivered - before;
        if let Some((oldest, newest)) = delivery.rtts {
            slice.least_rtt = Some(slice.least_rtt.map_or(newest, |least| least.min(newest)));
            // RFC 6298, section 2.
            let smoothed = self.smoothed_rtt.map_or(oldest, |rtt| rtt + (oldest - rtt) / 8.0);
            let (least, most) = self.rtt_range.unwrap_or((newest, smoothed));
            self.rtt_range = Some((least.min(newest), most.max(smoothed)));
            self.smoothed_rtt = Some(smoothed);
        }
        if delivery.has_advanced {
            self.last_advance = ack.at;
            self.bursts.acked(ack.at, ack.up_to);
            self.start_up.acked(ack.up_to, self.flight.highest);
        }
        if ack.has_ece {
            self.is_reduced_for_good = true;
            self.start_up.congested(ack.at, ExitReason::Ecn);
        }
        self.last_ack = ack.at;
        self.could_prompt =
            delivery.has_advanced && !ack.has_payload && self.outstanding() >= 4 * self.mss();
        self.peer_window = ack.window;
        self.windows.widest = self.windows.widest.max(ack.window);
        if let Some(plot) = &mut self.plot {
            plot.acked(ack);
        }
    }
}
