//! The series and totals of a TCP flow's sender, on either stack.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};

use super::Place;
use super::exit::{Counters, Detector, Exit, Reading};
use super::rtt::Rtts;
use crate::congestion::kernel::Loaded;
use crate::congestion::{ExitReason, Phase, PhaseChange};
use crate::error::{Context, Result};
use crate::results::{Finding, FlowSummary, PhaseMark, Series};
use crate::sys::clock;
use crate::sys::lock::lock;
use crate::sys::tcp_info::{CA_STATE_LOSS, CcField, TcpInfo};
use crate::units::{Nanos, millis, nanos};

const COUNTERS: &str = "cannot read the TCP counters";

/// One connection of the sender, as seen from the sampler's thread.
pub trait Probe: Send + Sync {
    fn info(&self) -> io::Result<TcpInfo>;

    /// The values of the algorithm's own statistics.
    fn extras(&self, _fields: &[CcField]) -> io::Result<Vec<Option<u64>>> {
        Ok(Vec::new())
    }

    /// Whether the application still has data to hand over.
    fn has_backlog(&self) -> bool {
        false
    }
}

/// An eBPF algorithm, whose events belong to any of the flows that use it.
pub struct Program {
    pub loaded: Loaded,
    /// By local and remote port.
    unclaimed: HashMap<(u16, u16), Vec<PhaseChange>>,
}

impl Program {
    pub fn new(loaded: Loaded) -> Self {
        Self { loaded, unclaimed: HashMap::new() }
    }

    /// The new events of one connection.
    pub fn changes(&mut self, ports: (u16, u16)) -> Result<Vec<PhaseChange>> {
        for (local, remote, change) in self.loaded.changes()? {
            self.unclaimed.entry((local, remote)).or_default().push(change);
        }
        Ok(self.unclaimed.remove(&ports).unwrap_or_default())
    }
}

/// Where the phases of start-up come from.
pub enum PhaseSource<'a> {
    /// Through [`SenderLog::record_change`].
    Events,
    Samples {
        detector: Box<Detector>,
        hystart: Option<HyStart<'a>>,
    },
}

/// A flow's view of its node's HyStart counters.
pub struct HyStart<'a> {
    counters: &'a Mutex<Counters>,
    /// Other connections can add to them, so they are read with each sample of slow start.
    shared: bool,
    /// The last reading that cannot hold this flow's exit.
    since: Reading,
    claim: Option<usize>,
}

impl<'a> HyStart<'a> {
    pub fn new(counters: &'a Mutex<Counters>, shared: bool) -> Self {
        Self { counters, shared, since: 0, claim: None }
    }
}

/// Counters summed over the flow's connections.
#[derive(Debug, Default)]
struct Totals {
    retransmits: u64,
    retransmitted_bytes: u64,
    timeouts: u64,
    busy_us: u64,
    rwnd_limited_us: u64,
    sndbuf_limited_us: u64,
    samples: u64,
    /// Samples in which the socket could have sent, but the application had given it nothing.
    starved: u64,
}

pub struct SenderLog<'a> {
    place: Place<'a>,
    series: Series,
    extras: &'static [CcField],
    source: PhaseSource<'a>,
    probe: Option<Arc<dyn Probe>>,
    previous: TcpInfo,
    /// Counted from samples, for a kernel before 6.7, which has no counter.
    sampled_timeouts: u64,
    connections: u32,
    changes: Vec<PhaseChange>,
    rtts: Rtts,
    totals: Totals,
}

impl<'a> SenderLog<'a> {
    pub fn new(place: Place<'a>, source: PhaseSource<'a>, extras: &'static [CcField]) -> Self {
        let names = TcpInfo::NAMES.iter().copied().chain(extras.iter().map(|field| field.0));
        let columns: Vec<&str> = ["rtt_ms"].into_iter().chain(names).collect();
        Self {
            series: Series::new(place.stage.folder, place.file("sender.csv"), &columns),
            place,
            extras,
            source,
            probe: None,
            previous: TcpInfo::default(),
            sampled_timeouts: 0,
            connections: 0,
            changes: Vec::new(),
            rtts: Rtts::default(),
            totals: Totals::default(),
        }
    }

