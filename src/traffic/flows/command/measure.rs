//! Gives a command the metrics of a built-in flow.
//!
//! It picks the *streams*, which are the connections or conversations that carried the flow's data.
//! Their series then come from the program's qlogs if it wrote any, and otherwise from the
//! *journal* of samples that the monitor took during the run.

use std::collections::HashSet;

use super::logs::Logs;
use super::monitor::Observed;
use super::quic::Logged;
use super::replay::Replay;
use super::settings::has_initial_window;
use super::side::Side;
use super::streams::{DataChannel, Streams, algorithm, choose, covered, length};
use crate::congestion::Stack;
use crate::error::{Context, Result};
use crate::plan::{Command, Flow, IpVersion, Node};
use crate::results::{Finding, FlowSummary};
use crate::traffic::context::FlowContext;
use crate::traffic::sampling::{handshake_wait, mbps};
use crate::traffic::schedule::on_run_clock;
use crate::traffic::stacks::kernel::{Algorithms, sampler};
use crate::units::{Moment, Span};

const CANNOT_READ: &str = "cannot read a command's samples back";

pub struct Measurement<'a, 'b> {
    pub plan: &'a Command,
    pub algorithms: &'a Algorithms,
    pub origin: Moment,
    pub logs: &'b mut Logs,
}

impl Measurement<'_, '_> {
    /// Fills in `summary` and adds to `findings`. Returns the flow with the path that its data
    /// took, or `None` if it had no data.
    pub fn summarise(
        &mut self,
        context: FlowContext<'_>,
        Observed { channels, journal, overflowed }: Observed<'_>,
        summary: &mut FlowSummary,
        findings: &mut Vec<Finding>,
    ) -> Result<Option<Flow>> {
        let entries =
            journal.read().or_failed(CANNOT_READ)?.map(|entry| entry.or_failed(CANNOT_READ));
        let guessed = channels.values().filter(|it| it.owner.is_some_and(|it| it.is_guess)).count();
        if guessed > 0 {
            findings.push(Finding::GuessedOwner { connections: guessed });
        }
        if overflowed && !channels.is_empty() {
            findings.push(Finding::Unobserved);
        }
        let (mut streams, other_bytes) = choose(channels);
        // The connection that was opened first need not be the first to carry data.
        let Some(first) = streams.values().min_by_key(|it| it.start()) else { return Ok(None) };
        let start = first.start();
        let sender = first.sender().place.node;
        let receiver = first.receiver().place.node;
        let [source, destination] = first.channel.ends.each_ref().map(|end| end.place.local.ip());
        let network = &context.run.network;
        let path = network.path_over(IpVersion::of(destination), sender, receiver);
        let flow = Flow {
            to: first.channel.nodes()[Side::Server],
            source,
            destination,
            path: path.unwrap_or_else(|| context.flow.path.clone()),
            ..context.flow.clone()
        };
        if context.flow.destination.is_ipv6() && destination.is_ipv4() {
            findings.push(Finding::NotIpv6);
        }
        summary.to.clone_from(&network.nodes[flow.to].name);
        summary.base_rtt_ms = Span::from(flow.path.rtt).as_millis_f64();
        summary.rate_mbps = flow.path.rate.map(|rate| rate.mbps());

        let bytes = streams.values().map(|stream| stream.bytes).sum();
        let busy = covered(streams.values().map(|stream| (stream.start(), stream.end())).collect());
        summary.metrics.bytes = Some(bytes);
        summary.metrics.goodput_mbps = Some(mbps(bytes, length(&busy)));
        if other_bytes > bytes / 10 {
            findings.push(Finding::OtherData { other_bytes });
        }

        let start_ms = start.saturating_since(self.origin).as_millis_f64();
        summary.start_ms = start_ms;
        let context = FlowContext { flow: &flow, ..context };
        let connections = self.logs.take(streams.values(), self.origin, findings);
        if let Some(logged) = Logged::new(context, self.origin, connections) {
            logged.describe_sender(summary)?;
            if logged.shows_delivery() {
                logged.describe_receiver(summary)?;
                if self.plan.names_algorithm {
                    findings.push(Finding::NotTcp);
                }
                return Ok(Some(flow));
            }
            summary.inferred.push("Goodput counts UDP payload, with QUIC's headers.".into());
        }
        let mut replay = Replay::new(context, self.origin, &streams);
        for entry in entries {
            replay.record(entry?)?;
        }
        let (mut receiver_log, sender_log) = replay.finish()?;
        for (from, until) in busy {
            receiver_log
                .record_busy(on_run_clock(self.origin, from), on_run_clock(self.origin, until));
        }
        receiver_log.finish(start_ms, summary)?;
        if let Some(mut log) = sender_log {
            if !has_initial_window(context.run, self.plan, sender, receiver) {
                findings.push(Finding::OtherWindow { node: network.nodes[sender].name.clone() });
            }
            findings.extend(self.describe_tcp(&flow, &streams, summary));
            let first = streams.values_mut().min_by_key(|it| it.start());
            let first = first.map(|it| &mut it.channel.ends[it.side]);
            if let Some(start_up) = first.and_then(|end| end.take_start_up()) {
                let (changes, finding) = start_up.finish(&context);
                for change in changes {
                    log.record_change(change);
                }
                findings.extend(finding);
            }
            findings.extend(log.finish(self.origin, start_ms, summary)?);
            findings.extend(describe_multipath(&streams, &network.nodes[sender], summary));
        } else if self.plan.names_algorithm {
            findings.push(Finding::NotTcp);
        }
        Ok(Some(flow))
    }

