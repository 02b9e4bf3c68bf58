//! The part of the self-check that refuses results which no network could have given. Each one
//! means a fault in the emulation or in a measurement.
//!
//! A *hop* is one direction of a link. Its *shape* is its settings, such as rate, delay and loss.
//! Events can change those, so a hop may have several shapes in one run.

use super::node_drops::RECEIVE_BUFFER;
use crate::congestion::{Cc, ExitReason, Stack};
use crate::plan::{Capacity, Flow, Hop, Loss, Policer, Run, Shape, Slots};
use crate::results::{Finding, FlowSummary};
use crate::units::{ETHERNET_HEADER, MILLISECOND, Rate, Span};

/// What is known of a flow's path from outside the flow.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
    /// The packets that the queues and policers dropped on the way there and back.
    pub queue_drops: u64,
    /// Whether the machine dropped packets, or held them back, which can pass for a loss.
    pub disturbed: bool,
    /// The most by which the forward path can delay one packet more than another.
    pub spread: Span,
    /// The length of the run.
    pub length: Span,
}

pub fn check(run: &Run, flow: &Flow, summary: &FlowSummary, evidence: &Evidence) -> Vec<Finding> {
    // A program may choose its own algorithm and use several paths, and a routing daemon may choose
    // the path.
    if flow.command().is_some() || run.has_assumed_path(flow) {
        return Vec::new();
    }
    let small_exit = exit_below_first_window(flow, summary);
    let lossless_exit = exit_without_loss(run, flow, summary, evidence);
    let too_fast = goodput_above_link(run, flow, summary, evidence);
    [small_exit, lossless_exit, too_fast].into_iter().flatten().collect()
}

fn exit_below_first_window(flow: &Flow, summary: &FlowSummary) -> Option<Finding> {
    const LINUX_INITIAL_WINDOW: u32 = 10;
    let tcp = flow.tcp()?;
    let exit = summary.metrics.exit_cwnd?;
    let first = summary.phases.first()?.cwnd;
    let least_possible = match tcp.stack {
        Stack::Userspace | Stack::Quic => first,
        // The user's own algorithm may shrink the window as it likes.
        Stack::Kernel if matches!(tcp.cc, Cc::Bpf { .. }) => 1,
        // Linux takes a window that goes unused back to the size that it would have begun with.
        Stack::Kernel if tcp.changes_startup() => first.min(LINUX_INITIAL_WINDOW),
        // The first sample may come after the window has grown.
        Stack::Kernel => first.min(tcp.initial_window.unwrap_or(LINUX_INITIAL_WINDOW)),
    };
    (exit < least_possible).then_some(Finding::ExitBelowFirstWindow { exit, first })
}

/// Finds a slow start that ended on a loss, although nothing explains a loss.
fn exit_without_loss(
    run: &Run,
    flow: &Flow,
    summary: &FlowSummary,
    evidence: &Evidence,
) -> Option<Finding> {
    let metrics = &summary.metrics;
    // A command can add a qdisc or a filter of its own, whose drops no link counts.
    if metrics.exit_reason != Some(ExitReason::Loss) || evidence.disturbed || run.has_commands() {
        return None;
    }
    // A change to a link can let packets overtake, and a time-out counts even if nothing was lost.
    let is_unsteady =
        |&hop: &Hop| run.shapes(hop).count() > 1 || loses_or_reorders(run.network.shape(hop));
    // Linux drops what a small receive buffer has no room for.
    let sets_buffer = |node: usize| run.network.nodes[node].has_chosen_buffer(RECEIVE_BUFFER);
    let has_cause = evidence.queue_drops > 0
        || sets_buffer(flow.from)
        || sets_buffer(flow.to)
        || metrics.rto_count.is_some_and(|count| count > 0)
        || flow.path.there.iter().chain(&flow.path.back).any(is_unsteady);
    if metrics.retransmits == Some(0) {
        return Some(Finding::ExitWithoutLoss);
    }
    if has_cause {
        return None;
    }
    match narrower_mtu(run, flow) {
        Some(mtu) => Some(Finding::ExitOnSmallerMtu { mtu }),
        None => Some(Finding::ExitWithoutLoss),
    }
}

