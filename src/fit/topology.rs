//! Writes a model as a topology file, with the evidence for each value as a comment.
//!
//! Some values are known only as lower bounds. The argument `beyond` is the factor by which such a
//! value is multiplied before it is written.

use super::hosts::Buffer;
use super::subject::Model;
use crate::evidence::path::{Found, Rates};
use crate::evidence::{amount, speed};
use crate::units::ETHERNET_HEADER;

/// A value that is only a lower bound is usually written this many times as large, so that it does
/// not limit.
pub const USUALLY_BEYOND: f64 = 2.0;
/// The most columns in a line of a comment.
const WIDTH: usize = 100;

/// The lines of a comment, each behind `indent` spaces.
pub fn comment(indent: usize, text: &str) -> String {
    let start = format!("{}#", " ".repeat(indent));
    let mut lines = vec![start.clone()];
    for word in text.split_whitespace() {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => *line += &format!(" {word}"),
            _ => lines.push(format!("{start} {word}")),
        }
    }
    lines.join("\n") + "\n"
}

/// A rate as a topology file spells it, such as `1.5mbit`, with up to four digits.
fn rate(bytes_per_second: f64) -> String {
    format!("{}mbit", four_digits((8e-6 * bytes_per_second).clamp(0.001, 1e5)))
}

fn milliseconds(seconds: f64) -> String {
    format!("{}ms", (four_digits(1e3 * seconds) * 1e3).round() / 1e3)
}

fn four_digits(value: f64) -> f64 {
    format!("{value:.3e}").parse().unwrap_or(value)
}

impl Model {
    /// The MTU that a link can have.
    fn link_mtu(&self) -> u32 {
        self.mtu.clamp(576, 65_535)
    }

    /// A queue of this many bytes, written in whole frames, such as `66p`.
    fn queue(&self, bytes: f64) -> String {
        format!(
            "{}p",
            (bytes / f64::from(self.link_mtu() + ETHERNET_HEADER)).round().clamp(2.0, 1e6)
        )
    }

    /// The queue that is written if its size is only a lower bound.
    pub fn queue_beyond_bound(&self, beyond: f64) -> String {
        // A queue that was hardly used must still hold the bursts of a faster sender. It gets at
        // least a quarter of a BDP at the usual `beyond`, and never under four packets.
        let bdp = self.path.rate.value * self.path.rtt.value;
        let least = ((beyond - 1.0) * bdp / 4.0).max(4.0 * f64::from(self.link_mtu()));
        self.queue((beyond * self.path.queue.value).max(least))
    }

    /// The model as a topology file. A value that is only a lower bound is written `beyond` times
    /// as large.
    pub fn topology(&self, beyond: f64) -> String {
        let path = &self.path;
        let mut text = "hosts:\n".to_owned();
        text += &host("sender", self.hosts.sender, "tcp_wmem");
        text += &host("receiver", self.hosts.receiver, "tcp_rmem");
        text += "links:\n  - name: bottleneck\n    between: [sender, receiver]\n";
        if self.link_mtu() != 1500 {
            text += &entry(
                4,
                "The largest packets had this size.",
                &format!("mtu: {}", self.link_mtu()),
            );
        }
        let about =
            format!("The RTT is {}. {}", crate::evidence::time(path.rtt.value), path.rtt.evidence);
        text += &entry(4, &about, &format!("delay: {}", milliseconds(path.rtt.value / 2.0)));
        text += "    forward:\n";
        text += &self.capacity(beyond);
        text += &match &path.queue {
            Found { value, is_bound: false, evidence } => {
                entry(6, evidence, &format!("queue: {}", self.queue(*value)))
            }
            Found { evidence, .. } => {
                let about = format!("Only a lower bound, so a larger queue is written. {evidence}");
                entry(6, &about, &format!("queue: {}", self.queue_beyond_bound(beyond)))
            }
        };
        if let Some(Found { value: policer, is_bound, evidence }) = &path.policer {
            let burst = policer.burst.max(f64::from(self.link_mtu() + ETHERNET_HEADER)).round();
            let mut about = evidence.clone();
            let mut rate_written = policer.rate;
            if *is_bound {
                about += &format!(
                    " The bucket was full before each flight, so {} is only a lower bound, and {beyond} times that is written.",
                    speed(policer.rate)
                );
                rate_written *= beyond;
            }
            text += &entry(
                6,
                &about,
                &format!("policer: {{rate: {}, burst: {burst}B}}", rate(rate_written)),
            );
        }
        if path.loss.value > 0.0 {
            text += &entry(
                6,
                &path.loss.evidence,
                &format!("loss: {}%", four_digits(100.0 * path.loss.value.min(0.5))),
            );
        } else {
            text += &comment(6, &format!("No random loss. {}", path.loss.evidence));
        }
        if let Some(Found { value: bunching, evidence, .. }) = &path.bunching {
            let [min, max] = [bunching.shortest_wait, bunching.longest_wait].map(milliseconds);
            text += "    reverse:\n";
            text += &entry(6, evidence, &format!("slots: {{min: {min}, max: {max}}}"));
            if bunching.is_thinned {
                text += &entry(6, "Most of those groups had only one ACK.", "ack_thinning: true");
            }
        }
        text
    }

