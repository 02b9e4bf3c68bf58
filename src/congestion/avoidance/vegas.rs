//! Vegas as Linux has it: one decision a round, from that round's least RTT.

use super::Avoidance;
use super::reno::Reno;
use crate::congestion::ExitReason;
use crate::congestion::parameter::{Kind, Parameter, Values};
use crate::congestion::registry::{Algorithm, Build};
use crate::congestion::slow_start::{Decision, SlowStart};
use crate::congestion::window::{
    MAX_WINDOW, MIN_SSTHRESH, Round, SEGMENT, Sample, Segments, Window, keep_least, whole,
};

const BACKLOG: Kind = Kind::Count { min: 0, max: MAX_WINDOW };

pub const ALGORITHM: Algorithm = Algorithm {
    name: "vegas",
    summary: "Keeps a few segments queued, judged from the RTT; has its own slow start",
    source: "Brakmo and Peterson, 1995, as in Linux's tcp_vegas.c",
    parameters: &[
        Parameter {
            name: "alpha",
            kind: BACKLOG,
            default: "2",
            meaning: "backlog below which the window grows, in segments",
        },
        Parameter {
            name: "beta",
            kind: BACKLOG,
            default: "4",
            meaning: "backlog above which the window shrinks, in segments",
        },
        Parameter {
            name: "gamma",
            kind: BACKLOG,
            default: "1",
            meaning: "backlog above which slow start ends, in segments",
        },
    ],
    ordered: &[("alpha", "beta")],
    build: Build::Cc(|values| Box::new(Vegas::new(values))),
};

/// With fewer samples in a round, all may be from delayed ACKs.
const MIN_SAMPLES: u32 = 3;

/// What one round measured.
#[derive(Clone, Copy, Debug)]
enum Verdict {
    TooFewSamples,
    Rtt { base_us: u64, least_us: u64 },
}

#[derive(Debug, Default)]
struct Meter {
    round: Round,
    base_us: Option<u64>,
    least_us: Option<u64>,
    samples: u32,
}

impl Meter {
    /// Gives a verdict when the ACK closes a round.
    fn update(&mut self, sample: &Sample) -> Option<Verdict> {
        if let Some(rtt_us) = sample.rtt_us {
            keep_least(&mut self.base_us, rtt_us);
            keep_least(&mut self.least_us, rtt_us);
            self.samples += 1;
        }
        self.round.begins(sample).then(|| {
            match (self.base_us, self.least_us.take(), std::mem::take(&mut self.samples)) {
                (Some(base_us), Some(least_us), MIN_SAMPLES..) => {
                    Verdict::Rtt { base_us, least_us }
                }
                _ => Verdict::TooFewSamples,
            }
        })
    }
}

/// Linux divides by the base RTT, where the paper divides by the round's.
fn backlog(window: &Window, base_us: u64, least_us: u64) -> u64 {
    whole(window.cwnd) * (least_us - base_us) / base_us
}

#[derive(Debug, Default)]
struct Vegas {
    alpha: u64,
    beta: u64,
    gamma: u64,

    meter: Meter,
    verdict: Option<Verdict>,
    reno: Reno,
}

impl Vegas {
    fn new(values: &Values) -> Self {
        let [alpha, beta, gamma] = ["alpha", "beta", "gamma"].map(|name| values.get(name));
        Self { alpha, beta, gamma, ..Self::default() }
    }
}

impl Avoidance for Vegas {
    fn observe(&mut self, sample: &Sample) {
        self.verdict = self.meter.update(sample);
    }

    fn grow(&mut self, sample: &Sample, acked: Segments, window: &mut Window) {
        match self.verdict {
            None => {}
            Some(Verdict::TooFewSamples) => self.reno.grow(sample, acked, window),
            Some(Verdict::Rtt { base_us, least_us }) => {
                let backlog = backlog(window, base_us, least_us);
                if backlog > self.beta {
                    window.cwnd = MIN_SSTHRESH.max(window.cwnd - SEGMENT);
                    window.ssthresh = window.ssthresh.min(window.cwnd);
                } else if backlog < self.alpha {
                    window.cwnd += SEGMENT;
                }
            }
        }
    }

    fn slow_start(&self) -> Box<dyn SlowStart> {
        Box::new(VegasStart { gamma: self.gamma, meter: Meter::default() })
    }
}

#[derive(Debug)]
struct VegasStart {
    gamma: u64,
    meter: Meter,
}

impl SlowStart for VegasStart {
    fn observe(&mut self, sample: &Sample, window: &mut Window) -> Decision {
        match self.meter.update(sample) {
            Some(Verdict::Rtt { base_us, least_us })
                if backlog(window, base_us, least_us) > self.gamma =>
            {
                // Fall back to the window that the measured rate needs without a queue.
                let needed = (whole(window.cwnd) * base_us / least_us + 1) * SEGMENT;
                window.cwnd = window.cwnd.min(needed).max(MIN_SSTHRESH);
                Decision::Exit(ExitReason::Delay)
            }
            _ => Decision::Stay,
        }
    }

    fn repeats(&self) -> bool {
        true
    }
}
