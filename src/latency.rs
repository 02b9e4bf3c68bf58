//! What can be worked out without a network: the latency model of Tambuwal and Secchi, "Modeling a
//! New Startup Algorithm for TCP New Reno", and the rounds that a slow start needs.
//!
//! [`IdealTransfer::latency`] is that model, and the equations that it cites are the paper's.
//! [`Climb`] counts the rounds. Both are behind `testbed model`.

use std::time::Duration;

use serde::Serialize;

use crate::congestion::{Ack, Choice, Controller, Role, Stack, TcpSettings};
use crate::error::{Error, Result};
use crate::report::{Align, Table, plain_text};
use crate::units::{Moment, Rate, Size, format_duration};

const LARGEST: Size = Size(1_000_000_000_000);

/// A request and its response over Reno, without loss or delayed ACKs.
#[derive(Clone, Copy, Debug)]
pub struct IdealTransfer {
    pub size: Size,
    pub rate: Rate,
    /// The round-trip delay, which the paper calls d.
    pub rtt: Duration,
    /// The initial window, in segments.
    pub window: u32,
    /// The initial slow-start threshold, in segments.
    pub ssthresh: Option<u32>,
    /// Slow start includes a round at ssthresh, so that congestion avoidance repeats that window.
    pub extra_round: bool,
    /// The payload of a full segment, in bytes.
    pub mss: u16,
    /// The bytes of header in each packet.
    pub header: u16,
    /// The bytes of the request.
    pub request: u16,
}

#[derive(Debug, Serialize)]
pub struct Latency {
    pub segments: u64,
    pub bdp_segments: f64,
    pub phases: [Part; 4],
    pub total_ms: f64,
    /// `total_ms` in units of the path's RTT.
    pub round_trips: f64,
}

/// One phase of a transfer in the model.
#[derive(Debug, Serialize)]
pub struct Part {
    pub phase: &'static str,
    /// How often the sender waits for a round trip.
    pub rounds: u64,
    pub segments: u64,
    pub ms: f64,
}

impl IdealTransfer {
    /// The time until the whole response has arrived, by its phases. The rounds are counted one by
    /// one, since equations 17 and 27, which solve for their number, have misprints.
    pub fn latency(&self) -> Result<Latency> {
        if !(Size(1)..=LARGEST).contains(&self.size) {
            return Err(Error::input(format!("the size must be from 1 byte to {LARGEST}")));
        }
        if self.rtt.is_zero() {
            return Err(Error::input("the delay must be above zero, as round trips are counted"));
        }
        let mss = u64::from(self.mss);
        let header = u64::from(self.header);
        let wire_ms = |bytes: u64| bytes as f64 * 8e3 / self.rate.0 as f64;
        let rtt_ms = self.rtt.as_secs_f64() * 1e3;
        // Equations 1, 2 and 6.
        let bdp_segments = rtt_ms / wire_ms(mss + header) + 1.0;
        let segments = self.size.0.div_ceil(mss);
        let round_ms = wire_ms(2 * header + mss) + rtt_ms;

        let mut left = segments;
        // Sends the `windows` of a phase in turn, and takes their segments from `left`. It stops at
        // a window that finishes the response or fills the path, since no wait follows that one.
        let mut send_rounds = |phase, windows: &mut dyn Iterator<Item = u64>| {
            let mut part = Part { phase, rounds: 0, segments: 0, ms: 0.0 };
            for window in windows {
                if left <= window || window as f64 >= bdp_segments {
                    break;
                }
                left -= window;
                part.rounds += 1;
                part.segments += window;
            }
            Part { ms: part.rounds as f64 * round_ms, ..part }
        };
        let initial_window = u64::from(self.window);
        let ssthresh = self.ssthresh.map_or(u64::MAX, u64::from);
        let doubling = std::iter::successors(Some(initial_window), |window| window.checked_mul(2));
        let extra_window =
            if self.extra_round && initial_window < ssthresh { Some(ssthresh) } else { None };
        let slow_start = send_rounds(
            "slow start",
            &mut doubling.take_while(|&w| w < ssthresh).chain(extra_window),
        );
        let avoidance =
            send_rounds("congestion avoidance", &mut (ssthresh.max(initial_window)..=u64::MAX));

        // Equations 7 and 30 to 32. The first header of the response is counted in both.
        let set_up_ms = 2.0 * (wire_ms(2 * header) + rtt_ms) + wire_ms(self.request.into());
        let rest_ms = wire_ms((left - 1) * header + self.size.0 - (segments - left) * mss);
        let phases = [
            Part { phase: "handshake and request", rounds: 2, segments: 0, ms: set_up_ms },
            slow_start,
            avoidance,
            Part { phase: "at the link's rate", rounds: 0, segments: left, ms: rest_ms },
        ];
        let total_ms = phases.iter().map(|part| part.ms).sum();
        Ok(Latency { segments, bdp_segments, phases, total_ms, round_trips: total_ms / rtt_ms })
    }
}

