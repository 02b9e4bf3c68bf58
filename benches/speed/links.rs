//! How fast and how exact the userspace engine is.

use serde_json::json;

use crate::bench::Target::{AtLeast, AtMost};
use crate::bench::{Bench, field, median, pair, show};

/// Three namespaces inside a fourth, joined by plain veths with tbf and no offloads.
const CEILING: &str = "unshare --net --mount --pid --fork --mount-proc sh -ec '
    mount -t tmpfs tmpfs /run
    for node in a r b; do ip netns add $node; ip -n $node link set lo up; done
    ip netns exec r sysctl -qw net.ipv4.ip_forward=1
    net=0
    for host in a b; do
        net=$((net + 1))
        ip -n r link add to-$host type veth peer name eth0 netns $host
        ip -n r address add 198.18.$net.1/24 dev to-$host
        ip -n $host address add 198.18.$net.2/24 dev eth0
        ip -n r link set to-$host up
        ip -n $host link set eth0 up
        ip -n $host route add default via 198.18.$net.1 congctl cubic
        ip netns exec r ethtool -K to-$host tx off tso off gso off gro off >/dev/null
        ip netns exec $host ethtool -K eth0 tx off tso off gso off gro off >/dev/null
        tc -n r qdisc add dev to-$host root tbf rate 20gbit burst 1mb latency 4ms
    done
    ip netns exec b iperf3 --server --one-off --daemon; sleep 0.5
    ip netns exec a iperf3 --client 198.18.2.2 --omit 1 --time 4 --json'";

pub fn throughput(bench: &Bench) {
    bench.write("path.yaml", pair(json!({"rate": "20gbit", "delay": "2ms"})));
    let lab = "$TESTBED up path.yaml --engine userspace >/dev/null
        $TESTBED exec b -- iperf3 --server --one-off --daemon; sleep 0.5
        $TESTBED exec a -- iperf3 --client b --omit 1 --time 4 --json; $TESTBED down";
    let gbps = |script: &str| {
        bench.json(script)["end"]["sum_received"]["bits_per_second"].as_f64().expect("a rate") / 1e9
    };
    let trials: Vec<(f64, f64)> = (0..3).map(|_| (gbps(lab), gbps(CEILING))).collect();
    let (ours, ceiling) = (median(trials.iter().map(|t| t.0)), median(trials.iter().map(|t| t.1)));
    show(
        "one TCP flow: userspace engine / plain veth",
        ours / ceiling,
        AtLeast(0.6),
        &format!("{ours:.2}, {ceiling:.2} Gbit/s"),
    );
}

pub fn excess_rtt(bench: &Bench) {
    let flow = json!({"kind": "ping", "from": "a", "to": "b", "interval": "20ms", "count": 250});
    let experiment = json!({"topology": pair(json!({"delay": "2ms"})), "flows": [flow]});
    let (_, records) = bench.run(&experiment, "--engine userspace");
    let excess = |name| median(field(&records, name)) - 4.0;
    show(
        "idle 4 ms path: median excess RTT, ms",
        excess("rtt_p50_ms"),
        AtMost(0.2),
        &format!("p95 {:.3}", excess("rtt_p95_ms")),
    );
}

pub fn rate_error(bench: &Bench) {
    /// Of a full UDP packet, and of its frame.
    const PAYLOAD_SHARE: f64 = 1472.0 / 1514.0;
    for mbps in [0.1, 1.0, 10.0, 100.0, 1000.0] {
        let topology = pair(json!({"rate": format!("{mbps}mbit"), "delay": "10ms"}));
        let flow = json!({"kind": "udp", "from": "a", "to": "b", "rate": format!("{:.2}mbit", 1.1 * mbps)});
        let experiment = json!({"topology": topology, "duration": "5s", "flows": [flow]});
        let (_, records) = bench.run(&experiment, "--engine userspace");
        let error = 100.0 * (median(field(&records, "goodput_mbps")) / PAYLOAD_SHARE / mbps - 1.0);
        show(&format!("rate error at {mbps} Mbit/s, %"), error.abs(), AtMost(1.0), "");
    }
}