/// The MTU of the forward path, if a router on it drops the first segments as too large.
///
/// Linux resends those segments without reducing its window, but gives them the time stamp of the
/// last packet that it sent. If that packet was small enough to pass, as a FIN is, its SACK makes
/// RACK take the resent segments for lost, and that does end slow start.
fn narrower_mtu(run: &Run, flow: &Flow) -> Option<u32> {
    // The other stacks are told the path's MTU.
    if flow.tcp()?.stack != Stack::Kernel {
        return None;
    }
    let mtu = |hop: &Hop| run.network.links[hop.link].mtu;
    // The handshake settles on the smaller MTU of the two hosts' own links.
    let agreed = mtu(flow.path.there.first()?).min(mtu(flow.path.back.first()?));
    flow.path.there.iter().map(mtu).min().filter(|&least| least < agreed)
}

/// Whether a link can lose or reorder packets anywhere but in its queue.
fn loses_or_reorders(shape: &Shape) -> bool {
    // Every field is named, so that a new cause of loss has to be judged here.
    let Shape {
        // The drops by these are counted, in `Evidence::queue_drops`.
        capacity: _,
        queue: _,
        aqm: _,
        ecn: _,
        policer: _,
        // These keep the order. If they hold a packet until a time-out, that is counted.
        delay: _,
        jitter: _,
        delay_trace: _,
        slots: _,
        grant: _,
        // The ACK that remains says all that the others did.
        ack_thinning: _,
        down,
        // An unplugged link is also `down`.
        unplugged: _,
        loss,
        reorder,
        duplicate,
        corrupt,
        drops,
    } = shape;
    let by_chance = [reorder, duplicate, corrupt].iter().any(|chance| chance.0 > 0.0);
    *down || *loss != Loss::None || by_chance || !drops.is_empty()
}

/// Finds a flow that delivered more bytes than a hop of its path can carry in the flow's time.
fn goodput_above_link(
    run: &Run,
    flow: &Flow,
    summary: &FlowSummary,
    evidence: &Evidence,
) -> Option<Finding> {
    let bytes = summary.metrics.bytes?;
    let mbps = summary.metrics.goodput_mbps?;
    // UDP is timed by its arrivals, which a path can bring closer together.
    let spread = if flow.tcp().is_some() { Span::ZERO } else { evidence.spread };
    // The time over which the goodput was measured: bits over Mbit/s, in nanoseconds.
    let span = Span::from_nanos_f64(bytes as f64 * 8e3 / mbps).saturating_add(spread);
    // The kernel's shaper lets a little through at once after each pause. So the start and each
    // request are allowed two more frames and one more millisecond.
    let bursts = summary.metrics.requests.unwrap_or(0) + 1;
    let allowance = bursts * 2 * u64::from(flow.path.mtu + ETHERNET_HEADER);
    let span = span.saturating_add(bursts * MILLISECOND);
    for &hop in &flow.path.there {
        let limits = [capacity(run, hop, span, evidence.length), admitted(run, hop, span, bursts)];
        if let Some(most_bytes) = limits.into_iter().flatten().min()
            && bytes.saturating_sub(allowance) > most_bytes
        {
            return Some(Finding::GoodputAboveLink { mbps, link: run.network.hop_name(hop) });
        }
    }
    None
}

/// The most bytes that a hop carries in any `span` of a run of this `length`. It is known only if
/// the hop has a rate throughout the run, or one trace throughout.
fn capacity(run: &Run, hop: Hop, span: Span, length: Span) -> Option<u64> {
    let mut capacities = run.shapes(hop).map(|shape| shape.capacity.as_ref());
    let rate = |capacity: Option<&Capacity>| match capacity? {
        Capacity::Rate(Rate(rate)) => Some(*rate),
        Capacity::Trace(_) => None,
    };
    let first = run.network.shape(hop).capacity.as_ref()?;
    let Capacity::Trace(trace) = first else {
        let fastest = capacities.try_fold(0, |fastest, it| Some(rate(it)?.max(fastest)))?;
        return Some((fastest as f64 * span.as_nanos_f64() / 8e9) as u64);
    };
    capacities.all(|capacity| capacity == Some(first)).then(|| trace.bytes_until(length))
}

