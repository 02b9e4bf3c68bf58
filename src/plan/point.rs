//! One point of an experiment, with its network and its events planned.

use super::{Event, Flow, Hop, Network, NodeKind};
use crate::error::Result;
use crate::spec::{Axis, Experiment, Files, Setup, Target, Value};

pub struct PlannedPoint<'a> {
    pub experiment: &'a Experiment,
    pub files: &'a Files,
    pub setup: Setup<'a>,
    pub network: Network,
    pub events: Vec<Event>,
}

impl<'a> PlannedPoint<'a> {
    /// The repetition, which counts from 1, decides what the links draw.
    pub fn new(
        experiment: &'a Experiment,
        point: usize,
        repetition: u32,
        files: &'a Files,
    ) -> Result<Self> {
        let mut setup = experiment.setup(point)?;
        setup.draw(repetition, experiment.seed)?;
        let mut network = Network::plan(&setup.topology, files)?;
        // Each event changes the shapes that the earlier ones left. The links are restored
        // afterwards.
        let initial = network.links.clone();
        let mut events = Vec::new();
        for event in &experiment.events {
            let link = experiment.same_link(event.link, &setup.topology);
            let link = link.map_err(|error| event.set.blame(error))?;
            network.apply_change(link, &event.set, files)?;
            events.push(Event { at: event.at, link, shapes: network.links[link].shapes.clone() });
        }
        network.links = initial;
        Ok(Self { experiment, files, setup, network, events })
    }

    /// Checks that some flow's data meets the loss in a table of paths. The rows set it only for
    /// the forward direction of their link.
    pub fn check_rows(&self, flows: &[Flow]) -> Result<()> {
        let axes = &self.experiment.sweep;
        let loss = axes.iter().find(|axis| axis.key.is("forward.loss"));
        if let Some(Axis { target: Target::Link(link), key, .. }) = loss
            && axes.iter().any(|axis| axis.target == Target::Row)
            && !flows.iter().any(|flow| flow.path.there.contains(&Hop { link: *link, from: 0 }))
        {
            return Err(key
                .error("the loss of the rows would hit no flow's data")
                .help("put the sender's side first in the link's `between`"));
        }
        Ok(())
    }

    /// The index of the node that a flow names as one of its ends.
    pub(super) fn endpoint(&self, name: &Value) -> Result<usize> {
        let node = name.decode(|name| self.network.node(name))?;
        if self.network.nodes[node].kind == NodeKind::Switch {
            return Err(name.error(format!("`{name}` is a switch")).help("use a host or a router"));
        }
        Ok(node)
    }
}
