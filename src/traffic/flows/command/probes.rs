//! The taps and the readers of sockets in the nodes of a run's programs.

use std::collections::{BTreeMap, BTreeSet};

use crate::error::{Context, Result};
use crate::lab::Lab;
use crate::plan::Run;
use crate::sys::sock_diag::{Query, Report, SocketReader};
use crate::sys::tap::{Sighting, Tap};

const SAMPLE: &str = "cannot sample the commands' sockets";

/// They are kept by node.
pub struct Probes(BTreeMap<usize, (Tap, SocketReader)>);

impl Probes {
    pub fn open(lab: &Lab, run: &Run) -> Result<Self> {
        /// A tap holds the packets of one sample interval at this rate, within bounds.
        const PACKETS_PER_SECOND: f64 = 400_000.0;
        let packets = (PACKETS_PER_SECOND * run.sample_interval.as_secs_f64()) as usize;
        let open = || Ok((Tap::open(packets.clamp(1 << 12, 1 << 17))?, SocketReader::open()?));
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
        for (&node, (tap, _)) in &mut self.0 {
            while let Some(sighting) = tap.take() {
                sightings.push((node, sighting));
            }
        }
        sightings.sort_by_key(|(_, sighting)| sighting.at);
        sightings
    }

    /// The reports on the sockets in each node's `queries`, and on those that have closed.
    pub fn read(&mut self, queries: &BTreeMap<usize, Vec<Query>>) -> Result<Vec<(usize, Report)>> {
        let mut reports = Vec::new();
        for (&node, (_, reader)) in &mut self.0 {
            let own = queries.get(&node).map_or(&[][..], Vec::as_slice);
            for report in reader.read(own).or_failed(SAMPLE)? {
                reports.push((node, report));
            }
        }
        Ok(reports)
    }

    /// Whether a packet or a report has ever found no room.
    pub fn has_overflowed(&self) -> Result<bool> {
        for (tap, reader) in self.0.values() {
            if reader.overflowed || tap.take_overruns().or_failed(SAMPLE)? > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
