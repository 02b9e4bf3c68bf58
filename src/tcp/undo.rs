//! Finds out that the retransmissions of an episode were needless, so that its reduction can be
//! taken back.

use std::ops::Range;

use super::scoreboard::{Delivery, Scoreboard};
use crate::units::{MILLISECOND, Moment};

/// How an episode began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    FastRetransmit,
    Timeout,
}

/// RFC 3522's test, by timestamps. It outlives an episode: while a retransmission of the last one
/// is under way, its ACK would else pass for that of an original.
#[derive(Debug, Default)]
pub struct Eifel {
    first_repeat: Option<Moment>,
}

impl Eifel {
    pub fn handle_repeat(&mut self, now: Moment) {
        self.first_repeat.get_or_insert(now);
    }

    /// Starts afresh, unless a retransmission has yet to be answered.
    pub fn settle(&mut self, board: &Scoreboard) {
        if !board.awaits_repeat() {
            self.first_repeat = None;
        }
    }

    /// Whether the segment whose timestamp was `echoed` is older than any retransmission.
    pub fn is_original(&self, echoed: Option<Moment>) -> bool {
        echoed.zip(self.first_repeat).is_some_and(|(echoed, first)| echoed + MILLISECOND <= first)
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
    pub cause: Cause,
    /// SND.UNA when the episode began.
    from: u64,
    /// Retransmissions that no D-SACK has reported, with those that were under way at the start.
    unreported: u64,
    /// The step that F-RTO has reached, with the time of the time-out that it tests.
    frto: Option<(Frto, Moment)>,
}

impl Undo {
    pub fn new(cause: Cause, board: &Scoreboard) -> Self {
        Self { cause, from: board.una(), unreported: board.repeats_in_flight().into(), frto: None }
    }

    /// Whether new data should go before further retransmissions.
    pub fn is_testing(&self) -> bool {
        matches!(self.frto, Some((Frto::Testing, _)))
    }

    /// F-RTO judges this time-out only if it is `testable`.
    pub fn handle_timeout(&mut self, now: Moment, testable: bool) {
        self.frto = if testable { Some((Frto::Waiting, now)) } else { None };
    }

    pub fn handle_repeat(&mut self) {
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

    /// RFC 5682, section 3, step 3b: whether what was sent before the time-out is still arriving.
    pub fn handle_delivery(&mut self, delivery: &Delivery) -> bool {
        let Some((step, timed_out_at)) = self.frto else { return false };
        self.frto = match step {
            Frto::Waiting if delivery.acked == 0 => self.frto,
            Frto::Waiting => Some((Frto::Testing, timed_out_at)),
            Frto::Testing => None,
        };
        delivery.oldest.is_some_and(|sent| sent.at < timed_out_at)
    }
}
