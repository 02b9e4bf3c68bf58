//! The self-check, which tests whether a run had the network that was asked for.
//!
//! [`Readings`] say how well the emulator kept up, and [`Limits`] say how much lateness is
//! harmless. The limits come from the plan alone, so the check cannot select runs by their outcome.
//! The *sampler* is the thread that keeps the run's time, in `timeline.rs`.
//! `docs/reference/running.md` has a table of all limits.

use std::ops::Range;

use indexmap::IndexMap;

use crate::link::Health;
use crate::plan::{Flow, FlowKind, Run};
use crate::results::Finding;
use crate::target::Target;
use crate::units::{MILLISECOND, Rate, Span};

/// With more than one late packet in this many, the CPU did not keep up.
const PACKETS_PER_LATE: u64 = 50;

/// What the self-check has observed so far.
#[derive(Clone, Debug, Default)]
pub struct Readings {
    pub links: Health,
    /// Packets that left a link over 1 ms late while a flow could be in slow start.
    pub late_in_startup: u64,
    /// The most by which the sampler woke late, which shows stalls of the whole machine.
    pub stall: Span,
    /// The same as `stall`, but only while a flow could be in slow start.
    pub stall_in_startup: Span,
    /// The most by which a scripted change to a link was late.
    pub late_event: Span,
    /// The most by which a flow began late.
    pub late_start: Span,
    /// Packets that a node's own stack had no room for.
    pub node_drops: u64,
    /// The time for which a guest's only processor had no rest while packets crossed links.
    pub saturated: Span,
    /// The largest share of a processor that one traffic thread took.
    pub busiest_thread: f64,
    /// The processors that the whole run kept busy.
    pub cpu_share: f64,
    pub samples: u64,
    /// The samples that were skipped because the sampler was behind.
    pub missed_samples: u64,
    /// The longest stretch of skipped samples.
    pub sampling_gap: Span,
    /// Whether the run was cut short, to be repeated.
    pub abandoned: bool,
}

#[derive(Clone, Debug)]
pub struct Limits {
    /// When TCP flows can be in slow start, from the start of the run.
    startups: Vec<Range<Span>>,
    /// The longest stall that is harmless after start-up.
    stall: Span,
    /// The flow with the most hops for its base RTT, which lateness at each hop distorts most.
    tightest: Option<RoundTrip>,
    /// The highest rate that a real processor has to carry.
    fastest: Option<Rate>,
    /// Whether qdiscs delay or pace any link. A qdisc does not say how late it is, so the sampler's
    /// lateness is taken in its place.
    kernel_links: bool,
    /// Whether the run is on the real clock, where a late sampler shows a stall of the machine. A
    /// guest's own clock stops when the guest does. A late sampler there has only waited for its
    /// turn among the flows' threads, and the qdiscs' timers do not wait for those.
    can_stall: bool,
    has_commands: bool,
}

#[derive(Clone, Copy, Debug)]
struct RoundTrip {
    /// The links that a packet crosses on its way there and back.
    hops: u64,
    rtt: Span,
}

impl Limits {
    pub fn new(run: &Run, target: Target, kernel_links: bool) -> Self {
        let flows_with_delay = || run.flows.iter().filter(|flow| !flow.path.rtt.is_zero());
        let hops = |flow: &Flow| (flow.path.there.len() + flow.path.back.len()) as u64;
        let shortest_rtt =
            flows_with_delay().map(|flow| Span::from(flow.path.rtt)).min().unwrap_or(Span::ZERO);
        let offered_rate = |flow: &Flow| match flow.kind {
            FlowKind::Udp { rate, .. } => Some(rate),
            FlowKind::Ping { .. } => None,
            _ => flow.path.rate,
        };
        Self {
            startups: flows_with_delay().filter(|flow| flow.tcp().is_some()).map(startup).collect(),
            stall: (shortest_rtt / 5).clamp(10 * MILLISECOND, 50 * MILLISECOND),
            tightest: flows_with_delay()
                .min_by_key(|flow| Span::from(flow.path.rtt) / hops(flow).max(1))
                .map(|flow| RoundTrip { hops: hops(flow), rtt: Span::from(flow.path.rtt) }),
            fastest: if target.is_ideal() {
                None
            } else {
                run.flows.iter().filter_map(offered_rate).max()
            },
            kernel_links,
            can_stall: target.has_real_clock(),
            has_commands: run.has_commands(),
        }
    }

    pub fn overlaps_startup(&self, span: Range<Span>) -> bool {
        self.startups.iter().any(|startup| startup.start < span.end && span.start < startup.end)
    }

