use std::collections::HashSet;

use super::*;
use crate::congestion::{Stack, TcpSettings};

const VARIANTS: &str = "
variants:
  linux: {cc: cubic}
  pp: {slow_start: hystart++}
  user: {stack: userspace, slow_start: {hystart++: {css_rounds: 3}}}
";
const MAIN: &str = "flows: [{name: main, from: h1, to: h3, size: 20MB}]\n";

fn on_dumbbell(rest: &str) -> String {
    format!("topology:\n  {}\n{rest}", DUMBBELL.replace('\n', "\n  "))
}

fn try_suite(rest: &str) -> Result<Suite> {
    suite_with(&on_dumbbell(rest), &Overrides::default())
}

#[track_caller]
fn suite(rest: &str) -> Suite {
    try_suite(rest).unwrap_or_else(|error| panic!("{error}"))
}

fn run_of(suite: &Suite, point: usize, variant: usize) -> Run {
    let slots = suite.slots();
    suite.run(slots.iter().find(|slot| (slot.point, slot.variant) == (point, variant)).unwrap())
}

fn tcp(run: &Run, flow: usize) -> &TcpSettings {
    run.flows[flow].tcp().unwrap()
}

#[test]
fn runs_are_interleaved_in_blocks_that_share_a_seed() {
    let text = format!("{MAIN}{VARIANTS}sweep: {{bottleneck.rate: [10mbit, 40 Mbit/s]}}\n");
    let long = suite(&format!("{text}repetitions: 5"));
    let slots = long.slots();
    assert_eq!(slots.iter().map(|slot| &slot.id).collect::<HashSet<_>>().len(), 30);
    assert!(slots.iter().any(|slot| slot.id == "p2-40-Mbit-s_pp_r5"));
    assert!(slots.is_sorted_by_key(|slot| slot.repetition));
    let (mut seeds, mut firsts) = (HashSet::new(), HashSet::new());
    for (number, block) in slots.chunks(3).enumerate() {
        let shared = |slot: &Slot| (slot.block, slot.point, long.run(slot).seed);
        assert!(block.iter().all(|slot| slot.block == number && shared(slot) == shared(&block[0])));
        assert!(seeds.insert(long.run(&block[0]).seed));
        firsts.insert(block[0].variant);
    }
    assert!(firsts.len() > 1);
    assert_eq!(suite(&format!("{text}repetitions: 2")).slots(), slots[..12]);
    assert_ne!(suite(&format!("{text}repetitions: 5\nseed: 2")).slots(), slots);
}

#[test]
fn a_sweep_reaches_links_flows_and_the_algorithms_that_have_the_parameter() {
    let suite = suite(&format!(
        "{MAIN}{VARIANTS}sweep:\n  bottleneck.delay: [5ms, 50ms]\n  main.size: [1MB]\n  \
         main.slow_start.css_rounds: [2, 7]"
    ));
    let run = run_of(&suite, 1, 2);
    assert_eq!(Vec::from_iter(run.point.values()), ["5ms", "1MB", "7"]);
    assert_eq!(run.network.links[2].label(), "40 Mbit/s, 5 ms, 17 packets");
    assert!(
        matches!(run.flows[0].kind, FlowKind::Tcp { size: Some(size), .. } if size.0 == 1_000_000)
    );
    assert_eq!(tcp(&run, 0).slow_start.as_ref().unwrap().parameters["css_rounds"], "7");
    assert_eq!(tcp(&run_of(&suite, 1, 0), 0).slow_start, None);
}

#[test]
fn a_flow_can_override_leave_or_pin_its_variant() {
    let suite = suite(&format!(
        "{VARIANTS}flows:
  - {{name: own, from: h1, to: h3, stack: kernel, cc: bbr, slow_start: none}}
  - {{name: stock, from: h1, to: h3, variant: false}}
  - {{name: pinned, from: h1, to: h3, variant: pp}}
  - {{name: many, from: h2, to: h4, count: 2}}"
    ));
    assert_eq!(suite.flows, ["own", "stock", "pinned", "many-1", "many-2"]);
    let run = run_of(&suite, 0, 2);
    assert_eq!(tcp(&run, 0).to_string(), "kernel bbr");
    assert_eq!(*tcp(&run, 1), TcpSettings::default());
    assert_eq!(tcp(&run, 2).to_string(), "kernel cubic, slow_start: hystart++");
    assert_eq!(tcp(&run, 4).stack, Stack::Userspace);
    assert_eq!(suite.variants["user"], tcp(&run, 4).to_string());
}

#[test]
fn flows_know_their_path_segment_size_and_ecn() {
    let run = suite(
        "flows:
  - {from: h1, to: h3}
  - {kind: request, from: h2, to: h4, size: 8KiB, ip: 6, timestamps: false, ecn: false}
events:
  - {at: 2s, link: bottleneck, set: {rate: 20mbit}}
  - {at: 1s, link: bottleneck, set: {aqm: codel, ecn: true}}",
    )
    .first_run();
    let [bulk, request] = &run.flows[..] else { panic!() };
    assert_eq!((bulk.mss(), request.mss()), (1448, 1440));
    assert_eq!(bulk.bdp_segments().unwrap().round(), 332.0);
    assert_eq!(run.network.hop_name(request.path.there[1]), "bottleneck r2>r1");
    assert_eq!([tcp(&run, 0).ecn, tcp(&run, 1).ecn], [true, false]);
    assert_eq!(run.network, Network { name: "dumbbell".into(), ..network(DUMBBELL) });
    assert_eq!(run.events[1].shapes[0].label(), "20 Mbit/s, 50 ms, 166 packets, codel with ECN");
}

