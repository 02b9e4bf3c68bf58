//! Careful Resume: draft-ietf-tsvwg-careful-resume, section 3.
//!
//! Each connection saves how many segments the path delivered in one RTT. A later connection on
//! that path jumps to half of that window, and then checks that the path carried the jump: see
//! [`Stage`]. Congestion during a jump starts Safe Retreat, a recovery that this algorithm runs
//! itself.
//!
//! Counts in this file are whole segments. Only the `cwnd`, `ssthresh` and `initial` of a
//! [`Window`] are fixed-point numbers, to which `* SEGMENT` converts, and from which `whole` does.

use std::time::Duration;

use crate::congestion::Phase;
use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{MILLION, Parameter, ParameterKind, Values};
use crate::congestion::rules::{Decision, SlowStart};
use crate::congestion::window::{
    AckSample, MAX_WINDOW, SEGMENT, SavedPath, Segments, SenderTotals, Window, keep_least, rate_of,
    whole,
};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "careful-resume",
    summary: "Jumps to half of the window that an earlier connection saved, and checks it",
    source: "draft-ietf-tsvwg-careful-resume",
    parameters: &[
        Parameter {
            name: "saved_cwnd",
            kind: ParameterKind::Count { min: 0, max: MAX_WINDOW },
            default: "0",
            meaning: "in segments; 0 means that of an earlier connection",
        },
        Parameter {
            name: "saved_rtt",
            kind: ParameterKind::DELAY,
            default: "0ms",
            meaning: "0 means that of an earlier connection, if there is one",
        },
        Parameter {
            name: "max_jump",
            kind: ParameterKind::Count { min: 1, max: MAX_WINDOW },
            default: "1000000",
            meaning: "largest window to jump to",
        },
        Parameter {
            name: "lifetime",
            kind: ParameterKind::Duration { min: Duration::ZERO, max: Duration::from_secs(3600) },
            default: "300s",
            meaning: "for how long an earlier connection's values hold",
        },
        Parameter {
            name: "beta",
            kind: ParameterKind::Number { min: 0.5, max: 1.0 },
            default: "0.5",
            meaning: "ssthresh after a retreat, as a share of what was delivered",
        },
    ],
    ordered_pairs: &[],
    traits: Traits { steers: true, ..Traits::NONE },
    build: Build::SlowStart {
        rust: |values| Box::new(CarefulResume::new(values)),
        twin: Some("careful_resume"),
    },
};

/// An observed window is saved only if it is at least this many initial windows.
const MIN_SAVED_WINDOWS: u64 = 4;
/// A jumping connection reserves the saved values for itself. If it ends during the jump it cannot
/// free them, so the reservation lapses after this many RTTs without an ACK.
const HOLD_RTTS: u64 = 2;
/// The least cwnd and ssthresh of a Safe Retreat.
const MIN_RETREAT: u64 = 2;
/// [`Jump::settled_total`] while the jump is still being sent, so that every delivery counts.
const STILL_SENDING: u64 = u64::MAX;

/// The draft's phases, in order. They are apart from [`Phase`], which is what the results show:
/// both the first and the last are reported as slow start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    /// Slow start until the first flight is acknowledged. Then the window jumps, if it may.
    #[default]
    Reconnaissance,
    /// The jump is paced out, and the window does not grow.
    Unvalidated,
    /// The window grows again, while the sender waits for the whole jump to be acknowledged.
    Validating,
    /// Standard slow start, after the jump or in place of it.
    Normal,
}

#[derive(Debug, Default)]
struct CarefulResume {
    /// The parameter `saved_cwnd`, if it is set. It replaces what an earlier connection saved.
    given_cwnd: Option<u64>,
    /// Likewise the parameter `saved_rtt`.
    given_rtt_us: Option<u64>,
    max_jump: u64,
    lifetime_us: u64,
    /// The share of PipeSize that becomes ssthresh after a retreat, in millionths.
    beta: u64,

