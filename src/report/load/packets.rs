//! The packets of a flow, for its time-sequence figure.

use super::experiment::Run;
use super::series::Samples;
use crate::error::Result;
use crate::evidence::{self, Choice, ConnectionFilter, Sequence};
use crate::names::slug;
use crate::results::{Diagram, FlowSummary};
use crate::traffic::port_of_flow;

/// The flow's packets. They are known only for a flow of a capture, and for a TCP flow of a run
/// that was made with `--pcap`.
pub fn sequence(run: &Run, flow: &FlowSummary, network: &Diagram) -> Result<Option<Sequence>> {
    if let Samples::Kept(kept) = &run.samples {
        return Ok(kept.get(&flow.flow).and_then(|it| it.sequence.clone()));
    }
    let is_tcp = flow.kind.is_transfer() && flow.stack.as_deref() != Some("quic");
    if !is_tcp || flow.metrics.bytes.unwrap_or(0) == 0 {
        return Ok(None);
    }
    let Some(place) = run.summary.flows.iter().position(|it| it.flow == flow.flow) else {
        return Ok(None);
    };
    let choice = Choice {
        connection: Some(ConnectionFilter::Port(port_of_flow(place))),
        ..Choice::default()
    };
    let mut last_error = None;
    // The flow crossed one of the links at its first node.
    for link in network.links.iter().filter(|link| link.between.contains(&flow.from)) {
        let file = run.path.join(slug(&link.name) + ".pcap");
        if !file.is_file() {
            continue;
        }
        match evidence::read(&file, &choice) {
            Ok(evidence) => {
                return Ok(evidence.transfers.into_iter().next().and_then(|it| it.sequence));
            }
            Err(error) => last_error = Some(error),
        }
    }
    last_error.map_or(Ok(None), Err)
}
