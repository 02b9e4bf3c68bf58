//! How the flows of a run shared their bottlenecks.
//!
//! A flow's *share* is its part of the bytes that all flows delivered through its bottleneck. The
//! bytes come from the receivers' series, which are read back from the run's folder.

use std::ops::Range;
use std::path::Path;

use indexmap::IndexSet;

use crate::error::{Context, Result};
use crate::metric::useful_bytes;
use crate::plan::{Flow, KindName, Run};
use crate::results::{Finding, FlowSummary};
use crate::units::Span;

/// Whether a flow takes all the capacity that it can get. The other kinds of flow offer a load that
/// their settings fix.
fn is_bulk(flow: &FlowSummary) -> bool {
    match flow.kind {
        KindName::Tcp | KindName::Command => true,
        KindName::Request | KindName::Udp | KindName::Ping => false,
    }
}

/// Replaces a flow's goodput with its goodput after the warm-up, if the run has a warm-up. A flow
/// that ended before then is left with no goodput.
pub fn leave_out_warm_up(flow: &mut FlowSummary) -> Option<Finding> {
    let after = flow.after_warm_up?;
    if after.busy_ms > 0.0 {
        flow.metrics.goodput_mbps = Some(after.bytes as f64 * 8.0 / 1e3 / after.busy_ms);
        return None;
    }
    let had_goodput = flow.metrics.goodput_mbps.take().is_some();
    had_goodput.then_some(Finding::EndedInWarmUp)
}

/// Gives each `tcp` flow, and each program that moved data, Jain's index of all their goodputs:
/// (Σx)² / (n Σx²).
pub fn set_fairness(flows: &mut [FlowSummary]) {
    let bulk = |flow: &FlowSummary| if is_bulk(flow) { flow.metrics.goodput_mbps } else { None };
    let goodputs: Vec<f64> = flows.iter().filter_map(bulk).collect();
    let squares: f64 = goodputs.iter().map(|x| x * x).sum();
    if goodputs.len() > 1 && squares > 0.0 {
        let index = goodputs.iter().sum::<f64>().powi(2) / (goodputs.len() as f64 * squares);
        for flow in flows {
            flow.metrics.jain_index = if bulk(flow).is_some() { Some(index) } else { None };
        }
    }
}

/// Gives each flow its share of its bottleneck. `plans` have the paths that `flows` took, and their
/// series are in `folder`.
pub fn set_shares(
    run: &Run,
    plans: &[&Flow],
    flows: &mut [FlowSummary],
    folder: &Path,
) -> Result<()> {
    // It is not known which links a multipath flow's bytes crossed, so no flow's share is known.
    if flows.iter().any(|flow| flow.multipath) {
        return Ok(());
    }
    let bottlenecks = IndexSet::<_>::from_iter(flows.iter().filter_map(|it| it.bottleneck.clone()));
    for bottleneck in bottlenecks {
        let crosses = |&index: &usize| {
            let mut hops = plans[index].path.there.iter();
            flows[index].metrics.goodput_mbps.is_some()
                && hops.any(|&hop| run.network.hop_name(hop) == bottleneck)
        };
        let sharers: Vec<usize> = (0..flows.len()).filter(crosses).collect();
        let shares = match sharers[..] {
            [only] => {
                let (bytes, _) = flows[only].counted();
                let has_delivered = bytes.is_some_and(|bytes| bytes > 0);
                vec![has_delivered.then_some((1.0, None))]
            }
            _ => {
                let sharers = Vec::from_iter(sharers.iter().map(|&index| &flows[index]));
                shares(&sharers, Span::from(run.warm_up).as_millis_f64(), folder)?
            }
        };
        for (index, share) in sharers.into_iter().zip(shares) {
            let flow = &mut flows[index];
            if flow.bottleneck.as_ref() == Some(&bottleneck)
                && let Some((whole, by_thirds)) = share
            {
                flow.metrics.share = Some(whole);
                flow.share_by_thirds = by_thirds;
            }
        }
    }
    Ok(())
}

/// A flow's share of the whole time and of each third of it.
type Share = (f64, Option<[f64; 3]>);

/// The shares cover the time in which all bulk flows were under way together, so they add up to 1.
/// If there was no such time, they cover the whole run after its warm-up.
fn shares(flows: &[&FlowSummary], warm_up_ms: f64, folder: &Path) -> Result<Vec<Option<Share>>> {
    /// The shares are unknown if the samples cannot place more than this part of the bytes inside
    /// or outside that time.
    const MOST_IN_DOUBT: f64 = 0.1;
    let mut together = warm_up_ms..f64::INFINITY;
    let mut last_end = warm_up_ms;
    // A short transfer beside long flows must not cut their time down to its own.
    let is_long = |flow: &FlowSummary| flow.kind == KindName::Tcp && flow.size.is_none();
    let has_long = flows.iter().any(|flow| is_long(flow));
    for flow in flows {
        let end = Deliveries::read(folder, flow)?.end_ms(flow);
        last_end = last_end.max(end);
        if is_bulk(flow) && !(has_long && flow.size.is_some()) {
            together = together.start.max(flow.start_ms)..together.end.min(end);
        }
    }
    let overlap = together.start < together.end && together.end.is_finite();
    let Range { start: from, end: until } = if overlap { together } else { warm_up_ms..last_end };

    // For each flow, the bytes that it delivered in each third of the time.
    let mut bytes = Vec::new();
    let mut in_doubt = 0.0;
    for flow in flows {
        let deliveries = Deliveries::read(folder, flow)?;
        let by = |third: usize| deliveries.bytes_by(from + (until - from) * third as f64 / 3.0);
        bytes.push([0, 1, 2].map(|third| by(third + 1) - by(third)));
        in_doubt += deliveries.bytes_in_doubt(from) + deliveries.bytes_in_doubt(until);
    }
    let totals = [0, 1, 2].map(|third| bytes.iter().map(|thirds| thirds[third]).sum::<f64>());
    let total: f64 = totals.iter().sum();
    let is_known = total > 0.0 && in_doubt <= MOST_IN_DOUBT * total;
    let has_thirds = overlap && totals.iter().all(|&bytes| bytes > 0.0);
    let share = |thirds: &[f64; 3]| {
        let by_thirds = has_thirds.then(|| [0, 1, 2].map(|third| thirds[third] / totals[third]));
        is_known.then(|| (thirds.iter().sum::<f64>() / total, by_thirds))
    };
    Ok(bytes.iter().map(share).collect())
}

