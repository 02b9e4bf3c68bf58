//! How far a TCP flow has got, as its receiver sees it, over all of its connections.

use std::sync::Arc;

use crate::error::{Context, Result};
use crate::results::FlowSummary;
use crate::sys::clock;
use crate::traffic::receiver::ReceiverLog;
use crate::traffic::sender::Probe;
use crate::traffic::socket::Connection;
use crate::traffic::{Place, mbps};
use crate::units::{Nanos, millis, nanos};

pub struct Progress {
    log: ReceiverLog,
    mss: u64,
    base_rtt: Nanos,
    /// Of one connection.
    size: Option<u64>,
    receiver: Option<Arc<Connection>>,
    first_syn: Option<Nanos>,
    /// The first SYN of the connection under way.
    syn: Option<Nanos>,
    /// Of the connections that are over.
    past: Counts,
    elapsed: Nanos,
    handshakes: u32,
    handshake_wait: Nanos,
    completed: u32,
}

#[derive(Clone, Copy, Debug, Default)]
struct Counts {
    bytes: u64,
    arrived: u64,
}

impl Progress {
    pub fn new(place: &Place<'_>, size: Option<u64>) -> Self {
        let flow = place.flow;
        Self {
            log: ReceiverLog::new(place, flow.mss(), flow.path.mtu),
            mss: flow.mss().into(),
            base_rtt: nanos(flow.path.rtt),
            size,
            receiver: None,
            first_syn: None,
            syn: None,
            past: Counts::default(),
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
        /// A server can repeat its SYN-ACK just before the client's own timer of 1 s runs out.
        const SHORTEST_TIMEOUT: Nanos = 900_000_000;
        let excess = at.saturating_sub(self.syn.unwrap_or(at) + self.base_rtt);
        self.handshakes += 1;
        if repeats > 0 || excess >= SHORTEST_TIMEOUT {
            self.handshake_wait += excess;
        }
    }

    pub fn attach(&mut self, receiver: Arc<Connection>) {
        self.receiver = Some(receiver);
    }

    /// Ends a connection's timing: at `completed`, or else now.
    pub fn detach(&mut self, origin: Nanos, completed: Option<Nanos>) -> Result<()> {
        let (now, counts) = self.measure(origin)?;
        self.past = counts;
        self.receiver = None;
        self.elapsed +=
            self.syn.take().map_or(0, |syn| completed.unwrap_or(now).saturating_sub(syn));
        self.completed += u32::from(completed.is_some());
        Ok(())
    }

    pub fn sample(&mut self, origin: Nanos) -> Result<()> {
        if self.syn.is_some() {
            self.measure(origin)?;
        }
        Ok(())
    }

    /// The clock is read after the counters, so that they never run ahead of it.
    fn measure(&mut self, origin: Nanos) -> Result<(Nanos, Counts)> {
        let mut counts = self.past;
        if let Some(receiver) = &self.receiver {
            let info = receiver.info().or_failed("cannot sample a socket")?;
            // The kernel counts a FIN as a byte.
            let bytes = info.bytes_received.unwrap_or(0).min(self.size.unwrap_or(u64::MAX));
            counts.bytes += bytes;
            counts.arrived += bytes.max(info.data_segs_in.unwrap_or(0) * self.mss);
        }
        let now = clock::now();
        self.log.record(now.saturating_sub(origin), counts.bytes, counts.arrived)?;
        Ok((now, counts))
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
        metrics.bytes = Some(self.past.bytes);
        metrics.goodput_mbps = self.first_syn.map(|_| mbps(self.past.bytes, self.elapsed));
        metrics.fct_ms = mean(self.elapsed, connections).filter(|_| self.completed == connections);
        metrics.handshake_wait_ms = mean(self.handshake_wait, self.handshakes);
        self.log.finish(summary)
    }
}
