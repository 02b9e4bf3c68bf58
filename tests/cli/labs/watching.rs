//! The counters of `status`, `capture` and `top`.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use crate::support::process::{NOBODY, Signal, signal};
use crate::support::{Sandbox, expect_code, text, vm};

fn lab(settings: &str) -> Sandbox {
    let sandbox = Sandbox::new();
    let links = format!("[{{name: wire, between: [a, b], {settings}}}]");
    sandbox.write("lab.yaml", format!("{{hosts: [a, b], links: {links}}}"));
    sandbox
}

#[test]
fn status_counts_alike_on_both_engines_and_across_a_move() {
    if vm::ran_in_guest(vm::IDEAL, &["ping"]) {
        return;
    }
    for engine in ["auto", "userspace"] {
        let sandbox = lab("forward: {rate: 4mbit, queue: 5p}, reverse: {loss: 100%}");
        sandbox.ok(&["up", "lab.yaml", "--engine", engine]);
        // Of 20 full frames at once, one is sent and five wait.
        let burst = ["exec", "a", "ping", "-4c20", "-l20", "-s1472", "-W0.2", "b"];
        let counts = || {
            sandbox.fails(1, &burst);
            let link = sandbox.json(&["status", "--json"])[0]["links"][0].take();
            let forward =
                ["packets", "bytes", "drops", "queue_packets"].map(|it| &link["forward"][it]);
            let reverse = ["packets", "lost"].map(|it| &link["reverse"][it]);
            serde_json::json!([link["engine"], forward, reverse]).to_string()
        };
        let first = if engine == "auto" { "kernel" } else { engine };
        assert_eq!(counts(), format!(r#"["{first}",[6,9084,14,0],[0,6]]"#));
        sandbox.ok(&["link", "wire", "forward.rate=3mbit"]);
        assert_eq!(counts(), r#"["userspace",[12,18168,28,0],[0,12]]"#);
    }
}

/// Returns once the capture has begun.
fn start(mut command: Command) -> Child {
    let mut capture = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let mut line = String::new();
    BufReader::new(capture.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
    assert_eq!(line, "capturing `wire` at eth0 of a\n");
    capture
}

/// One field of each frame that passes `filter`.
fn tshark(sandbox: &Sandbox, file: &str, filter: &str, field: &str) -> Vec<u32> {
    let mut tshark = Command::new("tshark");
    tshark.args(["-otcp.check_checksum:true", "-Tfields", "-Y", filter, "-e", field, "-r"]);
    let output = tshark.arg(sandbox.path(file)).output().expect("this test needs tshark");
    text(&expect_code(output, 0).stdout).lines().map(|line| line.parse().unwrap()).collect()
}

#[test]
fn tshark_reads_what_an_ordinary_user_captures_on_either_engine() {
    for (engine, settings) in [("kernel", "mtu: 1500"), ("userspace", "delay: 1ms")] {
        let sandbox = lab(settings);
        let user = |args: &[&str]| sandbox.command_as(NOBODY, args);
        let run = |code, args: &[&str]| expect_code(user(args).output().unwrap(), code);
        run(0, &["up", "lab.yaml", "--engine", engine]);
        assert!(text(&run(2, &["capture", "wir"]).stderr).contains("did you mean `wire`"));
        let [to_file, counted, to_the_end] = [&["-w", "file.pcap"][..], &["-c3"], &[]]
            .map(|options| start(user(&[&["capture", "wire"], options].concat())));
        run(0, &["exec", "a", "ping", "-4c2", "-i0.01", "b"]);
        signal(to_file.id(), Signal::SIGINT);
        expect_code(to_file.wait_with_output().unwrap(), 0);
        let counted = expect_code(counted.wait_with_output().unwrap(), 0).stdout;
        run(0, &["down"]);
        let whole = expect_code(to_the_end.wait_with_output().unwrap(), 0).stdout;
        assert_eq!(tshark(&sandbox, "file.pcap", "icmp", "icmp.type"), [8, 0, 8, 0]);
        // A file has a header, and then a header and a frame for each ping.
        assert_eq!([counted.len(), whole.len()], [3, 4].map(|pings| 24 + pings * (16 + 98)));
    }
}

#[test]
fn a_capture_has_the_segments_of_offload_batches_with_their_checksums() {
    let sandbox = lab("rate: 50mbit, delay: 1ms, queue: 500p");
    sandbox.ok(&["up", "lab.yaml", "--engine", "userspace"]);
    let capture = start(sandbox.command(&["capture", "wire", "-w", "tcp.pcap"]));
    super::iperf(&sandbox, "a", "b", &["-n1M"]);
    sandbox.ok(&["down"]);
    expect_code(capture.wait_with_output().unwrap(), 0);
    let length_if_sound = tshark(&sandbox, "tcp.pcap", "tcp.checksum.status == 1", "tcp.len");
    assert!(length_if_sound.iter().sum::<u32>() > 500_000);
    assert_eq!(length_if_sound.iter().max(), Some(&1448));
}
