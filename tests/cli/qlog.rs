//! The logs of QUIC stacks: in a run, in a report, and as an export.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::support::results::{flow, number, series};
use crate::support::{Sandbox, assert_near, repository, skip, vm};

fn logs(run: &Path) -> Vec<PathBuf> {
    let files = |folder| fs::read_dir(run.join(folder)).unwrap().map(|entry| entry.unwrap().path());
    ["server.logs", "download.logs"].into_iter().flat_map(files).collect()
}

/// The numbers that follow `key` in a log.
fn values(log: &str, key: &str) -> impl Iterator<Item = f64> {
    let key = format!("\"{key}\":");
    let all = log.split(&key).skip(1).map(|rest| rest.split([',', '}']).next().unwrap());
    Vec::from_iter(all.map(|number| number.trim().parse().unwrap())).into_iter()
}

/// The example with a smaller download and queue, and only one variant of ngtcp2.
fn example() -> Option<String> {
    if !Path::new("/usr/sbin/gtlsserver").exists() || !Path::new("/usr/bin/gtlsclient").exists() {
        skip("ngtcp2-client and ngtcp2-server are not installed");
        return None;
    }
    let text = fs::read_to_string(repository("examples/ngtcp2.yaml")).unwrap();
    let text = text.replace("10000000", "1000000").replace("queue: 1bdp", "queue: 20p");
    Some(text.replace("repetitions: 5", "repetitions: 1").replace("  ngtcp2-reno:", "  #"))
}

