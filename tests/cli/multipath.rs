//! Programs that use Multipath TCP.

use serde_json::Value;

use crate::support::results::{flow, number, series};
use crate::support::vm::valid_runs;
use crate::support::{Sandbox, assert_near, repository};

fn example() -> String {
    let text = std::fs::read_to_string(repository("examples/mptcp.yaml")).unwrap();
    text.replace("repetitions: 5\nspread: 1%", "").replace("  tcp: {env: {WRAPPER: env}}\n", "")
}

#[test]
fn a_byte_that_is_sent_on_two_paths_counts_once() {
    const PROGRAM: &str = "import socket, sys
s = socket.socket(proto=socket.IPPROTO_MPTCP)
if sys.argv[1:]:
    s.connect(('server', 5201))
    s.sendall(bytes(3000000))
    s.shutdown(socket.SHUT_WR)
    s.recv(1)
    print(open('/proc/net/netstat').read())
else:
    s.bind(('', 5201))
    s.listen()
    client = s.accept()[0]
    while client.recv(65536):
        pass
";
    let sandbox = Sandbox::new();
    sandbox.write("p.py", PROGRAM);
    // What is held up on the first link is sent again on the second, and then arrives on both.
    let outage = "events: [{at: 1s, link: wifi, set: {state: down}}, {at: 2s, link: wifi, set: {state: up}}]";
    let file = example()
        .replace("$WRAPPER iperf3 -4 --server", "/usr/bin/python3 -S p.py")
        .replace("$WRAPPER iperf3 -4 --client server --time 10", "/usr/bin/python3 -S p.py send");
    let (folder, summary) = valid_runs(&sandbox, &format!("{file}{outage}")).remove(0);

    let counters = std::fs::read_to_string(folder.join("upload.output.txt")).unwrap();
    let mut lines =
        counters.lines().filter(|line| line.starts_with("MPTcpExt")).map(|line| line.split(' '));
    let mut pairs = lines.next().unwrap().zip(lines.next().unwrap());
    assert_ne!(pairs.find(|(name, _)| *name == "MPTCPRetrans").unwrap().1, "0");

    let upload = flow(&summary, "upload");
    assert_eq!(upload["bytes"], 3_000_000);
    assert_eq!(series(&folder.join("upload.receiver.csv"), "bytes").last().unwrap().1, 3e6);
    assert!(number(upload, "goodput_mbps") > 5.0 && upload["time_to_90_ms"].is_null(), "{upload}");
}

#[test]
fn the_example_agrees_with_iperf3_on_stock_and_on_tuned_hosts() {
    for (profile, mbps, warnings) in [("stock", 9.0, 0), ("tuned", 4.7, 1)] {
        let file = example()
            .replace("profile: stock", &format!("profile: {profile}"))
            .replace("--time 10", "--time 10 --json");
        let sandbox = Sandbox::new();
        let (folder, summary) = valid_runs(&sandbox, &file).remove(0);
        let own: Value =
            serde_json::from_slice(&std::fs::read(folder.join("upload.output.txt")).unwrap())
                .unwrap();
        let theirs = number(&own["end"]["sum_received"], "bits_per_second") / 1e6;
        assert_near(number(flow(&summary, "upload"), "goodput_mbps") / theirs, 1.0, 0.03);
        assert_near(theirs, mbps, 0.5);
        assert_eq!(
            summary["warnings"].as_array().unwrap().len(),
            warnings,
            "{}",
            summary["warnings"]
        );
    }
}
