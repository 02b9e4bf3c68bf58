//! `testbed check` on files as people save them.

use serde_json::{Value, json};

use crate::support::vm::experiment;
use crate::support::{Sandbox, assert_near, repository};

fn dumbbell() -> String {
    std::fs::read_to_string(repository("topologies/dumbbell.yaml")).unwrap()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn check(sandbox: &Sandbox, content: impl AsRef<[u8]>) -> Value {
    sandbox.write("t.yaml", content);
    sandbox.json(&["check", "t.yaml", "--json"])
}

const TRACED: &str = "hosts: [a, b]\nlinks: [{between: [a, b], trace: link.trace}]";

#[test]
fn the_bundled_topologies_have_the_rtts_that_their_comments_give() {
    let sandbox = Sandbox::new();
    for (name, from, to, rtt_ms) in [
        ("dumbbell", "h1", "h3", 100.4),
        ("parking-lot", "h1", "h2", 64.0),
        ("parking-lot", "b1", "b2", 24.0),
        ("satellite", "server", "client", 600.0),
        ("cellular", "server", "phone", 60.0),
        ("wifi", "server", "client", 20.0),
        ("cable", "server", "client", 20.0),
        ("lte", "server", "client", 60.0),
        ("geo", "server", "client", 600.0),
        ("policed", "server", "client", 60.0),
        ("l4s", "server", "client", 20.0),
        ("datacentre", "h1", "h8", 2.0),
    ] {
        let plan =
            sandbox.json(&["check", &repository(&format!("topologies/{name}.yaml")), "--json"]);
        let paths = plan["paths"].as_array().unwrap();
        assert!(paths.iter().all(|path| path["reachable"] == true), "{name}");
        let path = paths.iter().find(|path| path["from"] == from && path["to"] == to).unwrap();
        assert_near(path["rtt_ms"].as_f64().unwrap(), rtt_ms, 1e-9);
    }
}

#[test]
fn the_json_has_every_impairment_of_a_link() {
    let link = "{between: [a, b], delay: 1ms, reorder: 2%, duplicate: 3%, corrupt: 4%, \
        forward: {loss: 1%, drop: {packet: syn-ack, count: 2}}, \
        reverse: {loss: {gilbert_elliott: {to_bad: 10%, to_good: 30%, loss_bad: 50%}}}}";
    let plan = check(&Sandbox::new(), format!("{{hosts: [a, b], links: [{link}]}}"));
    let (forward, reverse) = (&plan["links"][0]["forward"], &plan["links"][0]["reverse"]);
    let chances = ["loss", "reorder", "duplicate", "corrupt"].map(|key| &forward[key]);
    assert_eq!(json!(chances), json!([0.01, 0.02, 0.03, 0.04]));
    assert_eq!(forward["drop"], json!([{"packet": "syn-ack", "nth": [1, 2]}]));
    assert_eq!(reverse["gilbert_elliott"]["to_good"], 0.3);
    // A quarter of the packets meet the bad state, which loses half of them.
    assert_near(reverse["loss"].as_f64().unwrap(), 0.125, 1e-12);
}

#[test]
fn however_a_file_is_saved_it_gives_the_same_plan() {
    let (sandbox, clean) = (Sandbox::new(), dumbbell());
    let marked = format!("\u{feff}{clean}");
    let anchored = clean
        .replace("links:", "x-edge: &edge {rate: 500mbit, delay: 100µs}\nlinks:")
        .replace("], rate: 500mbit, delay: 0.1ms", "], <<: *edge");
    let expected = check(&sandbox, &clean);
    for content in [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&clean, u16::to_le_bytes),
        marked.into_bytes(),
        anchored.into_bytes(),
        [b"# Z\xfcrich, 5 \xb5s\n", clean.as_bytes(), b"x-a: b # caf\xe9"].concat(),
        (clean.replace('\n', "\r\n") + "\r\n  \r\n").into_bytes(),
        clean.replace("40mbit", "40 Mbit/s").replace("0.5bdp", "0.5 BDP").into_bytes(),
        clean.replace("rate: 40mbit", "Rate: 40Mbps").replace("hosts", "HOSTS").into_bytes(),
    ] {
        assert_eq!(check(&sandbox, content), expected);
    }
}

#[test]
fn an_error_shows_its_place_and_a_remedy() {
    let sandbox = Sandbox::new();
    sandbox.write("t.yaml", dumbbell().replace("between: [r1, r2]", "between: [r1, r3]"));
    assert_eq!(
        sandbox.fails(2, &["check", "t.yaml"]),
        "error: no node named `r3`\n  t.yaml:9:19\n  9 |     between: [r1, r3]\n    \
         |                   ^^ did you mean `r2`?\n"
    );
    sandbox.write("t.yaml", b"# \xe9\nhosts: ['# \xe9']\n");
    assert!(sandbox.fails(2, &["check", "t.yaml"]).contains("not UTF-8 text\n  t.yaml:2:12"));
    assert!(sandbox.fails(2, &["check", "absent.yaml"]).contains("cannot read absent.yaml"));
}

