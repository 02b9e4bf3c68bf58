//! Infers where slow start ended, from how the data in flight grew from one round to the next.

use crate::congestion::ExitReason;

/// Slow start grows by at least this factor in a round, even if every second ACK is delayed.
const GROWTH: f64 = 1.2;
/// Slow start has ended when this many rounds have not grown.
const FLAT_ROUNDS_TO_EXIT: u32 = 2;

#[derive(Clone, Copy, Debug)]
pub struct Exit {
    pub reason: ExitReason,
    pub at: f64,
    /// The bytes that were in flight.
    pub window: u64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Round {
    /// The most bytes in flight.
    peak: u64,
    peak_at: f64,
    /// The receiver or the application held the sender back, so the round does not show its window.
    was_held: bool,
}

#[derive(Debug, Default)]
pub struct StartUp {
    /// The round ends when this byte is acknowledged.
    round_end: u64,
    round: Round,
    /// The latest round that grew.
    grown: Round,
    /// The number of rounds since `grown` that did not grow, although nothing held them back.
    flat_rounds: u32,
    pub exit: Option<Exit>,
}

impl StartUp {
    pub fn sent(&mut self, at: f64, in_flight: u64) {
        if in_flight > self.round.peak {
            self.round.peak = in_flight;
            self.round.peak_at = at;
        }
    }

    pub fn held_back(&mut self) {
        self.round.was_held = true;
    }

    pub fn acked(&mut self, up_to: u64, highest: u64) {
        if self.exit.is_some() || up_to <= self.round_end {
            return;
        }
        self.round_end = highest;
        let round = std::mem::take(&mut self.round);
        if round.peak as f64 >= GROWTH * self.grown.peak as f64
            && self.flat_rounds < FLAT_ROUNDS_TO_EXIT
        {
            self.grown = round;
            self.flat_rounds = 0;
        } else if !round.was_held {
            self.flat_rounds += 1;
        }
        if self.flat_rounds == FLAT_ROUNDS_TO_EXIT {
            let Round { peak, peak_at, .. } = self.grown;
            self.exit = Some(Exit { reason: ExitReason::Unknown, at: peak_at, window: peak });
        }
    }

    /// Takes a loss or an ECN mark.
    pub fn congested(&mut self, at: f64, reason: ExitReason) {
        let window = self.round.peak.max(self.grown.peak);
        self.exit.get_or_insert(Exit { reason, at, window });
    }
}
