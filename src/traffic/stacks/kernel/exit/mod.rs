//! How slow start ended, for an algorithm that reports no events: from the first sample with a
//! new threshold, and from the kernel's HyStart counters.
//!
//! The threshold is ssthresh, which is `None` until something sets it. A *reduction* is the
//! algorithm's response to a loss or an ECN mark. It sets ssthresh to a known fraction of the
//! window, so the window at the exit can be worked back from it. `ca_state` is Linux's state of
//! congestion avoidance, in the order Open, Disorder, CWR, Recovery, Loss.

mod hystart;

pub use self::hystart::{HyStartCounters, ReadingNumber, Windows};
use crate::congestion::{ExitReason, Reduction, Stock};
use crate::sys::tcp_info::{CA_STATE_CWR, CA_STATE_LOSS, TcpInfo};

/// What the samples alone say.
#[derive(Clone, Debug, PartialEq)]
pub struct Exit {
    pub reason: ExitReason,
    pub window: u64,
    /// Where the kernel's HyStart may have fired, if the algorithm has it.
    pub hystart: Option<Windows>,
}

/// Follows one connection's samples until its slow start ends.
#[derive(Debug)]
pub struct Detector {
    /// What is known of the kernel's algorithm.
    stock: Stock,
    /// CUBIC's reduction, in 1024ths.
    beta: u64,
    previous: TcpInfo,
    /// The largest window in the samples so far, or 0 before the first.
    peak: u64,
    /// The retransmitted bytes that do not show a new loss. Linux resends without a reduction when
    /// it finds a smaller MTU, for example.
    excused_bytes: u64,
}

impl Detector {
    pub fn new(algorithm: &str) -> Self {
        Self {
            stock: Stock::of(algorithm),
            beta: cubic_beta(),
            previous: TcpInfo::default(),
            peak: 0,
            excused_bytes: 0,
        }
    }

    /// Takes a sample, and returns the exit if this sample shows it.
    pub fn observe(&mut self, info: &TcpInfo) -> Option<Exit> {
        let exit = self.exit(info);
        let previous = std::mem::replace(&mut self.previous, info.clone());
        self.peak = self.peak.max(info.cwnd.unwrap_or(0));
        let is_congested = |it: &TcpInfo| it.ca_state.is_some_and(|state| state >= CA_STATE_CWR);
        if is_congested(info) || is_congested(&previous) || info.mss < previous.mss {
            self.excused_bytes = info.bytes_retrans.unwrap_or(0);
        }
        exit
    }

    fn exit(&self, info: &TcpInfo) -> Option<Exit> {
        let ssthresh = info.ssthresh?;
        let cwnd = info.cwnd.unwrap_or(0);
        let stock = self.stock;
        let previous_state = self.previous.ca_state;
        let peak = if self.peak == 0 { cwnd } else { self.peak };
        // A reduction sets the threshold as it begins. One that appears later has another cause.
        let recovering =
            previous_state.is_some_and(|it| (CA_STATE_CWR..CA_STATE_LOSS).contains(&it));
        if recovering || stock.reduction == Reduction::None {
            let window = peak.max(ssthresh);
            return Some(Exit { reason: ExitReason::Ssthresh, window, hystart: None });
        }
        // A D-SACK for every retransmission shows that none was needed.
        let all_spurious =
            info.dsack_dups.is_some_and(|dsacks| dsacks >= info.total_retrans.unwrap_or(0));
        let has_resent = info.bytes_retrans.is_some_and(|bytes| bytes > self.excused_bytes);
        let began_repair = info.ca_state.is_some_and(|state| state > CA_STATE_CWR)
            && info.ca_state != previous_state;
        let lost = (has_resent && !all_spurious) || began_repair;
        let marked = info.delivered_ce.is_some_and(|segments| segments > 0);
        let reduced = lost || marked || info.ca_state == Some(CA_STATE_CWR) || cwnd < peak;
        // A threshold that the window has yet to reach was set in advance, and ends nothing.
        if cwnd < ssthresh && (!reduced || info.ssthresh == self.previous.ssthresh) {
            return None;
        }
        // The smallest window that the algorithm's reduction turns into this threshold.
        let unreduced = match stock.reduction {
            Reduction::CubicBeta => (ssthresh * 1024).div_ceil(self.beta),
            Reduction::Half => 2 * ssthresh,
            Reduction::None | Reduction::Unknown => 0,
        };
        let (reason, window) = if lost {
            (ExitReason::Loss, unreduced)
        } else if marked {
            (ExitReason::Ecn, unreduced)
        } else {
            (stock.own_exit, ssthresh)
        };
        // HyStart can fire and a loss follow before the next sample.
        let windows = if lost || marked {
            Windows::Within(self.peak..=unreduced + 1)
        } else {
            Windows::Exactly(ssthresh)
        };
        let hystart = stock.has_hystart.then_some(windows);
        Some(Exit { reason, window: window.max(peak), hystart })
    }
}