#[test]
fn a_non_breaking_space_anywhere_is_harmless_or_is_pointed_at() {
    let sandbox = Sandbox::new();
    let clean = "name: n # c\nhosts: [a, b]\nlinks:\n  - between: [a, b]\n    rate: 1 Mbit/s\n    \
                 forward: {delay: 1ms, loss: 1%}\n";
    let expected = check(&sandbox, clean);
    for (at, _) in clean.match_indices(' ') {
        let text = format!("{}\u{a0}{}", &clean[..at], &clean[at + 1..]);
        sandbox.write("t.yaml", &text);
        let output = sandbox.command(&["check", "t.yaml", "--json"]).output().unwrap();
        let (line, error) = (clean[..=at].lines().count(), crate::support::text(&output.stderr));
        match serde_json::from_slice::<Value>(&output.stdout) {
            Ok(plan) => assert_eq!(plan, expected, "{text}"),
            Err(_) => assert!(
                error.contains(&format!("non-breaking space for a space\n  t.yaml:{line}:")),
                "{text}{error}"
            ),
        }
    }
}

#[test]
fn what_is_likely_to_go_wrong_gets_a_warning() {
    let sandbox = Sandbox::new();
    let warnings = |rest: &str| {
        let link = "{name: l, between: [a, b], rate: 50mbit}";
        sandbox.write("e.yaml", format!("topology: {{hosts: [a, b], links: [{link}]}}\n{rest}"));
        sandbox.fails(0, &["check", "e.yaml"])
    };
    let flow = |keys: &str| format!("flows: [{{name: f, from: a, to: b, {keys}}}]\n");
    for (rest, warning) in [
        (flow("cc: cubik"), "`cubik`\n  help: did you mean `cubic`?"),
        (
            flow("size: 5GB"),
            "`f` cannot finish: 5 GB take at least 836 s at 50 Mbit/s, and it has 30 s",
        ),
        (flow("size: 100MB, start: 20s"), "and it has 10 s"),
        (flow("kind: request, size: 100MB, count: 2"), "200 MB take"),
        (
            flow("size: 100MB") + "sweep: {l.rate: [50mbit, 5mbit]}",
            "`f` cannot finish at l.rate=5mbit",
        ),
    ] {
        let said = warnings(&rest);
        assert!(said.contains(warning) && said.matches("warning: ").count() == 1, "{said}");
    }
    assert_eq!(warnings(&flow("cc: bbr, size: 170MB")), "");
    let faster = "events: [{at: 1s, link: l, set: {rate: 2gbit}}]";
    assert_eq!(warnings(&(flow("size: 5GB") + faster)), "");
}

#[test]
fn a_trace_counts_as_its_mean_rate() {
    let sandbox = Sandbox::new();
    sandbox.write("t.yaml", TRACED);
    let clean = "1\n".repeat(60);
    for content in
        [utf16(&format!("\u{feff}{}\r\n", " 1\r\n".repeat(60)), u16::to_le_bytes), clean.into()]
    {
        sandbox.write("link.trace", content);
        assert!(sandbox.ok(&["check", "t.yaml"]).contains("trace of 720 Mbit/s"));
    }
    for (content, cause) in [
        ("5\n4\n", "time goes back from 5 to 4 ms\n  link.trace:2:1"),
        ("15ms\n", "not a whole number"),
        ("1,5\n", "a series of rates"),
        ("0\n0\n", "lasts no time"),
        ("\n", "is empty"),
    ] {
        sandbox.write("link.trace", content);
        assert!(sandbox.fails(2, &["check", "t.yaml"]).contains(cause), "{cause}");
    }
}

#[test]
fn a_trace_comes_over_plain_http_on_a_machine_with_no_certificates() {
    use sha2::{Digest, Sha256};
    use std::io::{BufRead, BufReader, Write};

    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}/t", server.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut stream, _) = server.accept().unwrap();
        BufReader::new(&stream).lines().find(|line| line.as_ref().unwrap().is_empty());
        stream.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\n1\n").unwrap();
    });
    let sha256: String = Sha256::digest("1\n").iter().map(|byte| format!("{byte:02x}")).collect();
    let sandbox = Sandbox::new();
    sandbox.write(
        "t.yaml",
        TRACED.replace("link.trace", &format!("{{url: '{url}', sha256: {sha256}}}")),
    );
    let mut command = sandbox.command(&["check", "t.yaml"]);
    command.env("XDG_CACHE_HOME", sandbox.root()).env("TESTBED_CACHE_DIR", sandbox.root());
    command.env("SSL_CERT_FILE", "/dev/null").env("SSL_CERT_DIR", sandbox.path("none"));
    let output = crate::support::expect_code(command.env("NO_PROXY", "*").output().unwrap(), 0);
    assert!(crate::support::text(&output.stdout).contains("trace of 12 Mbit/s"));
}

