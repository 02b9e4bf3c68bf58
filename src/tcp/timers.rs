//! The sender's timers: retransmission (RFC 6298), tail loss probe (RFC 8985) and persist.
//!
//! "Probe" alone means a tail loss probe. The persist timer sends window probes, while the peer's
//! window is closed.

use super::feedback::Feedback;
use super::recovery::Recovery;
use super::rtt::{INITIAL_RTO, MIN_RTO, Rtt, backed_off};
use super::scoreboard::AckDelivery;
use crate::units::{MILLISECOND, Moment, Span};

/// Time-outs or window probes in a row that may go unanswered: about a quarter of an hour.
const MAX_UNANSWERED: u32 = 15;
/// A tail loss probe waits for two round trips and this margin, as in Linux.
const PROBE_MARGIN: Span = Span::from_millis(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Alarm {
    TailProbe,
    Retransmit,
    Persist,
    /// The peer has stopped answering.
    GiveUp,
}

#[derive(Clone, Copy, Debug)]
struct LossProbe {
    /// SND.NXT once the probe had left, which is the RFC's TLP.end_seq.
    end: u64,
    /// Whether the probe was a retransmission, which is the RFC's TLP.is_retrans.
    is_retransmit: bool,
}

#[derive(Debug, Default)]
pub struct Timers {
    retransmit_at: Option<Moment>,
    probe_at: Option<Moment>,
    persist_at: Option<Moment>,
    /// The tail loss probe whose outcome is open.
    probe: Option<LossProbe>,
    /// How often the retransmission time-out has been doubled.
    backoff: u32,
    persist_backoff: u32,
    /// The time-outs and window probes since the last ACK.
    unanswered: u32,
}

impl Timers {
    pub fn next(&self) -> Option<Moment> {
        [self.retransmit_at, self.probe_at, self.persist_at].into_iter().flatten().min()
    }

    pub fn backoff(&self) -> u32 {
        self.backoff
    }

    pub fn rto(&self, rtt: &Rtt) -> Span {
        backed_off(rtt.rto(), self.backoff)
    }

    /// Fires one timer that is due, if any is, and returns what the sender must do.
    pub fn poll(&mut self, now: Moment, recovery: &Recovery) -> Option<Alarm> {
        let take_if_due = |timer: &mut Option<Moment>| timer.take_if(|at| *at <= now).is_some();
        let alarm = if take_if_due(&mut self.probe_at) {
            self.restart(now, recovery);
            return Some(Alarm::TailProbe);
        } else if take_if_due(&mut self.retransmit_at) {
            self.backoff += 1;
            self.probe = None;
            self.restart(now, recovery);
            Alarm::Retransmit
        } else if take_if_due(&mut self.persist_at) {
            self.persist_backoff += 1;
            Alarm::Persist
        } else {
            return None;
        };
        self.unanswered += 1;
        Some(if self.unanswered > MAX_UNANSWERED { Alarm::GiveUp } else { alarm })
    }

    /// Sets the retransmission timer afresh, or stops it if nothing is outstanding.
    pub fn restart(&mut self, now: Moment, recovery: &Recovery) {
        let waiting = recovery.board.outstanding() > 0;
        self.retransmit_at = if waiting { Some(now + self.rto(&recovery.rtt)) } else { None };
    }

    /// Sets the retransmission timer once RACK has stopped waiting, to count from when the oldest
    /// segment left. Linux does so in `tcp_rearm_rto`, since RACK's timer replaces this one there.
    pub fn resume(&mut self, now: Moment, recovery: &Recovery) {
        let overdue = recovery.board.head().map(|head| head.at + self.rto(&recovery.rtt));
        self.retransmit_at = overdue.map(|at| at.max(now + MILLISECOND));
    }

    /// Sets the timer of the tail loss probe, or stops it: RFC 8985, section 7.2.
    pub fn schedule_probe(&mut self, now: Moment, recovery: &Recovery) {
        // A lone segment may be waiting for a delayed ACK.
        let margin = if recovery.board.outstanding() == 1 { MIN_RTO } else { PROBE_MARGIN };
        let wait = recovery.rtt.smoothed().map_or(INITIAL_RTO, |srtt| 2 * srtt + margin);
        let allowed = self.probe.is_none() && recovery.may_probe();
        self.probe_at = match self.retransmit_at {
            Some(rto) if allowed => Some(rto.min(now + wait)),
            _ => None,
        };
    }

    pub fn handle_new_data(&mut self, now: Moment, recovery: &Recovery) {
        self.persist_at = None;
        self.persist_backoff = 0;
        if self.retransmit_at.is_none() {
            self.restart(now, recovery);
        } else if self.probe_at.is_some()
            && let Some(head) = recovery.board.head()
        {
            // As in Linux, new data puts a probe off no further than the oldest segment's time-out.
            self.retransmit_at = Some(now.max(head.at + self.rto(&recovery.rtt)));
        }
        self.schedule_probe(now, recovery);
    }

    pub fn handle_probe(&mut self, end: u64, is_retransmit: bool) {
        self.probe = Some(LossProbe { end, is_retransmit });
        self.probe_at = None;
    }

    /// Starts the persist timer. Data waits, the peer's window is closed, and no ACK is on its way
    /// that could open it.
    pub fn handle_closed_window(&mut self, now: Moment, rtt: &Rtt) {
        self.persist_at.get_or_insert(now + backed_off(rtt.rto(), self.persist_backoff));
    }

    /// Karn's rule: only a new sample undoes the back-off.
    pub fn handle_rtt_sample(&mut self) {
        self.backoff = 0;
    }

    /// Returns whether the ACK shows that a probe repaired a loss (RFC 8985, section 7.4.2).
    pub fn handle_ack(&mut self, feedback: &Feedback, delivery: &AckDelivery) -> bool {
        self.unanswered = 0;
        let Some(probe) = self.probe.filter(|probe| feedback.ack >= probe.end) else {
            return false;
        };
        // The probe repaired nothing if it was new data, or if a D-SACK or a duplicate ACK shows
        // that both copies arrived. An ACK beyond the probe with neither sign shows a loss.
        let needless = !probe.is_retransmit
            || feedback.dsack.is_some()
            || (feedback.bare && delivery.delivered == 0);
        let repaired = !needless && feedback.ack > probe.end;
        if needless || repaired {
            self.probe = None;
        }
        repaired
    }

    /// Fast recovery takes over from a probe, and makes the reduction itself.
    pub fn cancel_probe(&mut self) {
        self.probe = None;
        self.probe_at = None;
    }
}
