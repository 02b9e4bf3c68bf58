//! Made-up logs in the shapes that particular stacks give theirs.

use std::path::Path;

use super::*;

fn counts(connection: LoggedConnection) -> Metrics {
    let mut metrics = Metrics::default();
    LoggedConnection::count(&[connection], &mut metrics);
    metrics
}

/// The time in milliseconds, the window and the reason.
fn exit(text: &str) -> (u64, u32, Option<ExitReason>) {
    let last = connection(text).sender.unwrap().phases().pop().unwrap();
    (last.at.since_origin().as_millis(), last.cwnd, last.exit)
}

fn state(time: f64, name: &str) -> Value {
    event(time, "quic:congestion_state_updated", json!({"new": name}))
}

#[test]
fn quiches_unnamed_exit_is_not_moved_by_a_later_recovery() {
    let window = |time, segments: u64| metrics(time, json!({"congestion_window": segments * 1200}));
    let events = [
        metrics(0.0, json!({"congestion_window": 12_000, "ssthresh": u64::MAX})),
        state(0.0, "slow_start"),
        window(100.0, 100),
        state(100.0, "conservative_slow_start"),
        metrics(800.0, json!({"congestion_window": 600_000, "ssthresh": 600_000})),
        window(5900.0, 750),
        total(6000.0, 1),
        metrics(6000.0, json!({"congestion_window": 630_000, "ssthresh": 630_000})),
        state(6000.0, "recovery"),
    ];
    for end in 5..=events.len() {
        let text = sequence(json!({}), &events[..end]);
        assert_eq!(exit(&text), (800, 500, Some(ExitReason::Unknown)), "{end}");
    }
}

/// One end of a download over 40.3 ms, with one probe for a larger MTU. `ms` is the length of a
/// millisecond in the unit of its RTTs.
fn quinn(is_server: bool, ms: f64, ids: [&str; 2]) -> Vec<Value> {
    let packet = |time, kind, length: Option<u64>| {
        let name = if length.is_some() { "quic:packet_sent" } else { "quic:packet_received" };
        let header = json!({"packet_type": kind, "packet_number": 0, "length": length});
        event(time, name, json!({"header": header}))
    };
    let update = |time, window: u64, rtt: f64| {
        let rtt = rtt * ms;
        metrics(time, json!({"congestion_window": window, "smoothed_rtt": rtt, "min_rtt": rtt}))
    };
    let mut events = vec![packet(0.1, "initial", Some(1200)), update(0.1, 12_000, 333.0)];
    if is_server {
        events.insert(0, packet(0.0, "initial", None));
    }
    events.push(packet(40.4, "initial", None));
    let handshake = events.len();
    events.extend([update(40.4, 14_520, 40.3), packet(41.0, "1RTT", Some(1500))]);
    events.extend((0..20).map(|_| packet(42.0, "1RTT", is_server.then_some(1452))));
    events.push(packet(83.0, "1RTT", (!is_server).then_some(40)));
    events.push(update(83.0, 232_320, 41.0));
    for (place, event) in events.iter_mut().enumerate() {
        event["group_id"] = ids[usize::from(place >= handshake)].into();
    }
    events
}

#[test]
fn quinns_rtts_are_in_seconds_or_milliseconds_and_its_sizes_are_in_the_header() {
    for (ms, is_remarked) in [(1e-3, true), (1.0, false)] {
        let server = connection(&sequence(json!({}), &quinn(true, ms, ["a", "a"])));
        assert_eq!(server.remarks().iter().any(|it| it.contains("as seconds")), is_remarked);
        let sender = server.sender.unwrap();
        assert_eq!(Vec::from_iter(sender.rtt_us().values()), [40_300, 41_000]);
        assert_eq!((sender.min_rtt_us, sender.peak_cwnd()), (Some(40_300), Some(160)));
    }
}

#[test]
fn a_quinn_client_is_one_receiver_although_its_group_changes() {
    let (one, other) = (quinn(false, 1.0, ["a", "b"]), quinn(false, 1.0, ["c", "d"]));
    let events = [&one[..2], &other[..2], &one[2..5], &other[2..], &one[5..]].concat();
    let (all, _) = pair(read(&sequence(json!({}), &events)).unwrap().traces);
    assert!(
        all.iter().all(|it| it.sender.is_none() && it.sender_role() == Some(VantagePoint::Server))
    );
    let ids = all.into_iter().map(|it| it.receiver.unwrap().ids);
    assert_eq!(Vec::from_iter(ids), [["a", "b"], ["c", "d"]]);
}

