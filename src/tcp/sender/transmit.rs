//! Which segment leaves next, if the windows, the burst limit and the pacer let one.

use std::ops::Range;

use super::Sender;
use crate::congestion::{Pace, Pause};
use crate::tcp::recovery::Mode;
use crate::tcp::timers::Alarm;
use crate::units::Moment;

#[derive(Debug)]
pub enum Outgoing {
    Data {
        bytes: Range<u64>,
        fin: bool,
        /// The segment ends what the application has written.
        last: bool,
        is_retransmit: bool,
        /// The segment is the first new one since the window was reduced.
        cwr: bool,
    },
    WindowProbe,
}

impl Sender {
    pub fn poll_segment(&mut self, now: Moment) -> Option<Outgoing> {
        self.pacing_wait = false;
        match self.probe.take() {
            Some(Alarm::TailProbe) => return self.probe_tail(now),
            // The persist timer sends what fits the peer's window, however little, or else a probe.
            Some(_) => {
                return match self.new_segment_end(1) {
                    Some(end) => Some(self.send(now, end)),
                    None => Some(Outgoing::WindowProbe),
                };
            }
            None => {}
        }
        let filled = self.recovery.pipe() >= self.recovery.cwnd();
        // Avoid silly windows (RFC 9293, section 3.8.6.2.1): the peer's window may cut a segment
        // short only if it has room for half of the widest window.
        let end = self.new_segment_end((self.widest_window / 2).max(1));
        let ready = end.is_some() || self.recovery.board.lost() > 0;
        if self.recovery.is_urgent() || (ready && !filled && self.burst_left > 0) {
            self.pacing_wait = self.pacer.holds_back(now) && self.pacing_interval().is_some();
            if !self.pacing_wait {
                let repair = self.recovery.board.lost() > 0 && !self.recovery.prefers_new_data();
                return match end {
                    Some(end) if !repair => Some(self.send(now, end)),
                    _ => self.recovery.resend_lost(now).map(|range| self.resend(now, range)),
                };
            }
        }
        // Nothing can leave now. Note what holds the sender back.
        self.pacer.end_batch();
        if !ready && !filled && self.next() < self.written {
            self.rwnd_limited.start(now);
        } else {
            self.rwnd_limited.stop(now);
        }
        let outstanding = self.recovery.board.outstanding();
        if !ready && outstanding == 0 && self.next() < self.written {
            self.timers.handle_closed_window(now, &self.recovery.rtt);
        }
        if std::mem::take(&mut self.sent_since_pause) || filled {
            let una = self.una();
            let next = self.next();
            self.window_use.handle_pause(Pause { filled, outstanding, una, next });
        }
        None
    }

    /// The offset at which the next new segment would end, counting a FIN. It is `None` if there is
    /// nothing to send, or if the peer's window would cut the segment to under `least` bytes.
    fn new_segment_end(&self, least: u64) -> Option<u64> {
        let start = self.next();
        let wanted = self.written.checked_sub(start)?.min(self.mss.into());
        let room = (self.una() + self.window).saturating_sub(start);
        let end = start + wanted.min(room);
        let end = end + u64::from(self.closed && end == self.written);
        if end > start && room >= wanted.min(least) { Some(end) } else { None }
    }

    /// Sends a tail loss probe, with new data if it can: RFC 8985, section 7.3.
    fn probe_tail(&mut self, now: Moment) -> Option<Outgoing> {
        let end = self.new_segment_end(self.mss.into());
        let outgoing = match end {
            Some(end) => self.send(now, end),
            None => {
                let range = self.recovery.board.resend_tail(now)?;
                self.resend(now, range)
            }
        };
        self.counters.tail_probes += 1;
        self.timers.handle_probe(self.next(), end.is_none());
        Some(outgoing)
    }

    fn send(&mut self, now: Moment, end: u64) -> Outgoing {
        let range = self.next()..end;
        let cwr = self.recovery.send(now, end);
        self.timers.handle_new_data(now, &self.recovery);
        self.rwnd_limited.stop(now);
        let (bytes, fin) = self.depart(now, range);
        Outgoing::Data { last: bytes.end == self.written, bytes, fin, is_retransmit: false, cwr }
    }

    fn resend(&mut self, now: Moment, range: Range<u64>) -> Outgoing {
        // Resending the oldest segment restarts the timer. After a partial ACK of NewReno,
        // `restarts_timer` alone decides that.
        if range.start == self.una() && !matches!(self.recovery.mode(), Mode::NewReno(1..)) {
            self.timers.restart(now, &self.recovery);
        }
        let (bytes, fin) = self.depart(now, range);
        self.counters.retransmits += 1;
        self.counters.retransmitted_bytes += bytes.end - bytes.start;
        Outgoing::Data {
            last: bytes.end == self.written,
            bytes,
            fin,
            is_retransmit: true,
            cwr: false,
        }
    }

    /// Accounts for a segment, and splits it into its bytes and whether it holds the FIN.
    fn depart(&mut self, now: Moment, range: Range<u64>) -> (Range<u64>, bool) {
        let pace = self.pacing_interval().map(|interval| {
            Pace::new(interval, self.mss, self.recovery.rtt.min(), self.recovery.cwnd())
        });
        self.pacer.handle_sent(now, pace);
        self.burst_left = self.burst_left.saturating_sub(1);
        self.sent_since_pause = true;
        self.last_sent = Some(now);
        let bytes = range.start..range.end.min(self.written);
        self.counters.segments_sent += 1;
        self.counters.bytes_sent += bytes.end - bytes.start;
        (bytes, range.end > self.written)
    }
}
