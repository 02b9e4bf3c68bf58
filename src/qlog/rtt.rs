//! A trace's estimates of the RTT, in one unit and without the guesses.

use super::event::Rtts;
use super::steps::Steps;
use crate::units::{MILLISECOND, Moment};

/// An estimate of the RTT over time. It leaves out the initial guess, which a stack logs until it
/// has measured an RTT.
#[derive(Debug, Default)]
pub struct RttEstimate {
    guess: Option<u64>,
    pub micros: Steps,
}

impl RttEstimate {
    pub fn set(&mut self, at: Moment, ms: Option<f64>) {
        let Some(ms) = ms else { return };
        let micros = (ms * 1e3).round() as u64;
        if self.micros.last().is_none() {
            // No round trip can have taken longer than the connection has existed.
            let is_impossible =
                micros == 0 || micros > (at.since_origin() + MILLISECOND).as_micros();
            if self.guess == Some(micros) || (self.guess.is_none() && is_impossible) {
                self.guess = Some(micros);
                return;
            }
        }
        self.micros.set(at, micros);
    }
}

/// The unit of the RTTs in a log like quinn's. Some of its releases write seconds in place of
/// milliseconds, and nothing in the header says so.
#[derive(Debug, Default)]
pub struct RttUnit {
    /// The RTT that was logged before any round trip.
    guess: Option<f64>,
    /// Whether the RTTs are in seconds. It is `None` until the first measurement.
    is_seconds: Option<bool>,
}

impl RttUnit {
    pub fn is_seconds(&self) -> bool {
        self.is_seconds == Some(true)
    }

    /// The RTTs that are measurements, in milliseconds. `is_answered` is whether a packet has
    /// arrived since the first was sent.
    pub fn convert(&mut self, at: Moment, logged: Rtts, is_answered: bool) -> Rtts {
        /// The usual initial guess is 333 ms. A guess below this number could be in seconds.
        const LEAST_GUESS_IN_MS: f64 = 10.0;
        if !is_answered {
            self.guess = self.guess.or(logged.smoothed);
            return Rtts::default();
        }
        let measured = logged.map(|rtt| (Some(rtt) != self.guess).then_some(rtt));
        if self.is_seconds.is_none()
            && let Some(first) = measured.smoothed.or(measured.latest).filter(|&rtt| rtt > 0.0)
        {
            // The first round trip is the handshake's, so it took about as long as the log so far.
            // An RTT in milliseconds that is read as seconds is far longer than that.
            let fits_as_seconds = first * 1e9 <= (at.since_origin() + MILLISECOND).as_nanos_f64();
            let is_small_guess = self.guess.is_some_and(|guess| guess < LEAST_GUESS_IN_MS);
            self.is_seconds = Some(fits_as_seconds && is_small_guess);
        }
        let factor = if self.is_seconds() { 1e3 } else { 1.0 };
        measured.map(|rtt| Some(rtt * factor))
    }
}