/// A flow's progress in the order of time. It begins with 0 bytes at the flow's start. Bytes count
/// from when they arrived, even if that was out of order.
struct Deliveries(Vec<DeliveredBytes>);

/// The bytes that a flow had delivered by some time.
#[derive(Clone, Copy)]
struct DeliveredBytes {
    t_ms: f64,
    bytes: f64,
}

impl Deliveries {
    fn read(folder: &Path, flow: &FlowSummary) -> Result<Self> {
        const WHAT: &str = "cannot read a flow's series back";
        let mut in_order = vec![(flow.start_ms, 0.0)];
        let mut arrived = in_order.clone();
        if let Some(file) = &flow.files.receiver {
            let mut reader = csv::Reader::from_path(folder.join(file)).or_failed(WHAT)?;
            for row in reader.deserialize() {
                let (t_ms, bytes, arrived_bytes): (f64, f64, f64) = row.or_failed(WHAT)?;
                in_order.push((t_ms.max(flow.start_ms), bytes));
                arrived.push((t_ms, arrived_bytes));
            }
        }
        let rows = useful_bytes(in_order, &arrived).into_iter();
        Ok(Self(rows.map(|(t_ms, bytes)| DeliveredBytes { t_ms, bytes }).collect()))
    }

    /// When the flow ended. A program's series goes on until it closes its connections, so its end
    /// is the time of its last byte.
    fn end_ms(&self, flow: &FlowSummary) -> f64 {
        let last = self.0[self.0.len() - 1];
        if flow.kind != KindName::Command {
            return last.t_ms;
        }
        self.0[self.0.partition_point(|row| row.bytes < last.bytes)].t_ms
    }

    /// The bytes that came between the two samples around this time, and so on an unknown side of
    /// it.
    fn bytes_in_doubt(&self, t_ms: f64) -> f64 {
        let spanning = self.0.windows(2).find(|pair| pair[0].t_ms < t_ms && t_ms < pair[1].t_ms);
        spanning.map_or(0.0, |pair| pair[1].bytes - pair[0].bytes)
    }

    /// The bytes delivered by this time, interpolated between the samples around it.
    fn bytes_by(&self, t_ms: f64) -> f64 {
        let next = self.0.partition_point(|row| row.t_ms <= t_ms);
        let Some(before) = self.0[..next].last() else { return 0.0 };
        let Some(after) = self.0.get(next) else { return before.bytes };
        let growth = after.bytes - before.bytes;
        before.bytes + growth * (t_ms - before.t_ms) / (after.t_ms - before.t_ms)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fairness_is_among_tcp_flows_and_programs() {
        let mut flows = [(KindName::Tcp, 30.0), (KindName::Command, 10.0), (KindName::Udp, 99.0)]
            .map(|(kind, goodput)| {
                let mut flow = FlowSummary { kind, ..FlowSummary::default() };
                flow.metrics.goodput_mbps = Some(goodput);
                flow
            });
        set_fairness(&mut flows);
        assert_eq!(flows.map(|flow| flow.metrics.jain_index), [Some(0.8), Some(0.8), None]);
    }

    #[test]
    fn a_late_flow_is_compared_over_the_time_in_which_both_ran() {
        let folder = tempfile::tempdir().unwrap();
        let flow = |name: &str, start_ms, rows: &str| {
            let text = format!("t_ms,bytes,arrived_bytes\n{rows}");
            std::fs::write(folder.path().join(name), text).unwrap();
            let mut flow = FlowSummary { start_ms, ..FlowSummary::default() };
            flow.files.receiver = Some(name.into());
            flow
        };
        let old = flow("old", 0.0, "30,3000,3000\n40,3900,3900\n50,4400,4400\n60,4500,4500\n");
        // The bytes that arrive by 50 ms wait behind a loss.
        let new = flow("new", 30.0, "40,100,100\n50,100,600\n60,1500,1500\n");
        assert_eq!(
            shares(&[&old, &new], 0.0, folder.path()).unwrap(),
            [Some((0.5, Some([0.9, 0.5, 0.1]))), Some((0.5, Some([0.1, 0.5, 0.9])))]
        );

        let seldom_sampled = flow("seldom", 0.0, "60,4500,4500\n");
        assert_eq!(shares(&[&seldom_sampled, &new], 0.0, folder.path()).unwrap(), [None, None]);
    }
}