    /// The link's `rate`, or its `trace` if the rate varies.
    fn capacity(&self, beyond: f64) -> String {
        let Found { value, is_bound, evidence } = &self.path.rate;
        match &self.path.rates {
            Some(rates) => {
                let about =
                    format!("The rate varies, around {}. {}", speed(*value), rates.evidence);
                entry(6, &about, "trace:") + &self.steps(&rates.value)
            }
            None if *is_bound => {
                let about = format!(
                    "Only a lower bound of {}, so {beyond} times that is written. {evidence}",
                    speed(*value)
                );
                entry(6, &about, &format!("rate: {}", rate(beyond * value)))
            }
            None => entry(6, evidence, &format!("rate: {}", rate(*value))),
        }
    }

    /// The rates from the time at which a run begins.
    fn steps(&self, rates: &Rates) -> String {
        const RATES_PER_LINE: usize = 7;
        let end = rates.start + rates.every * rates.steps.len() as f64;
        let count =
            (((end - self.origin) / rates.every).ceil() as usize).clamp(1, 2 * rates.steps.len());
        // A run's steps are shifted against the estimate's, so each is the mean of four points.
        let mean_in = |step: usize| {
            let times = [0.125, 0.375, 0.625, 0.875]
                .map(|part| self.origin + (step as f64 + part) * rates.every);
            rate(
                times.iter().map(|&time| self.path.rate_at(time)).sum::<f64>() / times.len() as f64,
            )
        };
        let all = Vec::from_iter((0..count).map(mean_in));
        let lines = Vec::from_iter(all.chunks(RATES_PER_LINE).map(|some| some.join(", ")));
        format!(
            "        every: {}\n        rates: [{}]\n",
            milliseconds(rates.every),
            lines.join(",\n                ")
        )
    }
}

/// A `line` of YAML, below the comment `about`.
fn entry(indent: usize, about: &str, line: &str) -> String {
    format!("{}{}{line}\n", comment(indent, about), " ".repeat(indent))
}

/// A host's lines in the topology. `sysctl` sets the buffer that could limit this end.
fn host(name: &str, buffer: Buffer, sysctl: &str) -> String {
    /// The size at which Linux's receive buffer starts.
    const USUAL_START: f64 = 131_072.0;
    let (about, settings) = match buffer {
        Buffer::Unstated => return format!("  - {name}\n"),
        Buffer::Stock => (
            "Nothing shows other buffers than Linux's own.".to_owned(),
            "profile: stock".to_owned(),
        ),
        Buffer::Tuned => (
            "The windows show larger buffers than Linux's own.".to_owned(),
            "profile: tuned".to_owned(),
        ),
        Buffer::Limited { window, size } => {
            let size = size.clamp(8192.0, 1e9).round();
            // A small buffer is taken to be fixed by its program, so it starts at its full size.
            let start = if size > 8.0 * USUAL_START { USUAL_START } else { size };
            (
                format!("This buffer held the transfer to {} on the way.", amount(window)),
                format!("profile: stock, sysctls: {{net.ipv4.{sysctl}: 4096 {start} {size}}}"),
            )
        }
    };
    entry(2, &about, &format!("- {{name: {name}, {settings}}}"))
}
