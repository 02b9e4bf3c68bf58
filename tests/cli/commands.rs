//! Users' own programs: their settings, and what is measured of them.

use std::path::Path;

use serde_json::{Value, json};

use crate::support::process::NOBODY;
use crate::support::results::{flow, number, runs, series, summary};
use crate::support::{Sandbox, assert_near, expect_code, text, vm};

const LINK: &str = "rate: 10mbit, delay: 20ms";
const SERVER: &str = "{name: server, kind: command, from: b, run: iperf3 -s, background: true}";

fn output(folder: &Path, flow: &str) -> String {
    text(&std::fs::read(folder.join(format!("{flow}.output.txt"))).unwrap())
}

#[test]
fn iperf3_agrees_with_a_built_in_flow() {
    let experiment = format!(
        "topology:
  hosts: [a, b, c, d]
  links: [{{between: [a, b], {LINK}}}, {{between: [c, d], {LINK}}}]
flows:
  - {SERVER}
  - {{name: client, kind: command, from: a, to: b, wait_for: 5201, run: iperf3 -c b -n 8000000 -J}}
  - {{name: built-in, from: c, to: d, size: 8MB}}
variants: {{a: {{cc: cubic}}, b: {{slow_start: hystart++}}}}"
    );
    let sandbox = Sandbox::new();
    for ((folder, run), name) in
        vm::valid_runs(&sandbox, &experiment).iter().zip(["cubic", "hystart_pp_"])
    {
        let (theirs, ours) = (flow(run, "client"), flow(run, "built-in"));
        for (metric, tolerance) in [("goodput_mbps", 0.02), ("exit_cwnd", 0.05)] {
            assert_near(number(theirs, metric) / number(ours, metric), 1.0, tolerance);
        }
        assert_near(number(theirs, "exit_ms"), number(ours, "exit_ms"), 10.0);
        for field in ["cc", "slow_start", "exit_reason", "mss", "base_rtt_ms", "bdp_segments"] {
            assert_eq!(theirs[field], ours[field], "{field}");
        }
        let own: Value = serde_json::from_str(&output(folder, "client")).unwrap();
        assert!(own["end"]["sender_tcp_congestion"].as_str().unwrap().starts_with(name), "{own}");
        assert_eq!((&run["warnings"], &flow(run, "server")["bytes"]), (&json!([]), &Value::Null));
    }
}

#[test]
fn the_direction_and_the_connections_that_carried_the_data_count() {
    let flows = format!(
        "flows:
  - {SERVER}
  - {{name: client, kind: command, from: a, to: b, wait_for: 5201, cc: reno, initial_window: 20, run: x}}
sweep:
  client.run:
    - iperf3 -c b -R -P 3 -t 1
    - iperf3 -c b -t 1 -P 40
    - iperf3 -c b -6 -t 1 -C cubic
    - iperf3 -c b -u -b 4M -l 4000 -n 800000"
    );
    let sandbox = Sandbox::new();
    let link = format!("{LINK}, reverse: {{rate: 5mbit}}");
    let runs = vm::valid_runs(&sandbox, &vm::experiment(&link, &flows));
    let with = |option: &str| {
        let found = runs.iter().find(|(_, run)| run["point"].to_string().contains(option));
        found.map(|(folder, run)| (folder, run, flow(run, "client"))).unwrap()
    };

    let (folder, _, parallel) = with("-R");
    assert_eq!((&parallel["cc"], number(parallel, "rate_mbps")), (&json!("reno"), 5.0));
    assert_eq!(parallel["phases"][0]["cwnd"], 20);
    assert_near(number(parallel, "goodput_mbps"), 4.2, 0.55);
    let numbers = series(&folder.join("client.parallel.csv"), "connection");
    assert_eq!(numbers.iter().map(|it| it.1).reduce(f64::max), Some(3.0));

    // Opening these takes longer than the test itself, and is no part of it.
    let (_, _, many) = with("-P 40");
    assert!(number(many, "goodput_mbps") > 6.0, "{many}");

    let (_, run, own_choice) = with("-C");
    assert_eq!((&own_choice["cc"], &own_choice["mss"]), (&json!("cubic"), &json!(1428)));
    assert_eq!(run["warning_kinds"], json!(["other-algorithm"]));

    // Each datagram is in three fragments, and four bytes come first as a greeting.
    let (_, run, udp) = with("-u");
    assert_eq!(run["warning_kinds"], json!(["not-tcp"]));
    assert_eq!((number(udp, "bytes"), &udp["cc"]), (800_004.0, &Value::Null));
    assert_near(number(udp, "goodput_mbps"), 3.8, 0.2);
}

/// Its clients write and exit at once, and its server takes whatever comes.
const SOCKETS: &str = "
import socket, sys
if len(sys.argv) == 1:
    server = socket.create_server(('', 80))
    while True:
        with server.accept()[0] as client:
            while client.recv(1 << 16): pass
for size in sys.argv[1:]:
    with socket.create_connection(('b', 80)) as client: client.sendall(bytes(int(size)))
";

