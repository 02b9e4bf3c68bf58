//! The sender of a flow on the userspace stack.

mod acks;
mod session;
mod snapshot;

use std::net::SocketAddr;
use std::sync::Mutex;

use self::acks::AckLog;
use self::session::Session;
use super::Cue;
use super::tcp::TcpFlow;
use crate::error::{Context, Result};
use crate::results::{Finding, FlowSummary};
use crate::sys::lock::lock;
use crate::sys::{clock, priority};
use crate::tcp::{Port, PortConfig};
use crate::units::{Nanos, nanos};

const MS: Nanos = 1_000_000;
/// How often an idle sender looks whether the run was halted.
const HALT_INTERVAL: Nanos = 10 * MS;

pub struct Sender(Mutex<State>);

struct State {
    port: Port,
    acks: AckLog,
    base_rtt: Nanos,
    /// The port's worst lateness when start-up ended.
    late_in_startup: Nanos,
}

impl Sender {
    /// Opens the sockets and files before the run starts, in the sender's node.
    pub fn open(flow: &TcpFlow<'_>) -> Result<Self> {
        /// Slow start can put this many BDPs in flight. A path with no rate counts as large.
        const OVERSHOOT: f64 = 4.0;
        const UNLIMITED_BDP: f64 = 4096.0;
        let (stage, plan) = (flow.place.stage, flow.place.flow);
        let (node, local) = if flow.exchange.client_sends() {
            (plan.from, SocketAddr::new(plan.source, 0))
        } else {
            (plan.to, flow.server_address())
        };
        let config = PortConfig {
            local,
            settings: flow.settings.clone(),
            mtu: plan.path.mtu,
            window: (OVERSHOOT * plan.bdp_segments().unwrap_or(UNLIMITED_BDP)) as usize,
        };
        Ok(Self(Mutex::new(State {
            port: Port::open(stage.lab.namespace(node), config)?,
            acks: AckLog::create(stage.folder, flow.place.file("acks.csv"))?,
            base_rtt: nanos(plan.path.rtt),
            late_in_startup: 0,
        })))
    }

    /// Sends the flow's data, as the client of an upload or as the server of requests.
    pub fn run(&self, flow: &TcpFlow<'_>, cue: &Cue<'_>) -> Result<()> {
        let State { port, acks, late_in_startup, .. } = &mut *lock(&self.0);
        // This thread does what the kernel's TCP does in an interrupt.
        priority::preempt_others();
        if !cue.await_start().or_failed("cannot wait")? {
            return Ok(());
        }
        if flow.exchange.client_sends() {
            lock(&flow.progress).syn_sent(clock::now());
            port.connect(flow.server_address())?;
        } else {
            port.listen();
        }
        let mut session = Session::new(flow, cue, acks);
        while !session.is_done() && !cue.is_over() {
            let starting = session.is_starting();
            port.turn(cue.end.min(clock::now() + HALT_INTERVAL), &mut session)?;
            if starting {
                *late_in_startup = port.worst_lateness();
            }
        }
        port.abort(&mut session)
    }

    pub fn finish(&self, summary: &mut FlowSummary) -> Result<Vec<Finding>> {
        let State { port, acks, base_rtt, late_in_startup } = &mut *lock(&self.0);
        summary.files.acks = Some(acks.finish()?);
        let mut findings: Vec<_> =
            check_lateness(*base_rtt, *late_in_startup, port.worst_lateness())
                .into_iter()
                .collect();
        let drops = port.drops()?;
        if drops > 0 {
            findings.push(Finding::UserspaceDrops { packets: drops });
        }
        Ok(findings)
    }
}

/// The limits are those for a link engine: a late answer to an ACK delays packets just as it does.
fn check_lateness(base_rtt: Nanos, in_startup: Nanos, worst: Nanos) -> Option<Finding> {
    /// HyStart's ACK train breaks at a gap of this length.
    const TRAIN_GAP: Nanos = 2 * MS;
    let (late, in_startup) = if base_rtt > 0 && in_startup > TRAIN_GAP {
        (in_startup, true)
    } else if worst > (base_rtt / 5).clamp(10 * MS, 50 * MS) {
        (worst, false)
    } else {
        return None;
    };
    Some(Finding::UserspaceLate { late, in_startup })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_delay_counts_during_start_up_only() {
        let disturbed = |early, worst| check_lateness(100 * MS, early * MS, worst * MS).is_some();
        assert_eq!([disturbed(1, 3), disturbed(3, 3), disturbed(1, 21)], [false, true, true]);
    }
}