    /// Starts sampling a connection.
    pub fn attach(&mut self, probe: Arc<dyn Probe>) {
        (self.probe, self.previous, self.sampled_timeouts) = (Some(probe), TcpInfo::default(), 0);
        self.connections += 1;
        if let PhaseSource::Samples { hystart: Some(hystart), .. } = &mut self.source {
            hystart.since = lock(hystart.counters).latest();
        }
    }

    /// Takes the connection's last sample and adds its counters to the flow's.
    pub fn detach(&mut self, origin: Nanos) -> Result<()> {
        self.sample(origin)?;
        if self.probe.take().is_some() {
            let (last, totals) = (&self.previous, &mut self.totals);
            totals.retransmits += last.total_retrans.unwrap_or(0);
            totals.retransmitted_bytes += last.bytes_retrans.unwrap_or(0);
            totals.timeouts += last.total_rto.unwrap_or(self.sampled_timeouts);
            totals.busy_us += last.busy_us.unwrap_or(0);
            totals.rwnd_limited_us += last.rwnd_limited_us.unwrap_or(0);
            totals.sndbuf_limited_us += last.sndbuf_limited_us.unwrap_or(0);
        }
        Ok(())
    }

    /// Keeps the changes of the first connection, up to the end of its start-up.
    pub fn record_change(&mut self, change: PhaseChange) {
        if self.is_starting() {
            self.changes.push(change);
        }
    }

    fn is_starting(&self) -> bool {
        self.connections <= 1 && self.changes.last().is_none_or(|change| change.exit.is_none())
    }

    pub fn sample(&mut self, origin: Nanos) -> Result<()> {
        const SYN_SENT: u64 = 2;
        let Some(probe) = &self.probe else { return Ok(()) };
        let reading = self.read_hystart()?;
        let had_backlog = probe.has_backlog();
        let info = probe.info().or_failed("cannot sample a socket")?;
        let now = clock::now();
        // The window means nothing until the handshake is over.
        if info.state != Some(SYN_SENT) {
            let mut extras = probe.extras(self.extras).or_failed("cannot sample a socket")?;
            extras.resize(self.extras.len(), None);
            let values = info.values().into_iter().chain(extras);
            self.series.timed_row(now.saturating_sub(origin), info.rtt_us, values)?;
            let has_room = info.unacked < info.cwnd;
            self.totals.samples += 1;
            self.totals.starved +=
                u64::from(had_backlog && has_room && info.notsent_bytes == Some(0));
            info.rtt_us.inspect(|&rtt| self.rtts.record(rtt));
            info.min_rtt_us.inspect(|&rtt| self.rtts.lower_minimum(rtt));
            self.follow_phases(now, &info, reading)?;
        }
        let in_a_row = |info: &TcpInfo| info.timeouts_in_a_row.unwrap_or(0);
        let timed_out = |info: &TcpInfo| info.ca_state == Some(CA_STATE_LOSS);
        let began = u64::from(timed_out(&info) && !timed_out(&self.previous));
        self.sampled_timeouts +=
            in_a_row(&info).saturating_sub(in_a_row(&self.previous)).max(began);
        self.previous = info;
        Ok(())
    }

    /// The number of a reading that is older than the coming sample.
    fn read_hystart(&self) -> Result<Reading> {
        match &self.source {
            PhaseSource::Samples { hystart: Some(it), .. } if it.shared && self.is_starting() => {
                let age = nanos(self.place.stage.run.sample_interval) / 2;
                lock(it.counters).refresh(age).or_failed(COUNTERS)
            }
            _ => Ok(0),
        }
    }

    fn follow_phases(&mut self, at: Nanos, info: &TcpInfo, reading: Reading) -> Result<()> {
        let starting = self.is_starting();
        let PhaseSource::Samples { detector, hystart } = &mut self.source else { return Ok(()) };
        if !starting {
            return Ok(());
        }
        if self.changes.is_empty() {
            let cwnd = info.cwnd.unwrap_or(0) as u32;
            self.changes.push(PhaseChange { at, phase: Phase::SlowStart, cwnd, exit: None });
        }
        let Some(Exit { reason, window, hystart: windows }) = detector.observe(info) else {
            hystart.iter_mut().for_each(|hystart| hystart.since = reading);
            return Ok(());
        };
        if let Some((hystart, windows)) = hystart.as_mut().zip(windows) {
            let claim = lock(hystart.counters).claim(hystart.since, windows);
            hystart.claim = Some(claim.or_failed(COUNTERS)?);
        }
        self.changes.push(exit(at, reason, window));
        Ok(())
    }

