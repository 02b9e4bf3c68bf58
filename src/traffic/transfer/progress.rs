//! How far a transfer has got, as its receiver sees it. An upload counts as one request.
//!
//! Goodput is measured over the *busy* time, in which at least one request was under way. A
//! handshake's *wait* is the time that it spent waiting to resend a SYN or SYN-ACK.

use std::collections::HashMap;

use super::Workload;
use super::completions::{Completion, Completions};
use crate::error::Result;
use crate::results::FlowSummary;
use crate::traffic::context::FlowContext;
use crate::traffic::sampling::{Ramp, Received, ReceiverLog, handshake_wait, mbps};
use crate::traffic::schedule::on_run_clock;
use crate::units::{Moment, Span};

pub struct TransferProgress {
    log: ReceiverLog,
    /// The time of each request, which only a `request` flow keeps.
    completions: Option<Completions>,
    base_rtt: Span,
    first_syn: Option<Moment>,
    /// When each request under way was made, and its size.
    open: HashMap<u32, (Moment, u64)>,
    /// Since when some request has been under way without a break.
    busy_since: Moment,
    /// The time for which some request was under way before `busy_since`.
    busy: Span,
    bytes: u64,
    handshakes: u32,
    /// The sum of the waits of all `handshakes`.
    handshake_wait: Span,
    /// The handshake's wait of each request under way.
    waits: HashMap<u32, Span>,
    completed: u32,
    /// The sum of the handshakes' waits of the completed requests.
    completed_wait: Span,
    /// The sum of the times that the completed requests took.
    elapsed: Span,
}

impl TransferProgress {
    pub fn new(context: &FlowContext<'_>, workload: Workload) -> Self {
        let flow = context.flow;
        Self {
            log: ReceiverLog::new(context, flow.mss(), flow.path.mtu),
            completions: (!workload.client_sends()).then(|| Completions::new(context)),
            base_rtt: Span::from(flow.path.rtt),
            first_syn: None,
            open: HashMap::new(),
            busy_since: Moment::ORIGIN,
            busy: Span::ZERO,
            bytes: 0,
            handshakes: 0,
            handshake_wait: Span::ZERO,
            waits: HashMap::new(),
            completed: 0,
            completed_wait: Span::ZERO,
            elapsed: Span::ZERO,
        }
    }

    /// The client is about to send a request's first packet, which is a SYN unless it has kept its
    /// connection. Requests are numbered from 0.
    pub fn begin(&mut self, request: u32, at: Moment, size: u64) {
        self.first_syn.get_or_insert(at);
        if self.open.is_empty() {
            self.busy_since = at;
        }
        self.open.insert(request, (at, size));
    }

    /// The client has the SYN-ACK, after sending its SYN `repeats` more times.
    pub fn established(&mut self, request: u32, at: Moment, repeats: u64) {
        let syn = self.open.get(&request).map_or(at, |&(began, _)| began);
        self.handshakes += 1;
        let wait = handshake_wait(at.saturating_since(syn + self.base_rtt), repeats);
        self.handshake_wait += wait;
        self.waits.insert(request, wait);
    }

    pub fn has_begun(&self) -> bool {
        self.first_syn.is_some()
    }

    /// Notes what all connections have received by `t`, which is on the run's clock.
    pub fn record(&mut self, t: Moment, received: Received) -> Result<()> {
        self.bytes = received.bytes;
        self.log.write_row(t, received.bytes, received.arrived)
    }

    /// The search for when the flow first filled its path. The receiver tells it what has arrived,
    /// with times on the run's clock.
    pub fn ramp(&mut self) -> Option<&mut Ramp> {
        self.log.ramp.as_mut()
    }

    /// Ends a request's timing.
    pub fn end(&mut self, origin: Moment, request: u32, at: Moment, finished: bool) -> Result<()> {
        let Some((began, size)) = self.open.remove(&request) else { return Ok(()) };
        let time = at.saturating_since(began);
        if self.open.is_empty() {
            self.busy += at.saturating_since(self.busy_since);
            self.log.record_busy(on_run_clock(origin, self.busy_since), on_run_clock(origin, at));
        }
        let wait = self.waits.remove(&request).unwrap_or(Span::ZERO);
        if finished {
            self.completed_wait += wait;
            self.completed += 1;
            self.elapsed += time;
        }
        let Some(completions) = &mut self.completions else { return Ok(()) };
        completions.record(
            began.saturating_since(origin),
            request,
            Completion { time, finished, size },
        )
    }

    /// Sets the transfer's metrics. `requests` is how many there had to be, if that is fixed.
    pub fn finish(
        &mut self,
        origin: Moment,
        requests: Option<u32>,
        summary: &mut FlowSummary,
    ) -> Result<()> {
        if let Some(syn) = self.first_syn {
            summary.start_ms = syn.saturating_since(origin).as_millis_f64();
        }
        let mean =
            |total: Span, count: u32| (count > 0).then(|| total.as_millis_f64() / f64::from(count));
        let metrics = &mut summary.metrics;
        metrics.bytes = Some(self.bytes);
        metrics.goodput_mbps = self.has_begun().then(|| mbps(self.bytes, self.busy));
        let all_completed = requests.is_none_or(|requests| self.completed == requests);
        metrics.fct_ms = if all_completed { mean(self.elapsed, self.completed) } else { None };
        // The wait is a part of `fct_ms`, so both are means over the same requests. On a kept
        // connection, the requests share one handshake.
        metrics.handshake_wait_ms = match metrics.fct_ms {
            Some(_) => mean(self.completed_wait, self.completed),
            None => mean(self.handshake_wait, self.handshakes.max(self.completed)),
        };
        if let Some(completions) = &mut self.completions {
            completions.finish(summary)?;
            completions.bound_mean(requests, summary);
            // The requests for which no time was left are unfinished too.
            if let Some(count) = requests {
                let unfinished = count.saturating_sub(self.completed);
                summary.metrics.unfinished_requests = Some(unfinished.into());
            }
        }
        self.log.finish(summary.start_ms, summary)
    }
}
