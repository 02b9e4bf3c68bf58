//! Stock and tuned hosts, and what `limited_by` names.

use serde_json::Value;

use crate::support::results::{flow, number, runs, series};
use crate::support::vm::{IDEAL, experiment, newest_kernel, valid_runs};
use crate::support::{Sandbox, assert_near};

const STACKS: &str = "variants: {kernel: {}, userspace: {stack: userspace}, quic: {stack: quic}}";

/// The flow `main` of each run, which must be valid, with the variant's name added.
fn main_flows(experiment: &str) -> Vec<Value> {
    let main = |(_, summary): (_, Value)| {
        let mut main = flow(&summary, "main").clone();
        main["variant"] = summary["variant"].clone();
        main
    };
    valid_runs(&Sandbox::new(), experiment).into_iter().map(main).collect()
}

#[test]
fn a_stock_node_has_its_kernels_own_settings_and_a_tuned_neighbour_has_not() {
    let show = "cd /proc/sys/net/ipv4; cat tcp_rmem tcp_wmem tcp_notsent_lowat tcp_no_metrics_save";
    let file = format!(
        "topology: {{hosts: [{{name: a, profile: stock}}, b], links: [{{between: [a, b], rate: 1mbit}}]}}\n\
         flows: [{{name: a, kind: command, from: a, run: '{show}'}}, \
                 {{name: b, kind: command, from: b, run: '{show}'}}]"
    );
    // From net/ipv4/tcp.c and Documentation/networking/ip-sysctl.rst.
    for (kernel, most) in [("debian:6.12".to_owned(), "6291456"), (newest_kernel(), "33554432")] {
        let sandbox = Sandbox::new();
        sandbox.write("e.yaml", &file);
        sandbox.ok(&["run", "e.yaml", IDEAL, "--kernel", &kernel, "--out=out"]);
        let run = runs(&sandbox.path("out")).remove(0);
        let words = |name: &str| {
            let text = std::fs::read_to_string(run.join(format!("{name}.output.txt"))).unwrap();
            Vec::from_iter(text.split_whitespace().map(str::to_owned))
        };
        assert_eq!(
            words("a"),
            ["4096", "131072", most, "4096", "16384", "4194304", "4294967295", "0"]
        );
        assert_eq!(words("b")[1], words("b")[2]);
    }
}

#[test]
fn a_stock_end_holds_every_stack_to_its_buffer_and_the_run_stays_valid() {
    // The path holds 25 MB. A window is at most the buffer, and Linux fills over half of either.
    for (hosts, limit, buffer_mb) in [
        ("[{name: a, profile: stock}, b]", "send-buffer", 4.2),
        ("[a, {name: b, profile: stock}]", "receiver", 6.3),
    ] {
        let file = format!(
            "topology: {{hosts: {hosts}, links: [{{between: [a, b], rate: 1gbit, delay: 100ms}}]}}\n\
             duration: 8s\nflows: [{{name: main, from: a, to: b, slow_start: standard}}]\n{STACKS}"
        );
        for main in main_flows(&file) {
            assert_eq!(main["limited_by"], limit, "{main}");
            let ceiling = buffer_mb * 8.0 / 0.2;
            assert!((0.3 * ceiling..ceiling).contains(&number(&main, "goodput_mbps")), "{main}");
        }
    }
}

/// A stock receiver's window opens slowly, so most of the jump has to wait. The ratios were measured
/// with Linux 6.12's buffers set by hand.
#[test]
fn a_stock_receiver_takes_away_most_of_careful_resumes_gain() {
    let rest = "flows: [{name: main, from: a, to: b, size: 300kB}]\n\
                variants: {a-plain: {profile: stock}, \
                b-stock: {profile: stock, slow_start: &resume {careful-resume: {saved_cwnd: 2477}}}, \
                c-tuned: {slow_start: *resume}}";
    let flows = main_flows(&experiment("rate: 50mbit, delay: 300ms", rest));
    let [plain, stock, tuned] = [0, 1, 2].map(|place| number(&flows[place], "fct_ms"));
    assert_near(stock / plain, 0.82, 0.02);
    assert_near(tuned / plain, 0.48, 0.02);
}