#[test]
fn no_byte_is_lost_between_samples_or_after_the_program_and_each_command_gets_its_own() {
    let flows = "sample_interval: 40ms
flows:
  - {name: server, kind: command, from: b, run: python3 -S sockets.py, background: true}
  - {name: brief, kind: command, from: a, wait_for: 'b:80', run: python3 -S sockets.py 1 200 3000}
  - {name: one, kind: command, from: a, start: 200ms, run: python3 -S sockets.py 2000000}
  - {name: two, kind: command, from: a, start: 201ms, run: python3 -S sockets.py 1000000}
  - {name: ours, from: a, to: b, size: 7kB, start: 100ms}";
    let sandbox = Sandbox::new();
    sandbox.write("sockets.py", SOCKETS);
    let (_, run) =
        vm::valid_runs(&sandbox, &vm::experiment("rate: 50mbit, delay: 1ms", flows)).remove(0);
    let bytes = ["brief", "one", "two", "ours"].map(|name| number(flow(&run, name), "bytes"));
    assert_eq!(bytes, [3201.0, 2e6, 1e6, 7000.0], "{run}");
}

#[test]
fn an_ordinary_user_measures_a_program_on_the_real_clock() {
    let flows = "flows:
  - {name: server, kind: command, from: b, run: python3 -S sockets.py, background: true}
  - {name: client, kind: command, from: a, wait_for: 'b:80', run: python3 -S sockets.py 300000}
variants: {reno: {cc: reno}}";
    let sandbox = Sandbox::new();
    sandbox.write("sockets.py", SOCKETS);
    sandbox.write("run.yaml", vm::experiment(LINK, flows));
    let mut command =
        sandbox.command_as(NOBODY, &["run", "run.yaml", "--out=out", "--allow-invalid"]);
    expect_code(command.env("PATH", "/usr/bin:/bin").output().unwrap(), 0);
    let client = vm::flows(&sandbox, "out").remove(1);
    assert_eq!((&client["cc"], number(&client, "bytes")), (&json!("reno"), 300_000.0), "{client}");
}

#[test]
fn a_command_knows_its_run_and_its_numbers_become_columns() {
    let rest = r#"repetitions: 2
flows:
  - name: tool
    kind: command
    from: a
    run: 'echo $TESTBED_VARIANT $TESTBED_POINT; echo "{\"stalls\": $STALLS}" > $TESTBED_METRICS'
variants: {few: {env: {STALLS: 2}}, many: {env: {STALLS: 7.5}}}
sweep: {wire.delay: [3ms]}
expect: [{metric: own.stalls, variant: many, above: 3 x few}]"#;
    let sandbox = Sandbox::new();
    let (folder, _) = vm::valid_runs(&sandbox, &vm::experiment(LINK, rest)).remove(0);
    assert_eq!(output(&folder, "tool"), "few wire.delay=3ms\n");
    let table = sandbox.ok(&["report", "out"]);
    assert!(table.contains("stalls") && table.contains("7.50 ±0.00"), "{table}");
    assert!(vm::flows(&sandbox, "out").iter().any(|record| record["own.stalls"] == 7.5));
}

#[test]
fn bad_numbers_and_a_server_that_never_listens_spoil_the_run() {
    let rest = "duration: 100ms
flows:
  - {name: bad, kind: command, from: a, run: 'echo 3 > $TESTBED_METRICS'}
  - {name: lonely, kind: command, from: a, wait_for: 'b:80', run: 'true'}";
    let sandbox = Sandbox::new();
    sandbox.write("run.yaml", vm::experiment(LINK, rest));
    sandbox.fails(1, &["run", "run.yaml", "--out=out", vm::IDEAL]);
    let run = summary(&runs(&sandbox.path("out"))[0]);
    assert_eq!(run["warning_kinds"], json!(["bad-numbers", "never-listened"]));
}

#[test]
fn keys_that_no_program_can_have_are_refused_unless_they_are_for_another_flow() {
    let sandbox = Sandbox::new();
    let write = |variant: &str, other: &str| {
        let flows =
            format!("flows: [{{name: tool, kind: command, from: a, run: 'true'}}, {other}]");
        sandbox.write(
            "run.yaml",
            vm::experiment(LINK, &format!("variants: {{v: {variant}}}\n{flows}")),
        );
    };
    for (variant, other, words) in [
        ("{stack: userspace}", "", ["run.yaml:3:23", "`tool`"]),
        ("{pacing: true}", "{from: a, to: b, variant: false}", ["run.yaml:3:24", "--fq-rate"]),
        ("{cc: bbr}", "{kind: command, from: a, run: x, variant: false}", ["run.yaml:4:", "share"]),
        ("{}", "{kind: command, from: a, run: x, wait_for: 80}", ["run.yaml:4:", "NODE:PORT"]),
    ] {
        write(variant, other);
        let error = sandbox.fails(2, &["check", "run.yaml"]);
        assert!(words.iter().all(|word| error.contains(word)), "{error}");
    }
    write("{stack: userspace}", "{from: a, to: b}");
    sandbox.ok(&["check", "run.yaml"]);
}