    stage: Stage,
    min_rtt_us: Option<u64>,
    /// The offset in the stream that SND.UNA must reach, or pass, to end this stage.
    stage_end: Option<u64>,
    lost_in_handshake: u64,
    /// There has been a loss since the handshake, or `take_over` has been told of an ECN mark.
    met_congestion: bool,
    /// The segments that had been delivered at the last ACK.
    delivered: u64,
    jump: Jump,
    /// The window during Safe Retreat, once there has been one.
    retreat_cwnd: Option<u64>,
    observation: Observation,
}

#[derive(Debug, Default)]
struct Jump {
    cwnd: u64,
    at_us: u64,
    /// The segments that were in flight as the jump began.
    flight: u64,
    /// The connection's total of delivered segments as the jump began.
    delivered: u64,
    /// When the connection's totals of delivered and lost segments add up to this, every segment
    /// of the jump is delivered or lost.
    settled_total: u64,
    /// The draft's PipeSize: the segments that the path has been seen to carry.
    pipe: u64,
}

impl Jump {
    /// Notes that the segments now in flight are the last of the jump.
    fn stop_sending(&mut self, totals: &SenderTotals) {
        self.settled_total = totals.delivered + totals.lost + totals.in_flight;
    }

    /// Updates PipeSize: the flight at the start of the jump, plus the deliveries since. Deliveries
    /// stop counting once every segment of the jump is delivered or lost.
    fn update_pipe(&mut self, totals: &SenderTotals) {
        let counted = totals.delivered.min(self.settled_total.saturating_sub(totals.lost));
        self.pipe = self.pipe.max(self.flight + counted.saturating_sub(self.delivered));
    }
}

/// Measures the window to save, by counting deliveries in spans of time that last one minimum RTT.
#[derive(Debug, Default)]
struct Observation {
    span_end_us: u64,
    /// The connection's total of delivered segments as the present span began.
    delivered_before: u64,
    /// The most segments that any span has delivered.
    peak: u64,
    /// The `peak` that this connection last saved.
    last_saved: u64,
}

/// Whether an RTT is near enough to the saved one for the saved window to apply: section 4.2.1.
fn is_same_path(rtt_us: u64, saved_rtt_us: u64) -> bool {
    2 * rtt_us > saved_rtt_us && rtt_us <= 10 * saved_rtt_us
}

impl CarefulResume {
    fn new(values: &Values) -> Self {
        let unless_zero = |value| if value == 0 { None } else { Some(value) };
        Self {
            given_cwnd: unless_zero(values.get("saved_cwnd")),
            given_rtt_us: unless_zero(values.get("saved_rtt")),
            max_jump: values.get("max_jump"),
            lifetime_us: values.get("lifetime"),
            beta: values.get("beta"),
            ..Self::default()
        }
    }

    fn is_jumping(&self) -> bool {
        matches!(self.stage, Stage::Unvalidated | Stage::Validating)
    }

    /// What is saved of the path, unless it is too old.
    fn recall(&self, now_us: u64, window: &Window) -> SavedPath {
        let is_fresh = now_us.saturating_sub(window.saved.at_us) <= self.lifetime_us;
        if is_fresh { window.saved } else { SavedPath::default() }
    }

    /// The window to jump to, or `None` if the connection may not jump or would gain nothing.
    fn jump_cwnd(&self, now_us: u64, rtt_us: u64, window: &Window) -> Option<u64> {
        let earlier = self.recall(now_us, window);
        let saved_rtt_us = self.given_rtt_us.unwrap_or(earlier.rtt_us);
        // With no saved RTT to compare with, the path is trusted.
        let is_other_path = saved_rtt_us > 0 && !is_same_path(rtt_us, saved_rtt_us);
        let is_reserved_by_another = self.given_cwnd.is_none() && now_us < earlier.busy_until_us;
        if self.met_congestion || is_other_path || is_reserved_by_another {
            return None;
        }
        let saved_cwnd = self.given_cwnd.unwrap_or(earlier.cwnd);
        let cwnd = (saved_cwnd / 2).min(self.max_jump);
        if cwnd > whole(window.cwnd) { Some(cwnd) } else { None }
    }

