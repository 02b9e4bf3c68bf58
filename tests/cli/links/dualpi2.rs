//! The model of `dualpi2` beside Linux's `sch_dualpi2`.

use super::{ENGINES, Paths, Run, agree};
use crate::support::{Sandbox, vm};

const LINK: &str = "rate: 40mbit, delay: 10ms, queue: 1000p";
/// Both queues throw dice, so each figure is the mean of this many paths.
const COPIES: usize = 3;
/// Below tbf, a packet can wait unseen for the frame that tbf holds, the one that is being sent, and
/// tbf's slack of 0.2 ms. A frame takes 0.3 ms.
const HIDDEN_MS: f64 = 0.8;

fn mean(value: impl Fn(usize) -> f64) -> f64 {
    (0..COPIES).map(value).sum::<f64>() / COPIES as f64
}

#[test]
fn the_model_agrees_with_linuxs_qdisc() {
    let mut paths = Paths::default();
    let classic = format!("{LINK}, aqm: dualpi2");
    let scalable = format!("{LINK}, aqm: {{dualpi2: {{any_ect: true}}}}");
    for n in 0..COPIES {
        paths.case(&format!("drop{n}"), &[&classic], "cc: reno, ecn: false, ssthresh: 70");
        paths.case(&format!("mark{n}"), &[&classic], "cc: reno, ssthresh: 70");
        paths.case(&format!("l4s{n}"), &[&scalable], "cc: dctcp, pacing: true");
        paths.case(&format!("flood{n}"), &[&classic], "kind: udp, rate: 50mbit");
        // The classic flow goes the same way from a host of its own, which does not ask for ECN.
        paths.case(&format!("both{n}"), &["delay: 0", &scalable], "cc: dctcp, pacing: true");
        paths.flows += &format!(
            "  - {{name: rival{n}, from: both{n}-r1, to: both{n}-b, cc: reno, ecn: false, ssthresh: 35}}\n"
        );
    }
    let sandbox = Sandbox::new();
    sandbox.write("x.yaml", paths.yaml("10s"));
    let runs = ENGINES.map(|engine| {
        let run = Run::new(&sandbox, engine, &[vm::IDEAL, "--kernel", &vm::newest_kernel()]);
        run.assert_valid();
        run
    });
    for (flow, metric, tolerance) in [
        ("drop", "goodput_mbps", 1.0),
        ("drop", "rtt_p50_ms", 2.0),
        ("mark", "goodput_mbps", 1.0),
        ("mark", "rtt_p50_ms", 2.0),
        ("l4s", "goodput_mbps", 2.0),
        ("l4s", "rtt_p50_ms", HIDDEN_MS),
        ("flood", "goodput_mbps", 0.1),
        ("both", "goodput_mbps", 4.0),
        ("both", "rtt_p50_ms", HIDDEN_MS),
        ("rival", "goodput_mbps", 4.0),
        ("rival", "rtt_p50_ms", 2.0),
    ] {
        let get = |run: &Run| mean(|n| run.get(&format!("{flow}{n}"), metric));
        agree(&runs, &format!("{flow} {metric}"), tolerance, get);
    }
    for (path, count) in
        [("drop", "drops"), ("mark", "marks"), ("l4s", "marks"), ("flood", "drops")]
    {
        let get = |run: &Run| mean(|n| run.queue(&format!("{path}{n}"), count));
        assert!(get(&runs[0]) > 0.0);
        agree(&runs, &format!("{path} {count}"), 0.3 * get(&runs[0]), get);
    }
}

#[test]
fn a_kernel_without_the_qdisc_says_which_has_it() {
    let sandbox = Sandbox::new();
    let link = format!("{LINK}, aqm: dualpi2");
    sandbox.write("x.yaml", Paths::default().case("x", &[&link], "size: 1kB").yaml("1s"));
    let error = sandbox.fails(3, &["run", "x.yaml", vm::IDEAL, "--engine=kernel"]);
    assert!(error.contains("sch_dualpi2") && error.contains("6.17"), "{error}");
}
