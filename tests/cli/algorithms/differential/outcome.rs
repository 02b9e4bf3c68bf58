//! What a transfer came to, and by how much two of them may differ.

use std::fmt;

use serde_json::Value;

use super::path::Path;
use crate::support::results::{number, series};

#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    /// The window at the end of start-up, or the largest if it never ended.
    exit_cwnd: f64,
    /// At the last sample with data under way, and at most the largest window. Every reduction and
    /// undo shows in it, but for one at the close, which holds nothing back.
    ssthresh: f64,
    retransmits: f64,
    fct_ms: f64,
    userspace: bool,
    /// Start-up handed over to congestion avoidance before any loss.
    lossless_exit: bool,
}

/// A figure that is beyond its tolerance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Difference {
    figure: &'static str,
    first_is_larger: bool,
}

impl fmt::Display for Difference {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let side = if self.first_is_larger { "larger" } else { "smaller" };
        write!(out, "the first has the {side} {}", self.figure)
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { exit_cwnd, ssthresh, retransmits, fct_ms, .. } = self;
        write!(out, "exit {exit_cwnd}, ssthresh {ssthresh}, {retransmits} resent, {fct_ms:.0} ms")
    }
}

impl Outcome {
    pub fn read(run: &std::path::Path, summary: &Value) -> Self {
        let flow = &summary["flows"][0];
        let file = run.join(flow["files"]["sender"].as_str().unwrap());
        let largest = series(&file, "cwnd").iter().map(|(_, cwnd)| *cwnd).fold(0.0, f64::max);
        let (acked, size) = (series(&file, "bytes_acked"), number(flow, "bytes"));
        let (last_ms, _) = acked.into_iter().rfind(|(_, bytes)| *bytes < size).unwrap();
        let last = series(&file, "ssthresh").into_iter().find(|(t_ms, _)| *t_ms == last_ms);
        Self {
            exit_cwnd: flow["exit_cwnd"].as_f64().unwrap_or(largest),
            ssthresh: last.map_or(largest, |(_, ssthresh)| ssthresh.min(largest)),
            retransmits: number(flow, "retransmits"),
            fct_ms: number(flow, "fct_ms"),
            userspace: summary["variant"].as_str().unwrap().starts_with("userspace"),
            lossless_exit: !matches!(flow["exit_reason"].as_str(), Some("loss" | "none")),
        }
    }

    /// Each figure may differ by a share of the larger value, plus an amount.
    pub fn differences(&self, other: &Self, path: &Path) -> Vec<Difference> {
        let window = self.exit_cwnd.max(other.exit_cwnd);
        let figures = [
            // Linux sends in batches, of two segments or more, so a signal comes a few ACKs apart.
            ("exit window", self.exit_cwnd, other.exit_cwnd, 0.1, 4.0),
            // The least that a reduction takes is CUBIC's 30%, so one too many or too few shows.
            ("last ssthresh", self.ssthresh, other.ssthresh, 0.2, 2.0),
            // Each segment by which the windows may differ is one more for a full queue to drop.
            ("count of retransmits", self.retransmits, other.retransmits, 0.1, 0.1 * window + 4.0),
            // Time goes as one over the window, and the last loss can take two rounds to repair.
            ("completion time", self.fct_ms, other.fct_ms, 0.1, 2.0 * f64::from(path.rtt_ms)),
        ];
        // Until its first loss Linux's CUBIC grows by at least 5% a round, and RFC 9438's does not.
        let two_cubics = path.cc == "cubic" && self.userspace != other.userspace;
        let exit_only = two_cubics && self.lossless_exit && other.lossless_exit;
        let beyond = figures
            .into_iter()
            .take(if exit_only { 1 } else { figures.len() })
            .filter(|(_, a, b, share, amount)| (a - b).abs() > share * a.max(*b) + amount);
        beyond.map(|(figure, a, b, ..)| Difference { figure, first_is_larger: a > b }).collect()
    }
}