#[test]
fn an_experiment_lists_its_files_and_hashes_their_content() {
    let sandbox = Sandbox::new();
    let write_into = |folder: &str, object: &str| {
        let experiment =
            "topology: ../net/t.yaml\nvariants: v.yaml\nrepetitions: 3\nflows: [{from: a, to: b}]";
        sandbox.write(&format!("{folder}/suite/e.yaml"), experiment);
        sandbox.write(&format!("{folder}/suite/v.yaml"), "stock:\nmine: {cc: {bpf: mine.o}}");
        sandbox.write(&format!("{folder}/suite/mine.o"), format!("\x7fELF{object}"));
        sandbox.write(&format!("{folder}/net/t.yaml"), TRACED);
        sandbox.write(&format!("{folder}/net/link.trace"), "1");
        sandbox.json(&["check", &format!("{folder}/suite/e.yaml"), "--json"])
    };
    let plan = write_into("one", "1");
    let files = ["suite/e.yaml", "net/t.yaml", "suite/v.yaml", "net/link.trace", "suite/mine.o"];
    let files = files.map(|file| sandbox.path("one").join(file).canonicalize().unwrap());
    assert_eq!((&plan["files"], &plan["runs"]), (&json!(files), &json!(6)));
    assert_eq!(plan["inputs_sha256"], write_into("moved", "1")["inputs_sha256"]);
    assert_ne!(plan["inputs_sha256"], write_into("rebuilt", "2")["inputs_sha256"]);
    let text = sandbox.ok(&["check", "one/suite/e.yaml"]);
    assert!(
        text.contains("6 runs (1 point x 2 variants x 3 repetitions), about 3 minutes"),
        "{text}"
    );
}

#[test]
fn input_past_a_limit_is_refused() {
    let sandbox = Sandbox::new();
    let names = |count: usize| Vec::from_iter((0..count).map(|n| format!("n{n}"))).join(", ");
    let aliases = |item: fn(usize) -> String| -> String {
        (0..40).map(|n| format!("x-{n}: &a{} [{}]\n", n + 1, item(n))).collect()
    };
    for (content, limit) in [
        ("#".repeat(4_000_001), "4 MB"),
        (format!("hosts: {}{}", "[".repeat(99), "]".repeat(99)), "32 levels"),
        (format!("x-: &a0 1\n{}", aliases(|n| format!("*a{n}"))), "32 levels"),
        (format!("x-: &a0 1\n{}", aliases(|n| format!("*a{n}, *a{n}"))), "500000 values"),
        (format!("name: {}", "x".repeat(64_001)), "64 kB"),
        (
            format!("x-: &a {}\nhosts: [{}]", "x".repeat(64_000), "*a, ".repeat(999)),
            "500000 values",
        ),
        (format!("hosts: [{}]", names(10_001)), "10000 nodes"),
        (format!("routers: [{}]", names(2_049)), "2048 routers"),
    ] {
        sandbox.write("t.yaml", content);
        let error = sandbox.fails(2, &["check", "t.yaml"]);
        assert!(
            error.contains(&format!("over the limit of {limit}")) && error.len() < 600,
            "{error}"
        );
    }
}

