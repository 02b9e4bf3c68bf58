//! Decides what is lost and how much may be in flight, and tells the controller.

use std::ops::Range;

use super::feedback::Feedback;
use super::prr::{Progress, Prr};
use super::rack::{DUPLICATE_THRESHOLD, Rack};
use super::rtt::Rtt;
use super::scoreboard::{Delivery, Scoreboard};
use super::undo::{Cause, Eifel, Undo};
use crate::congestion::{Ack, Controller, Signal};
use crate::units::Moment;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Mode {
    #[default]
    Open,
    /// Reducing the window after an ECN mark.
    Marked,
    /// Fast recovery with SACK.
    Sack,
    /// Fast recovery without it (RFC 6582), and how many partial ACKs it has seen.
    NewReno(u32),
    /// Slow start after a time-out, until all that was outstanding is acknowledged.
    Timeout,
}

/// What an ACK is worth.
#[derive(Clone, Copy, Debug)]
pub struct Credit {
    /// The segments that it showed to have left the network.
    pub delivered: u32,
    /// The bytes for which the window may grow.
    pub earned: u64,
}

#[derive(Debug)]
pub struct Recovery {
    pub board: Scoreboard,
    pub rtt: Rtt,
    pub controller: Controller,
    mss: u64,
    /// RACK's state, or `None` without SACK.
    rack: Option<Rack>,
    mode: Mode,
    /// The mode ends when SND.UNA gets here.
    until: u64,
    /// SND.NXT at the last time-out.
    timed_out_at: Option<u64>,
    /// PRR during a reduction, with the window that it last gave.
    prr: Option<(Prr, u32)>,
    /// Without SACK, the duplicate ACKs, each of which stands for a segment that has arrived.
    /// Taking them off the flight equals RFC 6582's inflation of the window.
    duplicates: u32,
    /// The next retransmission does not wait for room in the window.
    urgent: bool,
    /// The next new segment tells the peer that the window was reduced.
    reduced: bool,
    undo: Option<Undo>,
    eifel: Eifel,
    undos: u64,
    reorder_at: Option<Moment>,
}

