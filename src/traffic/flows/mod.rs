//! One module for each kind of flow.
//!
//! [`Sources`] opens each flow of a run as a [`Traffic`]. `tcp` and `request` flows are in
//! `transfer`, and `udp` and `ping` share `datagram`.

mod command;
mod datagram;
mod ping;
mod transfer;
mod udp;

use std::path::Path;
use std::sync::Arc;

use self::command::{CommandFlow, Monitor, Programs};
pub use self::command::{check_command, find_user};
use self::transfer::TransferFlow;
use super::context::FlowContext;
use super::loads::Loads;
use super::payload;
use super::schedule::Schedule;
use super::stacks::kernel::Algorithms;
use super::transfer::{Supply, Workload};
use crate::error::Result;
use crate::lab::Lab;
use crate::plan::{Flow, FlowKind, Run};
use crate::results::{Finding, FlowSummary};
use crate::units::Moment;

/// One flow, ready to start. Its two ends each get a thread, and a third samples it.
pub trait Traffic: Sync {
    /// Runs the end that sends the data, until the flow is over.
    fn send(&self, schedule: &Schedule<'_>) -> Result<()>;

    /// Runs the end that receives the data, until the flow is over.
    fn receive(&self, _schedule: &Schedule<'_>) -> Result<()> {
        Ok(())
    }

    /// Records the flow's state. The run calls it once in each sample interval.
    fn sample(&self, _schedule: &Schedule<'_>) -> Result<()> {
        Ok(())
    }

    /// Whether all the data that the two ends left under way has arrived. It is called once both
    /// have returned. The answer must hold for the time `at` or later, however long ago the last
    /// sample was.
    fn has_drained(&self, _schedule: &Schedule<'_>, _at: Moment) -> Result<bool> {
        Ok(true)
    }

    /// Completes the flow's files, and fills in what was measured. It is called once both ends have
    /// returned.
    fn finish(&self, origin: Moment, summary: &mut FlowSummary) -> Result<Vec<Finding>>;

    /// The flow with the path that it really took, if its plan could not say, as for a command. It
    /// is known only after [`Self::finish`].
    fn as_measured(&self) -> Option<&Flow> {
        None
    }
}

/// Opens the flows of one run, and holds what they share.
pub struct Sources<'a> {
    lab: &'a Lab,
    run: &'a Run,
    folder: &'a Path,
    algorithms: Algorithms,
    /// How busy the links have been. The sampler of the queues fills it in, and the flows read it.
    pub loads: Loads,
}

impl<'a> Sources<'a> {
    /// Readies the nodes and loads the start-up algorithms. Files go to `folder`.
    pub fn new(lab: &'a Lab, run: &'a Run, folder: &'a Path) -> Result<Self> {
        lab.prepare(&run.flows.iter().flat_map(|flow| [flow.from, flow.to]).collect::<Vec<_>>())?;
        payload::prepare();
        Ok(Self {
            lab,
            run,
            folder,
            algorithms: Algorithms::load(lab, run)?,
            loads: Loads::default(),
        })
    }

    /// Opens the sockets and files of each flow.
    pub fn open(&'a self) -> Result<Vec<Box<dyn Traffic + 'a>>> {
        let context = |index| FlowContext::new(self.lab, self.run, self.folder, &self.loads, index);
        let flows: Vec<_> = (0..self.run.flows.len()).map(context).collect();
        command::configure_nodes(self.lab, self.run, &self.algorithms)?;
        let monitor = Monitor::open(&flows, &self.algorithms)?;
        let programs = Arc::new(Programs::new(monitor, self.run, self.folder));
        let open = |context: FlowContext<'a>| {
            let opened = self.open_one(context, &programs);
            opened.map_err(|error| error.during(format_args!("flow `{}`", context.flow.name)))
        };
        flows.into_iter().map(open).collect()
    }

    fn open_one(
        &'a self,
        context: FlowContext<'a>,
        programs: &Arc<Programs<'a>>,
    ) -> Result<Box<dyn Traffic + 'a>> {
        let transfer = |tcp, workload| TransferFlow::open(context, tcp, workload, &self.algorithms);
        Ok(match &context.flow.kind {
            FlowKind::Tcp { size, rate, tcp } => {
                let supply = Supply::new(size.map(|size| size.0), *rate, context.flow.mss());
                Box::new(transfer(tcp, Workload::Upload(supply))?)
            }
            FlowKind::Request { requests, tcp } => {
                Box::new(transfer(tcp, Workload::Requests(requests))?)
            }
            FlowKind::Udp { rate, packet_size, size, ecn } => {
                Box::new(udp::UdpFlow::open(context, *rate, *packet_size, *size, *ecn)?)
            }
            FlowKind::Ping { interval, packet_size, count } => {
                Box::new(ping::PingFlow::open(context, *interval, *packet_size, *count)?)
            }
            FlowKind::Command(plan) => {
                Box::new(CommandFlow::open(context, plan, &self.algorithms, programs.clone())?)
            }
        })
    }
}
