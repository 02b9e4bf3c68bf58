//! What a flow knows of its run.

use std::path::Path;

use sha2::{Digest, Sha256};

use super::loads::Loads;
use crate::error::{Context, Result};
use crate::lab::Lab;
use crate::names::slug;
use crate::plan::{Flow, Run};
use crate::sys::sysctl;

#[derive(Clone, Copy)]
pub struct FlowContext<'a> {
    pub lab: &'a Lab,
    pub run: &'a Run,
    /// The run's folder, which takes the flow's files.
    pub folder: &'a Path,
    /// How busy the links have been so far.
    pub loads: &'a Loads,
    pub flow: &'a Flow,
    /// The flow's index among the run's flows.
    pub index: usize,
    /// The flow's port on the node `to`. No other flow has it.
    pub port: u16,
}

/// The port of the run's flow number `index`.
pub fn port_of_flow(index: usize) -> u16 {
    /// The first flow's port, which is below the range from which the kernel picks clients' ports.
    const FIRST_PORT: usize = 10_000;
    (FIRST_PORT + index) as u16
}

impl<'a> FlowContext<'a> {
    /// The context of the run's flow number `index`.
    pub fn new(
        lab: &'a Lab,
        run: &'a Run,
        folder: &'a Path,
        loads: &'a Loads,
        index: usize,
    ) -> Self {
        Self { lab, run, folder, loads, flow: &run.flows[index], index, port: port_of_flow(index) }
    }

    /// The name of one of the flow's files in the run's folder.
    pub fn file(&self, suffix: &str) -> String {
        format!("{}.{suffix}", slug(&self.flow.name))
    }

    /// The seed for a generator of `what`. It depends only on the run's seed and the flow's name.
    pub fn seed(&self, what: &str) -> [u8; 32] {
        Sha256::digest(format!("{} {what} {}", self.run.seed, self.flow.name)).into()
    }

    pub fn server_address(&self) -> std::net::SocketAddr {
        (self.flow.destination, self.port).into()
    }

    /// The size to which a node's TCP buffers can grow. `name` is their sysctl.
    pub fn largest_buffer(&self, node: usize, name: &str) -> Result<u64> {
        let sizes = self.lab.inside(node, "read a sysctl", || sysctl::read(name))?;
        let largest = sizes.split_whitespace().last().unwrap_or_default();
        largest.parse::<u64>().or_failed(format_args!("{name} holds `{sizes}`"))
    }

    /// Moves the calling thread, which must belong to this flow, to a node.
    pub fn join(&self, node: usize) -> Result<()> {
        self.lab.namespace(node).join().or_failed("cannot enter a node")
    }
}