impl Recovery {
    pub fn new(controller: Controller, mss: u32, rack: Option<Rack>) -> Self {
        Self {
            board: Scoreboard::default(),
            rtt: Rtt::default(),
            controller,
            mss: mss.into(),
            rack,
            mode: Mode::Open,
            until: 0,
            timed_out_at: None,
            prr: None,
            duplicates: 0,
            urgent: false,
            reduced: false,
            undo: None,
            eifel: Eifel::default(),
            undos: 0,
            reorder_at: None,
        }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// The congestion window in segments, as are `ssthresh` and `pipe`.
    pub fn cwnd(&self) -> u32 {
        match self.prr {
            Some((_, window)) if !self.controller.steers_recovery() => window,
            _ => self.segments(self.controller.cwnd()),
        }
    }

    pub fn ssthresh(&self) -> Option<u32> {
        self.controller.ssthresh().map(|bytes| self.segments(bytes))
    }

    fn segments(&self, bytes: u64) -> u32 {
        u32::try_from(bytes / self.mss).unwrap_or(u32::MAX).max(1)
    }

    pub fn pipe(&self) -> u32 {
        self.board.in_flight().saturating_sub(self.duplicates)
    }

    pub fn is_urgent(&self) -> bool {
        self.urgent && self.board.lost() > 0
    }

    /// Whether new data goes before retransmissions, to test a time-out.
    pub fn prefers_new_data(&self) -> bool {
        self.undo.as_ref().is_some_and(Undo::is_testing)
    }

    /// Whether nothing is known to be amiss, so that only a probe can find a loss at the tail.
    pub fn may_probe(&self) -> bool {
        let calm = matches!(self.mode, Mode::Open | Mode::Marked) && self.board.sacked() == 0;
        calm && self.rack.is_some() && self.board.outstanding() > 0
    }

    /// When RACK wants [`Self::detect_loss`] called.
    pub fn reorder_at(&self) -> Option<Moment> {
        self.reorder_at
    }

    /// The reductions that were taken back.
    pub fn undos(&self) -> u64 {
        self.undos
    }

    /// Records a new segment, and returns whether it should carry CWR.
    pub fn send(&mut self, now: Moment, end: u64) -> bool {
        self.board.send(now, end);
        self.count_sent();
        std::mem::take(&mut self.reduced)
    }

    pub fn resend_lost(&mut self, now: Moment) -> Option<Range<u64>> {
        let range = self.board.resend_lost(now)?;
        self.urgent = false;
        self.count_sent();
        self.eifel.handle_repeat(now);
        if let Some(undo) = &mut self.undo {
            undo.handle_repeat();
        }
        Some(range)
    }

    fn count_sent(&mut self) {
        if let Some((prr, _)) = &mut self.prr {
            prr.handle_sent();
        }
    }

    /// Lets an algorithm that is past start-up judge an ACK by the window that it found.
    pub fn watch(&mut self, ack: &Ack) {
        self.controller.watch(ack, self.cwnd());
        if let Some(ssthresh) = self.ssthresh()
            && let Some((prr, _)) = &mut self.prr
        {
            prr.aim_at(ssthresh);
        }
    }

    /// Follows up an ACK that the scoreboard has taken in. `duplicate` is RFC 5681's sense of the
    /// word.
    pub fn handle_ack(
        &mut self,
        now: Moment,
        feedback: &Feedback,
        delivery: &Delivery,
        duplicate: bool,
    ) -> Credit {
        let blind = self.mode == Mode::Timeout && self.rack.is_none();
        if let Some(start) = delivery.overtaken {
            self.handle_reordering(start);
        }
        let delivered = match &mut self.rack {
            Some(rack) => {
                rack.handle_delivery(now, delivery, &self.rtt);
                if feedback.duplicate.is_some() {
                    rack.handle_dsack(&self.board);
                }
                delivery.delivered
            }
            None if duplicate => self.count_duplicate(),
            None => self.discount_duplicates(delivery.acked),
        };
        if feedback.congestion {
            self.undo = None;
        }
        self.look_for_undo(now, feedback, delivery);
        // The ACK that reaches `until` still echoes the old mark, because CWR comes behind it.
        if self.board.una() >= self.until + u64::from(self.mode == Mode::Marked) {
            self.end_episode(now);
        }
        if feedback.congestion && self.mode == Mode::Open && self.board.una() > self.until {
            self.reduce(now, Signal::Ecn);
            self.mode = Mode::Marked;
        }
        if self.mode == Mode::Open {
            self.eifel.settle(&self.board);
        }
        let lost_before = self.board.lost();
        if self.rack.is_some() {
            self.detect_loss(now);
        } else {
            self.detect_loss_by_counting(now, delivery);
        }
        let safe = delivery.acked > 0 && self.board.lost() == lost_before;
        let pipe = self.pipe();
        if delivered > 0
            && let Some((prr, window)) = &mut self.prr
        {
            let progress = if safe { Progress::Safe } else { Progress::Doubtful };
            *window = prr.window(delivered, pipe, progress);
        }
        let advance = self.board.una() - delivery.from;
        let earned = match &self.rack {
            // As in Linux's `tcp_may_raise_cwnd`.
            Some(rack) if advance > 0 || rack.reorders_deeply() => delivery.delivered_bytes,
            Some(_) => 0,
            // After a time-out an ACK may cover any amount that had arrived before (RFC 3465, 2.3).
            None if blind => advance.min(u64::from(delivered.min(1)) * self.mss),
            None => advance.min(u64::from(delivered) * self.mss),
        };
        Credit { delivered, earned }
    }

    /// The segment at `start` arrived after later ones.
    fn handle_reordering(&mut self, start: u64) {
        if let Some(rack) = &mut self.rack {
            rack.handle_reordering((self.board.highest() - start).div_ceil(self.mss));
        }
    }

    fn look_for_undo(&mut self, now: Moment, feedback: &Feedback, delivery: &Delivery) {
        let delayed = delivery.acked > 0 && self.eifel.is_original(feedback.echoed);
        let by_timestamp = match self.mode {
            Mode::Open | Mode::Marked => false,
            Mode::Sack if delayed && self.board.una() < self.until => {
                self.handle_reordering(delivery.from);
                // One late segment does not speak for the others that were sent again.
                self.board.repeats_in_flight() == 0
            }
            Mode::Sack | Mode::NewReno(_) | Mode::Timeout => delayed,
        };
        let Some(undo) = &mut self.undo else { return };
        let by_dsack =
            feedback.duplicate.as_ref().is_some_and(|it| undo.handle_dsack(it, self.mss));
        if undo.handle_delivery(delivery) || by_dsack || by_timestamp {
            let cause = undo.cause;
            self.take_back(now, cause);
        }
    }

    fn count_duplicate(&mut self) -> u32 {
        // After a time-out, duplicates answer our own needless retransmissions.
        let counts = self.mode != Mode::Timeout && self.duplicates + 1 < self.board.outstanding();
        self.duplicates += u32::from(counts);
        counts.into()
    }

    /// One of the `acked` segments filled the hole; the duplicates stood for the others.
    fn discount_duplicates(&mut self, acked: u32) -> u32 {
        let counted = self.duplicates.min(acked.saturating_sub(1));
        self.duplicates -= counted;
        if acked > 0 && !matches!(self.mode, Mode::NewReno(_)) {
            self.duplicates = 0;
        }
        acked - counted
    }

    /// RACK's marking, and the start of fast recovery.
    pub fn detect_loss(&mut self, now: Moment) {
        let Some(rack) = &self.rack else { return };
        let repairing = matches!(self.mode, Mode::Sack | Mode::Timeout);
        let eager = repairing || self.board.sacked() >= DUPLICATE_THRESHOLD;
        let repeats = self.board.repeats_in_flight();
        self.reorder_at = rack.detect(now, &mut self.board, rack.window(&self.rtt, eager));
        // RFC 5681, section 4.3: a lost retransmission is a second sign of congestion.
        let again = self.mode == Mode::Timeout && self.board.repeats_in_flight() < repeats;
        if again || (!repairing && self.board.lost() > 0) {
            self.start_fast_recovery(now, Mode::Sack);
        }
    }

    /// Finds losses without SACK, from duplicate and partial ACKs: RFC 6582, section 3.2.
    fn detect_loss_by_counting(&mut self, now: Moment, delivery: &Delivery) {
        let past_timeout = Some(self.board.una()) > self.timed_out_at;
        match self.mode {
            Mode::NewReno(partial_acks) if delivery.acked > 0 => {
                self.mode = Mode::NewReno(partial_acks + 1);
                self.urgent = true;
            }
            Mode::Open | Mode::Marked if self.duplicates >= DUPLICATE_THRESHOLD && past_timeout => {
                self.start_fast_recovery(now, Mode::NewReno(0));
                self.prr = None;
            }
            _ => return,
        }
        self.board.lose_head();
    }

    fn start_fast_recovery(&mut self, now: Moment, mode: Mode) {
        self.eifel.settle(&self.board);
        if self.mode != Mode::Marked {
            self.reduce(now, Signal::Loss);
            self.undo = Some(Undo::new(Cause::FastRetransmit, &self.board));
        }
        self.mode = mode;
        self.until = self.board.next();
        self.urgent = true;
    }

    fn reduce(&mut self, now: Moment, signal: Signal) {
        let before = self.cwnd();
        self.controller.handle_congestion(now, signal);
        let prr = Prr::new(before, self.ssthresh().unwrap_or(before));
        self.prr = Some((prr, before.min(self.pipe())));
        self.until = self.board.next();
        self.reduced = true;
        self.undo = None;
    }

    /// A probe repaired the only loss, so there is nothing to recover but the window still
    /// shrinks (RFC 8985, section 7.4).
    pub fn handle_repaired_tail(&mut self, now: Moment) {
        if self.mode == Mode::Open {
            self.controller.handle_congestion(now, Signal::Loss);
            self.controller.handle_recovered(now);
            self.reduced = true;
            self.undo = None;
        }
    }

    /// What is still under repair was sent after the reduction. Its loss is in a later window, and
    /// so a further sign of congestion (RFC 5681, section 4.3).
    fn end_episode(&mut self, now: Moment) {
        let repairing = self.rack.is_some() && matches!(self.mode, Mode::Sack | Mode::Timeout);
        self.reopen(now);
        if repairing && self.board.repeats_in_flight() > 0 {
            self.start_fast_recovery(now, Mode::Sack);
            self.urgent = self.board.lost() > 0;
        }
    }

    fn reopen(&mut self, now: Moment) {
        if self.mode == Mode::Open {
            return;
        }
        if self.mode != Mode::Marked
            && let Some(rack) = &mut self.rack
        {
            rack.end_recovery();
        }
        self.mode = Mode::Open;
        self.prr = None;
        self.duplicates = 0;
        self.controller.handle_recovered(now);
    }

    fn take_back(&mut self, now: Moment, cause: Cause) {
        if let Some(rack) = &mut self.rack {
            rack.handle_undo(cause);
        }
        self.undo = None;
        self.undos += 1;
        self.board.restore_lost();
        self.controller.handle_spurious(now);
        self.reopen(now);
    }

    pub fn handle_timeout(&mut self, now: Moment) {
        let calm = matches!(self.mode, Mode::Open | Mode::Marked);
        let repeated = self.controller.is_backing_off();
        self.controller.handle_timeout(now);
        self.board.lose_head();
        match &mut self.rack {
            Some(rack) => {
                if calm && self.board.sacked() >= DUPLICATE_THRESHOLD {
                    rack.doubt_reordering();
                }
                rack.detect_at_timeout(now, &mut self.board, rack.window(&self.rtt, true));
            }
            None => {
                self.board.lose_while(|_| true);
            }
        }
        if self.mode == Mode::Open || (self.mode == Mode::Timeout && !repeated) {
            self.undo = Some(Undo::new(Cause::Timeout, &self.board));
        }
        if let Some(undo) = &mut self.undo {
            // RFC 5682, section 3, step 1: not while an earlier loss is being repaired.
            undo.handle_timeout(now, self.rack.is_some() && (calm || repeated));
        }
        self.mode = Mode::Timeout;
        self.until = self.board.next();
        self.prr = None;
        self.duplicates = 0;
        self.reorder_at = None;
        self.timed_out_at = Some(self.until);
        self.urgent = true;
        self.reduced = true;
    }
}
