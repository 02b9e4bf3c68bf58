//! The kernel's TCP.
//!
//! `sender` and `receiver` run a flow's two ends, on the sockets of `socket` and `stream`.
//! `sampler` turns `tcp_info` into samples. `start_up` finds when slow start ended: from the events
//! of a program in `algorithms`, or else from samples, by `exit`.

mod algorithms;
mod exit;
mod nodes;
mod receiver;
pub mod sampler;
mod sender;
mod socket;
mod start_up;
mod stream;

pub use self::algorithms::Algorithms;
pub use self::nodes::{configure_nodes, offer_options, route_metrics};
pub use self::receiver::KernelReceiver;
use self::sender::KernelSender;
pub use self::socket::{SocketOptions, check_algorithm};
pub use self::start_up::StartUp;
pub use self::stream::ContentCheck;
use super::Transport;
use crate::congestion::TcpSettings;
use crate::error::{Error, Result};
use crate::results::{Finding, FlowSummary};
use crate::traffic::context::FlowContext;
use crate::traffic::schedule::Schedule;
use crate::traffic::transfer::{LiveTransfer, Workload};
use crate::units::Moment;

pub struct Tcp<'a> {
    sender: KernelSender<'a>,
    receiver: KernelReceiver,
}

impl<'a> Tcp<'a> {
    pub fn open(
        context: FlowContext<'a>,
        settings: &'a TcpSettings,
        workload: Workload,
        algorithms: &'a Algorithms,
    ) -> Result<Self> {
        let sending =
            SocketOptions { algorithm: algorithms.name(settings), pacing: settings.pacing };
        // An algorithm that needs ECN, as DCTCP does, has its own way to echo marks. Linux turns
        // that off for a peer that runs another algorithm, so the receiver gets the same one.
        let needs_ecn =
            context.lab.inside(context.flow.from, "open a socket", || sending.needs_ecn())?;
        if needs_ecn && !settings.ecn {
            return Err(Error::input(format!("`{}` works only with ECN", settings.cc))
                .help("add `ecn: true`"));
        }
        let receiving = if needs_ecn {
            SocketOptions { pacing: false, ..sending.clone() }
        } else {
            SocketOptions::receiving()
        };
        configure_nodes(&context, settings, workload)?;
        Ok(Self {
            sender: KernelSender::open(&context, workload, sending, algorithms)?,
            receiver: KernelReceiver::open(&context, workload, receiving, ContentCheck::Discard)?,
        })
    }
}

impl Transport for Tcp<'_> {
    fn columns(&self) -> Vec<&'static str> {
        self.sender.columns()
    }

    fn send(&self, transfer: &LiveTransfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        self.sender.run(transfer, schedule)
    }

    fn receive(&self, transfer: &LiveTransfer<'_>, schedule: &Schedule<'_>) -> Result<()> {
        self.receiver.run(transfer, schedule)
    }

    fn sample(&self, transfer: &LiveTransfer<'_>, origin: Moment) -> Result<()> {
        self.sender.sample(transfer, origin)?;
        self.receiver.sample(transfer, origin)
    }

    fn finish(&self, transfer: &LiveTransfer<'_>, _: &mut FlowSummary) -> Result<Vec<Finding>> {
        Ok(self.sender.finish(transfer))
    }
}