#[test]
fn the_hash_follows_what_decides_a_result() {
    let hash = |text: &str| suite(text).inputs_sha256;
    let same = "flows: [{TO: h3, from: h1, name: main, size: 20000 kB}] # a comment\n\
                name: other\nrepetitions: 9\ncolumns: [harm]\nexpect: [{metric: bytes, above: 1}]";
    assert_eq!(hash(MAIN), hash(same));
    for change in
        ["seed: 2", "duration: 9s", "variants: {default: {cc: reno}}", "sample_interval: 1ms"]
    {
        assert_ne!(hash(MAIN), hash(&format!("{MAIN}{change}")), "{change}");
    }
    let slower = on_dumbbell(MAIN).replace("40mbit", "39mbit");
    assert_ne!(hash(MAIN), suite_with(&slower, &Overrides::default()).unwrap().inputs_sha256);
}

#[test]
fn the_command_line_replaces_the_candidate() {
    let candidate = Some("{slow_start: limited}".to_owned());
    let overrides = Overrides { candidate, repetitions: Some(3), ..Overrides::default() };
    let text = on_dumbbell(&format!("{MAIN}variants: {{candidate: {{cc: reno}}, baseline: }}"));
    let suite = suite_with(&text, &overrides).unwrap();
    assert_eq!(suite.variants["candidate"], "kernel cubic, slow_start: limited");
    assert_eq!((suite.baseline.as_str(), suite.repetitions), ("baseline", 3));
    assert_refused(suite_with(&on_dumbbell(MAIN), &overrides), "no variant named `candidate`");
}

#[test]
fn bounds_are_absolute_or_relative() {
    let suite = suite(&format!(
        "{MAIN}{VARIANTS}expect:
  - {{metric: fct_ms, below: 0.5 x baseline, above: 2e3}}
  - {{metric: fct_ms, variant: pp, above: 2x linux}}
  - {{metric: exit_reason, is: ACK-train}}"
    ));
    let relative = |factor, variant: Option<&str>| Bound::Relative {
        factor,
        variant: variant.map(Into::into),
    };
    let tests = [
        Test::Below(relative(0.5, None)),
        Test::Above(Bound::Absolute(2000.0)),
        Test::Above(relative(2.0, Some("linux"))),
        Test::Is("ack-train".into()),
    ];
    assert_eq!(Vec::from_iter(suite.expect.into_iter().map(|expectation| expectation.test)), tests);
}

#[test]
fn the_estimate_ends_with_the_transfer() {
    let seconds = |suite: Suite| suite.estimate(&suite.slots()[0]).as_secs();
    // 20 MB take 4.2 s at 40 Mbit/s, after the rounds of slow start.
    assert_eq!(seconds(suite(MAIN)), 5);
    assert_eq!(seconds(suite("flows: [{from: h1, to: h3}]\nduration: 12s")), 12);
}

#[test]
fn every_point_and_variant_is_checked_up_front() {
    for (rest, cause) in [
        ("sweep: {bottleneck.rate: [1mbit, 2]}", "`2` has no unit"),
        ("sweep: {bottleneck.delay: [0,5ms]}", "comma"),
        ("sweep: {botleneck.rate: [1mbit]}", "did you mean `bottleneck`?"),
        ("sweep: {main.sise: [1MB]}", "did you mean `size`?"),
        ("sweep: {main.size: [1MB, 1MB]}", "twice"),
        ("sweep: {main.slow_start.css_round: [1]}", "did you mean `css_rounds`?"),
        ("sweep: {main.slow_start.css_rounds: [1, many]}", "not a whole number"),
        ("sweep: {bottleneck.state: [up, down]}", "down for the whole run"),
        ("sweep: {main.burst: [5]}", "no `burst` limit"),
        ("repetitions: 40000", "120000 runs are over the limit"),
        ("sample_interval: 0.1ms", "past the limit of 1 ms"),
        ("baseline: linx", "did you mean `linux`?"),
        ("columns: [fct]", "unknown metric"),
        ("events: [{at: 40s, link: bottleneck, set: {rate: 1mbit}}]", "never comes"),
        ("expect: [{metric: fct_ms}]", "needs `below`"),
        ("expect: [{metric: fct_ms, is: loss}]", "cannot test"),
        ("expect: [{metric: fct_ms, variant: linux, below: baseline}]", "with itself"),
        ("expect: [{metric: fct_ms, point: {main.size: 1MB}, below: 1}]", "no sweep key"),
    ] {
        assert_refused(try_suite(&format!("{MAIN}{VARIANTS}{rest}")), cause);
    }
}

#[test]
fn a_flow_that_cannot_run_is_refused() {
    for (flows, cause) in [
        ("", "needs a flow"),
        ("{from: h1, to: h1}", "to itself"),
        ("{from: h1, to: h3, gap: 1s}", "unknown key `gap` in a tcp flow"),
        ("{from: h1, to: h3, start: 2s, stop: 1s}", "stops before it starts"),
        ("{from: h1, to: h3, count: 20000}", "over the limit"),
        ("{kind: udp, from: h1, to: h3}", "a udp flow needs `rate`"),
        ("{kind: udp, from: h1, to: h3, rate: 1mbit, packet_size: 1501}", "out of range"),
        ("{from: h1, to: h3}, {from: h1, to: h4, sack: false}", "differ in `sack`"),
    ] {
        assert_refused(try_suite(&format!("flows: [{flows}]")), cause);
    }
    let through_a_host = "topology: {hosts: [a, b, c], links: [{between: [a, b]}, {between: [b, c]}]}\n\
                          flows: [{from: a, to: c}]";
    assert_refused(
        suite_with(through_a_host, &Overrides::default()),
        "`c` is unreachable from `a`",
    );
}
