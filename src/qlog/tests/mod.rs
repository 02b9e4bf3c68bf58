//! Made-up logs whose figures can be worked out by hand.

mod stacks;

use std::io::Write;

use proptest::prelude::*;
use serde_json::{Value, json};

use super::file::read_within;
use super::source::QlogLimits;
use super::streams::{Chunk, Streams};
use super::{Log, LoggedConnection, VantagePoint, pair};
use crate::congestion::ExitReason;
use crate::results::Metrics;
use crate::units::{Moment, Span};

const fn at_ms(ms: u64) -> Moment {
    Moment::after_origin(Span::from_millis(ms))
}

fn read_with(bytes: &[u8], limits: QlogLimits) -> Result<Log, String> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes).unwrap();
    let path = file.path().display().to_string();
    read_within(file.path(), limits, &|| {}).map_err(|error| error.message().replace(&path, "log"))
}

fn read(text: &str) -> Result<Log, String> {
    read_with(text.as_bytes(), QlogLimits::USUAL)
}

fn sequence(trace: Value, events: &[Value]) -> String {
    let header = json!({"trace": trace});
    [&header].into_iter().chain(events).map(|record| format!("\x1e{record}\n")).collect()
}

fn connection(text: &str) -> LoggedConnection {
    pair(read(text).unwrap().traces).0.remove(0)
}

fn event(time: f64, name: &str, data: Value) -> Value {
    json!({"time": time, "name": name, "data": data})
}

fn packet(time: f64, name: &str, kind: &str, number: u64, frame: Value) -> Value {
    let header = json!({"packet_type": kind, "packet_number": number});
    event(time, name, json!({"header": header, "raw": {"length": 1250}, "frames": [frame]}))
}

fn data(time: f64, name: &str, number: u64, offset: u64) -> Value {
    let frame = json!({
        "frame_type": "stream", "stream_id": 0, "offset": offset, "length": 1000, "fin": offset == 2000,
    });
    packet(time, name, "1RTT", number, frame)
}

fn ack(time: f64, kind: &str, ranges: Value) -> Value {
    let frame = json!({"frame_type": "ack", "acked_ranges": ranges});
    packet(time, "transport:packet_received", kind, 0, frame)
}

fn metrics(time: f64, data: Value) -> Value {
    event(time, "recovery:metrics_updated", data)
}

/// quiche's count of lost packets.
fn total(time: f64, packets: u64) -> Value {
    metrics(time, json!({"cf_lost_packets": {"total": packets, "delta": packets}}))
}

/// Three packets, of which the second is sent again and then acknowledged twice.
fn upload() -> Vec<Value> {
    let sent = |time, number, offset| data(time, "transport:packet_sent", number, offset);
    vec![
        metrics(0.0, json!({"congestion_window": 12_500, "smoothed_rtt": 333})),
        sent(0.0, 0, 0),
        sent(0.0, 1, 1000),
        sent(0.0, 2, 2000),
        ack(20.0, "handshake", json!([[0, 2]])),
        ack(50.0, "1RTT", json!([[2], [0]])),
        metrics(50.0, json!({"congestion_window": 15_000, "smoothed_rtt": 50})),
        event(60.0, "recovery:packet_lost", json!({})),
        metrics(60.0, json!({"congestion_window": 7500, "ssthresh": 7500})),
        sent(60.0, 3, 1000),
        ack(110.0, "1RTT", json!([[2, 3], [0]])),
        ack(120.0, "1RTT", json!([[0, 3]])),
    ]
}

#[track_caller]
fn assert_is_upload(text: &str) {
    let connection = connection(text);
    let (delivered, sender) =
        (connection.delivered().unwrap(), connection.sender.as_ref().unwrap());
    assert_eq!(delivered.bytes.changes().last(), Some(&(at_ms(110), 3000)));
    assert_eq!(
        (delivered.bytes.at(at_ms(50)), delivered.in_order.at(at_ms(50))),
        (Some(2000), Some(1000))
    );
    assert!(connection.is_complete());
    assert_eq!(sender.rtt_us().changes(), [(at_ms(50), 50_000)]);
    let exit = sender.phases().pop().unwrap();
    assert_eq!((exit.at, exit.cwnd, exit.exit), (at_ms(60), 12, Some(ExitReason::Loss)));
    let mut m = Metrics::default();
    LoggedConnection::count(&[connection], &mut m);
    let counts = [m.sent, m.lost, m.retransmits, m.retransmitted_bytes];
    assert_eq!((counts, m.peak_cwnd), ([4, 1, 1, 1000].map(Some), Some(12)));
}

