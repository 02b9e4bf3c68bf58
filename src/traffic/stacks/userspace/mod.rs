//! testbed's own TCP. It sends the data, and a kernel socket receives it.
//!
//! The TCP itself is `crate::tcp`, whose [`Port`] moves its packets in the sender's node. `session`
//! is the application on top of it, and publishes a `snapshot` of each connection for the sampler's
//! thread.

mod send_buffer;
mod session;
mod snapshot;

use std::net::SocketAddr;
use std::sync::Mutex;

use self::send_buffer::SendBuffer;
use self::session::{NodeSettings, Session};
use self::snapshot::TcpSnapshot;
use super::Transport;
use super::acks::AckLog;
use super::health::Health;
use super::kernel::{ContentCheck, KernelReceiver, SocketOptions, configure_nodes};
use super::snapshots::Snapshots;
use crate::congestion::TcpSettings;
use crate::error::{Context, Result};
use crate::results::{Finding, FlowSummary};
use crate::sys::lock::lock;
use crate::sys::{clock, priority, sysctl};
use crate::tcp::{Port, PortConfig};
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::Schedule;
use crate::traffic::transfer::{LiveTransfer, Workload};
use crate::units::{Moment, Span};

/// How often an idle sender checks whether the run was halted.
const HALT_INTERVAL: Span = Span::from_millis(10);

pub struct Tcp {
    state: Mutex<SenderState>,
    snapshots: Snapshots<TcpSnapshot>,
    receiver: KernelReceiver,
    node: NodeSettings,
}

struct SenderState {
    port: Port,
    acks: AckLog,
    health: Health,
}

impl Tcp {
    /// Opens the sockets and files before the run starts, in the sender's node.
    pub fn open(
        context: FlowContext<'_>,
        settings: &TcpSettings,
        workload: Workload,
    ) -> Result<Self> {
        /// Slow start can put this many BDPs in flight.
        const OVERSHOOT: f64 = 4.0;
        /// The BDP, in segments, that is assumed for a path with no rate.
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
        let state = Mutex::new(SenderState {
            port: Port::open(context.lab.namespace(node), config)?,
            acks: AckLog::create(context.folder, context.file("acks.csv"))?,
            health: Health::default(),
        });
        let receiver = KernelReceiver::open(
            &context,
            workload,
            SocketOptions::receiving(),
            ContentCheck::Verify,
        )?;
        let read = || sysctl::read("net.ipv4.tcp_slow_start_after_idle");
        let restarts_after_idle = context.lab.inside(node, "read a sysctl", read)? != "0";
        let node =
            NodeSettings { restarts_after_idle, send_buffer: SendBuffer::of(&context, node)? };
        Ok(Self { state, snapshots: Snapshots::default(), receiver, node })
    }
}

impl Transport for Tcp {
    fn columns(&self) -> Vec<&'static str> {
        snapshot::COLUMNS.into()
    }

    fn send(&self, transfer: &LiveTransfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        let SenderState { port, acks, health } = &mut *lock(&self.state);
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
        let mut session = Session::new(transfer, schedule, &self.snapshots, acks, self.node);
        while !session.is_done() && !schedule.is_over() {
            health.is_starting = session.is_starting();
            let deadline = schedule.end.min(clock::now() + HALT_INTERVAL);
            port.turn(session.next_write().map_or(deadline, |at| at.min(deadline)), &mut session)?;
            health.note_lateness(port.worst_lateness());
        }
        port.abort(&mut session)
    }

    fn receive(&self, transfer: &LiveTransfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        self.receiver.run(transfer, schedule)
    }

    fn sample(&self, transfer: &LiveTransfer<'_>, origin: Moment) -> Result<()> {
        self.snapshots.sample(transfer, origin)?;
        self.receiver.sample(transfer, origin)
    }

    fn finish(
        &self,
        transfer: &LiveTransfer<'_>,
        summary: &mut FlowSummary,
    ) -> Result<Vec<Finding>> {
        let SenderState { port, acks, health } = &mut *lock(&self.state);
        summary.files.acks = Some(acks.finish()?);
        health.drops = port.drops()?;
        Ok(health.findings(Span::from(transfer.context.flow.path.rtt)))
    }
}
