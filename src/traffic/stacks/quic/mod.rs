//! QUIC at both ends, each on a thread with UDP sockets of its own.
//!
//! `sender` and `receiver` are the applications at the two ends. Each runs on a `driver`, which
//! does the I/O. The sender publishes a `snapshot` of each connection for the sampler's thread.

mod driver;
mod receiver;
mod sender;
mod snapshot;

use std::net::SocketAddr;
use std::sync::Mutex;

use self::driver::{Driver, Shared};
use self::receiver::{QuicReceiver, Total};
use self::sender::QuicSender;
use self::snapshot::{COLUMNS, QuicSnapshot};
use super::Transport;
use super::acks::AckLog;
use super::snapshots::Snapshots;
use crate::congestion::{Memory, TcpSettings};
use crate::error::{Context, Result};
use crate::plan::{PacketKind, Profile};
use crate::quic::{Buffers, Config, DataRole};
use crate::results::{Finding, FlowSummary};
use crate::sys::lock::lock;
use crate::sys::priority;
use crate::sys::udp::UdpSocket;
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::{Halt, Schedule};
use crate::traffic::transfer::{LiveTransfer, Workload};
use crate::units::{Moment, Span};

pub struct Quic {
    shared: Shared,
    /// The server's socket, until its thread takes it.
    listener: Mutex<Option<UdpSocket>>,
    acks: Mutex<AckLog>,
    snapshots: Snapshots<QuicSnapshot>,
    total: Total,
    /// Raised when the sender has returned, so that the receiver does not wait for a lost close.
    sender_gone: Halt,
    /// The same for the receiver.
    receiver_gone: Halt,
}

impl Quic {
    pub fn open(
        context: FlowContext<'_>,
        settings: &TcpSettings,
        workload: Workload,
    ) -> Result<Self> {
        let FlowContext { lab, flow, .. } = context;
        let mut ends = [flow.source, flow.destination];
        if !workload.client_sends() {
            ends.reverse();
        }
        let datagram = flow.udp_payload() as u16;
        let memory = Memory::of(ends, settings);
        let config = Config::new(settings, datagram, memory, context.seed("key"))?;
        let config = config.with_buffers(stock_buffers(&context)?);
        let bind = |address: SocketAddr| {
            lab.inside(flow.to, "open a UDP socket", || UdpSocket::bind(address))
        };
        let event = || Halt::new().or_machine("cannot make an event");
        Ok(Self {
            shared: Shared::new(config),
            listener: Mutex::new(Some(bind(context.server_address())?)),
            acks: Mutex::new(AckLog::create(context.folder, context.file("acks.csv"))?),
            snapshots: Snapshots::default(),
            total: Total::default(),
            sender_gone: event()?,
            receiver_gone: event()?,
        })
    }

    /// Readies the calling thread to be one end. `None` if the flow is over before it starts.
    fn driver<'a>(
        &'a self,
        role: DataRole,
        transfer: &'a LiveTransfer<'_>,
        schedule: &'a Schedule<'a>,
    ) -> Result<Option<Driver<'a>>> {
        let context = transfer.context;
        let peer_gone =
            if role == DataRole::Sender { &self.receiver_gone } else { &self.sender_gone };
        let mut driver = Driver::new(&self.shared, role, context, schedule, peer_gone);
        // This thread does what the kernel's TCP does in an interrupt.
        priority::preempt_others();
        let is_client = (role == DataRole::Sender) == transfer.workload.client_sends();
        if is_client {
            context.join(context.flow.from)?;
        } else if let Some(socket) = lock(&self.listener).take() {
            driver.listen(socket)?;
        }
        Ok(schedule.await_start().or_failed("cannot wait")?.then_some(driver))
    }
}

impl Transport for Quic {
    fn columns(&self) -> Vec<&'static str> {
        COLUMNS.into()
    }

    fn send(&self, transfer: &LiveTransfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        let Some(driver) = self.driver(DataRole::Sender, transfer, schedule)? else {
            return Ok(());
        };
        QuicSender::new(transfer, schedule, &self.snapshots, &mut lock(&self.acks)).run(driver)?;
        self.sender_gone.raise();
        Ok(())
    }

    fn receive(&self, transfer: &LiveTransfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        let Some(driver) = self.driver(DataRole::Receiver, transfer, schedule)? else {
            return Ok(());
        };
        QuicReceiver::new(transfer, schedule, &self.total).run(driver)?;
        self.receiver_gone.raise();
        Ok(())
    }

    fn sample(&self, transfer: &LiveTransfer<'_>, origin: Moment) -> Result<()> {
        self.snapshots.sample(transfer, origin)?;
        self.total.sample(transfer, origin)
    }

    fn finish(
        &self,
        transfer: &LiveTransfer<'_>,
        summary: &mut FlowSummary,
    ) -> Result<Vec<Finding>> {
        summary.files.acks = Some(lock(&self.acks).finish()?);
        let mut findings =
            lock(&self.shared.health).findings(Span::from(transfer.context.flow.path.rtt));
        match summary.metrics.handshake_wait_ms {
            Some(wait) if wait > 0.0 => findings.push(Finding::SlowHandshake),
            None if lock(&transfer.progress).has_begun() => findings.push(Finding::NoHandshake),
            _ => {}
        }
        findings.extend(rules_for_tcp(&transfer.context));
        Ok(findings)
    }
}

/// The buffer sizes of the flow's ends. A stock host, which has Linux's own settings, gives QUIC
/// the limits of its TCP. A tuned host sets none.
fn stock_buffers(context: &FlowContext<'_>) -> Result<Buffers> {
    let size = |node: usize, sysctl| match context.run.network.nodes[node].profile {
        Profile::Stock => context.largest_buffer(node, sysctl).map(Some),
        Profile::Tuned => Ok(None),
    };
    let (sender, receiver) = context.flow.data_ends();
    Ok(Buffers {
        send: size(sender, "net.ipv4.tcp_wmem")?,
        receive: size(receiver, "net.ipv4.tcp_rmem")?,
    })
}

/// Warns of each setting on the path that reads TCP's header, and so has no effect on QUIC.
fn rules_for_tcp(FlowContext { run, flow, .. }: &FlowContext<'_>) -> Vec<Finding> {
    let mut findings = Vec::new();
    for &hop in flow.path.there.iter().chain(&flow.path.back) {
        for shape in run.shapes(hop) {
            let drops_by_kind = shape.drops.iter().any(|rule| rule.packet != PacketKind::Any);
            for (key, is_set) in [("ack_thinning", shape.ack_thinning), ("drop", drops_by_kind)] {
                let link = run.network.links[hop.link].name.clone();
                let finding = Finding::RuleForTcp { key, link };
                if is_set && !findings.contains(&finding) {
                    findings.push(finding);
                }
            }
        }
    }
    findings
}
