//! Decides what is lost and how much may be in flight, and tells the congestion controller.
//!
//! An episode is a stay in any [`Mode`] but `Open`. It begins at a loss, an ECN mark or a time-out.
//! It ends when all that was then outstanding is acknowledged, or when it proves spurious. With
//! SACK, RACK finds the losses and Proportional Rate Reduction (PRR) sets the window. Without SACK,
//! NewReno counts duplicate ACKs.

use std::ops::Range;

use super::feedback::Feedback;
use super::prr::{Prr, RecoveryProgress};
use super::rack::{DUPLICATE_THRESHOLD, Rack};
use super::rtt::Rtt;
use super::scoreboard::{AckDelivery, Scoreboard};
use super::undo::{Eifel, EpisodeCause, Undo};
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
    /// Fast recovery without SACK (RFC 6582), with the number of partial ACKs so far.
    NewReno(u32),
    /// Slow start after a time-out, until all that was outstanding is acknowledged.
    Timeout,
}

/// What an ACK counts for.
#[derive(Clone, Copy, Debug)]
pub struct Credit {
    /// The segments that the ACK showed to have left the network.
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
    /// SND.NXT when the episode began. The episode ends when SND.UNA reaches it.
    recovery_point: u64,
    /// SND.NXT at the last time-out.
    next_at_timeout: Option<u64>,
    /// PRR during a reduction, with the window that it last gave.
    prr: Option<(Prr, u32)>,
    /// Without SACK, the duplicate ACKs, each of which stands for a segment that has arrived.
    /// Taking them off the flight equals RFC 6582's inflation of the window.
    duplicates: u32,
    /// The next retransmission does not wait for room in the window.
    urgent: bool,
    /// The next new segment carries CWR, to tell the peer that the window was reduced.
    owes_cwr: bool,
    /// The evidence on the latest reduction, while that may still be taken back.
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
            recovery_point: 0,
            next_at_timeout: None,
            prr: None,
            duplicates: 0,
            urgent: false,
            owes_cwr: false,
            undo: None,
            eifel: Eifel::default(),
            undos: 0,
            reorder_at: None,
        }
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// The congestion window, in segments. During a reduction it is what PRR allows.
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

    /// The segments in flight.
    pub fn pipe(&self) -> u32 {
        self.board.in_flight().saturating_sub(self.duplicates)
    }

    /// Whether a retransmission must leave now, even if the window is full.
    pub fn is_urgent(&self) -> bool {
        self.urgent && self.board.lost() > 0
    }

    /// Whether new data goes before retransmissions, as it does while F-RTO tests a time-out.
    pub fn prefers_new_data(&self) -> bool {
        self.undo.as_ref().is_some_and(Undo::is_testing)
    }

    /// Whether a tail loss probe may be scheduled. That needs SACK, data outstanding, and no sign
    /// of a loss so far.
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
        std::mem::take(&mut self.owes_cwr)
    }

    pub fn resend_lost(&mut self, now: Moment) -> Option<Range<u64>> {
        let range = self.board.resend_lost(now)?;
        self.urgent = false;
        self.count_sent();
        self.eifel.handle_retransmit(now);
        if let Some(undo) = &mut self.undo {
            undo.handle_retransmit();
        }
        Some(range)
    }

    fn count_sent(&mut self) {
        if let Some((prr, _)) = &mut self.prr {
            prr.handle_sent();
        }
    }

    /// Shows an ACK to a start-up algorithm that keeps watching after start-up. The algorithm may
    /// lower ssthresh, so PRR's target is updated.
    pub fn watch(&mut self, ack: &Ack) {
        self.controller.watch(ack, self.cwnd());
        if let Some(ssthresh) = self.ssthresh()
            && let Some((prr, _)) = &mut self.prr
        {
            prr.aim_at(ssthresh);
        }
    }

    /// Follows up an ACK that the scoreboard has taken in: ends or begins an episode, marks losses,
    /// and runs PRR. `duplicate` says that it is a duplicate ACK in the sense of RFC 5681.
    pub fn handle_ack(
        &mut self,
        now: Moment,
        feedback: &Feedback,
        delivery: &AckDelivery,
        duplicate: bool,
    ) -> Credit {
        let after_timeout_without_sack = self.mode == Mode::Timeout && self.rack.is_none();
        if let Some(start) = delivery.overtaken {
            self.handle_reordering(start);
        }
        let delivered = match &mut self.rack {
            Some(rack) => {
                rack.handle_delivery(now, delivery, &self.rtt);
                if feedback.dsack.is_some() {
                    rack.handle_dsack(&self.board);
                }
                delivery.delivered
            }
            None if duplicate => self.count_duplicate(),
            None => self.discount_duplicates(delivery.acked),
        };
        // An ECN mark shows real congestion, so the reduction may no longer be taken back.
        if feedback.ece {
            self.undo = None;
        }
        self.look_for_undo(now, feedback, delivery);
        // `Marked` lasts one byte longer. The ACK of the recovery point still echoes the old mark,
        // because the segment with CWR comes behind it.
        if self.board.una() >= self.recovery_point + u64::from(self.mode == Mode::Marked) {
            self.end_episode(now);
        }
        if feedback.ece && self.mode == Mode::Open && self.board.una() > self.recovery_point {
            self.reduce(now, Signal::Ecn);
            self.mode = Mode::Marked;
        }
        if self.mode == Mode::Open {
            self.eifel.restart_if_answered(&self.board);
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
            let progress = if safe { RecoveryProgress::Safe } else { RecoveryProgress::Doubtful };
            *window = prr.window(delivered, pipe, progress);
        }
        let advance = self.board.una() - delivery.una_before;
        let earned = match &self.rack {
            // An ACK that only SACKs earns nothing, unless the path reorders deeply. Linux's
            // `tcp_may_raise_cwnd` has the same rule.
            Some(rack) if advance > 0 || rack.reorders_deeply() => delivery.delivered_bytes,
            Some(_) => 0,
            // After a time-out, an ACK may cover much that had arrived before. So it earns one
            // segment at most (RFC 3465, section 2.3).
            None if after_timeout_without_sack => {
                advance.min(u64::from(delivered.min(1)) * self.mss)
            }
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

    /// Takes the latest reduction back if timestamps, D-SACKs or F-RTO show that it was needless.
    fn look_for_undo(&mut self, now: Moment, feedback: &Feedback, delivery: &AckDelivery) {
        let acks_original = delivery.acked > 0 && self.eifel.is_original(feedback.echoed);
        let by_timestamp = match self.mode {
            Mode::Open | Mode::Marked => false,
            Mode::Sack if acks_original && self.board.una() < self.recovery_point => {
                self.handle_reordering(delivery.una_before);
                // This segment was only late, but other retransmissions may have been needed.
                self.board.retransmits_in_flight() == 0
            }
            Mode::Sack | Mode::NewReno(_) | Mode::Timeout => acks_original,
        };
        let Some(undo) = &mut self.undo else { return };
        let by_dsack = feedback.dsack.as_ref().is_some_and(|it| undo.handle_dsack(it, self.mss));
        let by_frto = undo.handle_delivery(delivery);
        if by_frto || by_dsack || by_timestamp {
            let cause = undo.cause;
            self.take_back(now, cause);
        }
    }

    /// Without SACK, counts a duplicate ACK as one delivered segment. Returns 1, or 0 if it does
    /// not count.
    fn count_duplicate(&mut self) -> u32 {
        // After a time-out, duplicates answer our own needless retransmissions. And one of the
        // outstanding segments is the hole, for which no duplicate can stand.
        let counts = self.mode != Mode::Timeout && self.duplicates + 1 < self.board.outstanding();
        self.duplicates += u32::from(counts);
        counts.into()
    }

    /// Without SACK, returns how many of `acked` segments are newly delivered. One of them filled
    /// the hole, and duplicate ACKs may already have counted the others.
    fn discount_duplicates(&mut self, acked: u32) -> u32 {
        let counted = self.duplicates.min(acked.saturating_sub(1));
        self.duplicates -= counted;
        if acked > 0 && !matches!(self.mode, Mode::NewReno(_)) {
            self.duplicates = 0;
        }
        acked - counted
    }

    /// Lets RACK mark segments as lost, and starts fast recovery if that is due.
    pub fn detect_loss(&mut self, now: Moment) {
        let Some(rack) = &self.rack else { return };
        let repairing = matches!(self.mode, Mode::Sack | Mode::Timeout);
        let eager = repairing || self.board.sacked() >= DUPLICATE_THRESHOLD;
        let retransmits_before = self.board.retransmits_in_flight();
        self.reorder_at = rack.detect(now, &mut self.board, rack.window(&self.rtt, eager));
        // RFC 5681, section 4.3: a lost retransmission is a second sign of congestion.
        let lost_retransmit = self.board.retransmits_in_flight() < retransmits_before;
        if (self.mode == Mode::Timeout && lost_retransmit) || (!repairing && self.board.lost() > 0)
        {
            self.start_fast_recovery(now, Mode::Sack);
        }
    }

    /// Finds losses without SACK, from duplicate and partial ACKs: RFC 6582, section 3.2.
    fn detect_loss_by_counting(&mut self, now: Moment, delivery: &AckDelivery) {
        // Duplicate ACKs of what was sent before a time-out start no fast recovery.
        let past_timeout = self.next_at_timeout.is_none_or(|next| self.board.una() > next);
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
        self.eifel.restart_if_answered(&self.board);
        // After an ECN mark, the window is already being reduced.
        if self.mode != Mode::Marked {
            self.reduce(now, Signal::Loss);
            self.undo = Some(Undo::new(EpisodeCause::FastRetransmit, &self.board));
        }
        self.mode = mode;
        self.recovery_point = self.board.next();
        self.urgent = true;
    }

    fn reduce(&mut self, now: Moment, signal: Signal) {
        let before = self.cwnd();
        self.controller.handle_congestion(now, signal);
        let prr = Prr::new(before, self.ssthresh().unwrap_or(before));
        self.prr = Some((prr, before.min(self.pipe())));
        self.recovery_point = self.board.next();
        self.owes_cwr = true;
        self.undo = None;
    }

    /// A probe repaired the only loss, so there is nothing to recover but the window still
    /// shrinks (RFC 8985, section 7.4).
    pub fn handle_repaired_tail(&mut self, now: Moment) {
        if self.mode == Mode::Open {
            self.controller.handle_congestion(now, Signal::Loss);
            self.controller.handle_recovered(now);
            self.owes_cwr = true;
            self.undo = None;
        }
    }

    /// Ends the episode. A retransmission that is still in flight starts another, because its
    /// segment was first sent after the reduction. That loss is in a later window, and so a further
    /// sign of congestion (RFC 5681, section 4.3).
    fn end_episode(&mut self, now: Moment) {
        let repairing = self.rack.is_some() && matches!(self.mode, Mode::Sack | Mode::Timeout);
        self.reopen(now);
        if repairing && self.board.retransmits_in_flight() > 0 {
            self.start_fast_recovery(now, Mode::Sack);
            self.urgent = self.board.lost() > 0;
        }
    }

    /// Returns to [`Mode::Open`].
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

    fn take_back(&mut self, now: Moment, cause: EpisodeCause) {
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
        // A time-out during a reduction, or a repeat of the last one, keeps the evidence so far.
        if self.mode == Mode::Open || (self.mode == Mode::Timeout && !repeated) {
            self.undo = Some(Undo::new(EpisodeCause::Timeout, &self.board));
        }
        if let Some(undo) = &mut self.undo {
            // F-RTO needs SACK here, and does not run while an earlier loss is being repaired: RFC
            // 5682, section 3, step 1.
            undo.handle_timeout(now, self.rack.is_some() && (calm || repeated));
        }
        self.mode = Mode::Timeout;
        self.recovery_point = self.board.next();
        self.prr = None;
        self.duplicates = 0;
        self.reorder_at = None;
        self.next_at_timeout = Some(self.recovery_point);
        self.urgent = true;
        self.owes_cwr = true;
    }
}
