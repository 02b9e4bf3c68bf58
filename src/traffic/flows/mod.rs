//! One module for each kind of flow.

mod command;
mod datagram;
mod ping;
mod transfer;
mod udp;

use std::path::Path;

pub use self::command::find_program;
use self::transfer::TransferFlow;
use super::context::FlowContext;
use super::payload;
use super::schedule::Schedule;
use super::stacks::kernel::Algorithms;
use super::transfer::Workload;
use crate::error::Result;
use crate::lab::Lab;
use crate::plan::{FlowKind, Run};
use crate::results::{Finding, FlowSummary};
use crate::units::Nanos;

/// One flow, ready to start. Its two ends each get a thread, and a third samples it.
pub trait Traffic: Sync {
    /// Runs the end that sends the data, until the flow is over.
    fn send(&self, schedule: &Schedule<'_>) -> Result<()>;

    fn receive(&self, _schedule: &Schedule<'_>) -> Result<()> {
        Ok(())
    }

    fn sample(&self, _schedule: &Schedule<'_>) -> Result<()> {
        Ok(())
    }

    /// Once both ends have returned: completes the files, and fills in what was measured.
    fn finish(&self, origin: Nanos, summary: &mut FlowSummary) -> Result<Vec<Finding>>;
}

/// Opens the flows of one run, and holds what they share.
pub struct Sources<'a> {
    lab: &'a Lab,
    run: &'a Run,
    folder: &'a Path,
    algorithms: Algorithms,
}

impl<'a> Sources<'a> {
    /// Readies the nodes and loads the start-up algorithms. Files go to `folder`.
    pub fn new(lab: &'a Lab, run: &'a Run, folder: &'a Path) -> Result<Self> {
        lab.prepare(&run.flows.iter().flat_map(|flow| [flow.from, flow.to]).collect::<Vec<_>>())?;
        payload::prepare();
        Ok(Self { lab, run, folder, algorithms: Algorithms::load(lab, run)? })
    }

    /// Opens the sockets and files of the run's flow number `index`.
    pub fn open(&'a self, index: usize) -> Result<Box<dyn Traffic + 'a>> {
        let context = FlowContext::new(self.lab, self.run, self.folder, index);
        let transfer = |tcp, workload| TransferFlow::open(context, tcp, workload, &self.algorithms);
        Ok(match &context.flow.kind {
            FlowKind::Tcp { size, tcp } => {
                Box::new(transfer(tcp, Workload::Upload { size: size.map(|size| size.0) })?)
            }
            FlowKind::Request { size, count, tcp } => {
                Box::new(transfer(tcp, Workload::Request { size: size.0, count: *count })?)
            }
            FlowKind::Udp { rate, packet_size, size } => {
                Box::new(udp::UdpFlow::open(context, *rate, *packet_size, *size)?)
            }
            FlowKind::Ping { interval, packet_size, count } => {
                Box::new(ping::PingFlow::open(context, *interval, *packet_size, *count)?)
            }
            FlowKind::Command { argv, missed_keys, .. } => {
                Box::new(command::CommandFlow::new(context, argv, missed_keys))
            }
        })
    }
}
