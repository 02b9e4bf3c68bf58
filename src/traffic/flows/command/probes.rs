//! The means of watching each node that has a program: a *tap*, which is a packet socket that sees
//! handshakes, resets and datagrams, and readers of the node's TCP and Multipath TCP sockets.

use std::collections::{BTreeMap, BTreeSet};

use super::multipath::Token;
use crate::error::{Context, Result};
use crate::lab::Lab;
use crate::plan::Run;
use crate::sys::mptcp_diag::MultipathReader;
use crate::sys::sock_diag::{Query, SocketReader, SocketReport};
use crate::sys::tap::{Sighting, Tap};

const CANNOT_SAMPLE: &str = "cannot sample the commands' sockets";

/// The probe of each node, by its number.
pub struct Probes(BTreeMap<usize, Probe>);

struct Probe {
    tap: Tap,
    sockets: SocketReader,
    multipath: MultipathReader,
}

impl Probes {
    pub fn open(lab: &Lab, run: &Run) -> Result<Self> {
        /// A tap holds the packets of one sample interval at this rate, within bounds.
        const PACKETS_PER_SECOND: f64 = 400_000.0;
        let packets = (PACKETS_PER_SECOND * run.sample_interval.as_secs_f64()) as usize;
        let open = || {
            let tap = Tap::open(packets.clamp(1 << 12, 1 << 17))?;
            Ok(Probe { tap, sockets: SocketReader::open()?, multipath: MultipathReader::open()? })
        };
        let nodes = BTreeSet::from_iter(run.commands().flat_map(|(flow, _)| [flow.from, flow.to]));
        let mut probes = BTreeMap::new();
        for node in nodes {
            probes.insert(node, lab.inside(node, "watch the commands' sockets", open)?);
        }
        Ok(Self(probes))
    }

    pub fn nodes(&self) -> impl Iterator<Item = &usize> {
        self.0.keys()
    }

    /// What the taps have seen since the last call, with its node, in the order of time.
    pub fn take_sightings(&mut self) -> Vec<(usize, Sighting)> {
        let mut sightings = Vec::new();
        for (&node, Probe { tap, .. }) in &mut self.0 {
            while let Some(sighting) = tap.take() {
                sightings.push((node, sighting));
            }
        }
        sightings.sort_by_key(|(_, sighting)| sighting.at);
        sightings
    }

    /// The reports on the sockets in each node's `queries`, and on those that have closed.
    pub fn read(
        &mut self,
        queries: &BTreeMap<usize, Vec<Query>>,
    ) -> Result<Vec<(usize, SocketReport)>> {
        let mut reports = Vec::new();
        for (&node, Probe { sockets, .. }) in &mut self.0 {
            let node_queries = queries.get(&node).map_or(&[][..], Vec::as_slice);
            for report in sockets.read(node_queries).or_failed(CANNOT_SAMPLE)? {
                reports.push((node, report));
            }
        }
        Ok(reports)
    }

    /// The bytes that each connection of Multipath TCP has delivered. A connection that the kernel
    /// no longer knows is left out.
    pub fn read_multipath(
        &self,
        tokens: impl Iterator<Item = Token>,
    ) -> Result<BTreeMap<Token, u64>> {
        let mut delivered = BTreeMap::new();
        for (node, token) in tokens {
            if let Some(bytes) =
                self.0[&node].multipath.delivered(token).or_failed(CANNOT_SAMPLE)?
            {
                delivered.insert((node, token), bytes);
            }
        }
        Ok(delivered)
    }

    /// Drops what has been seen so far, and forgets any overflow.
    pub fn clear(&mut self) -> Result<()> {
        self.take_sightings();
        self.read(&BTreeMap::new())?;
        for Probe { tap, sockets, .. } in self.0.values_mut() {
            tap.take_overruns().or_failed(CANNOT_SAMPLE)?;
            sockets.overflowed = false;
        }
        Ok(())
    }

    /// Whether a packet or a report has ever been lost to a full buffer.
    pub fn has_overflowed(&self) -> Result<bool> {
        for Probe { tap, sockets, .. } in self.0.values() {
            if sockets.overflowed || tap.take_overruns().or_failed(CANNOT_SAMPLE)? > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
