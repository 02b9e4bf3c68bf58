//! The phases of one kernel socket's start-up: from its algorithm's events, or else from samples.
//!
//! A congestion control that testbed has loaded can report each change of phase as an *event*. For
//! any other, a [`Detector`] finds the exit in the socket's samples. Whether HyStart caused it is
//! settled at the end, from the node's HyStart counters.

use super::algorithms::{Algorithms, NodeCounters, Ports, Program};
use super::exit::{Detector, Exit, ReadingNumber};
use crate::congestion::{ExitReason, Phase, PhaseChange, Stock};
use crate::error::{Context, Result};
use crate::results::Finding;
use crate::sys::lock::lock;
use crate::sys::tcp_info::TcpInfo;
use crate::traffic::context::FlowContext;
use crate::units::{Moment, Span};

const CANNOT_READ: &str = "cannot read the TCP counters";

pub struct StartUp<'a> {
    source: PhaseSource<'a>,
    /// The changes of phase, up to the one that ends start-up.
    changes: Vec<PhaseChange>,
}

enum PhaseSource<'a> {
    Events { program: &'a Program, ports: Ports },
    Samples { detector: Box<Detector>, hystart: Option<HyStart<'a>> },
}

/// A socket's view of its node's HyStart counters.
struct HyStart<'a> {
    node: &'a NodeCounters,
    /// The last reading that cannot hold this socket's exit.
    since: ReadingNumber,
    /// The last reading before the coming sample.
    latest: ReadingNumber,
    /// The number of this socket's claim on the counters, once it has left slow start.
    claim: Option<usize>,
}

impl<'a> StartUp<'a> {
    /// Begins to follow a socket in `node` that runs `algorithm`.
    pub fn new(algorithms: &'a Algorithms, algorithm: &str, node: usize, ports: Ports) -> Self {
        let source = match algorithms.program(algorithm) {
            Some(program) if program.reports_phases => PhaseSource::Events { program, ports },
            _ => {
                let hystart = match algorithms.hystart(node) {
                    Some(node) if Stock::of(algorithm).has_hystart => {
                        let since = lock(&node.counters).latest();
                        Some(HyStart { node, since, latest: since, claim: None })
                    }
                    _ => None,
                };
                PhaseSource::Samples { detector: Box::new(Detector::new(algorithm)), hystart }
            }
        };
        Self { source, changes: Vec::new() }
    }

    fn is_starting(&self) -> bool {
        self.changes.last().is_none_or(|change| change.exit.is_none())
    }

    /// Reads the HyStart counters, if other connections add to them too. Call it before each
    /// sample, of which there is one every `interval`.
    pub fn prepare(&mut self, interval: Span) -> Result<()> {
        if self.is_starting()
            && let PhaseSource::Samples { hystart: Some(hystart), .. } = &mut self.source
            && hystart.node.shared
        {
            hystart.latest =
                lock(&hystart.node.counters).refresh(interval / 2).or_failed(CANNOT_READ)?;
        }
        Ok(())
    }

    /// Takes a sample. The algorithm's events must have been [fetched](Program::poll) since the
    /// last one.
    pub fn observe(&mut self, at: Moment, info: &TcpInfo) -> Result<()> {
        let starting = self.is_starting();
        match &mut self.source {
            PhaseSource::Events { program, ports } => {
                for change in program.take(*ports) {
                    if self.is_starting() {
                        self.changes.push(change);
                    }
                }
            }
            PhaseSource::Samples { detector, hystart } if starting && info.is_established() => {
                if self.changes.is_empty() {
                    let cwnd = info.cwnd.unwrap_or(0) as u32;
                    self.changes.push(PhaseChange {
                        at,
                        phase: Phase::SlowStart,
                        cwnd,
                        exit: None,
                    });
                }
                let Some(Exit { reason, window, hystart: windows }) = detector.observe(info) else {
                    if let Some(hystart) = hystart {
                        hystart.since = hystart.latest;
                    }
                    return Ok(());
                };
                if let Some(hystart) = hystart
                    && let Some(windows) = windows
                {
                    let claim = lock(&hystart.node.counters).claim(hystart.since, windows);
                    hystart.claim = Some(claim.or_failed(CANNOT_READ)?);
                }
                self.changes.push(exit(at, reason, window));
            }
            PhaseSource::Samples { .. } => {}
        }
        Ok(())
    }

    /// Returns the changes of phase, and a warning if the samples were too far apart to place the
    /// exit. Call it once every flow is over.
    pub fn finish(mut self, context: &FlowContext<'_>) -> (Vec<PhaseChange>, Option<Finding>) {
        let (PhaseSource::Samples { hystart, .. }, Some(last)) =
            (self.source, self.changes.last_mut())
        else {
            return (self.changes, None);
        };
        let share = hystart.and_then(|it| lock(&it.node.counters).share(it.claim?));
        if let Some((reason, window)) = share {
            *last = exit(last.at, reason, window);
        }
        let coarse = Span::from(context.flow.path.rtt) < Span::from(context.run.sample_interval);
        let congested = last.phase == Phase::Recovery;
        (self.changes, (coarse && congested).then_some(Finding::CoarseExit))
    }
}

fn exit(at: Moment, reason: ExitReason, window: u64) -> PhaseChange {
    let congested = matches!(reason, ExitReason::Loss | ExitReason::Ecn);
    let phase = if congested { Phase::Recovery } else { Phase::Avoidance };
    PhaseChange { at, phase, cwnd: window as u32, exit: Some(reason) }
}
