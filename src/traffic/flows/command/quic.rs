//! Writes a command's series and metrics from the qlogs of its connections.
//!
//! A qlog is the event log of a QUIC stack. It is read at the run's sampling times, so that the
//! series look like those of a built-in flow.

use super::streams::{covered, length};
use crate::error::Result;
use crate::plan::IpVersion;
use crate::qlog::{LoggedConnection, QlogTrace};
use crate::results::FlowSummary;
use crate::sys::clock;
use crate::traffic::context::FlowContext;
use crate::traffic::sampling::{ReceiverLog, SenderLog, SenderSample, mbps};
use crate::traffic::schedule::on_run_clock;
use crate::units::{ETHERNET_HEADER, Moment, Span};

pub const UDP_HEADER: u32 = 8;
const COLUMNS: &[&str] = &["cwnd", "ssthresh", "cwnd_bytes", "total_retrans", "bytes_retrans"];

/// The connections that carried a flow's data, in the order of their starts. There is at least
/// one, and all times are on the run's clock.
pub struct Logged<'a> {
    context: FlowContext<'a>,
    starts: Vec<Moment>,
    connections: Vec<LoggedConnection>,
    /// The latest time that an event can have, whatever a log says.
    horizon: Moment,
}

impl<'a> Logged<'a> {
    /// `connections` come with their starts. Returns `None` if there are none.
    pub fn new(
        context: FlowContext<'a>,
        origin: Moment,
        connections: Vec<(Moment, LoggedConnection)>,
    ) -> Option<Self> {
        let (starts, connections): (Vec<_>, _) = connections.into_iter().unzip();
        let horizon = on_run_clock(origin, clock::now());
        if starts.is_empty() {
            return None;
        }
        Some(Self { context, starts, connections, horizon })
    }

    /// Whether the logs say when the data arrived.
    pub fn shows_delivery(&self) -> bool {
        self.connections.iter().all(|it| it.delivered().is_some())
    }

    /// The bytes of IP in a full packet.
    fn packet_bytes(&self) -> u32 {
        let flow = self.context.flow;
        let headers = IpVersion::of(flow.destination).header() + UDP_HEADER;
        (self.connections[0].datagram().min(u16::MAX.into()) as u32 + headers).min(flow.path.mtu)
    }

    /// The run's sampling times, from the first after `from` to the first that is not before `to`.
    fn sample_times(&self, from: Moment, to: Moment) -> impl Iterator<Item = Moment> + use<> {
        let interval = Span::from(self.context.run.sample_interval);
        let first = from.since_origin() / interval + 1;
        let last = to.min(self.horizon).as_nanos().div_ceil(interval.as_nanos());
        (first..=last).map(move |n| Moment::after_origin(n * interval))
    }

    /// Writes the receiver's series and metrics. [`Self::shows_delivery`] must be true.
    pub fn describe_receiver(&self, summary: &mut FlowSummary) -> Result<()> {
        let delivered = || self.connections.iter().filter_map(LoggedConnection::delivered);
        let spans = Vec::from_iter(self.starts.iter().copied().zip(delivered().map(|it| it.end())));
        let end = spans.iter().map(|&(_, end)| end).max().unwrap_or(Moment::ORIGIN);
        let bytes = delivered().map(|it| it.bytes.total()).fold(0, u64::saturating_add);
        summary.metrics.bytes = Some(bytes);
        // A log in whole milliseconds can show a transfer as taking no time.
        let busy = covered(spans);
        summary.metrics.goodput_mbps = (!busy.is_empty()).then(|| mbps(bytes, length(&busy)));

        let payload = delivered().map(|it| it.largest_chunk).max().unwrap_or(0);
        let packet = self.packet_bytes();
        let mut log = ReceiverLog::new(&self.context, payload.min(packet.into()) as u32, packet);
        for at in self.sample_times(self.starts[0], end) {
            let mut in_order = 0u64;
            let mut arrived = 0u64;
            for delivery in delivered() {
                in_order = in_order.saturating_add(delivery.in_order.at(at).unwrap_or(0));
                arrived = arrived.saturating_add(delivery.bytes.at(at).unwrap_or(0));
            }
            log.record(at, in_order, arrived)?;
        }
        for (from, until) in busy {
            log.record_busy(from, until);
        }
        log.finish(summary.start_ms, summary)
    }

    /// Writes the sender's series and metrics, if the window of every sender has been logged.
    pub fn describe_sender(&self, summary: &mut FlowSummary) -> Result<()> {
        summary.inferred = Vec::from_iter(indexmap::IndexSet::<String>::from_iter(
            self.connections.iter().flat_map(LoggedConnection::remarks),
        ));
        // Each sender's trace, with the first and the last moment at which it was active.
        let mut senders = Vec::new();
        for connection in &self.connections {
            let sender = connection.sender.as_ref().filter(|it| it.peak_cwnd().is_some());
            let Some(sender) = sender else { return Ok(()) };
            let Some(active) = sender.active() else { return Ok(()) };
            senders.push((sender, active));
        }
        let (first, _) = senders[0];
        summary.stack = Some("qlog".into());
        summary.mss = first.datagram().try_into().ok();
        let frame = f64::from(self.packet_bytes() + ETHERNET_HEADER);
        summary.bdp_segments = self.context.flow.path.bdp().map(|bdp| bdp.0 as f64 / frame);

        let mut log = SenderLog::new(self.context, COLUMNS);
        let end = senders.iter().map(|&(_, (_, last))| last).max().unwrap_or(Moment::ORIGIN);
        let mut waiting = senders.into_iter().peekable();
        let mut open = Vec::new();
        for at in self.sample_times(self.starts[0], end) {
            while let Some((sender, (_, last))) = waiting.next_if(|&(_, (first, _))| first <= at) {
                open.push((log.open(), sender, last));
            }
            for &(id, sender, _) in &open {
                log.record(Moment::ORIGIN, id, sample(sender, at))?;
            }
            for (id, ..) in open.extract_if(.., |&mut (_, _, last)| last <= at) {
                log.close(id);
            }
        }
        let phases = first.phases();
        for &change in phases.iter() {
            log.record_change(change);
        }
        // A log shows nothing of buffers or of the processor, so there are no findings.
        log.finish(Moment::ORIGIN, summary.start_ms, summary)?;
        let metrics = &mut summary.metrics;
        LoggedConnection::count(&self.connections, metrics);
        if phases.is_empty() {
            metrics.exit_reason = None;
        }
        // QUIC's probe time-out is not TCP's: it leaves the window as it is.
        metrics.rto_count = None;
        Ok(())
    }
}

fn sample(sender: &QlogTrace, at: Moment) -> SenderSample {
    let cwnd = sender.cwnd.at(at);
    let ssthresh = sender.ssthresh.at(at);
    let segments = |bytes: Option<u64>| bytes.map(|bytes| sender.segments(bytes).into());
    // No retransmission so far means zero only in a log that shows frames. Otherwise it is unknown.
    let [packets, bytes] = [&sender.retransmits, &sender.retransmitted_bytes]
        .map(|count| count.at(at).or(sender.has_frames().then_some(0)));
    SenderSample {
        at,
        established: true,
        cwnd: cwnd.map(|bytes| sender.segments(bytes)),
        rtt_us: sender.rtt_us().at(at),
        min_rtt_us: sender.min_rtt_us,
        has_unacked: sender.has_unacked(at),
        cells: vec![segments(cwnd), segments(ssthresh), cwnd, packets, bytes],
        ..SenderSample::default()
    }
}
