//! Captures, iperf3's reports and logs of `ss` as experiments. A file is one run, and each of its
//! connections with data is a flow.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use indexmap::{IndexMap, IndexSet};

use super::experiment::{Origin, Part, Run};
use super::input::Input;
use super::series::{Kept, Samples};
use crate::error::Result;
use crate::evidence::{self, Choice, Evidence, Transfer};
use crate::input::Kind;
use crate::plan::KindName;
use crate::report::wording::{count, printable, the_flows};
use crate::results::{FORMAT, FlowSummary, Manifest, RunSummary};

const COLUMNS: &str = "bytes fct_ms goodput_mbps retransmits rtt_min_ms rtt_p95_ms limited_by";
const VARIANT: &str = "real";
/// The most flows that a sentence names.
const LISTED: usize = 4;

pub struct RealTransfers;

impl Input for RealTransfers {
    fn reads(&self, kind: Kind) -> bool {
        evidence::is_evidence(kind)
    }

    fn is_named_like_data(&self, path: &Path) -> bool {
        evidence::capture_stem(path).is_some()
    }

    fn read_all(&self, files: &[PathBuf], choice: &Choice) -> Result<Vec<Part>> {
        let mut parts = Vec::new();
        for path in files {
            let is_unique =
                files.iter().filter(|other| other.file_name() == path.file_name()).count() == 1;
            let name = match path.file_name() {
                Some(name) if is_unique => name,
                _ => path.as_os_str(),
            };
            parts.push(part(&name.to_string_lossy(), path, evidence::read(path, choice)?));
        }
        Ok(parts)
    }
}

fn part(name: &str, path: &Path, evidence: Evidence) -> Part {
    let origin = Origin {
        format: Some(evidence.format),
        scenario: Some(scenario(&evidence)),
        has_connections: true,
        ..Origin::default()
    };
    let manifest = Manifest {
        format: FORMAT,
        name: printable(name),
        baseline: VARIANT.to_owned(),
        variants: [(VARIANT.to_owned(), evidence.format.to_owned())].into(),
        columns: COLUMNS.split(' ').map(str::to_owned).collect(),
        ..Manifest::default()
    };
    let remarks = remarks(&evidence);
    let mut summary = RunSummary {
        variant: VARIANT.to_owned(),
        repetition: 1,
        valid: true,
        attempts: 1,
        ..RunSummary::default()
    };
    let mut kept = IndexMap::new();
    for transfer in evidence.transfers {
        summary.duration_ms = summary.duration_ms.max(1e3 * transfer.span.end);
        summary.flows.push(flow(&transfer));
        kept.insert(
            transfer.name,
            Kept { timeline: transfer.timeline, sequence: transfer.sequence },
        );
    }
    let run = Run { summary, path: path.to_owned(), samples: Samples::Kept(Arc::new(kept)) };
    Part { origin, paths: vec![path.to_owned()], manifest, runs: vec![run], remarks }
}

fn flow(transfer: &Transfer) -> FlowSummary {
    let path = transfer.path.as_ref();
    FlowSummary {
        flow: transfer.name.clone(),
        kind: KindName::Tcp,
        from: transfer.from.clone(),
        to: transfer.to.clone(),
        cc: transfer.cc.clone(),
        start_ms: 1e3 * transfer.span.start,
        base_rtt_ms: path.map_or(0.0, |path| 1e3 * path.rtt.value),
        mss: Some(transfer.mss),
        metrics: transfer.metrics.clone(),
        explanation: transfer.explanation.clone(),
        ..FlowSummary::default()
    }
}

fn scenario(evidence: &Evidence) -> String {
    let mut text = format!(
        "{}, from {}.",
        count(evidence.transfers.len(), "real TCP transfer"),
        evidence.format
    );
    if evidence.transfers.len() <= LISTED {
        for Transfer { name, from, to, cc, .. } in &evidence.transfers {
            let sender = cc.as_ref().map(|name| format!(", with {name}")).unwrap_or_default();
            text += &format!(" The flow {name} went from {from} to {to}{sender}.");
        }
    }
    text
}

/// The remarks on the file and on its transfers. A remark that does not hold for all transfers
/// names those for which it does.
fn remarks(evidence: &Evidence) -> IndexSet<String> {
    const MOST_REMARKS: usize = 12;
    let mut owners: IndexMap<&String, Vec<String>> = IndexMap::new();
    for transfer in &evidence.transfers {
        for remark in &transfer.remarks {
            owners.entry(remark).or_default().push(transfer.name.clone());
        }
    }
    let mut remarks = IndexSet::from_iter(evidence.remarks.iter().cloned());
    for (remark, names) in owners.into_iter().take(MOST_REMARKS) {
        if names.len() == evidence.transfers.len() {
            remarks.insert(remark.clone());
        } else {
            remarks.insert(format!("For {}: {remark}", the_flows(names, LISTED)));
        }
    }
    remarks
}
