//! Programs behind a NAT, whose two ends see different addresses.

use crate::support::results::{flow, number};
use crate::support::vm::valid_runs;
use crate::support::{Sandbox, assert_near, repository};

/// Downloads 300 kB, or with `udp` sends a hundred datagrams of 1,000 bytes. With no peer, it is the server.
const PROGRAM: &str = "import socket, sys, time
protocol, *peer = sys.argv[1:]
s = socket.socket(type=socket.SOCK_DGRAM if protocol == 'udp' else socket.SOCK_STREAM)
if not peer:
    s.bind(('', 80))
    if protocol == 'udp':
        while True:
            print(s.recvfrom(2000)[1], flush=True)
    s.listen()
    while True:
        client, address = s.accept()
        print(address, flush=True)
        client.sendall(bytes(300000))
        client.close()
s.connect((peer[0], int(peer[1])))
if protocol == 'udp':
    for _ in range(100):
        s.send(bytes(1000))
        time.sleep(0.002)
else:
    while s.recv(65536):
        pass
";

const SOURCE: &str =
    "chain c { type nat hook postrouting priority 100; oifname eth1 masquerade random; }";
const DESTINATION: &str =
    "chain c { type nat hook prerouting priority -100; th dport 8080 dnat to 10.2.0.2:80; }";

fn measure(
    protocol: &str,
    rules: &str,
    peer: &str,
    first_link: &str,
) -> (serde_json::Value, String) {
    let sandbox = Sandbox::new();
    sandbox.write("program.py", PROGRAM);
    sandbox.write(
        "rules",
        format!(
            "table ip nat {{\n{}\n}}\n",
            rules.replace("th dport", &format!("{protocol} dport"))
        ),
    );
    let file = format!(
        "topology:
  hosts: [a, b]
  routers: [r]
  links:
    - {{between: [a, r], delay: 1ms, addresses: {{a: 10.1.0.2/24, r: 10.1.0.1/24}}, {first_link}}}
    - {{between: [r, b], rate: 10mbit, delay: 10ms, addresses: {{b: 10.2.0.2/24, r: 10.2.0.1/24}}}}
flows:
  - {{name: nat, kind: command, from: r, setup: nft -f rules}}
  - {{name: server, kind: command, from: b, run: /usr/bin/python3 -S program.py {protocol}, background: true}}
  - {{name: client, kind: command, from: a, to: b, wait_for: 80, run: /usr/bin/python3 -S program.py {protocol} {peer}}}"
    );
    let (folder, summary) = valid_runs(&sandbox, &file).remove(0);
    assert_eq!(summary["warnings"], serde_json::json!([]));
    assert!(
        flow(&summary, "nat")["bytes"].is_null() && flow(&summary, "server")["bytes"].is_null()
    );
    (
        flow(&summary, "client").clone(),
        std::fs::read_to_string(folder.join("server.output.txt")).unwrap(),
    )
}

#[test]
fn a_download_is_measured_as_without_the_nat() {
    let both = format!("{SOURCE}\n{}", DESTINATION.replace("chain c", "chain d"));
    for first_link in ["", "reverse: {drop: {packet: syn-ack, count: 2}}"] {
        let (plain, _) = measure("tcp", "", "10.2.0.2 80", first_link);
        for (rules, peer, seen) in [
            (SOURCE, "10.2.0.2 80", "10.2.0.1"),
            (DESTINATION, "10.1.0.1 8080", "10.1.0.2"),
            (&both, "192.0.2.9 8080", "10.2.0.1"),
        ] {
            let (client, server_saw) = measure("tcp", rules, peer, first_link);
            assert!(server_saw.contains(seen), "{server_saw}");
            for field in ["bytes", "to", "cc", "retransmits", "base_rtt_ms"] {
                assert_eq!(client[field], plain[field], "{field} with {rules}");
            }
            assert_near(number(&client, "goodput_mbps"), number(&plain, "goodput_mbps"), 0.2);
        }
        assert_eq!(plain["bytes"], 300_000);
    }
}

#[test]
fn each_datagram_counts_once_even_if_the_first_is_lost() {
    for (rules, peer) in
        [(SOURCE, "10.2.0.2 80"), (DESTINATION, "10.1.0.1 8080"), (DESTINATION, "192.0.2.9 8080")]
    {
        let (client, server_saw) = measure("udp", rules, peer, "forward: {drop: {packet: any}}");
        assert_eq!(
            (number(&client, "bytes"), server_saw.lines().count()),
            (99_000.0, 99),
            "{rules}"
        );
    }
}

#[test]
fn the_example_agrees_with_iperf3() {
    let example = std::fs::read_to_string(repository("examples/nat.yaml")).unwrap();
    let example =
        example.replace("repetitions: 5\nspread: 1%", "").replace("--time 5", "--time 2 --json");
    for (folder, summary) in valid_runs(&Sandbox::new(), &example) {
        let own: serde_json::Value =
            serde_json::from_slice(&std::fs::read(folder.join("upload.output.txt")).unwrap())
                .unwrap();
        let received = number(&own["end"]["sum_received"], "bytes");
        assert_near(number(flow(&summary, "upload"), "bytes") / received, 1.0, 0.03);
    }
}
