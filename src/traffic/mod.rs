//! Generators, sinks and samplers.

mod command;
mod cue;
mod datagram;
mod exit;
mod payload;
mod ping;
mod receiver;
mod rtt;
mod sender;
mod socket;
mod tcp;
mod udp;
mod userspace;

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::path::Path;
use std::sync::Mutex;

pub use self::command::find_program;
pub use self::cue::{Cue, Halt};
pub use self::socket::check_algorithm;
use crate::congestion::kernel::Loaded;
use crate::congestion::{Stack, TcpSettings};
use crate::error::Result;
use crate::lab::Lab;
use crate::names::slug;
use crate::plan::{Flow, FlowKind, Run};
use crate::results::{Finding, FlowSummary};
use crate::units::Nanos;

/// One flow, ready to start. Its two ends each get a thread, and a third samples it.
pub trait Traffic: Sync {
    /// Runs the end that sends the data, until the flow is over.
    fn send(&self, cue: &Cue<'_>) -> Result<()>;

    fn receive(&self, _cue: &Cue<'_>) -> Result<()> {
        Ok(())
    }

    fn sample(&self, _cue: &Cue<'_>) -> Result<()> {
        Ok(())
    }

    /// Once both ends have returned: completes the files, and fills in what was measured.
    fn finish(&self, origin: Nanos, summary: &mut FlowSummary) -> Result<Vec<Finding>>;
}

/// What the flows of one run share.
pub struct Stage<'a> {
    lab: &'a Lab,
    run: &'a Run,
    folder: &'a Path,
    programs: HashMap<TcpSettings, Mutex<sender::Program>>,
    /// By node.
    hystart: HashMap<usize, Mutex<exit::Counters>>,
}

impl<'a> Stage<'a> {
    /// Readies the nodes and loads the eBPF algorithms. Files go to `folder`.
    pub fn new(lab: &'a Lab, run: &'a Run, folder: &'a Path) -> Result<Self> {
        lab.prepare(&run.flows.iter().flat_map(|flow| [flow.from, flow.to]).collect::<Vec<_>>())?;
        payload::prepare();
        let mut programs = HashMap::new();
        for settings in run.flows.iter().filter_map(Flow::tcp) {
            if settings.needs_bpf() && !programs.contains_key(settings) {
                let program = sender::Program::new(Loaded::load(settings)?);
                programs.insert(settings.clone(), Mutex::new(program));
            }
        }
        let mut hystart = HashMap::new();
        for node in run.flows.iter().filter(|flow| flow.tcp().is_some()).filter_map(hystart_node) {
            if let Entry::Vacant(entry) = hystart.entry(node) {
                let counters = lab.inside(node, "open the TCP counters", exit::Counters::open)?;
                entry.insert(Mutex::new(counters));
            }
        }
        Ok(Self { lab, run, folder, programs, hystart })
    }

    /// The counters that hold the flow's exit, if the kernel's HyStart ends its slow start.
    fn hystart(&self, flow: &Flow) -> Option<sender::HyStart<'_>> {
        let node = hystart_node(flow)?;
        let users = self.run.flows.iter().filter(|other| hystart_node(other) == Some(node));
        Some(sender::HyStart::new(self.hystart.get(&node)?, users.count() > 1))
    }

    /// Opens the sockets and files of the run's flow number `index`.
    pub fn open(&'a self, index: usize) -> Result<Box<dyn Traffic + 'a>> {
        /// Below the range from which the kernel picks clients' ports.
        const FIRST_PORT: usize = 10_000;
        let flow = &self.run.flows[index];
        let place = Place { stage: self, flow, port: (FIRST_PORT + index) as u16 };
        Ok(match &flow.kind {
            FlowKind::Tcp { size, tcp } => {
                let exchange = tcp::Exchange::Upload { size: size.map(|size| size.0) };
                Box::new(tcp::TcpFlow::open(place, tcp, exchange)?)
            }
            FlowKind::Request { size, count, tcp } => {
                let exchange = tcp::Exchange::Request { size: size.0, count: *count };
                Box::new(tcp::TcpFlow::open(place, tcp, exchange)?)
            }
            FlowKind::Udp { rate, packet_size, size } => {
                Box::new(udp::UdpFlow::open(place, *rate, *packet_size, *size)?)
            }
            FlowKind::Ping { interval, packet_size, count } => {
                Box::new(ping::PingFlow::open(place, *interval, *packet_size, *count)?)
            }
            FlowKind::Command { argv, missed_keys, .. } => {
                Box::new(command::CommandFlow::new(place, argv, missed_keys))
            }
        })
    }
}

/// A flow's place in its run.
#[derive(Clone, Copy)]
struct Place<'a> {
    stage: &'a Stage<'a>,
    flow: &'a Flow,
    /// On the node `to`. No other flow has it.
    port: u16,
}

impl Place<'_> {
    /// The name of one of the flow's files in the run's folder.
    fn file(&self, suffix: &str) -> String {
        format!("{}.{suffix}", slug(&self.flow.name))
    }
}

/// The node in which the kernel's HyStart could count exits for this flow.
fn hystart_node(flow: &Flow) -> Option<usize> {
    let stock = |tcp: &TcpSettings| tcp.stack == Stack::Kernel && !tcp.changes_startup();
    match &flow.kind {
        FlowKind::Tcp { tcp, .. } => stock(tcp).then_some(flow.from),
        FlowKind::Request { tcp, .. } => stock(tcp).then_some(flow.to),
        FlowKind::Command { .. } => Some(flow.from),
        FlowKind::Udp { .. } | FlowKind::Ping { .. } => None,
    }
}

fn mbps(bytes: u64, span: Nanos) -> f64 {
    bytes as f64 * 8e3 / span.max(1) as f64
}