#[test]
fn a_drawing_keeps_names_as_text() {
    let sandbox = Sandbox::new();
    sandbox.write("t.yaml", dumbbell().replace("name: bottleneck", r#"name: 'a"]; \N'"#));
    let dot = sandbox.ok(&["check", "t.yaml", "--dot"]);
    assert!(
        dot.contains(r#""r1" -- "r2" [label="a\"]; \\N\n40 Mbit/s, 50 ms, 166 packets"];"#),
        "{dot}"
    );
}

#[test]
fn a_sweep_that_a_direction_would_override_is_refused() {
    let sandbox = Sandbox::new();
    for (preset, sweep) in [("leo", "rate: [1mbit]"), ("policed", "policer.rate: [1mbit]")] {
        let topology = crate::support::repository(&format!("topologies/{preset}.yaml"));
        let file = format!("topology: {topology}\nflows: [{{from: server, to: client}}]\n");
        sandbox.write("e.yaml", format!("{file}sweep: {{access.{sweep}}}"));
        let error = sandbox.fails(2, &["check", "e.yaml"]);
        assert!(error.contains("access.forward."), "{error}");
    }
}

#[test]
fn a_unit_is_found_anywhere_in_a_columns_name() {
    let sandbox = Sandbox::new();
    let link = "{between: [a, b], trace: {file: r.csv, format: rates}}";
    sandbox.write("t.yaml", format!("hosts: [a, b]\nlinks: [{link}]"));
    for name in ["kbps_down", "rateKbps", "Rate (kbit/s) downlink"] {
        sandbox.write("r.csv", format!("time,{name}\n0,5000\n1,5000\n"));
        assert!(sandbox.ok(&["check", "t.yaml"]).contains(" 5 Mbit/s"), "{name}");
    }
}

#[test]
fn a_sweep_that_reaches_one_direction_only_is_warned_about() {
    let sandbox = Sandbox::new();
    let link = "{name: l, between: [a, b], rate: 9mbit, delay: 5ms, reverse: {rate: 1mbit}}";
    let file = format!("topology: {{hosts: [a, b], links: [{link}]}}\nflows: [{{from: a, to: b}}]");
    for (key, warns) in [("rate", true), ("Rate", true), ("forward.rate", false)] {
        sandbox.write("e.yaml", format!("{file}\nsweep: {{l.{key}: [2mbit, 3mbit]}}"));
        let said = sandbox.fails(0, &["check", "e.yaml"]);
        assert_eq!(said.contains("changes only the forward direction"), warns, "{said}");
        assert_eq!(said.contains("e.yaml:3:9"), warns, "{said}");
    }
}

#[test]
fn compare_refuses_an_rtt_that_a_direction_would_override() {
    let sandbox = Sandbox::new();
    sandbox.write("d.txt", "10\n20\n");
    let own = "forward: {delay_trace: {file: d.txt, interval: 10ms}}";
    sandbox.write(
        "t.yaml",
        format!("hosts: [a, b]\nlinks: [{{between: [a, b], rate: 9mbit, {own}}}]"),
    );
    let error =
        sandbox.fails(2, &["compare", "cubic", "reno", "--path", "t.yaml", "--rtt", "90ms"]);
    assert!(error.contains("sets its delay by direction"), "{error}");
}

#[test]
fn a_congestion_control_that_a_module_brings_is_not_called_unknown() {
    let file = crate::support::repository("examples/your-own.yaml");
    assert_eq!(Sandbox::new().fails(0, &["check", &file]), "");
}

#[test]
fn a_whole_number_is_told_the_limit_that_the_manual_gives() {
    let sandbox = Sandbox::new();
    for (flow, rest, most) in
        [("count: 4000000000", "", "10000"), ("", "repetitions: 4000000000", "100000")]
    {
        let rest = format!("flows: [{{from: a, to: b, {flow}}}]\n{rest}");
        sandbox.write("e.yaml", experiment("delay: 1ms", &rest));
        let error = sandbox.fails(2, &["check", "e.yaml"]);
        assert!(error.contains(&format!("is over the limit of {most}\n")), "{error}");
    }
}

#[test]
fn a_command_has_the_rates_of_both_ways_and_only_a_bound_on_its_time() {
    let sandbox = Sandbox::new();
    let check = |flow: &str| {
        let rest = format!("duration: 30s\nrepetitions: 30\nflows: [{{from: a, to: b, {flow}}}]");
        let link = "rate: 2mbit, delay: 5ms, reverse: {rate: 20mbit}";
        sandbox.write("e.yaml", experiment(link, &rest));
        sandbox.ok(&["check", "e.yaml"])
    };
    let command = check("kind: command, run: sleep 1");
    assert!(command.contains("2 Mbit/s; back 20 Mbit/s"), "{command}");
    assert!(command.contains("at most 15 minutes"), "{command}");
    let download = check("kind: request, size: 2MB");
    assert!(download.contains("10 ms  20 Mbit/s  25 kB"), "{download}");
    assert!(download.contains("about 32 seconds"), "{download}");
    assert!(check("size: 1kB, background: true").contains("about 7 seconds"));
}

#[test]
fn the_advice_in_the_l4s_topology_can_be_followed() {
    let (sandbox, topology) = (Sandbox::new(), repository("topologies/l4s.yaml"));
    let text = std::fs::read_to_string(topology).unwrap();
    let [aqm, stack, ecn] = text.split('`').skip(1).step_by(2).collect::<Vec<_>>()[..] else {
        panic!("the comment advises three settings: {text}");
    };
    sandbox.write("l4s.yaml", text.replace("aqm: dualpi2", aqm));
    let flows = format!(
        "[{{from: server, to: client, cc: dctcp}}, {{from: server, to: client, {stack}, {ecn}}}]"
    );
    sandbox.write("e.yaml", format!("topology: l4s.yaml\nflows: {flows}"));
    sandbox.ok(&["check", "e.yaml"]);
}
