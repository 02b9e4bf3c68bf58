//! A run as a qlog file of the current schema, with a trace for each end of each flow.
//!
//! Only what was measured is written. A run keeps samples and no packets, so there are no packet
//! events, and the flows' summaries go along in fields of testbed's own.

use std::io::Write;

use serde_json::{Value, json};

use crate::congestion::{ExitReason, Phase};
use crate::error::Result;
use crate::plan::KindName;
use crate::qlog::OWN;
use crate::report::load::experiment::{Experiment, Group, Run};
use crate::report::load::qlog::Header;
use crate::report::load::series::{Curves, columns};
use crate::results::{FlowSummary, RunSummary};

/// The draft of the events' schema.
const SCHEMA: &str = "urn:ietf:params:qlog:events:quic-13";

/// An event's time in milliseconds, its name and its data.
type Event = (f64, &'static str, Value);

/// The header of a run's file. Whatever tells the run from unlike ones becomes a part of its
/// variant or its point, so that they stay apart when they are read back.
pub fn header(
    experiment: &Experiment,
    place: usize,
    (group, alternative): (&Group, &str),
    run: &Run,
) -> Header {
    let mut summary = RunSummary {
        variant: alternative.to_owned(),
        point: group.keys().map(|(key, value)| (key.to_owned(), value.to_owned())).collect(),
        flows: Vec::new(),
        queues: Vec::new(),
        ..run.summary.clone()
    };
    // These grow with the network, and a header's size is limited.
    summary.environment.sysctls = Default::default();
    summary.environment.engines.clear();
    let manifest = &experiment.manifest;
    Header {
        experiment: manifest.name.clone(),
        baseline: experiment.alternatives[experiment.baseline].clone(),
        settings: manifest.variants.get(&run.summary.variant).cloned().unwrap_or_default(),
        columns: manifest.columns.clone(),
        place,
        run: summary,
    }
}

/// The text of a run's file. The events are appended as text, inside objects that are left open.
pub fn pack(run: &Run, title: &str, header: &Header) -> Result<Vec<u8>> {
    let mut text = open(
        &json!({
            "file_schema": "urn:ietf:params:qlog:file:contained",
            "serialization_format": "application/qlog+json",
            "title": title,
            OWN: header,
        }),
        "traces",
    );
    for (index, flow) in run.summary.flows.iter().enumerate() {
        let [sender, receiver] = match flow.kind {
            KindName::Tcp | KindName::Udp | KindName::Ping => ["client", "server"],
            KindName::Request => ["server", "client"],
            // A run does not store which way a program's data went.
            KindName::Command => ["unknown"; 2],
        };
        // The flow's summary goes into the sender's trace, which is written even with no events.
        let ends = [(sent(run, flow)?, sender, Some(flow)), (received(run, flow)?, receiver, None)];
        for (mut events, role, summary) in ends {
            if events.is_empty() && summary.is_none() {
                continue;
            }
            events.sort_by(|a, b| a.0.total_cmp(&b.0));
            let mut trace = json!({
                "title": format!("{}: {}", flow.flow, if summary.is_some() { "sender" } else { "receiver" }),
                "event_schemas": [SCHEMA],
                "vantage_point": {"name": "testbed", "type": role},
                "common_fields": {
                    "group_id": format!("flow-{}", index + 1),
                    "time_format": "relative_to_epoch",
                    "reference_time": {"clock_type": "monotonic", "epoch": "unknown"},
                },
            });
            if let Some(flow) = summary {
                trace[OWN] = json!(flow);
            }
            // Every trace but the first flow's sender follows another.
            if index > 0 || summary.is_none() {
                text.push(b',');
            }
            text.extend(open(&trace, "events"));
            write_events(&mut text, flow.start_ms, &events);
            text.extend(b"\n]}");
        }
    }
    text.extend(b"]}\n");
    Ok(text)
}

/// The JSON of `object`, left open at the start of one more field: a list with the name `list`.
fn open(object: &Value, list: &str) -> Vec<u8> {
    let text = object.to_string();
    format!("{},\"{list}\":[\n", text.strip_suffix('}').unwrap_or(&text)).into_bytes()
}

fn write_events(text: &mut Vec<u8>, start_ms: f64, events: &[Event]) {
    let first = (start_ms, "connection_state_updated", json!({"new": "attempted"}));
    for (index, (ms, name, data)) in [&first].into_iter().chain(events).enumerate() {
        let comma = if index > 0 { ",\n" } else { "" };
        let time = ms.max(start_ms);
        // Writing to memory cannot fail.
        let _ = write!(text, r#"{comma}{{"time":{time:.3},"name":"quic:{name}","data":{data}}}"#);
    }
}

/// The events of the flow's sender.
fn sent(run: &Run, flow: &FlowSummary) -> Result<Vec<Event>> {
    const METRICS: &str = "recovery_metrics_updated";
    let rtt_key = if flow.kind == KindName::Ping { "latest_rtt" } else { "smoothed_rtt" };
    let Curves { cwnd, rtt_ms, .. } = run.curves(flow)?;
    let [ssthresh] = columns(&run.path, &flow.files.sender, ["ssthresh"])?;
    let mut events = Vec::new();
    let mut add = |key: &str, curve: &[(f64, f64)], value: &dyn Fn(f64) -> Value| {
        // A sample is kept if its value is new. So is the last, to show how long its value held.
        let is_kept = |&index: &usize| {
            index == 0 || index + 1 == curve.len() || curve[index - 1].1 != curve[index].1
        };
        let samples = (0..curve.len()).filter(is_kept).map(|index| curve[index]);
        events.extend(samples.map(|(t, it)| (t * 1e3, METRICS, json!({key: value(it)}))));
    };
    add(rtt_key, &rtt_ms, &|ms| ms.into());
    let Some(mss) = flow.mss else { return Ok(events) };
    let bytes = |segments: f64| Value::from((segments * f64::from(mss)).round() as u64);
    add("congestion_window", &cwnd, &bytes);
    add("ssthresh", &ssthresh, &bytes);

    let parameters = json!({"max_datagram_size": mss, "timer_granularity": 1});
    events.insert(0, (flow.start_ms, "recovery_parameters_set", parameters));
    let exit = flow.metrics.exit_reason.filter(|&reason| reason != ExitReason::None);
    for (index, mark) in flow.phases.iter().enumerate() {
        let mut state = json!({"new": state(mark.phase)});
        if let Some(reason) = exit
            && index + 1 == flow.phases.len()
        {
            state["trigger"] = word(json!(reason)).into();
        }
        events.push((mark.t_ms, METRICS, json!({"congestion_window": bytes(mark.cwnd.into())})));
        events.push((mark.t_ms, "congestion_state_updated", state));
    }
    Ok(events)
}

fn state(phase: Phase) -> String {
    if phase == Phase::Avoidance { "congestion_avoidance".into() } else { word(json!(phase)) }
}

/// The name of an enum's variant as qlog spells it, with underscores.
fn word(name: Value) -> String {
    name.as_str().unwrap_or_default().replace('-', "_")
}

/// The events of the flow's receiver. All of the flow's data is one stream.
fn received(run: &Run, flow: &FlowSummary) -> Result<Vec<Event>> {
    // The time of a transfer's last byte is known more exactly than from its samples.
    let end_ms = match flow.metrics.fct_ms {
        Some(ms) if flow.kind == KindName::Tcp => flow.start_ms + ms,
        _ => f64::MAX,
    };
    let mut events = Vec::new();
    let mut offset = 0;
    let [delivered] = columns(&run.path, &flow.files.receiver, ["bytes"])?;
    for (seconds, bytes) in delivered {
        let length = (bytes as u64).saturating_sub(offset);
        if length > 0 {
            let data = json!({
                "stream_id": 0,
                "offset": offset,
                "from": "transport",
                "to": "application",
                "raw": {"length": length},
            });
            events.push((end_ms.min(seconds * 1e3), "stream_data_moved", data));
            offset += length;
        }
    }
    if flow.metrics.fct_ms.is_some()
        && let Some((.., last)) = events.last_mut()
    {
        last["additional_info"] = "fin_set".into();
    }
    Ok(events)
}
