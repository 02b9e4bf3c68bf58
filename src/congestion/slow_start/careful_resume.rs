//! Careful Resume: draft-ietf-tsvwg-careful-resume, section 3. Counts are in whole segments.

use std::time::Duration;

use crate::congestion::Phase;
use crate::congestion::algorithm::{Algorithm, Build, Traits};
use crate::congestion::parameter::{Kind, MILLION, Parameter, Values};
use crate::congestion::rules::{Decision, SlowStart};
use crate::congestion::window::{
    MAX_WINDOW, SEGMENT, Sample, SavedPath, Segments, Totals, Window, keep_least, rate_of, whole,
};

pub const ALGORITHM: Algorithm = Algorithm {
    name: "careful-resume",
    summary: "Jumps to half of the window that an earlier connection saved, and checks it",
    source: "draft-ietf-tsvwg-careful-resume",
    parameters: &[
        Parameter {
            name: "saved_cwnd",
            kind: Kind::Count { min: 0, max: MAX_WINDOW },
            default: "0",
            meaning: "in segments; 0 takes an earlier connection's",
        },
        Parameter {
            name: "saved_rtt",
            kind: Kind::DELAY,
            default: "0ms",
            meaning: "0 takes an earlier connection's, or else trusts the path",
        },
        Parameter {
            name: "max_jump",
            kind: Kind::Count { min: 1, max: MAX_WINDOW },
            default: "1000000",
            meaning: "largest window to jump to",
        },
        Parameter {
            name: "lifetime",
            kind: Kind::Duration { min: Duration::ZERO, max: Duration::from_secs(3600) },
            default: "300s",
            meaning: "for how long an earlier connection's values hold",
        },
        Parameter {
            name: "beta",
            kind: Kind::Number { min: 0.5, max: 1.0 },
            default: "0.5",
            meaning: "ssthresh after a retreat, as a share of what was delivered",
        },
    ],
    ordered: &[],
    traits: Traits { steers: true, ..Traits::NONE },
    build: Build::SlowStart {
        rust: |values| Box::new(CarefulResume::new(values)),
        twin: Some("careful_resume"),
    },
};

/// Less than this many initial windows is not worth saving.
const LEAST_SAVED: u64 = 4;
/// A connection that ends during its jump cannot hand the saved values back, so its hold on them
/// lapses after this many RTTs without an ACK.
const HOLD_RTTS: u64 = 2;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Stage {
    #[default]
    Reconnaissance,
    Unvalidated,
    Validating,
    Normal,
}

#[derive(Debug, Default)]
struct CarefulResume {
    saved_cwnd: u64,
    saved_rtt_us: u64,
    max_jump: u64,
    lifetime_us: u64,
    /// The share of PipeSize that becomes ssthresh after a retreat, in millionths.
    beta: u64,

    stage: Stage,
    min_rtt_us: Option<u64>,
    /// The stage is over when the ACKs get here.
    stage_end: Option<u64>,
    lost_in_handshake: u64,
    /// There has been a loss or a mark since the handshake.
    met_congestion: bool,
    /// The segments that had been delivered at the last ACK.
    delivered: u64,
    jump: Jump,
    /// The window during Safe Retreat, once there has been one.
    retreat: Option<u64>,
    observation: Observation,
}

#[derive(Debug, Default)]
struct Jump {
    cwnd: u64,
    at_us: u64,
    /// The segments that were in flight as the jump began, and those delivered by then.
    flight: u64,
    delivered: u64,
    /// Once this many segments are delivered or lost, all of its own are.
    settled_at: u64,
    /// The draft's PipeSize: the segments that the path has been seen to carry.
    pipe: u64,
}

impl Jump {
    fn close(&mut self, totals: &Totals) {
        self.settled_at = totals.delivered + totals.lost + totals.in_flight;
    }