    /// `summary.start_ms` must be set, and every flow must be over.
    pub fn finish(&mut self, origin: Nanos, summary: &mut FlowSummary) -> Result<Vec<Finding>> {
        if let PhaseSource::Samples { hystart: Some(hystart), .. } = &self.source
            && let Some((reason, window)) =
                hystart.claim.and_then(|n| lock(hystart.counters).share(n))
            && let Some(last) = self.changes.last_mut()
        {
            *last = exit(last.at, reason, window);
        }
        summary.files.sender = Some(self.series.finish()?);
        let t_ms = |change: &PhaseChange| millis(change.at.saturating_sub(origin));
        let mark = |change: &PhaseChange| PhaseMark {
            t_ms: t_ms(change),
            phase: change.phase,
            cwnd: change.cwnd,
        };
        summary.phases = self.changes.iter().map(mark).collect();

        let metrics = &mut summary.metrics;
        let exit = self.changes.last().filter(|change| change.exit.is_some());
        metrics.exit_reason = Some(exit.and_then(|change| change.exit).unwrap_or(ExitReason::None));
        metrics.exit_ms = exit.map(|change| t_ms(change) - summary.start_ms);
        metrics.exit_cwnd = exit.map(|change| change.cwnd);
        metrics.overshoot_bdp = exit
            .zip(summary.bdp_segments.filter(|&bdp| bdp > 0.0))
            .map(|(change, bdp)| f64::from(change.cwnd) / bdp);
        metrics.retransmits = Some(self.totals.retransmits);
        metrics.retransmitted_bytes = Some(self.totals.retransmitted_bytes);
        metrics.rto_count = Some(self.totals.timeouts);
        self.rtts.summarise(summary.base_rtt_ms, metrics);

        let mut findings = self.check_limits();
        let coarse = self.place.flow.path.rtt < self.place.stage.run.sample_interval;
        let congested = matches!(metrics.exit_reason, Some(ExitReason::Loss | ExitReason::Ecn));
        if coarse && congested && matches!(self.source, PhaseSource::Samples { .. }) {
            findings.push(Finding::CoarseExit);
        }
        Ok(findings)
    }

    /// Whether anything but the network and the algorithm held the sender back.
    fn check_limits(&self) -> Vec<Finding> {
        const TOLERATED: f64 = 0.01;
        const BRIEF_US: u64 = 2000;
        let Totals { busy_us, rwnd_limited_us, sndbuf_limited_us, samples, starved, .. } =
            self.totals;
        let (flow, nodes) = (self.place.flow, &self.place.stage.run.network.nodes);
        let mut findings = Vec::new();
        for (limited_us, buffer, sysctl) in [
            (rwnd_limited_us, "receive", "net.ipv4.tcp_rmem"),
            (sndbuf_limited_us, "send", "net.ipv4.tcp_wmem"),
        ] {
            let share = limited_us as f64 / busy_us.max(1) as f64;
            if share > TOLERATED && limited_us > BRIEF_US {
                let chosen = [flow.from, flow.to]
                    .iter()
                    .any(|&node| nodes[node].sysctls.contains_key(sysctl));
                findings.push(Finding::BufferLimited { buffer, share, chosen });
            }
        }
        if starved > 2 && starved as f64 > TOLERATED * samples as f64 {
            findings.push(Finding::Starved { samples: starved, all: samples });
        }
        findings
    }
}

fn exit(at: Nanos, reason: ExitReason, window: u64) -> PhaseChange {
    let congested = matches!(reason, ExitReason::Loss | ExitReason::Ecn);
    let phase = if congested { Phase::Recovery } else { Phase::Avoidance };
    PhaseChange { at, phase, cwnd: window as u32, exit: Some(reason) }
}
