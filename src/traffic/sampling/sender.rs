//! The series and totals of the connections that send a flow's data.
//!
//! [`SenderLog`] writes each sample as a row of a CSV file, the *series*, and hands it to the parts
//! that work out RTTs, limits and warnings.

use std::collections::BTreeMap;

use super::limits::{SHORTEST_SLICE, WaitLog};
use super::restraints::{Buffers, Restraints};
use super::rtt::Floor;
use super::sample::{SenderCounters, SenderSample};
use crate::congestion::{ExitReason, PhaseChange};
use crate::error::Result;
use crate::metric::{Rtts, measures_path};
use crate::plan::FlowKind;
use crate::results::{Finding, FlowSummary, PhaseMark, Series};
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::on_run_clock;
use crate::units::{Moment, Span};

/// A flow's connections are numbered from 1, in the order in which they were opened.
pub type ConnectionId = u32;

pub struct SenderLog<'a> {
    context: FlowContext<'a>,
    columns: Vec<&'static str>,
    /// The series of the oldest open connection, which is kept apart so that it can be drawn as one
    /// line.
    series: Series,
    /// The series of the other connections, if there are any.
    parallel: Option<Series>,
    open: BTreeMap<ConnectionId, LatestSample>,
    /// The number of connections that have been opened, which is also the newest one's ID.
    opened: ConnectionId,
    /// The summed counters of the connections that are over.
    totals: SenderCounters,
    restraints: Restraints,
    limits: WaitLog,
    rtts: Rtts,
    floor: Floor,
    peak_cwnd: Option<u32>,
    /// The first connection's changes of phase, up to its exit from start-up.
    changes: Vec<PhaseChange>,
}

/// What is kept of an open connection's latest sample.
#[derive(Default)]
struct LatestSample {
    counters: SenderCounters,
    rtt_us: Option<u64>,
}

