//! The transports that can carry a `tcp` or `request` flow.

mod acks;
mod health;
pub mod kernel;
mod quic;
mod snapshots;
mod userspace;

use super::context::FlowContext;
use super::schedule::Schedule;
use super::transfer::{LiveTransfer, Workload};
use crate::congestion::{Stack, TcpSettings};
use crate::error::Result;
use crate::results::{Finding, FlowSummary};
use crate::units::Moment;

/// Both ends of one flow on one stack. Each runs on a thread of its own, and reports to `transfer`.
pub trait Transport: Sync {
    /// The names of the stack's own columns in the sender's series, one for each of a sample's
    /// `cells`.
    fn columns(&self) -> Vec<&'static str>;

    /// Runs the end that sends the data: the client of an upload, or the server of requests.
    fn send(&self, transfer: &LiveTransfer<'_>, schedule: &Schedule<'_>) -> Result<()>;

    /// Runs the other end.
    fn receive(&self, transfer: &LiveTransfer<'_>, schedule: &Schedule<'_>) -> Result<()>;

    /// Records every open connection at both ends. The sampler's thread calls it.
    fn sample(&self, transfer: &LiveTransfer<'_>, origin: Moment) -> Result<()>;

    /// Gives `transfer` any results that the stack still holds, and completes the stack's own
    /// files. It is called once every flow is over.
    fn finish(
        &self,
        transfer: &LiveTransfer<'_>,
        summary: &mut FlowSummary,
    ) -> Result<Vec<Finding>>;
}

/// Opens the sockets of the stack that `settings` name.
pub fn open<'a>(
    context: FlowContext<'a>,
    settings: &'a TcpSettings,
    workload: Workload,
    algorithms: &'a kernel::Algorithms,
) -> Result<Box<dyn Transport + 'a>> {
    Ok(match settings.stack {
        Stack::Kernel => Box::new(kernel::Tcp::open(context, settings, workload, algorithms)?),
        Stack::Userspace => Box::new(userspace::Tcp::open(context, settings, workload)?),
        Stack::Quic => Box::new(quic::Quic::open(context, settings, workload)?),
    })
}
