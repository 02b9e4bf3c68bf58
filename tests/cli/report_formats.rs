//! What `report` and `export` write, as the programs that read it see it.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::process::{Command, Output};

use serde_json::{Value, json};

use crate::report::assert_says;
use crate::support::synthetic::Suite;
use crate::support::{Sandbox, expect_code, skip, text};

const NAMES: [&str; 6] = ["<b>x</b>", "a|b", "50%_x", "=1+1", r"[\{$&#^~", "</script>é日"];

/// A folder `out` in which the experiment, the variants, a flow and a warning have awkward names.
fn awkward() -> Sandbox {
    let sandbox = Sandbox::new();
    let variants = NAMES.map(String::from).into();
    let suite =
        Suite { name: NAMES[0].into(), variants, rates_mbps: vec![10, 20, 40], ..Suite::default() };
    suite.write_edited(&sandbox.path("out"), |run| {
        run["flows"][1]["flow"] = NAMES.concat().into();
        run["flows"][0]["slow_start"] = "enhanced".into();
        run["warnings"] = json!([format!("{}\n\u{1b}[2J", NAMES.concat())]);
        true
    });
    sandbox
}

/// Runs another program to success, or skips that part of the test if it is not installed.
fn tool(sandbox: &Sandbox, program: &str, args: &[&str]) -> Option<Output> {
    let mut command = Command::new(program);
    command.args(args).current_dir(sandbox.root()).env("HOME", sandbox.root());
    match command.output() {
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => {
            skip(format_args!("it needs `{program}`"));
            None
        }
        output => Some(expect_code(output.unwrap(), 0)),
    }
}

#[test]
fn names_stay_text_in_every_format() {
    let sandbox = awkward();
    let report = |format| sandbox.ok(&["report", "out", "--format", format]);
    assert_says(&report("table"), &NAMES);
    assert!(!report("table").contains('\u{1b}'));
    assert_says(&report("markdown"), &["| &lt;b&gt;x&lt;/b&gt;<br>", r"| a\|b |", r"| 50%\_x |"]);
    assert_says(&report("latex"), &[r"\textless{}b\textgreater{}x", r"a\textbar{}b", r"50\%\_x"]);
    for csv in [report("csv"), sandbox.ok(&["export", "out", "--format", "csv"])] {
        assert!(csv.contains(",'=1+1,") && !csv.contains(",=1+1"));
    }
    let json: Value = serde_json::from_str(&report("json")).unwrap();
    assert_eq!(json["experiments"][0]["baseline"], NAMES[0]);
    assert!(!report("html").contains("<b>x"));
    assert!(!report("markdown").split("```").next().unwrap().contains("<b>x"));
}

#[test]
fn figures_are_well_formed_and_replace_those_of_an_earlier_report() {
    let sandbox = awkward();
    sandbox.write("paper/figures/mine.svg", "<svg/>");
    let figures = |args: &[&str]| {
        sandbox.ok(&[&["report", "out", "--out", "paper"], args].concat());
        let mut names = Vec::new();
        for entry in fs::read_dir(sandbox.path("paper/figures")).unwrap().flatten() {
            let svg = fs::read_to_string(entry.path()).unwrap();
            roxmltree::Document::parse(&svg).unwrap();
            assert!(!svg.contains("NaN") && !svg.contains("inf"), "{svg}");
            names.push(entry.file_name().into_string().unwrap());
        }
        names.join(" ")
    };
    let kinds = ["cwnd", "rtt", "goodput", "queue", "rtt-cdf", "fct-cdf", "delay-goodput"];
    let all = figures(&[]);
    for kind in kinds {
        assert_says(&all, &[&format!("main-{kind}-bottleneck.rate-20mbit.svg")]);
    }
    assert_says(&all, &["topology.svg", "main-backlog-", "main-fct_ms-by-bottleneck.rate.svg"]);
    let fewer = figures(&["--columns", "retransmits"]);
    assert!(fewer.contains("mine.svg") && !fewer.contains("fct_ms"), "{fewer}");
}

