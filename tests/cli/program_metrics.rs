//! The metrics of programs that do not send as a built-in flow does.

use serde_json::Value;

use crate::support::results::{flow, number};
use crate::support::vm::{experiment, valid_runs};
use crate::support::{Sandbox, assert_near};

const LINK: &str = "rate: 10mbit, delay: 20ms";
/// The payload that the link carries, in Mbit/s.
const CAPACITY: f64 = 10.0 * 1448.0 / 1514.0;

/// Answers `GET /BYTES/SECONDS` with that many bytes, after that long. It reads all else to its end.
const SERVER: &str = r#"
use IO::Socket::INET;
$listener = IO::Socket::INET->new(LocalPort => 8000, Listen => 9);
while ($peer = $listener->accept) {
    next if fork;
    ($bytes, $seconds) = <$peer> =~ m{^GET /(\d+)/(\d+)};
    while (<$peer>) { last if $bytes && /^\r$/ }
    sleep $seconds;
    print $peer "HTTP/1.0 200 OK\r\nContent-Length: $bytes\r\n\r\n" . 'x' x $bytes if $bytes;
    exit;
} continue { close $peer }
"#;

/// Runs `client` against the server, and returns its flow in each run.
fn clients(sandbox: &Sandbox, link: &str, client: &str, rest: &str) -> Vec<Value> {
    sandbox.write("server.pl", SERVER);
    let rest = format!(
        "flows:
  - {{name: server, kind: command, from: b, run: perl server.pl, background: true}}
  - {{name: client, kind: command, from: a, to: b, wait_for: 8000, run: '{client}'}}
{rest}"
    );
    let runs = valid_runs(sandbox, &experiment(link, &rest));
    runs.iter().map(|(_, summary)| flow(summary, "client").clone()).collect()
}

/// The same for a client in Perl. Its `script` writes to `$peer`, which sends each write at once.
fn perl_clients(link: &str, script: &str, rest: &str) -> Vec<Value> {
    const CONNECT: &str = "use IO::Socket::INET;
        $peer = IO::Socket::INET->new('b:8000');
        setsockopt($peer, 6, 1, 1);  # TCP_NODELAY";
    let sandbox = Sandbox::new();
    sandbox.write("client.pl", format!("{CONNECT}\n{script}"));
    clients(&sandbox, link, "perl client.pl", rest)
}

#[test]
fn small_messages_in_the_warm_up_take_nothing_from_what_follows() {
    let script = "
        for (1..500) { print $peer 'x' x 49 . \"\\n\"; select(undef, undef, undef, 0.002) }
        sleep 1;
        print $peer 'y' x 2000000;
        shutdown($peer, 1);
        <$peer>";
    let client = perl_clients(LINK, script, "duration: 6s\nwarm_up: 1500ms").remove(0);
    assert_eq!(client["after_warm_up"]["bytes"], 2_000_000);
    assert!(number(&client, "time_to_90_ms") > 2000.0, "{client}");
}

#[test]
fn small_messages_that_come_out_of_order_do_not_fill_the_path() {
    let script = "
        print $peer 'x' x 2896;
        for (1..600) { print $peer 'x' x 50; select(undef, undef, undef, 0.005) }";
    let link = "rate: 1mbit, delay: 40ms, forward: {loss: 3%}";
    for client in perl_clients(link, script, "duration: 6s\nrepetitions: 3") {
        assert!(client["retransmits"] != 0 && client["time_to_90_ms"].is_null(), "{client}");
    }
}

#[test]
fn the_path_is_filled_by_the_connection_that_is_answered_first() {
    let both = "curl -4sZ --parallel-immediate -o /dev/null -o /dev/null \
                b:8000/1000000/2 b:8000/1000000/0";
    let [both, one] = [both, "curl -4s -o /dev/null b:8000/1000000/0"]
        .map(|curl| clients(&Sandbox::new(), LINK, curl, "duration: 6s").remove(0));
    for metric in ["time_to_90_ms", "exit_ms"] {
        assert_near(number(&both, metric), number(&one, metric), 10.0);
    }
}

#[test]
fn a_servers_time_to_answer_is_left_out_after_a_lost_syn_too() {
    let link = format!("{LINK}, forward: {{drop: [{{packet: syn}}]}}");
    let curl = "curl -4s -o /dev/null b:8000/400000/$WAIT";
    let runs = clients(&Sandbox::new(), &link, curl, "duration: 6s\nsweep: {env.WAIT: ['0', '2']}");
    let [prompt, late] = [0, 1].map(|run| number(&runs[run], "goodput_mbps"));
    assert!(prompt < CAPACITY / 3.0);
    assert_near(late, prompt, 0.05 * prompt);
}

#[test]
fn a_program_that_was_cut_off_is_not_better_for_resending_less() {
    let sandbox = Sandbox::new();
    let rest = "duration: 3s\nrepetitions: 5\ncolumns: [retransmits]
variants: {quick: {cc: bbr}, slow: {cc: vegas}}";
    clients(&sandbox, &format!("{LINK}, loss: 1%"), "curl -4s -o /dev/null b:8000/2500000/0", rest);
    let report = sandbox.json(&["report", "out", "--format=json"])["experiments"][0].take();
    let mut estimates = report["estimates"].as_array().unwrap().iter();
    let slow = estimates.find(|it| it["flow"] == "client" && it["variant"] == "slow").unwrap();
    assert!(number(slow, "change_percent") < -50.0, "{slow}");
    assert!(slow["unfinished"] == 5 && slow["verdict"] == "unclear", "{slow}");
}

#[test]
fn the_bdp_is_counted_in_the_programs_own_segments() {
    let rest = "duration: 3s
flows:
  - {name: server, kind: command, from: b, run: iperf3 -4 -s, background: true}
  - {name: client, kind: command, from: a, to: b, wait_for: 5201, run: iperf3 -4 -c b -t 1 -M 500}";
    let runs = valid_runs(&Sandbox::new(), &experiment(LINK, rest));
    // The path holds 50,000 bytes, and a frame has 54 bytes of headers beside those 500.
    assert_near(number(flow(&runs[0].1, "client"), "bdp_segments"), 50_000.0 / 554.0, 0.01);
}
