//! The packets of a flow, for its time-sequence figure.

use super::experiment::Run;
use super::series::Samples;
use crate::error::Result;
use crate::evidence::{self, Choice, ConnectionFilter, Sequence};
use crate::names::slug;
use crate::results::{Diagram, FlowSummary};
use crate::traffic::port_of_flow;

/// The flow's packets. They are known only if the report's input is itself a capture, or for a TCP
/// flow of a run that was made with `--pcap`.
pub fn sequence(run: &Run, flow: &FlowSummary, network: &Diagram) -> Result<Option<Sequence>> {
    // The packets of an input that is a capture are in memory already.
    if let Samples::Kept(kept) = &run.samples {
        return Ok(kept.get(&flow.flow).and_then(|it| it.sequence.clone()));
    }
    let is_tcp = flow.kind.is_transfer() && flow.stack.as_deref() != Some("quic");
    if !is_tcp || flow.metrics.bytes.unwrap_or(0) == 0 {
        return Ok(None);
    }
    let Some(flow_index) = run.summary.flows.iter().position(|it| it.flow == flow.flow) else {
        return Ok(None);
    };
    let only_this_flow = Choice {
        connection: Some(ConnectionFilter::Port(port_of_flow(flow_index))),
        ..Choice::default()
    };
    let mut last_error = None;
    // The flow crossed one of the links at the node `flow.from`. Reading the capture of another
    // link fails, as that has no such connection, so an error counts only if every capture fails.
    for link in network.links.iter().filter(|link| link.between.contains(&flow.from)) {
        let file = run.path.join(slug(&link.name) + ".pcap");
        if !file.is_file() {
            continue;
        }
        match evidence::read(&file, &only_this_flow) {
            Ok(evidence) => {
                return Ok(evidence.transfers.into_iter().next().and_then(|it| it.sequence));
            }
            Err(error) => last_error = Some(error),
        }
    }
    match last_error {
        Some(error) => Err(error),
        None => Ok(None),
    }
}