#[test]
fn the_windows_of_competing_flows_share_a_figure() {
    let sandbox = Sandbox::new();
    for (folder, rivals) in [("alone", 0), ("five", 4)] {
        Suite::default().write_edited(&sandbox.path(folder), |run| {
            for n in 1..=rivals {
                let mut rival = run["flows"][0].clone();
                rival["flow"] = format!("rival-{n}").into();
                run["flows"].as_array_mut().unwrap().push(rival);
            }
            true
        });
        sandbox.ok(&["report", folder, "--out", folder]);
    }
    assert!(!sandbox.path("alone/figures/windows-linux.svg").exists());
    let svg = fs::read_to_string(sandbox.path("five/figures/windows-linux.svg")).unwrap();
    assert_says(&svg, &["main", "rival-1", "rival-4"]);
    assert!(!svg.contains("probe"));
}

/// Folders with the figures that `awkward` lacks: `grid` sweeps two keys, and `drawn` explores them.
/// Two flows compete in both, and one cell is invalid.
fn two_keys(sandbox: &Sandbox) {
    let (variants, queues) = (
        NAMES[..2].iter().map(|&it| it.into()).collect(),
        [NAMES[5], "1bdp"].map(String::from).into(),
    );
    let suite = Suite {
        variants,
        queues,
        rates_mbps: vec![10, 40],
        repetitions: 7,
        seconds: 2.0,
        ..Suite::default()
    };
    for folder in ["grid", "drawn"] {
        suite.write_edited(&sandbox.path(folder), |run| {
            run["flows"][1] = run["flows"][0].clone();
            run["flows"][1]["flow"] = NAMES[0].into();
            let is_second = run["variant"] == NAMES[1];
            if is_second && run["point"]["bottleneck.rate"] == "10mbit" {
                run["flows"][0]["fct_ms"] = 9000.into();
            }
            run["valid"] = (!is_second
                || run["point"]
                    != json!({"bottleneck.rate": "40mbit", "bottleneck.queue": "1bdp"}))
            .into();
            true
        });
    }
    let mut manifest: Value =
        serde_json::from_slice(&fs::read(sandbox.path("drawn/manifest.json")).unwrap()).unwrap();
    (manifest["explores"], manifest["repetitions"], manifest["name"]) =
        (true.into(), 1.into(), "drawn".into());
    sandbox.write("drawn/manifest.json", manifest.to_string());
}

#[test]
fn figures_explain_the_exit_map_two_keys_and_mark_invalid_cells() {
    let sandbox = Sandbox::new();
    two_keys(&sandbox);
    for folder in ["grid", "drawn"] {
        sandbox.ok(&["report", folder, "--out", folder]);
    }
    let point = "bottleneck.rate-40mbit-bottleneck.queue-1bdp";
    for (file, phrases) in [
        (
            format!("grid/figures/main-exit-b-x-b-{point}"),
            &["exit: ack-train at 561 segments", "BDP (330", "limit (166", "slow start"][..],
        ),
        (
            format!("grid/figures/goodputs-a-b-invalid-{point}"),
            &["a|b (invalid)", "main", NAMES[0]],
        ),
        (
            "grid/figures/main-fct_ms-heat-a-b".into(),
            &["+348%", "1bdp: -9.6%", ", failed the self-check", NAMES[5]],
        ),
        (
            "grid/figures/main-fct_ms-by-bottleneck.rate-bottleneck.queue-1bdp".into(),
            &["failed the self-check"],
        ),
        (
            "drawn/figures/main-fct_ms-map-a-b".into(),
            &["better (2)", "worse (2)", "confirmed worst", "failed the self-check", NAMES[5]],
        ),
    ] {
        let svg = fs::read_to_string(sandbox.path(&format!("{file}.svg"))).expect(&file);
        let document = roxmltree::Document::parse(&svg).unwrap();
        let texts =
            document.descendants().filter(|node| node.is_text()).filter_map(|node| node.text());
        assert_says(&texts.collect::<Vec<_>>().join(" "), phrases);
    }
}

#[test]
fn the_latex_compiles_alone_and_inside_a_paper() {
    let sandbox = awkward();
    sandbox.write("table.tex", sandbox.ok(&["report", "out", "--format", "latex"]));
    sandbox.write(
        "paper.tex",
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}
        \typeout{the paper goes on}\end{document}",
    );
    for (file, phrase) in [("table.tex", "Output written"), ("paper.tex", "the paper goes on")] {
        let args = ["-interaction=nonstopmode", "-halt-on-error", file];
        let Some(output) = tool(&sandbox, "pdflatex", &args) else { return };
        assert_says(&text(&output.stdout), &[phrase]);
    }
}

