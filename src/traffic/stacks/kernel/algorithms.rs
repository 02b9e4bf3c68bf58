//! What the kernel's senders in one run share: loaded algorithms, and each node's HyStart counters.
//!
//! A *program* here is a congestion control that testbed has loaded into the kernel. It can report
//! each change of phase as an *event*. The kernel's own algorithms report nothing, but Linux counts
//! HyStart's exits for each node.

use std::collections::HashMap;
use std::sync::Mutex;

use super::exit::HyStartCounters;
use crate::congestion::kernel::Loaded;
use crate::congestion::{Cc, PhaseChange, Stack, TcpSettings};
use crate::error::Result;
use crate::lab::Lab;
use crate::plan::{Flow, FlowKind, Run};
use crate::sys::lock::lock;

/// A sender's local and remote port.
pub type Ports = (u16, u16);

pub struct Algorithms {
    programs: Vec<Program>,
    /// The HyStart counters, by node.
    hystart: HashMap<usize, NodeCounters>,
}

/// An algorithm that testbed has loaded. Its events belong to any of the flows that use it.
pub struct Program {
    pub settings: TcpSettings,
    /// The name by which sockets know the algorithm.
    pub name: String,
    pub reports_phases: bool,
    loaded: Mutex<Loaded>,
    /// The events that have been fetched and not yet taken, by connection.
    unclaimed: Mutex<HashMap<Ports, Vec<PhaseChange>>>,
}

pub struct NodeCounters {
    pub counters: Mutex<HyStartCounters>,
    /// Whether several connections can add to the counters at once.
    pub shared: bool,
}

impl Algorithms {
    pub fn load(lab: &Lab, run: &Run) -> Result<Self> {
        let mut programs: Vec<Program> = Vec::new();
        for settings in run.flows.iter().filter_map(Flow::tcp).filter(|tcp| tcp.needs_bpf()) {
            if programs.iter().all(|program| program.settings != *settings) {
                programs.push(Program::load(settings)?);
            }
        }
        let mut hystart = HashMap::new();
        for (node, is_parallel) in run.flows.iter().flat_map(hystart_nodes) {
            if let Some(NodeCounters { shared, .. }) = hystart.get_mut(&node) {
                *shared = true;
                continue;
            }
            let counters =
                Mutex::new(lab.inside(node, "open the TCP counters", HyStartCounters::open)?);
            hystart.insert(node, NodeCounters { counters, shared: is_parallel });
        }
        Ok(Self { programs, hystart })
    }

    /// The value of `TCP_CONGESTION` that gives a socket these settings' algorithms.
    pub fn name(&self, settings: &TcpSettings) -> String {
        let program = self.programs.iter().find(|program| program.settings == *settings);
        match (program, &settings.cc) {
            (Some(program), _) => program.name.clone(),
            (None, Cc::Named(choice)) => choice.name.clone(),
            (None, Cc::Bpf { .. }) => unreachable!("every flow's object has been loaded"),
        }
    }

    /// The loaded algorithm that sockets know by this name.
    pub fn program(&self, name: &str) -> Option<&Program> {
        self.programs.iter().find(|program| program.name == name)
    }

    /// [Fetches](Program::poll) the new events of every loaded algorithm.
    pub fn poll(&self) -> Result<()> {
        self.programs.iter().try_for_each(Program::poll)
    }

    pub fn hystart(&self, node: usize) -> Option<&NodeCounters> {
        self.hystart.get(&node)
    }
}

impl Program {
    fn load(settings: &TcpSettings) -> Result<Self> {
        let loaded = Loaded::load(settings)?;
        Ok(Self {
            settings: settings.clone(),
            name: loaded.name().to_owned(),
            reports_phases: loaded.reports_phases(),
            loaded: Mutex::new(loaded),
            unclaimed: Mutex::default(),
        })
    }

    /// Fetches the new events of all connections from the kernel.
    pub fn poll(&self) -> Result<()> {
        // The lock is held throughout, so that two threads cannot put the changes out of order.
        let mut loaded = lock(&self.loaded);
        for (local, remote, change) in loaded.changes()? {
            lock(&self.unclaimed).entry((local, remote)).or_default().push(change);
        }
        Ok(())
    }

    /// The events of one connection that have been fetched and not yet taken.
    pub fn take(&self, ports: Ports) -> Vec<PhaseChange> {
        lock(&self.unclaimed).remove(&ports).unwrap_or_default()
    }
}

/// The nodes in which the kernel's HyStart could count exits for this flow, each with whether
/// several of its connections can be starting at once.
fn hystart_nodes(flow: &Flow) -> Vec<(usize, bool)> {
    let has_stock_start_up =
        |tcp: &TcpSettings| tcp.stack == Stack::Kernel && !tcp.changes_startup();
    match &flow.kind {
        FlowKind::Tcp { tcp, .. } if has_stock_start_up(tcp) => vec![(flow.from, false)],
        FlowKind::Request { requests, tcp } if has_stock_start_up(tcp) => {
            vec![(flow.to, requests.overlap())]
        }
        FlowKind::Command(_) => vec![(flow.from, true), (flow.to, true)],
        _ => Vec::new(),
    }
}
