//! The series and totals of every queue.
//!
//! A *hop* is one direction of a link, and has one queue. A queue's series leaves out the middle of
//! each stretch of equal samples.

use std::collections::BTreeMap;
use std::path::Path;

use crate::error::Result;
use crate::lab::Lab;
use crate::link::QueueStats;
use crate::names::slug;
use crate::plan::{Flow, FlowKind, Hop, QueueLimit, Run};
use crate::results::{FlowSummary, QueueSummary, Series};
use crate::traffic::Loads;
use crate::units::{ETHERNET_HEADER, Moment, Span};

pub struct Queues<'a> {
    lab: &'a Lab,
    folder: &'a Path,
    loads: &'a Loads,
    logs: BTreeMap<Hop, QueueLog>,
    /// For each link, whether the run's traffic may cross it.
    is_in_use: Vec<bool>,
    samples: u64,
}

#[derive(Default)]
struct QueueLog {
    /// The series, which is made when the queue first holds or drops something. Most never do.
    series: Option<Series>,
    latest: QueueSample,
    /// The time of the latest sample, if it repeated the one before and has not been written.
    unwritten: Option<Span>,
    peak_packets: u64,
}

/// A queue's length at one instant, and its drops and ECN marks so far.
#[derive(Clone, Copy, Default, PartialEq)]
struct QueueSample {
    packets: u64,
    bytes: u64,
    drops: u64,
    marks: u64,
}

impl QueueSample {
    const COLUMNS: [&str; 4] = ["packets", "bytes", "drops", "marks"];

    fn row(self) -> [Option<u64>; 4] {
        [self.packets, self.bytes, self.drops, self.marks].map(Some)
    }
}

impl<'a> Queues<'a> {
    pub fn new(run: &Run, lab: &'a Lab, folder: &'a Path, loads: &'a Loads) -> Self {
        // A program may send anywhere.
        let mut is_in_use = vec![run.has_commands(); run.network.links.len()];
        for path in run.flows.iter().map(|flow| &flow.path) {
            for hop in path.there.iter().chain(&path.back) {
                is_in_use[hop.link] = true;
            }
        }
        Self { lab, folder, loads, logs: BTreeMap::new(), is_in_use, samples: 0 }
    }

    pub fn sample(&mut self, t: Span) -> Result<()> {
        /// A link on no flow's path carries at most a router's error messages, so it is read only
        /// once in this many samples.
        const SAMPLES_BETWEEN_IDLE_LINKS: u64 = 100;
        let reads_all = self.samples.is_multiple_of(SAMPLES_BETWEEN_IDLE_LINKS);
        self.samples += 1;
        for (hop, QueueStats { packets, bytes, peak_packets, drops, marks, work, .. }) in
            self.lab.fabric.queues_with(|link| reads_all || self.is_in_use[link])?
        {
            self.loads.record(hop, Moment::after_origin(t), work);
            let log = self.logs.entry(hop).or_default();
            log.peak_packets = log.peak_packets.max(peak_packets).max(packets);
            let sample = QueueSample { packets, bytes, drops, marks };
            if sample == log.latest {
                log.unwritten = Some(t);
                continue;
            }
            let series = match &mut log.series {
                Some(series) => series,
                empty => {
                    let link = slug(&self.lab.network.links[hop.link].name);
                    let name = format!("{link}.{}.queue.csv", ["forward", "reverse"][hop.from]);
                    empty.insert(Series::new(self.folder, name, &QueueSample::COLUMNS))
                }
            };
            if let Some(then) = log.unwritten.take() {
                series.row(then, log.latest.row())?;
            }
            series.row(t, sample.row())?;
            log.latest = sample;
        }
        Ok(())
    }

    /// Adds the queues on the way of `flow`'s data, and of its ACKs or replies, to its summary.
    pub fn attribute(&self, flow: &Flow, summary: &mut FlowSummary) {
        let network = &self.lab.network;
        let on_path = || flow.path.there.iter().filter_map(|hop| Some((*hop, self.logs.get(hop)?)));
        let rate = |hop: Hop| network.shape(hop).rate();
        // The bottleneck is the hop whose queue grew longest. Of equals, it is the slowest.
        let bottleneck =
            on_path().max_by_key(|&(hop, log)| (log.peak_packets, std::cmp::Reverse(rate(hop))));
        summary.bottleneck = bottleneck.map(|(hop, _)| network.hop_name(hop));
        summary.metrics.peak_queue_packets = bottleneck.map(|(_, log)| log.peak_packets);
        summary.metrics.queue_drops =
            bottleneck.map(|_| on_path().map(|(_, log)| log.latest.drops).sum());
        if !matches!(flow.kind, FlowKind::Udp { .. }) {
            let back = || flow.path.back.iter().filter_map(|hop| self.logs.get(hop));
            summary.metrics.return_peak_packets = back().map(|log| log.peak_packets).max();
            summary.metrics.return_drops = back().map(|log| log.latest.drops).reduce(|a, b| a + b);
        }
    }

    /// The packets that the queues dropped on `flow`'s way there and back.
    pub fn drops_both_ways(&self, flow: &Flow) -> u64 {
        let hops = flow.path.there.iter().chain(&flow.path.back);
        hops.filter_map(|hop| self.logs.get(hop)).map(|log| log.latest.drops).sum()
    }

    pub fn finish(self, run: &Run) -> Result<Vec<QueueSummary>> {
        let summarise = |(hop, mut log): (Hop, QueueLog)| {
            if let Some(series) = &mut log.series
                && let Some(then) = log.unwritten
            {
                series.row(then, log.latest.row())?;
            }
            let QueueSample { drops, marks, .. } = log.latest;
            let file = log.series.as_mut().map(Series::finish).transpose()?;
            Ok(QueueSummary {
                name: self.lab.network.hop_name(hop),
                peak_packets: log.peak_packets,
                limit_packets: limit_packets(run, hop),
                drops,
                marks,
                file,
            })
        };
        self.logs.into_iter().map(summarise).collect()
    }
}

/// The size of a queue in full frames, unless an event changes it.
fn limit_packets(run: &Run, hop: Hop) -> Option<f64> {
    let limit = run.network.shape(hop).queue;
    let frame = run.network.links[hop.link].mtu + ETHERNET_HEADER;
    if run.shapes(hop).any(|shape| shape.queue != limit) {
        return None;
    }
    Some(match limit {
        QueueLimit::Packets(packets) => f64::from(packets),
        QueueLimit::Bytes(bytes) => (bytes / u64::from(frame)) as f64,
    })
}