/// Uses the first figure as a reader would, and logs what happened.
const READER: &str = r#"<script>
const figure = document.querySelector("svg[data-zoom]"), box = figure.getBoundingClientRect();
const state = () => figure.querySelector(".ticks").textContent.replace(/\s/g, "");
const line = () => figure.querySelector(".series polyline").points[9].x.toFixed(1);
const send = (type, x) => figure.dispatchEvent(
    new PointerEvent(type, { clientX: box.left + x, clientY: box.top + box.height / 2 }));
const [ticks, x] = [state(), line()];
send("pointerdown", 0); send("pointermove", 150); send("pointerup", 150);
const zoomed = state() !== ticks && line() > 2 * x;
send("dblclick", 0);
figure.querySelector(".key").dispatchEvent(new Event("click"));
// Points at a value on the horizontal axis of the first figure with this title.
const read = (title, value) => {
    const figure = document.querySelector(`svg[aria-label^="${title}"]`), area = figure.querySelector(".area");
    const [low, high] = area.dataset.scale.split(" ").map(Number);
    const x = area.x.baseVal.value + area.width.baseVal.value * (value - low) / (high - low);
    const at = new DOMPoint(x, 200).matrixTransform(figure.getScreenCTM());
    figure.dispatchEvent(new PointerEvent("pointermove", { clientX: at.x, clientY: at.y }));
    return document.querySelector(".tip").textContent.replaceAll("\n", "; ");
};
document.querySelectorAll("details").forEach((details) => (details.open = true));
const readings = [read("Start-up", 0.005), read("Shared goodput", 1), read("Round-trip time", 0.1)];
const clipped = [390, 1280, 1440].map((width) => {
    document.body.style.width = `${width}px`;
    dispatchEvent(new Event("resize"));
    const all = [...document.querySelectorAll("main, .table, td, pre, figure")];
    const beyond = (text) => text.getBoundingClientRect().right > text.closest("figure").getBoundingClientRect().right;
    return all.filter((it) => it.scrollWidth > it.clientWidth + 1).length +
        [...document.querySelectorAll("figure text")].filter(beyond).length;
});
const [, first, second] = readings[1].split("; ").map((line) => +line.split(": ")[1]);
console.log(`zoomed ${zoomed}, reset ${state() === ticks && line() === x}, ` +
    `hidden ${getComputedStyle(figure.querySelector(".series")).display === "none"}, ` +
    `title ${document.querySelector("h1").textContent}, ` +
    `requests ${performance.getEntriesByType("resource").length}, clipped ${clipped}, ` +
    `layers equal ${first > 1 && Math.abs(first - second) < 0.05}, markup ${document.querySelectorAll("svg b, .tip *").length}, ` +
    `read ${readings.join(" and ")}`);
</script>"#;

/// The first browser of Chromium's family that can show a page in the sandbox. Ubuntu's `chromium`
/// is a snap, which has a `/tmp` of its own and cannot.
fn browser(sandbox: &Sandbox, options: &[&str]) -> Option<String> {
    let names = "chromium chromium-browser google-chrome google-chrome-stable microsoft-edge";
    sandbox.write("probe.html", "<p>readable</p>");
    let works = |program: &String| {
        let mut command = Command::new(program);
        command.args(options).arg("probe.html").current_dir(sandbox.root());
        let output = command.env("HOME", sandbox.root()).output();
        output.is_ok_and(|output| text(&output.stdout).contains("<p>readable</p>"))
    };
    let chosen = std::env::var("TESTBED_TEST_BROWSER").ok();
    chosen.into_iter().chain(names.split(' ').map(String::from)).find(works)
}

#[test]
fn the_page_zooms_reads_and_fits_in_chromium_with_no_console_error_and_no_request() {
    let sandbox = awkward();
    two_keys(&sandbox);
    let page = sandbox.ok(&["report", "out", "grid", "drawn", "--format", "html"]);
    // Under this policy any attempt at a request is an error on the console.
    assert!(page.contains("default-src 'none'"));
    sandbox.write("page.html", page.replace("</body>", &format!("{READER}</body>")));
    let mut args = vec![
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--user-data-dir=profile",
        "--enable-logging=stderr",
        "--dump-dom",
    ];
    let is_root = fs::metadata(sandbox.root()).unwrap().uid() == 0;
    args.extend(is_root.then_some("--no-sandbox"));
    let Some(browser) = browser(&sandbox, &args) else {
        return skip("no Chromium or Chrome here opens a file; name one in TESTBED_TEST_BROWSER");
    };
    args.push("page.html");
    let output = tool(&sandbox, &browser, &args).unwrap();
    let log = text(&output.stderr);
    let console: Vec<&str> = log.lines().filter(|line| line.contains(":CONSOLE")).collect();
    assert_eq!(console.len(), 1, "{log}");
    assert_says(console[0], &["zoomed true, reset true, hidden true, title <b>x</b>, requests 0"]);
    assert_says(console[0], &["clipped 0,0,0, layers equal true, markup 0"]);
    assert_says(
        console[0],
        &["window: 10", "RTT: 100 ms; queue: 0 packets", "<b>x</b>: 100; a|b: 100"],
    );
}

