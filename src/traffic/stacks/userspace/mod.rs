//! testbed's own TCP. It sends the data, and a kernel socket receives it.

mod acks;
mod session;
mod snapshot;

use std::net::SocketAddr;
use std::sync::Mutex;

use self::acks::AckLog;
use self::session::Session;
use self::snapshot::Snapshots;
use super::Transport;
use super::kernel::{Content, Receiver, SocketOptions, configure_nodes};
use crate::congestion::TcpSettings;
use crate::error::{Context, Result};
use crate::results::{Finding, FlowSummary};
use crate::sys::lock::lock;
use crate::sys::{clock, priority, sysctl};
use crate::tcp::{Port, PortConfig};
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::Schedule;
use crate::traffic::transfer::{Transfer, Workload};
use crate::units::{Nanos, nanos};

const MS: Nanos = 1_000_000;
/// How often an idle sender looks whether the run was halted.
const HALT_INTERVAL: Nanos = 10 * MS;

pub struct Tcp {
    state: Mutex<State>,
    snapshots: Snapshots,
    receiver: Receiver,
    restarts_after_idle: bool,
}

struct State {
    port: Port,
    acks: AckLog,
    base_rtt: Nanos,
    /// The port's worst lateness when start-up ended.
    late_in_startup: Nanos,
}

impl Tcp {
    /// Opens the sockets and files before the run starts, in the sender's node.
    pub fn open(
        context: FlowContext<'_>,
        settings: &TcpSettings,
        workload: Workload,
    ) -> Result<Self> {
        /// Slow start can put this many BDPs in flight. A path with no rate counts as large.
        const OVERSHOOT: f64 = 4.0;
        const UNLIMITED_BDP: f64 = 4096.0;
        configure_nodes(&context, settings, workload)?;
        let plan = context.flow;
        let (node, local) = if workload.client_sends() {
            (plan.from, SocketAddr::new(plan.source, 0))
        } else {
            (plan.to, context.server_address())
        };
        let config = PortConfig {
            local,
            settings: settings.clone(),
            mtu: plan.path.mtu,
            window: (OVERSHOOT * plan.bdp_segments().unwrap_or(UNLIMITED_BDP)) as usize,
        };
        let state = Mutex::new(State {
            port: Port::open(context.lab.namespace(node), config)?,
            acks: AckLog::create(context.folder, context.file("acks.csv"))?,
            base_rtt: nanos(plan.path.rtt),
            late_in_startup: 0,
        });
        let receiver =
            Receiver::open(&context, workload, SocketOptions::receiving(), Content::Verify)?;
        let read = || sysctl::read("net.ipv4.tcp_slow_start_after_idle");
        let restarts_after_idle = context.lab.inside(node, "read a sysctl", read)? != "0";
        Ok(Self { state, snapshots: Snapshots::default(), receiver, restarts_after_idle })
    }
}

impl Transport for Tcp {
    fn columns(&self) -> Vec<&'static str> {
        snapshot::COLUMNS.into()
    }

    fn send(&self, transfer: &Transfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        let State { port, acks, late_in_startup, .. } = &mut *lock(&self.state);
        // This thread does what the kernel's TCP does in an interrupt.
        priority::preempt_others();
        if !schedule.await_start().or_failed("cannot wait")? {
            return Ok(());
        }
        if let Workload::Upload(supply) = transfer.workload {
            lock(&transfer.progress).begin(0, clock::now(), supply.size.unwrap_or(u64::MAX));
            port.connect(transfer.context.server_address())?;
        } else {
            port.listen();
        }
        let mut session =
            Session::new(transfer, schedule, &self.snapshots, acks, self.restarts_after_idle);
        while !session.is_done() && !schedule.is_over() {
            let starting = session.is_starting();
            let deadline = schedule.end.min(clock::now() + HALT_INTERVAL);
            port.turn(session.next_write().map_or(deadline, |at| at.min(deadline)), &mut session)?;
            if starting {
                *late_in_startup = port.worst_lateness();
            }
        }
        port.abort(&mut session)
    }

    fn receive(&self, transfer: &Transfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        self.receiver.run(transfer, schedule)
    }

    fn sample(&self, transfer: &Transfer<'_>, origin: Nanos) -> Result<()> {
        self.snapshots.sample(transfer, origin)?;
        self.receiver.sample(transfer, origin)
    }

    fn finish(&self, _: &Transfer<'_>, summary: &mut FlowSummary) -> Result<Vec<Finding>> {
        let State { port, acks, base_rtt, late_in_startup } = &mut *lock(&self.state);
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