    /// The findings that no later reading can take back.
    pub fn disturbances(&self, readings: &Readings) -> Vec<Finding> {
        /// HyStart's ACK train breaks at a gap of this length.
        const TRAIN_GAP: Span = Span::from_millis(2);
        const LONGEST_GAP: Span = Span::from_millis(50);
        let Readings { links, late_in_startup, stall, stall_in_startup, late_event, .. } =
            *readings;
        let mut findings = Vec::new();
        let late = links.late_max;
        if late > self.stall {
            findings.push(Finding::LinksStalled { late });
        } else if late_in_startup > 0 && late > TRAIN_GAP * 3 / 4 {
            findings.push(Finding::LinksStalledInStartup { packets: late_in_startup, late });
        }
        if self.can_stall && self.kernel_links && stall_in_startup > TRAIN_GAP {
            findings.push(Finding::MachineStalled { stall: stall_in_startup, in_startup: true });
        } else if self.can_stall && stall > self.stall {
            findings.push(Finding::MachineStalled { stall, in_startup: false });
        }
        // Percentiles weigh every sample alike, so a gap would skew them.
        if readings.sampling_gap > LONGEST_GAP {
            findings.push(Finding::SamplingGap { gap: readings.sampling_gap });
        }
        if late_event > self.stall {
            findings.push(Finding::LateEvent { late: late_event });
        }
        let packets = links.stray_drops + readings.node_drops;
        if packets > 0 {
            findings.push(Finding::StrayDrops { packets });
        }
        findings
    }

    /// All findings, once the run is over.
    pub fn findings(&self, readings: &Readings) -> Vec<Finding> {
        /// No machine that testbed has been measured on carries more.
        const CEILING: Rate = Rate(10_000_000_000);
        /// A flow's thread that takes more than this share of a processor is a bottleneck.
        const MOST_THREAD_SHARE: f64 = 0.85;
        /// A flow may start this late. The seed itself delays a flow by up to half of this.
        const START_TOLERANCE: Span = Span::from_millis(2);
        let mut findings = self.disturbances(readings);
        let links = readings.links;
        if links.late_packets > links.packets / PACKETS_PER_LATE && links.late_packets > 10 {
            let share = links.late_packets as f64 / links.packets as f64;
            findings.push(Finding::ManyLatePackets { share });
        }
        if let Some(RoundTrip { hops, rtt }) = self.tightest
            && hops * links.late_mean > rtt / 10
        {
            findings.push(Finding::AddedDelay { added: hops * links.late_mean, rtt });
        }
        if !readings.saturated.is_zero() {
            findings.push(Finding::GuestSaturated {
                time: readings.saturated,
                has_commands: self.has_commands,
            });
        } else if readings.busiest_thread > MOST_THREAD_SHARE {
            findings.push(Finding::BusyThread);
        }
        if !self.can_stall && readings.late_start > START_TOLERANCE {
            findings.push(Finding::LateStart { late: readings.late_start });
        }
        if let Some(rate) = self.fastest
            && rate > CEILING
        {
            findings.push(Finding::RateTooHigh { rate });
        }
        if readings.missed_samples > readings.samples / 10 {
            let skipped = readings.missed_samples;
            findings.push(Finding::SkippedSamples { skipped, all: readings.samples + skipped });
        }
        findings
    }
}

/// The time in which a flow can be in slow start: from its start until its window, doubling each
/// round, would be four times the BDP.
fn startup(flow: &Flow) -> Range<Span> {
    const HANDSHAKE_AND_LAST_ROUND: f64 = 2.0;
    /// The BDP, in segments, that is assumed for a path with no rate.
    const UNLIMITED_BDP: f64 = 10_000.0;
    let window = flow.tcp().and_then(|tcp| tcp.initial_window).unwrap_or(10);
    let doublings = (4.0 * flow.bdp_segments().unwrap_or(UNLIMITED_BDP) / f64::from(window)).log2();
    let rounds = doublings.max(1.0).ceil() + HANDSHAKE_AND_LAST_ROUND;
    Span::from(flow.start)..Span::from(flow.start + flow.path.rtt.mul_f64(rounds))
}