    /// Names what the sockets really used, and says where that is not what the flow asks for.
    fn describe_tcp(
        &self,
        flow: &Flow,
        streams: &Streams<'_>,
        summary: &mut FlowSummary,
    ) -> Vec<Finding> {
        let mut findings = Vec::new();
        summary.stack = Some(Stack::Kernel.to_string());
        if let Some(used) = algorithm(streams) {
            summary.cc = Some(used.to_owned());
            if let Some(program) = self.algorithms.program(used) {
                summary.describe_sender(&program.settings);
            }
        }
        let wanted = self.algorithms.name(&self.plan.tcp);
        let mut used = streams.values().filter_map(|stream| stream.sender().algorithm());
        if self.plan.names_algorithm
            && let Some(used) = used.find(|used| *used != wanted)
        {
            findings.push(Finding::OtherAlgorithm { used: used.to_owned(), wanted });
        }
        if let Some(info) = streams.values().find_map(|stream| stream.sender().info()) {
            summary.mss = info.mss.map(|mss| mss as u32);
            // A sysctl may change an option that the flow leaves at its default. So the warning is
            // only for a flow that turns ECN on, or SACK or timestamps off.
            if let Some((key, wanted)) = sampler::differing_option(&self.plan.tcp, info)
                && wanted == (key == "ecn")
            {
                findings.push(Finding::OtherOption { key, wanted });
            }
        }
        // A program may have chosen smaller segments than the path allows.
        summary.bdp_segments = flow.bdp_in_segments_of(summary.mss.unwrap_or(flow.mss()));
        if !self.plan.missed_keys.is_empty() {
            findings.push(Finding::MissedKeys { keys: self.plan.missed_keys.clone() });
        }

        let wait = |DataChannel { channel, .. }: &DataChannel<'_>| {
            let took = channel
                .handshake
                .answered
                .map_or(Span::ZERO, |at| at.saturating_since(channel.opened));
            let repeats = channel.handshake.syns.saturating_sub(1);
            handshake_wait(took.saturating_sub(Span::from(flow.path.rtt)), repeats)
        };
        let waited: Span = streams.values().map(wait).sum();
        summary.metrics.handshake_wait_ms = Some(waited.as_millis_f64() / streams.len() as f64);
        findings
    }
}

/// Clears the metrics that assume one path, if Multipath TCP has used several. Returns a warning if
/// its bytes could not be counted exactly, or if the sender's buffers may have hindered it.
fn describe_multipath(
    streams: &Streams<'_>,
    sender: &Node,
    summary: &mut FlowSummary,
) -> Option<Finding> {
    let subflows = streams.values().filter(|stream| stream.receiver().credit.is_some());
    let is_mptcp = subflows.clone().next().is_some();
    let addresses = |stream: &DataChannel<'_>| {
        [stream.sender(), stream.receiver()].map(|end| end.place.local.ip())
    };
    if subflows.clone().any(|stream| stream.receiver().credit.is_some_and(|it| !it.is_exact)) {
        summary.multipath = true;
        summary.metrics.forget_the_path();
        return Some(Finding::SubflowsAddedUp);
    }
    if HashSet::<_>::from_iter(subflows.map(addresses)).len() > 1 {
        summary.multipath = true;
        summary.metrics.forget_the_path();
        summary.inferred.push(
            "Multipath TCP used several paths. Each byte counts once, and RTTs and retransmits are \
             those of all subflows. The base RTT, the rate and the queues are those of the first path."
                .to_owned(),
        );
    }
    // A tuned host's very large send buffers can keep a second subflow from carrying anything at
    // all.
    let has_several_paths = summary.multipath || (is_mptcp && sender.interfaces.len() > 1);
    let is_tuned = !sender.has_chosen_buffer("net.ipv4.tcp_wmem");
    (has_several_paths && is_tuned).then_some(Finding::MultipathOnTunedHost)
}