#[test]
fn each_planted_limit_is_the_one_that_is_named_on_every_stack() {
    for (link, keys, limit) in [
        ("rate: 5mbit, delay: 10ms", "size: 2MB", "network"),
        ("delay: 10ms, policer: {rate: 5mbit, burst: 200kB}", "size: 2MB", "network"),
        ("rate: 1gbit, delay: 50ms", "size: 300kB", "start-up"),
        ("rate: 100mbit, delay: 20ms, forward: {loss: 2%}", "size: 2MB", "loss"),
        ("rate: 100mbit, delay: 10ms", "size: 500kB, rate: 1mbit", "application"),
    ] {
        let rest = format!("flows: [{{name: main, from: a, to: b, {keys}}}]\n{STACKS}");
        for main in main_flows(&experiment(link, &rest)) {
            assert_eq!(main["limited_by"], limit, "{link}: {main}");
            let share = number(&main, &format!("{}_limited", limit.replace('-', "_")));
            assert!(share > 0.6, "{link}: {main}");
        }
    }
}

/// Linux keeps its own count of the time for which the receiver's window held a sender back.
#[test]
fn the_receivers_share_agrees_with_the_kernels_own_count() {
    let rest = "flows: [{name: main, from: a, to: b, size: 3MB}]\n\
                variants: {small: {sysctls: {net.ipv4.tcp_rmem: 4096 131072 400000}}}";
    let sandbox = Sandbox::new();
    let runs = valid_runs(&sandbox, &experiment("rate: 100mbit, delay: 40ms", rest));
    let (folder, summary) = &runs[0];
    let main = flow(summary, "main");
    let (_, counted_us) = series(&folder.join("main.sender.csv"), "rwnd_limited_us").pop().unwrap();
    let counted = counted_us / 1000.0 / number(main, "fct_ms");
    assert!(counted > 0.5);
    // Ours also has the last flight, in which Linux has nothing left to send.
    assert_near(number(main, "receiver_limited"), counted, 0.12);
}

#[test]
fn a_report_says_which_hosts_it_had_and_shows_their_limit() {
    let sandbox = Sandbox::new();
    let compare = ["compare", "cubic", "bbr", "--rate=1gbit", "--rtt=200ms", "--repetitions=1"];
    let report = |more: &[&str]| {
        let table = sandbox.ok(&[&compare[..], more].concat());
        Vec::from_iter(table.split_whitespace()).join(" ")
    };
    let tuned = report(&["--size=100kB"]);
    assert!(tuned.contains("Hosts: tuned") && !tuned.contains("Limited by"), "{tuned}");
    let stock = report(&["--size=100kB", "--profile=stock"]);
    assert!(stock.contains("Hosts: stock") && stock.contains("start-up 100%"), "{stock}");
    let both = report(&["--size=100kB", "--profile=tuned,stock"]);
    assert!(both.contains("Swept: profile"), "{both}");
}

#[test]
fn a_profile_that_would_change_nothing_is_refused() {
    let sandbox = Sandbox::new();
    let topology = "topology: {hosts: {a: {profile: tuned}, b: {profile: tuned}}, \
                    links: [{between: [a, b]}]}\nflows: [{from: a, to: b}]";
    for rest in ["variants: {v: {profile: stock}}", "sweep: {profile: [tuned, stock]}"] {
        sandbox.write("e.yaml", format!("{topology}\n{rest}"));
        assert!(sandbox.fails(2, &["check", "e.yaml"]).contains("would change nothing"));
    }
}

#[test]
fn a_link_that_slow_start_keeps_full_is_the_limit_however_rare_the_samples() {
    let flows = "flows: [{name: main, from: a, to: b, size: 2MB, cc: reno}]";
    for interval in ["5ms", "100ms", "500ms"] {
        let rest = format!("sample_interval: {interval}\n{flows}\n{STACKS}");
        for main in main_flows(&experiment("rate: 10mbit, delay: 5ms, queue: 2000p", &rest)) {
            assert!(number(&main, "network_limited") > 0.9, "{interval}: {main}");
        }
    }
    // A capture shows the link over 97% full for 1.4 of the transfer's 2.7 s.
    let rest = format!("{flows}\n{STACKS}");
    for main in main_flows(&experiment("rate: 10mbit, delay: 100ms, queue: 2000p", &rest)) {
        assert_near(number(&main, "network_limited"), 0.52, 0.04);
    }
}

#[test]
fn connections_that_are_too_short_for_the_samples_name_only_a_sure_limit() {
    let flows = |delay: &str, size: &str| {
        let flow =
            format!("{{name: main, kind: request, from: a, to: b, size: {size}, count: 20}}");
        let link = format!("rate: 1gbit, delay: {delay}");
        main_flows(&experiment(&link, &format!("flows: [{flow}]\n{STACKS}")))
    };
    for main in flows("0.1ms", "200kB") {
        assert!(main["limited_by"].is_null(), "{main}");
    }
    for main in flows("3ms", "30kB") {
        assert_eq!(main["limited_by"], "start-up", "{main}");
    }
}
