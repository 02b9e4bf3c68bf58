//! Reading back a file that `export --format qlog` wrote.

use std::path::Path;
use std::sync::Arc;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::flow;
use crate::error::{Context, Result};
use crate::qlog::{self, Log, OWN};
use crate::report::load::experiment::Run;
use crate::report::load::series::Samples;
use crate::results::{FlowFiles, FlowSummary, RunSummary};
use crate::units::{Moment, Span};

/// What an exported file says of its run. The summary of each flow is in that flow's first trace.
#[derive(Debug, Serialize, Deserialize)]
pub struct Header {
    pub experiment: String,
    pub baseline: String,
    /// The variant's settings, in one line.
    pub settings: String,
    pub columns: Vec<String>,
    /// The index of the run's cell in the tables. The files' names do not keep that order.
    pub place: usize,
    pub run: RunSummary,
}

pub fn read(path: &Path, log: Log) -> Result<(Header, Run)> {
    let damaged = format!("{}: its field `{OWN}` is damaged", path.display());
    let mut header = Header::deserialize(&log.own).or_input(&damaged)?;
    let mut summary = std::mem::take(&mut header.run);
    let mut timelines = IndexMap::new();
    let (connections, _copies) = qlog::pair(log.traces);
    for mut connection in connections {
        let Some(stored_summary) = connection.ends().map(|it| &it.own).find(|it| !it.is_null())
        else {
            continue;
        };
        let flow = FlowSummary::deserialize(stored_summary).or_input(&damaged)?;
        let start = Moment::after_origin(Span::from_nanos_f64((flow.start_ms * 1e6).min(1e18)));
        for end in connection.ends_mut() {
            end.begin_at(start);
        }
        timelines.insert(flow.flow.clone(), flow::curves(&connection, start).into());
        summary.flows.push(FlowSummary { files: FlowFiles::default(), ..flow });
    }
    Ok((
        header,
        Run { summary, path: path.to_owned(), samples: Samples::Kept(Arc::new(timelines)) },
    ))
}
