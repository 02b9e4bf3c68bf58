//! RACK (RFC 8985): a segment is lost once a later one has arrived and it has had time to follow.

use super::rtt::Rtt;
use super::scoreboard::{Delivery, Scoreboard, Transmission};
use super::undo::Cause;
use crate::units::{Moment, Span};

/// Segments that may overtake one before it counts as lost (RFC 5681, section 3.2).
pub const DUPLICATE_THRESHOLD: u32 = 3;
/// Recoveries for which a widened reordering window lasts.
const PERSIST: u32 = 16;
/// Linux's `TCP_TIMEOUT_MIN_US`. While ACKs are arriving, they find a loss before the timer does,
/// and so its repair leaves when the bottleneck has just made room.
const TIMER_SLACK: Span = Span::from_millis(2);

#[derive(Debug, Default)]
pub struct Rack {
    /// RACK.segment, as its serial, and RACK.rtt.
    newest: Option<(u64, Span)>,
    reordering_seen: bool,
    /// A segment was overtaken by more than [`DUPLICATE_THRESHOLD`] allows for.
    deep_reordering: bool,
    /// RACK.reo_wnd_mult, less one.
    widenings: u64,
    persist: u32,
    /// D-SACKs widen the window once in the round that ends here.
    dsack_round: u64,
}

impl Rack {
    /// Notes the newest segment that has arrived, and its RTT: section 6.2, step 2.
    pub fn handle_delivery(&mut self, now: Moment, delivery: &Delivery, rtt: &Rtt) {
        let age = |sent: &Transmission| now.saturating_since(sent.at);
        // An ACK that comes sooner than any RTT answers the earlier copy.
        let repeat = delivery.newest_repeat.filter(|sent| Some(age(sent)) >= rtt.min());
        if let Some(sent) = delivery.newest.iter().chain(&repeat).max_by_key(|sent| sent.serial) {
            // A segment that was overtaken still gives the RTT that others must be allowed.
            let serial = self.newest.map_or(sent.serial, |(serial, _)| serial.max(sent.serial));
            self.newest = Some((serial, age(sent)));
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

    /// Waiting for overtaken segments ended in a time-out.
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

    /// Retransmissions turned out to be needless, so what their ACKs implied is void.
    pub fn handle_undo(&mut self, cause: Cause) {
        self.newest = None;
        self.reordering_seen |= cause == Cause::FastRetransmit;
    }

    pub fn end_recovery(&mut self) {
        self.persist = self.persist.saturating_sub(1);
        if self.persist == 0 {
            self.widenings = 0;
        }
    }

    /// RACK.reo_wnd. Until it has seen reordering, RACK is as eager as counting duplicates.
    pub fn window(&self, rtt: &Rtt, eager: bool) -> Span {
        if eager && !self.reordering_seen {
            return Span::ZERO;
        }
        let widened = rtt.min().unwrap_or(Span::ZERO) / 4 * (1 + self.widenings);
        widened.min(rtt.smoothed().unwrap_or(Span::ZERO))
    }

    /// Section 6.2, step 5. Marks what is lost, and returns when to look again: once all that has
    /// been overtaken is overdue.
    pub fn detect(&self, now: Moment, board: &mut Scoreboard, window: Span) -> Option<Moment> {
        let (serial, rtt) = self.newest?;
        let overtaken = |sent: Transmission| sent.serial < serial;
        let deadline = |sent: Transmission| sent.at + rtt + window;
        let spared = board.lose_while(|sent| overtaken(sent) && deadline(sent) <= now);
        if !overtaken(spared?) {
            return None;
        }
        board.newest_in_flight_before(serial).map(|sent| deadline(sent) + TIMER_SLACK)
    }

    /// Section 6.3: a time-out spares only what has not yet had a round trip.
    pub fn detect_at_timeout(&self, now: Moment, board: &mut Scoreboard, window: Span) {
        let rtt = self.newest.map_or(Span::ZERO, |(_, rtt)| rtt);
        board.lose_while(|sent| sent.at + rtt + window <= now);
    }
}
