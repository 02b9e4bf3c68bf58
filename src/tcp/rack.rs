//! RACK (RFC 8985): a segment is lost once a later one has arrived and it has had time to follow.
//!
//! That time is an RTT plus the reordering window. Segments are ordered by their serial, which
//! counts transmissions: see [`Transmission`].

use super::rtt::Rtt;
use super::scoreboard::{AckDelivery, Scoreboard, Transmission};
use super::undo::EpisodeCause;
use crate::units::{Moment, Span};

/// A segment counts as lost once this many later ones have arrived (RFC 5681, section 3.2).
pub const DUPLICATE_THRESHOLD: u32 = 3;
/// Recoveries for which a widened reordering window lasts.
const PERSIST: u32 = 16;
/// Added to RACK's timer: Linux's `TCP_TIMEOUT_MIN_US`. While ACKs are arriving, an ACK then finds
/// a loss before the timer does. The retransmission thus leaves when the bottleneck has just made
/// room.
const TIMER_SLACK: Span = Span::from_millis(2);

/// The most recently sent segment that has arrived.
#[derive(Clone, Copy, Debug)]
struct Newest {
    /// Stands for RACK.segment.
    serial: u64,
    /// RACK.rtt.
    rtt: Span,
}

#[derive(Debug, Default)]
pub struct Rack {
    newest: Option<Newest>,
    reordering_seen: bool,
    /// A segment was overtaken by more than [`DUPLICATE_THRESHOLD`] allows for.
    deep_reordering: bool,
    /// RACK.reo_wnd_mult, less one.
    widenings: u64,
    /// RACK.reo_wnd_persist: the recoveries that are left until the widening is forgotten.
    persist: u32,
    /// No D-SACK widens the window again until SND.UNA reaches this offset.
    dsack_round: u64,
}

impl Rack {
    /// Notes the newest segment that has arrived, and its RTT: section 6.2, step 2.
    pub fn handle_delivery(&mut self, now: Moment, delivery: &AckDelivery, rtt: &Rtt) {
        let age = |sent: &Transmission| now.saturating_since(sent.at);
        // An ACK within less than the least RTT of a retransmission answers the earlier copy.
        let is_old_enough = |sent: &Transmission| rtt.min().is_none_or(|min| age(sent) >= min);
        let resent = delivery.newest_retransmit.filter(is_old_enough);
        if let Some(sent) = delivery.newest.iter().chain(&resent).max_by_key(|sent| sent.serial) {
            // The serial never falls, but the RTT is taken even from a segment that was overtaken.
            let serial = self.newest.map_or(sent.serial, |newest| newest.serial.max(sent.serial));
            self.newest = Some(Newest { serial, rtt: age(sent) });
        }
    }

    /// Notes that a segment was overtaken: section 6.2, step 3. `depth` counts the segments from
    /// the late one to the highest.
    pub fn handle_reordering(&mut self, depth: u64) {
        self.reordering_seen = true;
        self.deep_reordering |= depth > DUPLICATE_THRESHOLD.into();
    }

    /// Whether a SACK is ordinary progress on this path, and no sign of a loss.
    pub fn reorders_deeply(&self) -> bool {
        self.deep_reordering
    }

    /// Forgets deep reordering, because waiting for overtaken segments ended in a time-out.
    pub fn doubt_reordering(&mut self) {
        self.deep_reordering = false;
    }

    /// Widens the reordering window, at most once a round: section 6.2, step 4.
    pub fn handle_dsack(&mut self, board: &Scoreboard) {
        if board.una() >= self.dsack_round {
            self.dsack_round = board.next() + 1;
            self.widenings += 1;
            self.persist = PERSIST;
        }
    }

    /// Retransmissions turned out to be needless. Forgets the newest segment, which may have been
    /// taken from one of them. A needless fast retransmit also shows that the path reorders.
    pub fn handle_undo(&mut self, cause: EpisodeCause) {
        self.newest = None;
        self.reordering_seen |= cause == EpisodeCause::FastRetransmit;
    }

    pub fn end_recovery(&mut self) {
        self.persist = self.persist.saturating_sub(1);
        if self.persist == 0 {
            self.widenings = 0;
        }
    }

    /// The reordering window, RACK.reo_wnd. `eager` says that a repair is under way, or that enough
    /// segments are SACKed to start one. The window is then zero, unless the path has reordered.
    pub fn window(&self, rtt: &Rtt, eager: bool) -> Span {
        if eager && !self.reordering_seen {
            return Span::ZERO;
        }
        let widened = rtt.min().unwrap_or(Span::ZERO) / 4 * (1 + self.widenings);
        widened.min(rtt.smoothed().unwrap_or(Span::ZERO))
    }

    /// Marks what is lost: section 6.2, step 5. If overtaken segments are still in flight, returns
    /// when to look again, which is when the last of them is overdue.
    pub fn detect(&self, now: Moment, board: &mut Scoreboard, window: Span) -> Option<Moment> {
        let Newest { serial, rtt } = self.newest?;
        let overtaken = |sent: Transmission| sent.serial < serial;
        let deadline = |sent: Transmission| sent.at + rtt + window;
        let oldest_left = board.lose_while(|sent| overtaken(sent) && deadline(sent) <= now)?;
        if !overtaken(oldest_left) {
            return None;
        }
        board.newest_in_flight_before(serial).map(|sent| deadline(sent) + TIMER_SLACK)
    }

    /// Section 6.3: a time-out spares only what has not yet had a round trip.
    pub fn detect_at_timeout(&self, now: Moment, board: &mut Scoreboard, window: Span) {
        let rtt = self.newest.map_or(Span::ZERO, |newest| newest.rtt);
        board.lose_while(|sent| sent.at + rtt + window <= now);
    }
}