impl Readings {
    /// The readings by name, as the summary stores them.
    pub fn stored(&self) -> IndexMap<String, f64> {
        [
            ("link_packets", self.links.packets as f64),
            ("late_packets", self.links.late_packets as f64),
            ("late_packets_in_startup", self.late_in_startup as f64),
            ("late_max_ms", self.links.late_max.as_millis_f64()),
            ("late_mean_ms", self.links.late_mean.as_millis_f64()),
            ("stray_drops", (self.links.stray_drops + self.node_drops) as f64),
            ("stall_max_ms", self.stall.as_millis_f64()),
            ("cpu_saturated_ms", self.saturated.as_millis_f64()),
            (CPU_SHARE, self.cpu_share),
        ]
        .into_iter()
        .map(|(name, value)| (name.to_owned(), value))
        .collect()
    }
}

/// The name under which [`Readings::cpu_share`] is stored.
pub const CPU_SHARE: &str = "cpu_share";

/// Why a run was disturbed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DisturbanceCause {
    /// The processors did not keep up.
    Overload,
    /// The machine paused briefly. It does that under a single run too, so doing fewer runs side by
    /// side is no cure.
    Stall,
}

/// Why a run with these stored readings was disturbed.
pub fn cause(stored: &IndexMap<String, f64>) -> DisturbanceCause {
    let reading = |name: &str| stored.get(name).copied().unwrap_or(0.0);
    let behind = reading("late_packets") > reading("link_packets") / PACKETS_PER_LATE as f64;
    if behind || reading("stray_drops") > 0.0 {
        DisturbanceCause::Overload
    } else {
        DisturbanceCause::Stall
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::Severity;
    use crate::units::{MICROSECOND, SECOND};

    fn limits() -> Limits {
        let startups = std::iter::once(Span::ZERO..SECOND).collect();
        Limits {
            startups,
            stall: 20 * MILLISECOND,
            tightest: Some(RoundTrip { hops: 6, rtt: 100 * MILLISECOND }),
            fastest: None,
            kernel_links: false,
            can_stall: true,
            has_commands: false,
        }
    }

    fn gravest(limits: &Limits, change: impl FnOnce(&mut Readings)) -> Option<Severity> {
        let mut readings = Readings { samples: 1000, ..Readings::default() };
        (readings.links.packets, readings.links.late_mean) = (100_000, 20 * MICROSECOND);
        change(&mut readings);
        limits.findings(&readings).iter().map(Finding::severity).max()
    }

    #[test]
    fn a_short_stall_counts_during_start_up_only() {
        let stall =
            |r: &mut Readings| (r.links.late_max, r.links.late_packets) = (3 * MILLISECOND, 20);
        assert_eq!(gravest(&limits(), stall), None);
        let early = |r: &mut Readings| {
            stall(r);
            r.late_in_startup = 20;
        };
        assert_eq!(gravest(&limits(), early), Some(Severity::Disturbed));
        assert_eq!(
            gravest(&limits(), |r| r.links.late_max = 21 * MILLISECOND),
            Some(Severity::Disturbed)
        );
    }

    #[test]
    fn the_sampler_speaks_for_kernel_links() {
        let stall =
            |r: &mut Readings| (r.stall, r.stall_in_startup) = (3 * MILLISECOND, 3 * MILLISECOND);
        assert_eq!(gravest(&limits(), stall), None);
        assert_eq!(
            gravest(&Limits { kernel_links: true, ..limits() }, stall),
            Some(Severity::Disturbed)
        );
    }

    #[test]
    fn a_late_sampler_is_no_stall_on_a_guests_clock() {
        let guest = Limits { kernel_links: true, can_stall: false, ..limits() };
        assert_eq!(
            gravest(&guest, |r| (r.stall, r.stall_in_startup) =
                (30 * MILLISECOND, 30 * MILLISECOND)),
            None
        );
        assert_eq!(gravest(&guest, |r| r.late_start = 7 * MILLISECOND), Some(Severity::Note));
        assert_eq!(
            gravest(&guest, |r| r.sampling_gap = 60 * MILLISECOND),
            Some(Severity::Disturbed)
        );
    }

    #[test]
    fn stray_drops_disturb_and_a_full_cpu_invalidates() {
        assert_eq!(
            gravest(&limits(), |r| r.sampling_gap = 60 * MILLISECOND),
            Some(Severity::Disturbed)
        );
        assert_eq!(gravest(&limits(), |r| r.node_drops = 1), Some(Severity::Disturbed));
        assert_eq!(gravest(&limits(), |r| r.saturated = MILLISECOND), Some(Severity::Invalid));
        let fast = Limits { fastest: Some(Rate(35_000_000_000)), ..limits() };
        assert_eq!(gravest(&fast, |_| ()), Some(Severity::Invalid));
    }
}
