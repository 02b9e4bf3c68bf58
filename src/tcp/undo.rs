//! Finds out that the retransmissions of an episode were needless, so that its reduction can be
//! taken back.

use super::rtt::MILLISECOND;
use super::scoreboard::Delivery;
use super::sender::Feedback;
use crate::units::Nanos;

/// How an episode began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    FastRetransmit,
    Timeout,
}

/// F-RTO (RFC 5682, section 3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Frto {
    Off,
    /// Step 2: waiting for the retransmission to be acknowledged.
    Waiting,
    /// Step 3: new data goes out, and the next ACK decides.
    Testing,
}

#[derive(Debug)]
pub struct Undo {
    pub cause: Cause,
    /// SND.UNA when the episode began.
    from: u64,
    first_repeat: Option<Nanos>,
    /// Bytes sent again that no D-SACK has reported.
    unreported: u64,
    frto: Frto,
}

impl Undo {
    pub fn new(cause: Cause, from: u64) -> Self {
        Self { cause, from, first_repeat: None, unreported: 0, frto: Frto::Off }
    }

    /// The episode began with a time-out, on a connection with SACK.
    pub fn with_frto(self) -> Self {
        Self { frto: Frto::Waiting, ..self }
    }

    /// Whether new data should go before further retransmissions.
    pub fn is_testing(&self) -> bool {
        self.frto == Frto::Testing
    }

    pub fn handle_timeout(&mut self) {
        if self.is_testing() {
            self.frto = Frto::Off;
        }
    }

    pub fn handle_repeat(&mut self, now: Nanos, bytes: u64) {
        self.first_repeat.get_or_insert(now);
        self.unreported += bytes;
    }

    /// Whether this ACK proves the episode spurious.
    pub fn handle_ack(&mut self, feedback: &Feedback, delivery: &Delivery) -> bool {
        let Some(first_repeat) = self.first_repeat else { return false };
        // RFC 3522: the hole was filled by a segment older than any retransmission.
        let older = |echoed| echoed + MILLISECOND <= first_repeat;
        let eifel = delivery.acked_repeat && feedback.echoed.is_some_and(older);
        // RFC 3708: every retransmission arrived as a duplicate.
        let duplicate = feedback.duplicate.as_ref().filter(|block| block.start >= self.from);
        let reported = duplicate.map_or(0, |block| block.end - block.start);
        self.unreported = self.unreported.saturating_sub(reported);
        let dsack = reported > 0 && self.unreported == 0;
        // RFC 5682, section 3, step 3b: what was sent before the time-out is still arriving.
        let original = delivery.oldest.is_some_and(|sent| sent.at < first_repeat);
        let frto = self.frto != Frto::Off && original;
        self.frto = match self.frto {
            Frto::Waiting if delivery.acked == 0 => Frto::Waiting,
            Frto::Waiting => Frto::Testing,
            Frto::Testing | Frto::Off => Frto::Off,
        };
        eifel || dsack || frto
    }
}
