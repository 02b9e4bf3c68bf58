//! What the real iperf3 and `ss` print about a transfer over a known path.

use super::{assert_within, largest};
use crate::support::Sandbox;
use crate::support::results::{flow, number};
use crate::support::vm::{experiment, valid_runs};

#[test]
fn the_reports_of_iperf3_and_ss_give_the_flows_metrics_and_a_path_that_replays() {
    for (link, cause) in [
        ("rate: 7mbit, delay: 20ms, queue: 60p", "full-link"),
        ("rate: 100mbit, delay: 20ms, forward: {loss: 0.5%}", "loss"),
    ] {
        let watch = "while sleep 0.2; do date +%s.%N; ss -tin; done";
        let flows = format!(
            "duration: 20s\nvariants: {{stock: {{profile: stock}}}}\nflows:\n\
             - {{name: server, kind: command, from: b, run: iperf3 -s, background: true}}\n\
             - {{name: watch, kind: command, from: a, run: '{watch}', background: true}}\n\
             - {{name: client, kind: command, from: a, to: b, run: iperf3 -c b -t 8 -J, wait_for: 5201}}"
        );
        let sandbox = Sandbox::new();
        let (folder, summary) = valid_runs(&sandbox, &experiment(link, &flows)).remove(0);
        let own = flow(&summary, "client");
        for name in ["client.output.txt", "watch.output.txt"] {
            let file = folder.join(name).display().to_string();
            let read = largest(&sandbox, &file);
            println!("{link}, {name}:\n{own}\n{read}");
            assert_within(&read["goodput_mbps"], number(own, "goodput_mbps"), 0.05);
            assert_within(&read["retransmits"], number(own, "retransmits"), 0.15);
            assert_within(&read["rtt_p50_ms"], number(own, "rtt_p50_ms"), 0.15);
            assert_eq!(read["cause"], cause);
            let fit = sandbox.json(&["fit", &file, "--json"]);
            assert_eq!(fit["explains"], true, "{fit}");
        }
    }
}