impl Latency {
    pub fn table(&self, transfer: &IdealTransfer) -> String {
        let IdealTransfer { size, rate, rtt, window, ssthresh, .. } = *transfer;
        let caption = format!(
            "{size} at {rate} with an RTT of {} (BDP {:.0} segments); window {window}, ssthresh {}",
            format_duration(rtt),
            self.bdp_segments,
            ssthresh.map_or("none".into(), |ssthresh| ssthresh.to_string()),
        );
        let rounds = self.phases.iter().map(|part| part.rounds).sum();
        let total = Part { phase: "total", rounds, segments: self.segments, ms: self.total_ms };
        let row = |Part { phase, rounds, segments, ms }: &Part| {
            vec![phase.to_string(), rounds.to_string(), segments.to_string(), format!("{ms:.2}")]
        };
        let rows = self.phases.iter().chain([&total]).map(row).collect();
        let Self { total_ms, round_trips, .. } = self;
        numeric_table(&caption, &["phase", "rounds", "segments", "ms"], rows)
            + &format!("Response time: {total_ms:.2} ms, or {round_trips:.2} round trips\n")
    }
}

/// The rounds from one window to another, on a path that never fills.
#[derive(Debug, Serialize)]
pub struct Climb {
    pub window: u32,
    pub reach: u32,
    pub slow_starts: Vec<Ascent>,
}

/// The rounds that one slow start needs for a [`Climb`].
#[derive(Debug, Serialize)]
pub struct Ascent {
    pub slow_start: &'static str,
    pub max_ssthresh: Option<u32>,
    pub rounds: u64,
}

impl Climb {
    /// Standard slow start, then Limited Slow-Start with each `max_ssthresh`.
    pub fn new(window: u32, reach: u32, max_ssthresh: &[u32]) -> Result<Self> {
        let ascend = |max_ssthresh: Option<u32>| {
            let slow_start = if max_ssthresh.is_some() { "limited" } else { "standard" };
            let mut choice = Choice::new(Role::SlowStart, Stack::Userspace, slow_start)?;
            if let Some(value) = max_ssthresh {
                choice.set(Role::SlowStart, "max_ssthresh", &value.to_string())?;
            }
            Ok(Ascent { slow_start, max_ssthresh, rounds: count_rounds(choice, window, reach)? })
        };
        let limits = [None].into_iter().chain(max_ssthresh.iter().copied().map(Some));
        Ok(Self { window, reach, slow_starts: limits.map(ascend).collect::<Result<_>>()? })
    }

    pub fn table(&self) -> String {
        let row = |ascent: &Ascent| {
            let limit = ascent.max_ssthresh.map_or(String::new(), |limit| limit.to_string());
            vec![ascent.slow_start.to_owned(), limit, ascent.rounds.to_string()]
        };
        let caption = format!("From a window of {} to one of {}", self.window, self.reach);
        let rows = self.slow_starts.iter().map(row).collect();
        numeric_table(&caption, &["slow_start", "max_ssthresh", "rounds"], rows)
    }
}

/// The rounds in which a slow start grows from `window` to `reach` segments. This feeds ACKs to the
/// same controller that the userspace stack runs.
fn count_rounds(slow_start: Choice, window: u32, reach: u32) -> Result<u64> {
    /// The most ACKs in a round, which bounds the work. An ACK may cover several segments.
    const ACKS_PER_ROUND: u64 = 256;
    const MSS: u64 = 1 << 16;
    let settings = TcpSettings {
        stack: Stack::Userspace,
        slow_start: Some(slow_start),
        initial_window: Some(window),
        ..TcpSettings::default()
    };
    let mut controller = Controller::new(&settings, MSS as u32)?;
    controller.handle_established(Moment::ORIGIN, MSS as u32, 0, None);
    let mut ack = Ack { cwnd_limited: true, ..Ack::default() };
    let mut rounds = 0;
    while controller.cwnd() < u64::from(reach) * MSS {
        let flight = controller.cwnd() / MSS;
        ack.snd_nxt += flight * MSS;
        while ack.snd_una < ack.snd_nxt {
            ack.acked = (flight.div_ceil(ACKS_PER_ROUND) * MSS).min(ack.snd_nxt - ack.snd_una);
            ack.snd_una += ack.acked;
            controller.handle_ack(&ack);
        }
        rounds += 1;
    }
    Ok(rounds)
}

/// A table whose columns after the first hold numbers.
fn numeric_table(caption: &str, labels: &[&str], rows: Vec<Vec<String>>) -> String {
    let mut table = Table::plain(caption, labels, rows);
    for column in table.columns.iter_mut().skip(1) {
        column.align = Align::Right;
    }
    plain_text(table)
}