/// Exports one run with a transfer and a ping, and one with two transfers and no ping.
fn exported_for_flent() -> Sandbox {
    let (sandbox, mut suite) = (Sandbox::new(), Suite { repetitions: 1, ..Suite::default() });
    suite.variants.truncate(2);
    suite.write_edited(&sandbox.path("out"), |run| {
        if run["variant"] == "standard" {
            run["flows"][1] = run["flows"][0].clone();
            run["flows"][1]["flow"] = "second".into();
        }
        true
    });
    let remarks = sandbox.fails(0, &["export", "out", "--format", "flent"]);
    assert_says(&remarks, &["the ping series is the RTT of `main`", "wrote 2 files"]);
    sandbox
}

#[test]
fn flent_plots_the_export() {
    let sandbox = exported_for_flent();
    for (variant, plot) in
        [("linux", "totals"), ("linux", "ping_cdf"), ("linux", "tcp_cwnd"), ("standard", "totals")]
    {
        let file = format!("flent/startup-{variant}-1.flent.gz");
        let args = ["-i", &file, "-p", plot, "-o", "plot.svg"];
        let Some(_) = tool(&sandbox, "flent", &args) else { return };
        // A line through the samples is a path of many pieces, which an empty plot lacks.
        let svg = fs::read_to_string(sandbox.path("plot.svg")).unwrap();
        let mut lines = svg.split("<g id=\"line2d_").skip(1).filter_map(|g| g.split("</g>").next());
        assert!(lines.any(|line| line.matches("\nL ").count() > 10), "{plot} of {variant}");
        fs::remove_file(sandbox.path("plot.svg")).unwrap();
    }
}

#[test]
fn an_export_for_flent_reads_back_the_same() {
    let sandbox = exported_for_flent();
    let goodputs = |path| -> Vec<Value> {
        let rows = sandbox.json(&["export", path]);
        rows.as_array().unwrap().iter().map(|r| json!([r["goodput_mbps"], r["sent"]])).collect()
    };
    assert_eq!(goodputs("flent"), goodputs("out"));
}

#[test]
fn flent_files_stand_beside_ours_with_their_differences_pointed_out() {
    let sandbox = Sandbox::new();
    Suite::default().write(&sandbox.path("out"));
    for (title, kernel, cc, mean) in [("new", "5.8", "cubic", 71.24), ("old", "5.4", "reno", 35.5)]
    {
        let file = json!({
            "version": 4,
            "metadata": {
                "NAME": "tcp_1up", "TITLE": title, "KERNEL_RELEASE": kernel,
                "SERIES_META": {
                    "TCP upload": {"MEAN_VALUE": mean, "CONG_CONTROL": cc, "TCP_RETRANSMIT": "27"},
                },
            },
            "x_values": [0.0, 0.2, 0.4],
            "results": {"TCP upload": [null, 90.0, 99.0], "Ping (ms) ICMP": [100.0, 180.0, null]},
        });
        sandbox.write(&format!("old/{title}.flent"), file.to_string());
        sandbox.write(&format!("old/copy/{title}.flent"), file.to_string());
    }
    assert_says(
        &sandbox.ok(&["report", "out", "old", "--out", "both"]),
        &[
            "new 1 71.2 27",
            "old 1 35.5 27",
            "One run gives no interval and no verdict",
            "The kernel differs: `new` had 5.8; `old` had 5.4.",
            "The congestion control differs: `new` had cubic; `old` had reno.",
            "TCP flows side by side",
        ],
    );
    assert!(sandbox.path("both/figures/Flent-tcp_1up-TCP-upload-goodput.svg").exists());
}