#[test]
fn ngtcp2_stands_in_one_table_with_linux() {
    let (sandbox, Some(example)) = (Sandbox::new(), example()) else { return };
    let runs = vm::valid_runs(&sandbox, &example);
    let (folder, run) = &runs[1];
    let quic = flow(run, "download");
    assert_eq!((&run["warnings"], &quic["exit_reason"]), (&json!([]), &json!("loss")));
    // HTTP/3 adds 5 bytes to each 16 KiB of the body, and its headers and settings.
    assert_near(number(quic, "bytes") - (1_000_000.0 + 62.0 * 5.0), 50.0, 50.0);
    // The command's running time is measured without any log.
    assert_near(number(quic, "goodput_mbps") * number(quic, "fct_ms") / 8e3, 1.0, 0.02);
    assert_eq!(quic["lost"], quic["queue_drops"]);
    assert!(number(quic, "retransmits") >= number(quic, "lost"));
    assert_near(number(quic, "rtt_min_ms"), 50.0, 1.0);

    let texts = logs(folder).into_iter().map(|path| fs::read_to_string(path).unwrap());
    let server = texts.into_iter().find(|text| text.contains(r#""type":"server""#)).unwrap();
    let peak = values(&server, "congestion_window").fold(0.0, f64::max);
    assert_near(number(quic, "peak_cwnd"), peak / number(quic, "mss"), 0.5);
    // The sender learns of the queue's first drop about a round trip later.
    let drops = series(&folder.join("bottleneck.forward.queue.csv"), "drops");
    let dropped = drops.iter().find(|&&(_, drops)| drops > 0.0).unwrap().0;
    assert_near(number(quic, "start_ms") + number(quic, "exit_ms") - dropped, 60.0, 15.0);

    let table = sandbox.ok(&["report", "out", "--out=page"]);
    assert!(
        table.contains("exit is inferred")
            && number(flow(&runs[0].1, "download"), "peak_cwnd") > 10.0
    );
    let figure = fs::read_to_string(sandbox.path("page/figures/download-cwnd.svg")).unwrap();
    assert!(figure.contains("linux-cubic") && figure.contains("ngtcp2-cubic"));

    sandbox.ok(&["export", "out", "--format=qlog"]);
    assert_eq!(vm::flows(&sandbox, "qlog"), vm::flows(&sandbox, "out"));
    sandbox.ok(&["report", "qlog", "--out=again"]);
    assert!(sandbox.path("again/figures/download-goodput.svg").exists());

    // The same logs give the same without their run.
    let paths = logs(folder);
    let paths = Vec::from_iter(paths.iter().map(|path| path.to_str().unwrap()));
    let alone = sandbox.json(&[&["export"], &paths[..]].concat());
    assert_eq!(alone.as_array().unwrap().len(), 1);
    for metric in ["bytes", "retransmits", "lost", "exit_reason", "exit_cwnd", "peak_cwnd"] {
        assert_eq!(alone[0][metric], quic[metric], "{metric}");
    }
    assert_near(number(&alone[0], "goodput_mbps") / number(quic, "goodput_mbps"), 1.0, 0.002);
}

#[test]
fn a_bad_log_costs_a_warning_and_not_the_run() {
    let (sandbox, Some(example)) = (Sandbox::new(), example()) else { return };
    let spoil =
        r#"https://server/1000000; for log in "$QLOGDIR"/*.sqlog; do echo '[' >> "$log"; done"#;
    let example = example.replace("exec gtlsclient", "gtlsclient").replace("  linux-cubic:", "  #");
    let example = example.replace(r#""$QUIC_CC" --qlog-dir "$QLOGDIR""#, r#""$QUIC_CC""#);
    let (_, run) =
        vm::valid_runs(&sandbox, &example.replace("https://server/1000000", spoil)).remove(0);
    assert_eq!(run["warning_kinds"], json!(["bad-log"]));
    let download = flow(&run, "download");
    assert!(number(download, "bytes") > 1_020_000.0 && download["peak_cwnd"].is_null());
}

#[test]
fn a_log_that_no_flow_can_use_costs_a_warning() {
    let (sandbox, Some(example)) = (Sandbox::new(), example()) else { return };
    let copy = |name: &str, times: &[u32]| {
        let text = download("packet_sent", times).replace('\n', " ");
        format!(r#"; echo '{text}' > "$QLOGDIR/{name}.sqlog""#)
    };
    let url = "https://server/1000000";
    let more = [url.into(), copy("foreign", &[10]), copy("stray", &[5000, 20])].concat();
    let example = example.replace("exec gtlsclient", "gtlsclient").replace("  linux-cubic:", "  #");
    let (_, run) = vm::valid_runs(&sandbox, &example.replace(url, &more)).remove(0);
    assert_eq!(run["warning_kinds"], json!(["bad-log", "unused-log"]));
    let warnings = run["warnings"].to_string();
    assert!(
        warnings.contains("foreign.sqlog matches no") && warnings.contains("stray.sqlog go far")
    );
    assert_eq!(flow(&run, "download")["exit_reason"], "loss");
}

/// The log of the end that sent or received 1000 bytes at each of these times. It has no ID.
fn download(name: &str, times: &[u32]) -> String {
    let first = if name == "packet_sent" { "packet_received" } else { "packet_sent" };
    let mut text =
        format!("{{\"trace\":{{}}}}\n{}\n", json!({"time": 0, "name": format!("quic:{first}")}));
    for (place, time) in times.iter().enumerate() {
        let frame = json!({
            "frame_type": "stream", "stream_id": 0, "offset": place * 1000, "length": 1000,
            "fin": place + 1 == times.len(),
        });
        let event =
            json!({"time": time, "name": format!("quic:{name}"), "data": {"frames": [frame]}});
        text.push_str(&format!("{event}\n"));
    }
    text
}

#[test]
fn two_ends_are_joined_by_the_id_in_their_names() {
    let sandbox = Sandbox::new();
    sandbox.write("neqo/server-aabbccddeeff0011.sqlog", download("packet_sent", &[10, 20]));
    sandbox.write("neqo/client-aabbccddeeff0011.sqlog", download("packet_received", &[50, 60]));
    let flows = vm::flows(&sandbox, "neqo");
    assert_eq!(flows.len(), 1);
    assert_eq!((number(&flows[0], "sent"), number(&flows[0], "fct_ms")), (2.0, 60.0));
}

#[test]
fn times_that_go_far_backwards_are_withheld() {
    let sandbox = Sandbox::new();
    sandbox.write("stray.sqlog", download("packet_received", &[50, 5000, 60]));
    let read = &vm::flows(&sandbox, "stray.sqlog")[0];
    assert_eq!(read["bytes"], 3000);
    assert!(read["fct_ms"].is_null() && read["goodput_mbps"].is_null());
    assert!(sandbox.ok(&["report", "stray.sqlog", "--out=page"]).contains("far backwards"));
}

#[test]
fn an_export_reads_back_with_the_same_figures() {
    let flows = "duration: 3s
flows:
  - {name: main, from: a, to: b, size: 1MB, start: 100ms}
  - {name: web, kind: request, from: a, to: b, size: 20kB, count: 2, start: 2s}
  - {name: probe, kind: ping, from: a, to: b, count: 5}
variants:
  linux: {cc: cubic}
  user: {stack: userspace, slow_start: hystart++}
  quic: {stack: quic, slow_start: hystart++}";
    let sandbox = Sandbox::new();
    vm::valid_runs(&sandbox, &vm::experiment("rate: 10mbit, delay: 20ms, queue: 20p", flows));
    sandbox.ok(&["export", "out", "--format=qlog"]);
    let stored = vm::flows(&sandbox, "out");
    assert_eq!(vm::flows(&sandbox, "qlog"), stored);
    sandbox.ok(&["report", "qlog", "--out=page"]);
    for figure in ["main-cwnd", "main-goodput", "probe-rtt"] {
        assert!(sandbox.path(&format!("page/figures/{figure}.svg")).exists(), "{figure}");
    }

    // Another program knows only the schema's own events.
    for main in stored.iter().filter(|record| record["flow"] == "main") {
        let path = sandbox.path(&format!("qlog/pair-{}-1.qlog", main["variant"].as_str().unwrap()));
        let mut file: Value = serde_json::from_slice(&fs::read(path).unwrap()).unwrap();
        assert_eq!(file["file_schema"], "urn:ietf:params:qlog:file:contained");
        file["testbed"].take();
        sandbox.write("plain.qlog", file.to_string());
        let read = &vm::flows(&sandbox, "plain.qlog")[0];
        for metric in ["bytes", "exit_reason", "exit_cwnd", "peak_cwnd"] {
            assert_eq!(read[metric], main[metric], "{metric}");
        }
        for (metric, share) in
            [("goodput_mbps", 1e-5), ("fct_ms", 1e-5), ("exit_ms", 1e-4), ("rtt_p50_ms", 0.02)]
        {
            assert_near(number(read, metric) / number(main, metric), 1.0, share);
        }
    }
}

/// aioquic 1.9.3 wrote it, as the server of a download of 30,000 bytes.
#[test]
fn aioquics_log_is_read_and_a_damaged_copy_is_refused_with_its_place() {
    let (sandbox, path) = (Sandbox::new(), repository("tests/fixtures/aioquic-server.qlog"));
    let (text, read) = (fs::read_to_string(&path).unwrap(), &vm::flows(&sandbox, &path)[0]);
    assert_eq!((&read["variant"], &read["bytes"]), (&json!("aioquic-server"), &json!(30_000)));
    let peak = values(&text, "congestion_window").fold(0.0, f64::max);
    assert_near(number(read, "peak_cwnd"), peak / 1200.0, 0.5);
    assert!(sandbox.ok(&["report", &path]).contains("acknowledged"));

    sandbox.write("short.qlog", &text[..1000]);
    assert!(
        sandbox.fails(2, &["report", "short.qlog"]).contains("short.qlog:1:1000: the qlog ends")
    );
}

#[test]
fn a_sequence_that_was_cut_off_is_read_with_a_note() {
    let sandbox = Sandbox::new();
    let event =
        r#"{"time":0,"name":"recovery:metrics_updated","data":{"congestion_window":12000}}"#;
    sandbox.write(
        "killed.sqlog",
        format!("\x1e{{\"trace\":{{}}}}\n\x1e{event}\n\x1e{}", &event[..20]),
    );
    assert!(sandbox.ok(&["report", "killed.sqlog"]).contains("killed.sqlog ends within a record"));
    assert_eq!(vm::flows(&sandbox, "killed.sqlog")[0]["peak_cwnd"], 10);
}

#[test]
fn a_log_is_known_by_its_ending_in_any_case_or_by_its_content() {
    let sandbox = Sandbox::new();
    let log = r#"{"qlog_version": "draft-00", "traces": [{"configuration": {"time_units": "us"},
        "event_fields": ["relative_time", "category", "event", "data"],
        "events": [[0, "recovery", "metrics_updated", {"cwnd": 12000}],
                   [20000, "recovery", "metrics_updated", {"cwnd": 24000}]]}]}"#;
    for (file, path) in [("logs/Server.QLOG", "logs"), ("Server.json", "Server.json")] {
        sandbox.write(file, log);
        let read = &vm::flows(&sandbox, path)[0];
        assert_eq!((&read["variant"], &read["peak_cwnd"]), (&json!("Server"), &json!(20)));
    }
}
