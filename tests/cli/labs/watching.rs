//! The counters of `status`, `capture` and `top`.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

use crate::support::process::{NOBODY, Signal, eventually, signal};
use crate::support::{BINARY, Sandbox, expect_code, text, vm};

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

/// A terminal of the test's own, with a shell in it.
struct Terminal<'a>(&'a Sandbox);

impl Terminal<'_> {
    fn tmux(&self, args: &[&str]) -> String {
        let mut tmux = Command::new("tmux");
        tmux.args(["-f/dev/null", "-S"]).arg(self.0.path("tmux")).args(args);
        let output = tmux.env("TESTBED_STATE_DIR", self.0.path("state")).output();
        text(&output.expect("this test needs tmux").stdout)
    }

    /// Waits for a line whose words pass `test`.
    #[track_caller]
    fn shows(&self, what: &str, test: impl Fn(&[&str]) -> bool) -> String {
        let mut screen = String::new();
        eventually(what, || {
            screen = self.tmux(&["capture-pane", "-p"]);
            screen.lines().any(|line| test(&Vec::from_iter(line.split_whitespace())))
        });
        println!("{screen}");
        screen
    }
}

impl Drop for Terminal<'_> {
    fn drop(&mut self) {
        self.tmux(&["kill-server"]);
    }
}

#[test]
fn top_shows_links_and_connections_in_a_terminal_and_leaves_it_as_it_was() {
    let sandbox = lab("rate: 4mbit, delay: 10ms, queue: 10p");
    sandbox.ok(&["up", "lab.yaml"]);
    assert!(sandbox.fails(2, &["top"]).contains("status --json"));
    assert!(sandbox.fails(2, &["top", "--lab=other"]).contains("no lab named"));
    let terminal = Terminal(&sandbox);
    let script = "for n in 1 2; do \"$0\" top; echo exit $n $?; stty -a; read _; done";
    terminal.tmux(&["new-session", "-d", "-x80", "-y24", "sh", "-c", script, BINARY]);
    terminal.shows("the link is idle", |row| row == ["wire", "a>b", "0.00", "0", "0", "0", "0"]);

    sandbox.ok(&["exec", "b", "iperf3", "-s", "-1", "-D"]);
    let client = "until iperf3 -c b -t60; do sleep 0.1; done >/dev/null 2>&1 &";
    sandbox.ok(&["exec", "a", "sh", "-c", client]);
    let within = |cell: &str, least, most| cell.parse().is_ok_and(|n: f64| least <= n && n <= most);
    terminal.shows("the link is full", |row| {
        matches!(row, ["wire", "a>b", mbps, queue, drops, ..]
            if within(mbps, 3.8, 4.2) && within(queue, 1.0, 10.0) && *drops != "0")
    });
    terminal.shows("the connection fills it", |row| {
        matches!(row, [_, "b:5201", "cubic", mbps, cwnd, _, rtt, _]
            if within(mbps, 3.4, 4.2) && within(cwnd, 7.0, 25.0) && within(rtt, 23.0, 70.0))
    });
    terminal.tmux(&["resize-window", "-x60", "-y11"]);
    terminal.shows("rows are left out", |row| matches!(row, ["and", _, "more"]));
    terminal.tmux(&["resize-window", "-x80", "-y24", ";", "send-keys", "q"]);
    let screen = terminal.shows("lines are edited again", |row| row.contains(&"icanon"));
    assert!(screen.contains("exit 1 0") && !screen.contains("Mbit/s"), "{screen}");

    terminal.tmux(&["send-keys", "Enter"]);
    terminal.shows("it runs again", |row| row.contains(&"Direction"));
    sandbox.ok(&["down"]);
    let screen = terminal.shows("it ends with the lab", |row| row == ["exit", "2", "0"]);
    assert!(screen.contains("lab lab is down"), "{screen}");
}