fn cubic_beta() -> u64 {
    const DEFAULT: u64 = 717;
    let text = std::fs::read_to_string("/sys/module/tcp_cubic/parameters/beta");
    text.ok().and_then(|text| text.trim().parse().ok()).filter(|&beta| beta > 0).unwrap_or(DEFAULT)
}

#[cfg(test)]
mod tests {
    use ExitReason::{Delay, Ecn, Loss, Ssthresh};

    use super::*;

    const OPEN: u64 = 0;
    const RECOVERY: u64 = 3;

    fn sample(cwnd: u64, ssthresh: Option<u64>, state: u64, resent: u64) -> TcpInfo {
        let (cwnd, ca_state, bytes_retrans) = (Some(cwnd), Some(state), Some(resent));
        TcpInfo { cwnd, ssthresh, ca_state, bytes_retrans, ..TcpInfo::default() }
    }

    /// The exit, which must come with the last sample.
    fn exit(algorithm: &str, samples: &[TcpInfo]) -> Exit {
        let (mut detector, (last, earlier)) =
            (Detector::new(algorithm), samples.split_last().unwrap());
        earlier.iter().for_each(|info| assert_eq!(detector.observe(info), None));
        detector.observe(last).unwrap()
    }

    fn outcome(algorithm: &str, samples: &[TcpInfo]) -> (ExitReason, u64) {
        let Exit { reason, window, .. } = exit(algorithm, samples);
        (reason, window)
    }

    #[test]
    fn a_loss_gives_the_window_before_the_reduction() {
        let start = |peak| sample(peak, None, OPEN, 0);
        assert_eq!(outcome("reno", &[start(880), sample(870, Some(450), 3, 0)]), (Loss, 900));
        assert_eq!(outcome("cubic", &[start(1000), sample(990, Some(717), 3, 0)]), (Loss, 1024));
        let marked = TcpInfo { delivered_ce: Some(1), ..sample(990, Some(717), 2, 0) };
        assert_eq!(outcome("cubic", &[start(1000), marked]), (Ecn, 1024));
    }

    #[test]
    fn hystart_is_looked_for_even_if_a_loss_follows_before_the_sample() {
        let found = exit("cubic", &[sample(480, None, OPEN, 0), sample(470, Some(341), 3, 1)]);
        assert_eq!(found.hystart, Some(Windows::Within(480..=489)));
    }

    #[test]
    fn a_loss_that_set_no_threshold_does_not_end_slow_start() {
        let through_losses =
            [sample(90, None, RECOVERY, 1000), sample(60, Some(34), RECOVERY, 9000)];
        assert_eq!(outcome("unknown", &through_losses), (Ssthresh, 90));
        let together = [sample(90, None, OPEN, 0), sample(60, Some(34), RECOVERY, 1000)];
        assert_eq!(outcome("bbr", &together), (Ssthresh, 90));
    }

    #[test]
    fn resending_for_a_smaller_mtu_is_no_loss() {
        let resending = |ssthresh| sample(10, ssthresh, CA_STATE_LOSS, 14_000);
        let later =
            [resending(None), sample(30, None, OPEN, 14_400), sample(21, Some(20), OPEN, 14_400)];
        assert_eq!(outcome("vegas", &later), (Delay, 30));
        let preset = [
            sample(10, Some(50), OPEN, 0),
            resending(Some(50)),
            sample(50, Some(50), OPEN, 14_000),
        ];
        assert_eq!(outcome("bic", &preset), (Ssthresh, 50));
    }

    #[test]
    fn a_reduction_with_no_mark_is_not_ecn() {
        let samples = [sample(40, None, OPEN, 0), sample(38, Some(28), CA_STATE_CWR, 0)];
        assert_eq!(outcome("cdg", &samples), (Ssthresh, 40));
    }
}