#[test]
fn every_schema_serialisation_and_time_format_gives_the_same_figures() {
    let formats =
        ["absolute", "relative", "delta", "relative_to_epoch", "relative_to_previous_event"];
    for format in formats {
        let (mut events, mut previous) = (upload(), -1.7e12);
        for event in &mut events {
            let time = event["time"].as_f64().unwrap();
            let is_delta = format == "delta" || format.ends_with("event");
            event["time"] = json!(if is_delta { time - previous } else { time + 1.7e12 });
            previous = time;
        }
        let common = json!({"time_format": format, "reference_time": 5000});
        for text in [
            sequence(json!({"common_fields": common}), &events),
            sequence(json!({"common_fields": common}), &events).replace('\x1e', ""),
            json!({"traces": [{"common_fields": common, "events": events}]}).to_string(),
            format!(
                "\u{feff}{:#}",
                json!({"traces": [{"events": events, "common_fields": common}]})
            ),
        ] {
            assert_is_upload(&text);
            let current = text.replace("recovery:metrics", "quic:recovery_metrics");
            assert_is_upload(&current.replace("transport:", "quic:").replace("recovery:", "quic:"));
        }
    }
    let old = sequence(json!({}), &upload());
    for (from, to) in [
        (r#""length":1000"#, r#""raw":{"length":1000}"#),
        (r#""length":1000"#, r#""raw":{"length":1004,"payload_length":1000}"#),
        (r#""offset":1000"#, r#""offset":"1000""#),
        ("congestion_window", "cwnd"),
    ] {
        assert_is_upload(&old.replace(from, to));
    }
}

#[test]
fn microseconds_are_honoured_wherever_the_trace_states_them() {
    let mut events = upload();
    for event in &mut events {
        event["time"] = json!(event["time"].as_f64().unwrap() * 1e3);
        if let Some(ms) = event["data"]["smoothed_rtt"].as_f64() {
            event["data"]["smoothed_rtt"] = json!(ms * 1e3);
        }
    }
    let units = |units: &str| json!({"configuration": {"time_units": units}});
    assert_is_upload(&sequence(units("us"), &events));
    assert_is_upload(&sequence(units("ms"), &upload()));
    let (events, late) =
        (json!(events), r#""configuration":{"time_units":"us"},"common_fields":{}"#);
    assert_is_upload(&format!(r#"{{"traces":[{{"events":{events},{late}}}]}}"#));
    assert!(read(&sequence(units("s"), &upload())).unwrap_err().contains("`time_units` must be"));
}

#[test]
fn the_time_of_an_ignored_event_counts_only_towards_the_next_delta() {
    for place in [0, 5] {
        let mut events = upload();
        events.insert(place, event(5000.0, "http:frame_parsed", json!({})));
        assert_is_upload(&sequence(json!({}), &events));
        let mut previous = 0.0;
        for event in &mut events {
            let time = event["time"].as_f64().unwrap();
            event["time"] = json!(time - std::mem::replace(&mut previous, time));
        }
        assert_is_upload(&sequence(json!({"common_fields": {"time_format": "delta"}}), &events));
    }
}

#[test]
fn a_step_back_is_large_by_its_size_and_the_length_of_the_log() {
    for (length, back, is_timed) in
        [(50.0, 9.0, true), (300.0, 20.0, false), (9e3, 90.0, true), (9e3, 110.0, false)]
    {
        let events = [0.0, length, length - back].map(|time| total(time, 0));
        assert_eq!(connection(&sequence(json!({}), &events)).is_timed(), is_timed, "{back}");
    }
}

#[test]
fn a_total_of_losses_counts_once_with_or_without_their_events() {
    let (mut instead, mut both) = (upload(), upload());
    instead[7] = total(60.0, 1);
    both.insert(7, total(60.0, 1));
    assert_is_upload(&sequence(json!({}), &instead));
    assert_is_upload(&sequence(json!({}), &both));
}

#[test]
fn a_files_name_gives_an_id_to_a_trace_that_has_none() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("server-AABBCCDDEEFF0011.sqlog");
    let own = json!({"common_fields": {"group_id": "0123456789abcdef"}});
    for (trace, id) in [(json!({}), "aabbccddeeff0011"), (own, "0123456789abcdef")] {
        std::fs::write(&path, sequence(trace, &upload())).unwrap();
        assert_eq!(super::read(&path, &|| {}).unwrap().traces[0].ids, [id]);
    }
}

#[test]
fn a_receivers_log_has_the_data_but_not_the_window_and_joins_its_senders() {
    let end = |role| json!({"vantage_point": {"type": role}, "common_fields": {"group_id": "AB"}});
    let got = |time, number, offset| data(time, "quic:packet_received", number, offset);
    let window = metrics(0.0, json!({"congestion_window": 99_000}));
    let events =
        [window, got(0.0, 0, 0), got(1.0, 2, 2000), got(60.0, 3, 1000), got(70.0, 1, 1000)];
    let (server, client) = (sequence(end("server"), &events), sequence(end("client"), &upload()));
    let alone = connection(&server);
    assert!(alone.sender.is_none() && alone.is_complete());
    assert_eq!(alone.sender_role(), Some(VantagePoint::Client));

    let traces = [&server, &client, &client].map(|text| read(text).unwrap().traces.remove(0));
    let (both, copies) = pair(traces.into());
    assert_eq!((both.len(), copies), (1, 1));
    assert_eq!(both[0].delivered().unwrap().bytes.changes().last(), Some(&(at_ms(60), 3000)));
    assert_eq!(both[0].sender.as_ref().unwrap().peak_cwnd(), Some(12));
    assert!(!connection(&sequence(end("server"), &events[..3])).is_complete());
}

#[test]
fn the_connections_of_one_trace_are_told_apart() {
    let twice = upload().into_iter().flat_map(|event| {
        ["a", "b"].map(|group| {
            let mut event = event.clone();
            event["group_id"] = group.into();
            event
        })
    });
    let (all, _) = pair(read(&sequence(json!({}), &Vec::from_iter(twice))).unwrap().traces);
    assert_eq!(
        Vec::from_iter(all.iter().map(|it| it.delivered().unwrap().bytes.total())),
        [3000; 2]
    );
}

#[test]
fn an_exit_has_a_reason_only_where_the_log_shows_one() {
    use ExitReason::{Delay, Ecn, Loss, Ssthresh, Unknown};
    let window = |time, segments: u64| metrics(time, json!({"congestion_window": segments * 1200}));
    let threshold = |time, segments: u64| metrics(time, json!({"ssthresh": segments * 1200}));
    let state = |new, trigger: &str| {
        event(90.0, "quic:congestion_state_updated", json!({"new": new, "trigger": trigger}))
    };
    let lost = |time| event(time, "quic:packet_lost", json!({}));
    let marked =
        packet(90.0, "quic:packet_received", "1RTT", 0, json!({"frame_type": "ack", "ce": 1}));
    let mut sent = data(0.0, "quic:packet_sent", 0, 0);
    sent["data"]["raw"]["length"] = 1200.into();
    let cut = || vec![window(90.0, 20), threshold(90.0, 20)];
    let later = |time, new: &str| event(time, "quic:congestion_state_updated", json!({"new": new}));
    let pause = || {
        vec![
            state("bbr_probe_rtt", ""),
            window(90.0, 4),
            later(95.0, "bbr_startup"),
            window(95.0, 60),
        ]
    };
    for (events, expected) in [
        (vec![window(90.0, 50)], Some((None, 10))),
        (vec![metrics(90.0, json!({"ssthresh": u64::MAX}))], Some((None, 10))),
        (vec![window(90.0, 30)], None),
        (vec![lost(70.0), threshold(90.0, 40)], Some((Some(Unknown), 40))),
        (vec![threshold(60.0, 50), window(90.0, 50)], Some((Some(Ssthresh), 50))),
        (vec![lost(90.0), window(90.0, 42), threshold(90.0, 42)], Some((Some(Loss), 42))),
        (cut(), Some((Some(Unknown), 40))),
        ([cut(), vec![lost(90.5)]].concat(), Some((Some(Loss), 40))),
        (vec![lost(90.0), window(90.0, 2), threshold(90.0, 20)], Some((Some(Loss), 40))),
        ([vec![marked], cut()].concat(), Some((Some(Ecn), 40))),
        ([cut(), vec![state("recovery", "ECN")]].concat(), Some((Some(Ecn), 40))),
        (vec![lost(90.0), state("Recovery", "")], Some((Some(Loss), 40))),
        (vec![state("congestion_avoidance", "delay")], Some((Some(Delay), 40))),
        (vec![state("bbr_drain", "")], Some((Some(Unknown), 40))),
        (vec![state("application_limited", "")], Some((None, 10))),
        ([cut(), vec![lost(90.0), state("cong_avoid", "")]].concat(), Some((Some(Loss), 40))),
        (vec![state("cong_avoid", ""), window(90.0, 30)], None),
        (
            vec![threshold(90.0, 40), state("ca", ""), window(95.0, 41), later(99.0, "recovery")],
            Some((Some(Unknown), 40)),
        ),
        (pause(), Some((None, 10))),
        ([pause(), vec![later(99.0, "bbr_drain")]].concat(), Some((Some(Unknown), 60))),
        (
            vec![state("probe_rtt", ""), window(95.0, 60), later(99.0, "probe_bw")],
            Some((Some(Unknown), 40)),
        ),
        ([cut(), vec![total(90.0, 2), state("recovery", "")]].concat(), Some((Some(Loss), 40))),
        ([cut(), vec![total(90.0, 0), state("recovery", "")]].concat(), Some((Some(Unknown), 40))),
    ] {
        let text = sequence(
            json!({}),
            &[vec![sent.clone(), window(0.0, 10), window(50.0, 40)], events].concat(),
        );
        let last = connection(&text).sender.unwrap().phases().pop();
        assert_eq!(last.map(|last| (last.exit, last.cwnd)), expected, "{text}");
    }
}

#[test]
fn a_sequence_can_be_cut_off_anywhere_in_its_last_record_but_a_document_cannot() {
    let whole = sequence(json!({}), &upload());
    for end in whole.rfind('\x1e').unwrap() + 2..whole.len() - 1 {
        assert!(read(&whole[..end]).unwrap().is_cut_off, "{end}");
        assert_is_upload(&whole[..end]);
    }
    assert!(!read(&whole).unwrap().is_cut_off);
    let document = json!({"traces": [{"events": upload()}]}).to_string();
    assert_eq!(read(&document[..100]).unwrap_err(), "log:1:100: the qlog ends too soon");
}

#[test]
fn a_bad_record_is_refused_with_its_line() {
    let deep = format!(r#"{{"time":1,"data":{}"#, "[".repeat(100_000));
    let sent = |frame| packet(1.0, "quic:packet_sent", "1RTT", 1, frame).to_string();
    for (record, why) in [
        (r#"{"time":1,"name":"quic:packet_lost"#.to_owned() + "\x1e{}", "control character"),
        (r#"{"name":"quic:packet_lost"}"#.into(), "no `time`"),
        (r#"{"time":1}"#.into(), "no `name`"),
        (r#"{"time":1e300,"name":"a:b"}"#.into(), "over a week"),
        (r#"{"time":1,"name":"a:b","time_format":"lunar"}"#.into(), "no `time_format`"),
        (r#"[1,"transport","packet_sent",{}]"#.into(), "no `event_fields`"),
        (metrics(1.0, json!({"congestion_window": -1})).to_string(), "`congestion_window` is not"),
        (metrics(1.0, json!({"smoothed_rtt": -1})).to_string(), "`smoothed_rtt` is"),
        (sent(json!({"frame_type": "stream", "stream_id": 0})), "no length"),
        (
            sent(json!({"frame_type": "stream", "stream_id": 0, "length": u64::MAX})),
            "`length` is not",
        ),
        (sent(json!({"frame_type": "ack", "acked_ranges": [[]]})), "range"),
        (deep, "recursion limit"),
        (format!(r#"{{"time":1,"name":"{}"}}"#, "a".repeat(2 << 20)), "a record has over"),
    ] {
        let error =
            read(&format!("{}\x1e{record}\n", sequence(json!({}), &upload()[..2]))).unwrap_err();
        assert!(error.starts_with("log:4:") && error.contains(why), "{error}");
    }
    let document =
        json!({"traces": [{"events": [metrics(0.0, json!({})), metrics(1e12, json!({}))]}]});
    assert!(read(&document.to_string()).unwrap_err().contains("over a week"));
    assert_eq!(read("{}").unwrap_err(), "log holds no qlog events");
}

#[test]
fn the_limits_hold_also_for_a_packed_file() {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packer.write_all(sequence(json!({}), &upload()).as_bytes()).unwrap();
    let (packed, usual) = (packer.finish().unwrap(), QlogLimits::USUAL);
    assert_eq!(read_with(&packed, usual).unwrap().traces.len(), 1);
    for (limits, why) in [
        (QlogLimits { file_bytes: 1000, ..usual }, "over 1000 bytes"),
        (QlogLimits { events: 15, ..usual }, "over 15 events"),
        (QlogLimits { kept_bytes: 500, ..usual }, "over 500 bytes of memory"),
        (QlogLimits { connections: 0, ..usual }, "over 0 connections"),
    ] {
        assert!(read_with(&packed, limits).unwrap_err().contains(why), "{why}");
    }
}

proptest! {
    #[test]
    fn each_byte_counts_once(chunks in prop::collection::vec((0..60u64, 0..12u64), 0..30)) {
        let (mut streams, mut seen) = (Streams::default(), [false; 80]);
        for (offset, length) in chunks {
            let places = &mut seen[offset as usize..][..length as usize];
            let known = places.iter().filter(|&&it| it).count() as u64;
            places.fill(true);
            let chunk = Chunk { stream: 0, offset, length, fin: false };
            prop_assert_eq!(streams.add(Moment::ORIGIN, chunk), known);
            prop_assert_eq!(streams.bytes.total(), seen.iter().filter(|&&it| it).count() as u64);
            prop_assert_eq!(streams.in_order.total(), seen.iter().take_while(|&&it| it).count() as u64);
        }
    }
}
