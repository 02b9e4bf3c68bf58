//! How far a transfer has got, as its receiver sees it, over all of its connections.

use crate::error::Result;
use crate::results::FlowSummary;
use crate::traffic::context::FlowContext;
use crate::traffic::sampling::{Received, ReceiverLog, handshake_wait, mbps};
use crate::units::{Nanos, millis, nanos};

pub struct Progress {
    log: ReceiverLog,
    base_rtt: Nanos,
    /// Of one connection.
    size: Option<u64>,
    first_syn: Option<Nanos>,
    /// The first SYN of the connection under way.
    syn: Option<Nanos>,
    bytes: u64,
    elapsed: Nanos,
    handshakes: u32,
    handshake_wait: Nanos,
    completed: u32,
}

impl Progress {
    pub fn new(context: &FlowContext<'_>, size: Option<u64>) -> Self {
        let flow = context.flow;
        Self {
            log: ReceiverLog::new(context, flow.mss(), flow.path.mtu),
            base_rtt: nanos(flow.path.rtt),
            size,
            first_syn: None,
            syn: None,
            bytes: 0,
            elapsed: 0,
            handshakes: 0,
            handshake_wait: 0,
            completed: 0,
        }
    }

    /// The client is about to send a connection's first SYN.
    pub fn syn_sent(&mut self, at: Nanos) {
        self.first_syn.get_or_insert(at);
        self.syn = Some(at);
    }

    /// The client has the SYN-ACK, after sending its SYN `repeats` more times.
    pub fn established(&mut self, at: Nanos, repeats: u64) {
        let excess = at.saturating_sub(self.syn.unwrap_or(at) + self.base_rtt);
        self.handshakes += 1;
        self.handshake_wait += handshake_wait(excess, repeats);
    }

    pub fn is_under_way(&self) -> bool {
        self.syn.is_some()
    }

    /// Notes what all connections have received by `t`, which counts from the start of the run.
    pub fn record(&mut self, t: Nanos, received: Received) -> Result<()> {
        self.bytes = received.bytes;
        self.log.record(t, received.bytes, received.arrived)
    }

    /// Ends a connection's timing.
    pub fn end(&mut self, at: Nanos, completed: bool) {
        self.elapsed += self.syn.take().map_or(0, |syn| at.saturating_sub(syn));
        self.completed += u32::from(completed);
    }

    pub fn finish(
        &mut self,
        origin: Nanos,
        connections: u32,
        summary: &mut FlowSummary,
    ) -> Result<()> {
        summary.size = self.size.map(|size| size.saturating_mul(connections.into()));
        if let Some(syn) = self.first_syn {
            summary.start_ms = millis(syn.saturating_sub(origin));
        }
        let mean = |total: Nanos, count: u32| (count > 0).then(|| millis(total) / f64::from(count));
        let metrics = &mut summary.metrics;
        metrics.bytes = Some(self.bytes);
        metrics.goodput_mbps = self.first_syn.map(|_| mbps(self.bytes, self.elapsed));
        metrics.fct_ms = mean(self.elapsed, connections).filter(|_| self.completed == connections);
        metrics.handshake_wait_ms = mean(self.handshake_wait, self.handshakes);
        self.log.finish(summary.start_ms, summary)
    }
}