/// The most bytes that the policer and the slots of a hop let through, if either limits it
/// throughout the run. The time is `span` in all, and is divided into `pieces` separate stretches.
fn admitted(run: &Run, hop: Hop, span: Span, pieces: u64) -> Option<u64> {
    let by_policer = |shape: &Shape| {
        let Policer { rate, burst } = shape.policer?;
        Some(rate.bytes_in(span.into()).saturating_add(burst.saturating_mul(pieces)))
    };
    let by_slots = |shape: &Shape| {
        let Slots { min, packets, bytes, frame_bytes, .. } = shape.slots?;
        let by_packets = packets.map(|packets| u64::from(packets) * u64::from(frame_bytes));
        // A slot ends with the frame that reaches its limit, so it can carry one frame more.
        let by_bytes = bytes.map(|bytes| bytes + u64::from(frame_bytes));
        let slots = span.as_nanos().checked_div(Span::from(min).as_nanos())?;
        let bytes_per_slot = by_bytes.into_iter().chain(by_packets).min()?;
        Some((slots + 2 * pieces).saturating_mul(bytes_per_slot))
    };
    // The highest value that a limit has in the run, or `None` if some shape lacks that limit.
    let loosest = |limit: &dyn Fn(&Shape) -> Option<u64>| {
        run.shapes(hop).try_fold(0, |most, shape| Some(limit(shape)?.max(most)))
    };
    loosest(&by_policer).into_iter().chain(loosest(&by_slots)).min()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::congestion::Phase;
    use crate::plan::{Overrides, Suite};
    use crate::results::{Metrics, PhaseMark, Severity};
    use crate::units::SECOND;

    /// The findings for a plausible result over one link, once `change` has been made to it.
    fn findings(
        [link, flow, rest]: [&str; 3],
        change: impl FnOnce(&mut Metrics, &mut Evidence),
    ) -> String {
        let experiment = format!(
            "topology: {{hosts: [a, b], links: [{{name: bn, between: [a, b], delay: 5ms, {link}}}]}}\n\
             flows: [{{from: a, to: b, {flow}}}]\n{rest}"
        );
        let found = check_experiment(&experiment, change);
        assert!(found.iter().all(|finding| finding.severity() == Severity::Invalid));
        found.iter().map(Finding::to_string).collect()
    }

    fn check_experiment(
        experiment: &str,
        change: impl FnOnce(&mut Metrics, &mut Evidence),
    ) -> Vec<Finding> {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("e.yaml"), experiment).unwrap();
        // 12 Mbit/s for a second, and then nothing for nine.
        let trace: String = (1..1000).chain([10_000]).map(|ms| format!("{ms}\n")).collect();
        std::fs::write(folder.path().join("trace"), trace).unwrap();
        let suite = Suite::load(&folder.path().join("e.yaml"), &Overrides::default());
        let run = suite.unwrap().first_run();
        let mut summary = FlowSummary {
            phases: vec![PhaseMark { t_ms: 10.0, phase: Phase::SlowStart, cwnd: 10 }],
            metrics: Metrics {
                bytes: Some(1_200_000),
                goodput_mbps: Some(9.6),
                retransmits: Some(10),
                rto_count: Some(0),
                exit_reason: Some(ExitReason::Loss),
                exit_cwnd: Some(40),
                ..Metrics::default()
            },
            ..FlowSummary::default()
        };
        let mut evidence = Evidence { queue_drops: 10, length: SECOND, ..Evidence::default() };
        change(&mut summary.metrics, &mut evidence);
        check(&run, &run.flows[0], &summary, &evidence)
    }

    const PLAIN: [&str; 3] = ["rate: 10mbit", "", ""];

    #[test]
    fn an_exit_window_below_the_first_is_refused() {
        assert_eq!(findings(PLAIN, |m, _| m.exit_cwnd = Some(10)), "");
        for flow in ["", "slow_start: hystart", "stack: userspace"] {
            let found = findings(["rate: 10mbit", flow, ""], |m, _| m.exit_cwnd = Some(9));
            assert!(found.contains("a window of 9, having begun with 10"), "{found}");
        }
    }

    #[test]
    fn an_exit_by_loss_needs_a_loss() {
        let no_drops = |_: &mut Metrics, evidence: &mut Evidence| evidence.queue_drops = 0;
        assert!(findings(PLAIN, no_drops).contains("nothing was lost"));
        assert!(findings(PLAIN, |m, _| m.retransmits = Some(0)).contains("nothing was lost"));
        assert_eq!(findings(PLAIN, |m, e| (m.rto_count, e.queue_drops) = (Some(1), 0)), "");
        for link in ["loss: 1%", "reorder: 1%", "reverse: {duplicate: 1%}", "drop: {packet: data}"]
        {
            assert_eq!(findings([link, "", ""], no_drops), "", "{link}");
        }
        let outage = "events: [{at: 1s, link: bn, set: {state: down}}]";
        assert_eq!(findings(["rate: 10mbit", "", outage], no_drops), "");
    }

    #[test]
    fn only_the_kernels_tcp_can_lose_packets_to_a_smaller_mtu() {
        let found = |stack: &str, last_mtu: u32| {
            let experiment = format!(
                "topology: {{hosts: [a, b], routers: [r, s], links: [{{between: [a, r]}}, \
                 {{between: [r, s], delay: 5ms, mtu: 1280}}, {{between: [s, b], mtu: {last_mtu}}}]}}\n\
                 flows: [{{from: a, to: b, stack: {stack}}}]"
            );
            check_experiment(&experiment, |_, evidence| evidence.queue_drops = 0)
        };
        assert_eq!(found("kernel", 1500), [Finding::ExitOnSmallerMtu { mtu: 1280 }]);
        assert_eq!(found("kernel", 1280), [Finding::ExitWithoutLoss]);
        assert_eq!(found("userspace", 1500), [Finding::ExitWithoutLoss]);
    }

    #[test]
    fn goodput_above_the_link_is_refused() {
        let fast = |metrics: &mut Metrics, _: &mut Evidence| metrics.goodput_mbps = Some(10.1);
        assert!(findings(PLAIN, fast).contains("more than `bn a>b` can carry"));
        let udp = ["rate: 10mbit", "kind: udp, rate: 20mbit", ""];
        assert!(findings(udp, fast).contains("can carry"));
        assert_eq!(
            findings(udp, |m, e| (m.goodput_mbps, e.spread) = (Some(10.1), 20 * MILLISECOND)),
            ""
        );
        for rate in ["20mbit", "none"] {
            let faster = format!("events: [{{at: 0.5s, link: bn, set: {{rate: {rate}}}}}]");
            assert_eq!(findings(["rate: 10mbit", "", &faster], fast), "");
        }
    }

    #[test]
    fn a_policer_and_slots_limit_goodput_and_explain_no_loss_that_they_did_not_count() {
        for (enough, too_little) in [
            ("policer: {rate: 8mbit, burst: 200kB}", "policer: {rate: 8mbit, burst: 190kB}"),
            ("slots: {min: 10ms, packets: 8}", "slots: {min: 10ms, packets: 7}"),
        ] {
            assert_eq!(findings([enough, "", ""], |_, _| ()), "");
            assert!(findings([too_little, "", ""], |_, _| ()).contains("can carry"));
            assert!(
                findings([enough, "", ""], |_, e| e.queue_drops = 0).contains("nothing was lost")
            );
        }
    }

    #[test]
    fn a_trace_limits_goodput_by_its_lines_and_not_by_its_mean() {
        let traced = ["trace: trace", "", ""];
        assert_eq!(findings(traced, |_, _| ()), "");
        assert!(findings(traced, |m, _| m.bytes = Some(1_600_000)).contains("can carry"));
    }
}
