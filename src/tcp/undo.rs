//! Finds out that the retransmissions of an episode were needless, so that its reduction can be
//! taken back. An episode is one fast recovery, or the repair after a time-out.
//!
//! There are three kinds of evidence: timestamps ([`Eifel`]), and D-SACKs and F-RTO ([`Undo`]).

use std::ops::Range;

use super::scoreboard::{AckDelivery, Scoreboard};
use crate::units::{MILLISECOND, Moment};

/// How an episode began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EpisodeCause {
    FastRetransmit,
    Timeout,
}

/// The test by timestamps of RFC 3522. Its state is kept from one episode to the next while a
/// retransmission is in flight. Otherwise the ACK of that would pass for the ACK of an original.
#[derive(Debug, Default)]
pub struct Eifel {
    first_retransmit: Option<Moment>,
}

impl Eifel {
    pub fn handle_retransmit(&mut self, now: Moment) {
        self.first_retransmit.get_or_insert(now);
    }

    /// Starts afresh, unless a retransmission has yet to be answered.
    pub fn restart_if_answered(&mut self, board: &Scoreboard) {
        if !board.awaits_retransmit() {
            self.first_retransmit = None;
        }
    }

    /// Whether the segment whose timestamp was `echoed` is older than any retransmission.
    pub fn is_original(&self, echoed: Option<Moment>) -> bool {
        let (Some(echoed), Some(first)) = (echoed, self.first_retransmit) else { return false };
        // `echoed` is rounded down, so its whole millisecond must lie before the retransmission.
        echoed + MILLISECOND <= first
    }
}

/// F-RTO (RFC 5682, section 3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Frto {
    /// Step 2: waiting for the retransmission to be acknowledged.
    Waiting,
    /// Step 3: new data goes out, and the next ACK decides.
    Testing,
}

/// The evidence on one reduction.
#[derive(Debug)]
pub struct Undo {
    pub cause: EpisodeCause,
    /// SND.UNA when the episode began.
    from: u64,
    /// The retransmissions that no D-SACK has reported. Those that were in flight when the episode
    /// began count too.
    unreported: u64,
    /// The step that F-RTO has reached, with the time of the time-out that it tests.
    frto: Option<(Frto, Moment)>,
}

impl Undo {
    pub fn new(cause: EpisodeCause, board: &Scoreboard) -> Self {
        Self {
            cause,
            from: board.una(),
            unreported: board.retransmits_in_flight().into(),
            frto: None,
        }
    }

    /// Whether new data should go before further retransmissions.
    pub fn is_testing(&self) -> bool {
        matches!(self.frto, Some((Frto::Testing, _)))
    }

    /// Starts F-RTO for this time-out if it is `testable`, and otherwise stops F-RTO.
    pub fn handle_timeout(&mut self, now: Moment, testable: bool) {
        self.frto = if testable { Some((Frto::Waiting, now)) } else { None };
    }

    pub fn handle_retransmit(&mut self) {
        self.unreported += 1;
    }

    /// Takes in a D-SACK, and returns whether every retransmission has now arrived as a duplicate
    /// (RFC 3708).
    pub fn handle_dsack(&mut self, block: &Range<u64>, mss: u64) -> bool {
        if block.start < self.from || self.unreported == 0 {
            return false;
        }
        self.unreported = self.unreported.saturating_sub((block.end - block.start).div_ceil(mss));
        self.unreported == 0
    }

    /// Takes F-RTO one step on. Returns whether an original from before the time-out has arrived,
    /// which shows that the time-out was spurious: RFC 5682, section 3, step 3b.
    pub fn handle_delivery(&mut self, delivery: &AckDelivery) -> bool {
        let Some((step, timed_out_at)) = self.frto else { return false };
        self.frto = match step {
            Frto::Waiting if delivery.acked == 0 => self.frto,
            Frto::Waiting => Some((Frto::Testing, timed_out_at)),
            Frto::Testing => None,
        };
        delivery.oldest.is_some_and(|sent| sent.at < timed_out_at)
    }
}