    /// Deliveries count until its last segment has had its turn.
    fn track(&mut self, totals: &Totals) {
        let counted = totals.delivered.min(self.settled_at.saturating_sub(totals.lost));
        self.pipe = self.pipe.max(self.flight + counted.saturating_sub(self.delivered));
    }
}

/// The most segments that were delivered within one least RTT.
#[derive(Debug, Default)]
struct Observation {
    span_end_us: u64,
    delivered_before: u64,
    most: u64,
    /// The value of `most` that this connection last saved.
    saved: u64,
}

/// Whether an RTT is near enough to the saved one for the saved window to apply: section 4.2.1.
fn is_same_path(rtt_us: u64, saved_rtt_us: u64) -> bool {
    2 * rtt_us > saved_rtt_us && rtt_us <= 10 * saved_rtt_us
}

impl CarefulResume {
    fn new(values: &Values) -> Self {
        Self {
            saved_cwnd: values.get("saved_cwnd"),
            saved_rtt_us: values.get("saved_rtt"),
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

    /// The window to jump to, or 0.
    fn jump_cwnd(&self, now_us: u64, rtt_us: u64, window: &Window) -> u64 {
        let earlier = self.recall(now_us, window);
        let saved_rtt_us = if self.saved_rtt_us > 0 { self.saved_rtt_us } else { earlier.rtt_us };
        if self.met_congestion || (saved_rtt_us > 0 && !is_same_path(rtt_us, saved_rtt_us)) {
            return 0;
        }
        if self.saved_cwnd == 0 && now_us < earlier.busy_until_us {
            return 0;
        }
        let saved_cwnd = if self.saved_cwnd > 0 { self.saved_cwnd } else { earlier.cwnd };
        (saved_cwnd / 2).min(self.max_jump)
    }

    /// The stage ends once a flight of over half the initial window is acknowledged. A sender with
    /// less has no use for a jump yet: section 4.2. `flight` is the one that this ACK found.
    fn reconnoitre(
        &mut self,
        sample: &Sample,
        flight: u64,
        rtt_us: u64,
        window: &mut Window,
    ) -> Decision {
        let Sample { now_us, totals, .. } = *sample;
        if self.stage_end.is_none() && 2 * flight > whole(window.initial) {
            self.stage_end = Some(sample.snd_nxt);
        }
        if self.stage_end.is_none_or(|end| sample.snd_una < end) {
            return Decision::Stay;
        }
        let cwnd = self.jump_cwnd(now_us, rtt_us, window);
        if cwnd <= whole(window.cwnd) {
            self.stage = Stage::Normal;
            return Decision::Stay;
        }
        window.cwnd = cwnd * SEGMENT;
        self.jump = Jump {
            cwnd,
            at_us: now_us,
            flight: totals.in_flight,
            delivered: totals.delivered,
            settled_at: u64::MAX,
            pipe: totals.in_flight,
        };
        self.stage = Stage::Unvalidated;
        self.stage_end = Some(sample.snd_nxt);
        Decision::Enter(Phase::Unvalidated)
    }

    /// Ends the unvalidated stage. `flight` is the number of segments in flight before this ACK.
    fn end_jump(&mut self, sample: &Sample, flight: u64, window: &mut Window) -> Decision {
        self.jump.close(&sample.totals);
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
    fn hold_saved(&self, sample: &Sample, rtt_us: u64, saved: &mut SavedPath) {
        if self.met_congestion {
            *saved = SavedPath::default();
        } else if self.is_jumping() {
            saved.busy_until_us = sample.now_us + HOLD_RTTS * rtt_us.max(sample.totals.srtt_us);
        } else {
            saved.busy_until_us = 0;
        }
    }

    fn save(&mut self, sample: &Sample, rtt_us: u64, window: &mut Window) {
        let earlier = self.recall(sample.now_us, window);
        let seen = &mut self.observation;
        if sample.now_us >= seen.span_end_us {
            seen.span_end_us = sample.now_us + rtt_us;
            seen.delivered_before = self.delivered;
        }
        seen.most = seen.most.max(sample.totals.delivered - seen.delivered_before);
        let is_worthy = seen.most >= LEAST_SAVED * whole(window.initial) && self.retreat.is_none();
        if !is_worthy || self.stage != Stage::Normal {
            return;
        }
        // Section 4.1: without congestion, a lower value shows only that there was less to send.
        let is_better = self.met_congestion
            || seen.most >= earlier.cwnd
            || !is_same_path(rtt_us, earlier.rtt_us);
        // What another connection has deleted or replaced is not put back, unless there is news.
        if (seen.most > seen.saved && is_better) || window.saved.cwnd == seen.most {
            seen.saved = seen.most;
            window.saved =
                SavedPath { cwnd: seen.most, rtt_us, at_us: sample.now_us, ..window.saved };
        }
    }
}

impl SlowStart for CarefulResume {
    fn begin(&mut self, sample: &Sample, _: &mut Window) {
        self.min_rtt_us = sample.rtt_us;
        self.delivered = sample.totals.delivered;
        self.lost_in_handshake = sample.totals.lost;
    }

    fn observe(&mut self, sample: &Sample, window: &mut Window) -> Decision {
        if let Some(rtt_us) = sample.rtt_us {
            keep_least(&mut self.min_rtt_us, rtt_us);
        }
        let Some(rtt_us) = self.min_rtt_us else { return Decision::Stay };
        let flight = sample.totals.in_flight + (sample.totals.delivered - self.delivered);
        self.met_congestion |= sample.totals.lost > self.lost_in_handshake;
        self.jump.track(&sample.totals);
        let was_jumping = self.is_jumping();
        let decision = match self.stage {
            Stage::Reconnaissance => self.reconnoitre(sample, flight, rtt_us, window),
            Stage::Unvalidated
                if flight >= self.jump.cwnd
                    || Some(sample.snd_una) > self.stage_end
                    || sample.now_us > self.jump.at_us + rtt_us =>
            {
                self.end_jump(sample, flight, window)
            }
            Stage::Validating if Some(sample.snd_una) >= self.stage_end => {
                self.stage = Stage::Normal;
                Decision::Enter(Phase::SlowStart)
            }
            _ => Decision::Stay,
        };
        if was_jumping || self.is_jumping() {
            self.hold_saved(sample, rtt_us, &mut window.saved);
        }
        self.save(sample, rtt_us, window);
        self.delivered = sample.totals.delivered;
        decision
    }

    fn increase(&self, acked: Segments, _: &Window) -> Segments {
        if self.stage == Stage::Unvalidated { 0 } else { acked }
    }

    /// The draft's phases do not depend on ssthresh, and a jump must be paced and validated.
    fn outlasts_ssthresh(&self) -> bool {
        self.stage != Stage::Normal
    }

    fn keeps_watching(&self) -> bool {
        true
    }

    fn remembers(&self) -> bool {
        true
    }

    fn pacing_rate(&self, _: &Sample, window: &Window) -> Option<u64> {
        if self.stage != Stage::Unvalidated {
            return None;
        }
        rate_of(self.jump.cwnd, window, self.min_rtt_us?)
    }

    /// Congestion during a jump starts the draft's Safe Retreat.
    fn take_over(&mut self, sample: &Sample, _: &Window) -> bool {
        self.met_congestion = true;
        match self.stage {
            Stage::Reconnaissance | Stage::Normal => {
                self.stage = Stage::Normal;
                return false;
            }
            Stage::Unvalidated => self.jump.close(&sample.totals),
            Stage::Validating => {}
        }
        self.jump.track(&sample.totals);
        self.retreat = Some((self.jump.pipe / 2).max(2));
        true
    }

    fn recover(&mut self, sample: &Sample, window: &mut Window) {
        self.jump.track(&sample.totals);
        window.cwnd = self.retreat.unwrap_or(2) * SEGMENT;
        window.ssthresh = (self.jump.pipe * self.beta / MILLION).max(2) * SEGMENT;
    }
}