impl<'a> SenderLog<'a> {
    /// `stack_columns` name the values in [`SenderSample::cells`].
    pub fn new(context: FlowContext<'a>, stack_columns: &[&'static str]) -> Self {
        let columns = [&["rtt_ms"], stack_columns, &["connection"]].concat();
        let has_own_pace =
            matches!(context.flow.kind, FlowKind::Command(_) | FlowKind::Tcp { rate: Some(_), .. });
        Self {
            series: Series::new(context.folder, context.file("sender.csv"), &columns),
            parallel: None,
            context,
            columns,
            open: BTreeMap::new(),
            opened: 0,
            totals: SenderCounters::default(),
            restraints: Restraints::default(),
            limits: WaitLog::new(Span::from(context.flow.path.rtt), has_own_pace),
            rtts: Rtts::default(),
            floor: Floor::of(&context),
            peak_cwnd: None,
            changes: Vec::new(),
        }
    }

    pub fn open(&mut self) -> ConnectionId {
        self.opened += 1;
        self.open.insert(self.opened, LatestSample::default());
        self.opened
    }

    /// Adds the counters of the connection's latest sample to the flow's.
    pub fn close(&mut self, connection: ConnectionId) {
        self.restraints.close(connection);
        self.limits.close(connection);
        self.totals += self.open.remove(&connection).unwrap_or_default().counters;
    }

    pub fn record(
        &mut self,
        origin: Moment,
        connection: ConnectionId,
        sample: SenderSample,
    ) -> Result<()> {
        let Some(latest) = self.open.get_mut(&connection) else { return Ok(()) };
        // The RTT of an idle connection is an old one, which has been counted.
        let is_idle = !sample.has_unacked && latest.rtt_us == sample.rtt_us;
        *latest = LatestSample { counters: sample.counters, rtt_us: sample.rtt_us };
        self.limits.record(connection, on_run_clock(origin, sample.at), &sample);
        if !sample.established {
            return Ok(());
        }
        self.restraints.record(connection, &sample);
        let rtt_us = sample.rtt_us.map(|rtt| self.floor.raise(rtt));
        let warm_up = Span::from(self.context.run.warm_up);
        if let Some(rtt) = rtt_us
            && !is_idle
            && sample.at.saturating_since(origin) >= warm_up
        {
            self.rtts.record(rtt);
        }
        // A socket's minimum covers its whole life, so it cannot be used if a warm-up is left out.
        if let Some(least) = sample.min_rtt_us
            && warm_up.is_zero()
        {
            self.rtts.lower_minimum(self.floor.raise(least));
        }
        self.peak_cwnd = self.peak_cwnd.max(sample.cwnd);
        let series = if self.open.keys().next() == Some(&connection) {
            &mut self.series
        } else {
            let context = &self.context;
            let create =
                || Series::new(context.folder, context.file("parallel.csv"), &self.columns);
            self.parallel.get_or_insert_with(create)
        };
        let cells = sample.cells.into_iter().chain([Some(connection.into())]);
        series.timed_row(sample.at.saturating_since(origin), rtt_us, cells)
    }

    /// Takes a change of phase of the first connection. Those after its start-up are left out.
    pub fn record_change(&mut self, change: PhaseChange) {
        if self.changes.last().is_none_or(|last| last.exit.is_none()) {
            self.changes.push(change);
        }
    }

    /// Completes the series and sets the sender's metrics. The first connection was opened
    /// `start_ms` into the run.
    pub fn finish(
        &mut self,
        origin: Moment,
        start_ms: f64,
        summary: &mut FlowSummary,
    ) -> Result<Vec<Finding>> {
        for latest in std::mem::take(&mut self.open).into_values() {
            self.totals += latest.counters;
        }
        summary.files.sender = Some(self.series.finish()?);
        summary.files.parallel = self.parallel.as_mut().map(Series::finish).transpose()?;
        let t_ms = |change: &PhaseChange| change.at.saturating_since(origin).as_millis_f64();
        let mark = |change: &PhaseChange| PhaseMark {
            t_ms: t_ms(change),
            phase: change.phase,
            cwnd: change.cwnd,
        };
        summary.phases = self.changes.iter().map(mark).collect();

        let metrics = &mut summary.metrics;
        let exit = self.changes.last().filter(|change| change.exit.is_some());
        metrics.exit_reason = Some(exit.and_then(|change| change.exit).unwrap_or(ExitReason::None));
        // A program can lose a packet of its greeting, and so end start-up before its data begins.
        // That exit counts as at 0 ms.
        metrics.exit_ms = exit.map(|change| (t_ms(change) - start_ms).max(0.0));
        metrics.exit_cwnd = exit.map(|change| change.cwnd);
        metrics.overshoot_bdp = exit
            .zip(summary.bdp_segments.filter(|&bdp| bdp > 0.0))
            .map(|(change, bdp)| f64::from(change.cwnd) / bdp);
        metrics.peak_cwnd = self.peak_cwnd.max(self.changes.iter().map(|it| it.cwnd).max());
        metrics.retransmits = Some(self.totals.retransmits);
        metrics.retransmitted_bytes = Some(self.totals.retransmitted_bytes);
        metrics.rto_count = Some(self.totals.timeouts);
        self.rtts.summarise(Some(summary.base_rtt_ms), metrics);

        let FlowContext { flow, loads, .. } = self.context;
        let measures_path = summary.cc.as_deref().is_some_and(measures_path);
        let ways = [&flow.path.there, &flow.path.back];
        let waits =
            self.limits.finish(measures_path, |span| ways.map(|hops| loads.heaviest(hops, span)));
        if self.shows_its_limits(waits.total()) {
            metrics.set_limits(&waits);
        }
        self.restraints.findings(&self.totals, || Buffers::of(&self.context))
    }

    /// Whether the samples can divide the `time` that the connections took. If these are shorter
    /// than a slice, the samples miss a full link and cannot time a repair, so there must have been
    /// neither.
    fn shows_its_limits(&self, time: Span) -> bool {
        /// Below this share of the path's rate, a full link cannot have been the main limit.
        const MOST_USE: f64 = 0.25;
        if time >= u64::from(self.opened) * SHORTEST_SLICE {
            return true;
        }
        let capacity = self.context.flow.path.rate.map_or(u64::MAX, |it| it.bytes_in(time.into()));
        self.totals.retransmits == 0 && self.totals.sent_bytes as f64 <= MOST_USE * capacity as f64
    }
}