    /// Handles an ACK during reconnaissance, and jumps once a flight of over half the initial
    /// window is acknowledged. A sender with less has no use for a jump yet: section 4.2. `flight`
    /// is the number of segments in flight before this ACK.
    fn reconnoitre(
        &mut self,
        sample: &AckSample,
        flight: u64,
        rtt_us: u64,
        window: &mut Window,
    ) -> Decision {
        let AckSample { now_us, totals, .. } = *sample;
        if self.stage_end.is_none() && 2 * flight > whole(window.initial) {
            self.stage_end = Some(sample.snd_nxt);
        }
        if self.stage_end.is_none_or(|end| sample.snd_una < end) {
            return Decision::Stay;
        }
        let Some(cwnd) = self.jump_cwnd(now_us, rtt_us, window) else {
            self.stage = Stage::Normal;
            return Decision::Stay;
        };
        window.cwnd = cwnd * SEGMENT;
        self.jump = Jump {
            cwnd,
            at_us: now_us,
            flight: totals.in_flight,
            delivered: totals.delivered,
            settled_total: STILL_SENDING,
            pipe: totals.in_flight,
        };
        self.stage = Stage::Unvalidated;
        self.stage_end = Some(sample.snd_nxt);
        Decision::Enter(Phase::Unvalidated)
    }

    /// Whether the unvalidated stage is over: the whole jump is in flight, its first segment is
    /// acknowledged, or it began over an RTT ago.
    fn is_jump_over(&self, sample: &AckSample, flight: u64, rtt_us: u64) -> bool {
        flight >= self.jump.cwnd
            || self.stage_end.is_none_or(|end| sample.snd_una > end)
            || sample.now_us > self.jump.at_us + rtt_us
    }

    /// Ends the unvalidated stage. `flight` is the number of segments in flight before this ACK.
    fn end_jump(&mut self, sample: &AckSample, flight: u64, window: &mut Window) -> Decision {
        self.jump.stop_sending(&sample.totals);
        // A sender that made no use of the jump has nothing to validate, and gives the window back.
        if flight < whole(window.initial) || flight <= self.jump.pipe {
            self.stage = Stage::Normal;
            window.cwnd = window.initial.max(self.jump.pipe * SEGMENT);
            return Decision::Enter(Phase::SlowStart);
        }
        window.cwnd = flight * SEGMENT;
        self.stage = Stage::Validating;
        self.stage_end = Some(sample.snd_nxt);
        Decision::Enter(Phase::Validating)
    }

    /// Reserves or frees the saved values, at each ACK from the start of the jump to its end. Only
    /// one connection at a time may use the saved values, and congestion during the jump deletes
    /// them: sections 3.2 and 3.5.
    fn hold_saved(&self, sample: &AckSample, rtt_us: u64, saved: &mut SavedPath) {
        if self.met_congestion {
            *saved = SavedPath::default();
        } else if self.is_jumping() {
            saved.busy_until_us = sample.now_us + HOLD_RTTS * rtt_us.max(sample.totals.srtt_us);
        } else {
            saved.busy_until_us = 0;
        }
    }

    /// Counts an ACK's deliveries toward the window to save.
    fn measure(&mut self, sample: &AckSample, rtt_us: u64) {
        let seen = &mut self.observation;
        if sample.now_us >= seen.span_end_us {
            seen.span_end_us = sample.now_us + rtt_us;
            seen.delivered_before = self.delivered;
        }
        seen.peak = seen.peak.max(sample.totals.delivered - seen.delivered_before);
    }