#[test]
fn mvfst_counts_losses_in_one_event_and_has_its_own_names() {
    let fin = json!({"frame_type": "stream", "stream_id": "0", "offset": 1000, "fin": true});
    let marked = json!({"frame_type": "ack_ecn", "acked_ranges": [[0, 1]], "ecn_ce": 1});
    let events = [
        metrics(0.0, json!({"congestion_window": 12_500})),
        state(0.0, "Hystart"),
        data(0.0, "quic:packet_sent", 0, 0),
        packet(0.0, "quic:packet_sent", "1RTT", 1, fin),
        event(1.0, "quic:congestion_state_updated", json!({"app_limited": "app limited"})),
        packet(40.0, "quic:packet_received", "1RTT", 0, marked),
        event(90.0, "quic:packet_lost", json!({"lost_packets": 7})),
    ];
    let with = |last: Value| sequence(json!({}), &[&events[..6], &[last]].concat());
    assert_eq!(exit(&with(state(40.0, "Recovery"))), (40, 10, Some(ExitReason::Ecn)));
    assert_eq!(exit(&with(state(40.0, "Steady"))), (40, 10, Some(ExitReason::Unknown)));
    let whole = connection(&sequence(json!({}), &events));
    assert!(whole.is_complete());
    assert_eq!(counts(whole).lost, Some(7));
}

#[test]
fn events_may_be_lists_wherever_the_trace_names_their_fields() {
    let listed = |event: &Value| {
        let (category, name) = event["name"].as_str().unwrap().split_once(':').unwrap();
        json!([event["time"].to_string(), category.to_uppercase(), name, "default", event["data"]])
    };
    let events = Value::from_iter(upload().iter().map(listed).chain([json!([])]));
    let fields = json!(["relative_time", "CATEGORY", "event_type", "trigger", "data"]);
    assert_is_upload(&json!({"traces": [{"event_fields": fields, "events": events}]}).to_string());
    assert_is_upload(&json!({"traces": [{"events": events, "event_fields": fields}]}).to_string());
    for (fields, why) in [(json!([]), "no `event_fields`"), (json!(["time"]), "has 5 items")] {
        let text = json!({"traces": [{"events": events, "event_fields": fields}]}).to_string();
        assert!(read(&text).unwrap_err().contains(why), "{why}");
    }
}

#[test]
fn an_older_mvfst_has_its_window_with_its_state() {
    let update = |time, window: u64, state, cause| {
        let data = json!({"current_cwnd": window, "state": state, "congestion_event": cause});
        json!([time, "metric_update", "congestion_metric_update", data])
    };
    let trace = json!({
        "events": [
            update("0", 12_000, "Hystart", "cubic init"),
            update("40000", 24_000, "Hystart", "congestion packet ack"),
            ["40000", "recovery", "metric_update", {"smoothed_rtt": 39_000}],
            ["80000", "loss", "packets_lost", {"lost_packets": 3}],
            update("80000", 16_800, "Recovery", "cubic loss"),
        ],
        "event_fields": ["relative_time", "category", "event", "data"],
        "configuration": {"time_units": "us"},
    });
    let text = json!({"traces": [trace]}).to_string();
    assert_eq!(exit(&text), (80, 20, Some(ExitReason::Loss)));
    assert_eq!(connection(&text).sender.unwrap().rtt_us().last(), Some(39_000));
    assert_eq!(counts(connection(&text)).lost, Some(3));
}

#[test]
fn picoquic_numbers_its_states_and_logs_packets_before_they_are_sealed() {
    let log = |path: u64, last_window: u64| {
        let frame = json!({"frame_type": "stream", "id": 4, "offset": 0, "length": 1400});
        let sent = json!({"header": {"packet_size": 1424, "packet_number": 0}, "frames": [frame]});
        let trace = json!({
            "event_fields": ["relative_time", "path_id", "category", "event", "data"],
            "configuration": {"time_units": "us"},
            "events": [
                [0, path, "transport", "packet_sent", sent],
                [0, 0, "recovery", "metrics_updated", {"cwnd": 144_000}],
                [0, 0, "transport", "datagram_sent", {"byte_length": 1440}],
                [50_000, 0, "recovery", "packet_lost", {}],
                [50_000, 0, "recovery", "congestion_state_updated", {"old": "0", "new": "1"}],
                [50_000, 0, "recovery", "metrics_updated", {"cwnd": last_window}],
            ],
        });
        json!({"traces": [trace]}).to_string()
    };
    assert_eq!(exit(&log(0, 72_000)), (50, 100, Some(ExitReason::Loss)));
    assert_eq!(exit(&log(0, 144_000)), (50, 100, Some(ExitReason::Unknown)));
    assert!(read(&log(1, 72_000)).unwrap_err().contains("several paths"));
}

#[test]
fn quic_go_is_idle_once_its_data_is_acknowledged() {
    let events = [
        data(0.0, "transport:packet_sent", 0, 0),
        metrics(0.0, json!({"bytes_in_flight": 1250})),
        ack(50.0, "1RTT", json!([[0]])),
        data(900.0, "transport:packet_sent", 1, 1000),
    ];
    let sender = connection(&sequence(json!({}), &events)).sender.unwrap();
    assert_eq!([20, 500, 910].map(|ms| sender.has_unacked(at_ms(ms))), [true, false, true]);
}

#[test]
fn a_logs_ending_may_be_in_any_case() {
    for name in ["Run.QLOG", "Run.sQlog", "Run.SQLOG.GZ"] {
        assert_eq!(crate::qlog::stem(Path::new(name)).as_deref(), Some("Run"));
    }
}