    /// Saves the measured window for later connections, if it should replace what is saved.
    fn save(&mut self, sample: &AckSample, rtt_us: u64, window: &mut Window) {
        let peak = self.observation.peak;
        let is_large_enough = peak >= MIN_SAVED_WINDOWS * whole(window.initial);
        if !is_large_enough || self.retreat_cwnd.is_some() || self.stage != Stage::Normal {
            return;
        }
        let earlier = self.recall(sample.now_us, window);
        // Section 4.1: without congestion, a lower value shows only that there was less to send.
        let is_better =
            self.met_congestion || peak >= earlier.cwnd || !is_same_path(rtt_us, earlier.rtt_us);
        // Each peak is saved only once, so that it does not come back after another connection has
        // deleted or replaced it.
        let is_new_peak = peak > self.observation.last_saved;
        // While the saved window is this one, its RTT and its time are kept fresh.
        let is_refresh = window.saved.cwnd == peak;
        if (is_new_peak && is_better) || is_refresh {
            self.observation.last_saved = peak;
            window.saved = SavedPath { cwnd: peak, rtt_us, at_us: sample.now_us, ..window.saved };
        }
    }
}

impl SlowStart for CarefulResume {
    fn begin(&mut self, sample: &AckSample, _: &mut Window) {
        self.min_rtt_us = sample.rtt_us;
        self.delivered = sample.totals.delivered;
        self.lost_in_handshake = sample.totals.lost;
    }

    fn observe(&mut self, sample: &AckSample, window: &mut Window) -> Decision {
        if let Some(rtt_us) = sample.rtt_us {
            keep_least(&mut self.min_rtt_us, rtt_us);
        }
        let Some(rtt_us) = self.min_rtt_us else { return Decision::Stay };
        let flight = sample.totals.in_flight + (sample.totals.delivered - self.delivered);
        self.met_congestion |= sample.totals.lost > self.lost_in_handshake;
        self.jump.update_pipe(&sample.totals);
        let was_jumping = self.is_jumping();
        let decision = match self.stage {
            Stage::Reconnaissance => self.reconnoitre(sample, flight, rtt_us, window),
            Stage::Unvalidated if self.is_jump_over(sample, flight, rtt_us) => {
                self.end_jump(sample, flight, window)
            }
            // The last segment of the jump is acknowledged.
            Stage::Validating if self.stage_end.is_none_or(|end| sample.snd_una >= end) => {
                self.stage = Stage::Normal;
                Decision::Enter(Phase::SlowStart)
            }
            _ => Decision::Stay,
        };
        if was_jumping || self.is_jumping() {
            self.hold_saved(sample, rtt_us, &mut window.saved);
        }
        self.measure(sample, rtt_us);
        self.save(sample, rtt_us, window);
        self.delivered = sample.totals.delivered;
        decision
    }

    fn increase(&self, acked: Segments, _: &Window) -> Segments {
        if self.stage == Stage::Unvalidated { 0 } else { acked }
    }

    /// Reaching ssthresh does not end start-up before the jump is paced out and validated. The
    /// draft's phases do not depend on ssthresh.
    fn outlasts_ssthresh(&self) -> bool {
        self.stage != Stage::Normal
    }

    /// The window to save is measured throughout the connection.
    fn keeps_watching(&self) -> bool {
        true
    }

    fn remembers(&self) -> bool {
        true
    }

    fn pacing_rate(&self, _: &AckSample, window: &Window) -> Option<u64> {
        if self.stage != Stage::Unvalidated {
            return None;
        }
        rate_of(self.jump.cwnd, window, self.min_rtt_us?)
    }

    /// Congestion during a jump starts the draft's Safe Retreat. Any other congestion gets the
    /// usual recovery.
    fn take_over(&mut self, sample: &AckSample, _: &Window) -> bool {
        self.met_congestion = true;
        match self.stage {
            Stage::Reconnaissance | Stage::Normal => {
                self.stage = Stage::Normal;
                return false;
            }
            Stage::Unvalidated => self.jump.stop_sending(&sample.totals),
            Stage::Validating => {}
        }
        self.jump.update_pipe(&sample.totals);
        self.retreat_cwnd = Some((self.jump.pipe / 2).max(MIN_RETREAT));
        true
    }

    fn recover(&mut self, sample: &AckSample, window: &mut Window) {
        self.jump.update_pipe(&sample.totals);
        window.cwnd = self.retreat_cwnd.unwrap_or(MIN_RETREAT) * SEGMENT;
        window.ssthresh = (self.jump.pipe * self.beta / MILLION).max(MIN_RETREAT) * SEGMENT;
    }
}
