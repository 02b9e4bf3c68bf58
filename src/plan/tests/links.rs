use std::time::Duration;

use super::*;
use crate::units::{Probability, Rate};

fn pair(settings: &str) -> Result<Network> {
    network_from_text("t.yaml", &format!("hosts: [a, b]\nlinks: [{{between: [a, b], {settings}}}]"))
}

fn shapes(settings: &str) -> [Shape; 2] {
    pair(settings).unwrap_or_else(|error| panic!("{error}")).links.remove(0).shapes
}

fn change(network: &mut Network, arguments: &[&str]) -> Result<String> {
    let link = network.link("bottleneck")?;
    network.change_link(link, &Vec::from_iter(arguments.iter().map(ToString::to_string)))?;
    Ok(network.links[link].label())
}

#[test]
fn the_dumbbell_has_its_documented_path_and_queues() {
    let dumbbell = network(DUMBBELL);
    let path = dumbbell.path_between("h1", "h3").unwrap();
    assert_eq!((path.rtt, path.rate), (Duration::from_micros(100_400), Some(Rate(40_000_000))));
    assert_eq!(dumbbell.hop_name(path.back[1]), "bottleneck r2>r1");
    assert_eq!(dumbbell.links[2].label(), "40 Mbit/s, 50 ms, 166 packets");
    // 500 Mbit/s for 100.4 ms, in frames of 1514 bytes.
    assert_eq!(dumbbell.links[0].shapes[0].queue, QueueLimit::Packets(4145));
}

#[test]
fn queues_are_sized_for_each_direction() {
    let queues = |settings| shapes(settings).map(|shape| shape.queue);
    assert_eq!(queues("rate: 1mbit"), [QueueLimit::Packets(20); 2]);
    assert_eq!(
        queues("queue: 50ms, rate: 8mbit, reverse: {rate: 800kbit}"),
        [QueueLimit::Bytes(50_000), QueueLimit::Bytes(5_000)]
    );
    assert_eq!(queues("rate: 72112kbit, delay: 50ms, mtu: 9000")[0], QueueLimit::Packets(100));
}

#[test]
fn aqms_losses_and_scripts_fill_in_their_defaults() {
    let ms = Duration::from_millis;
    let [forward, reverse] = shapes(
        "rate: 10mbit, queue: 120kB, aqm: red, drop: [{packet: data, nth: [9, 2]}, {packet: data}], \
         reverse: {aqm: {FQ-CoDel: {target: 1ms}}, loss: {gilbert-elliott: {to_bad: 1%, to_good: 25%}}}",
    );
    let probability = Probability(0.02);
    assert_eq!(forward.aqm, Aqm::Red { min: 10_000, max: 30_000, probability, weight_log: 9 });
    assert_eq!(
        forward.drops,
        [ScriptedDrop { packet: PacketKind::Data, nth: vec![1, 2, 9].into() }]
    );
    let fq_codel = Aqm::FqCodel {
        target: ms(1),
        interval: ms(100),
        flows: 1024,
        quantum: 1514,
        ce_threshold: None,
    };
    assert_eq!(reverse.aqm, fq_codel);
    let [to_bad, to_good, loss_bad, loss_good] = [0.01, 0.25, 1.0, 0.0].map(Probability);
    assert_eq!(reverse.loss, Loss::GilbertElliott { to_bad, to_good, loss_bad, loss_good });
}

#[test]
fn a_policer_and_slots_limit_a_path_and_change_one_parameter_at_a_time() {
    let mut net = network(DUMBBELL);
    let mut set = |arguments: &[&str]| {
        let label = change(&mut net, arguments).unwrap();
        (label, net.path_between("h1", "h3").unwrap().rate.unwrap().0)
    };
    set(&["policer={rate: 9mbit, burst: 100kB}", "slots={min: 1ms, max: 9ms, packets: 5}"]);
    let label = "40 Mbit/s, policed to 20 Mbit/s after 100 kB, slots every 1 ms to 3 ms, 50 ms, \
                 166 packets, ACKs thinned";
    let changed = set(&["policer.rate=20mbit", "slots.max=3ms", "ack_thinning=true"]);
    assert_eq!(changed, (label.into(), 20_000_000));
    // Five frames every 2 ms.
    assert_eq!(set(&["policer=none"]).1, 30_280_000);
    assert_eq!(set(&["slots.packets=none"]).1, 40_000_000);
}

#[test]
fn a_step_marks_with_no_need_for_ecn() {
    let [forward, reverse] = shapes(
        "rate: 12112kbit, delay: 50ms, aqm: {step: {threshold: 0.2bdp}}, \
         reverse: {aqm: {codel: {ce_threshold: 1ms}}}",
    );
    assert_eq!(forward.aqm, Aqm::Step(Threshold::Backlog(QueueLimit::Packets(20))));
    assert!(forward.marks() && reverse.marks() && !reverse.ecn);
}

#[test]
fn access_settings_that_would_do_nothing_or_block_the_link_are_refused() {
    for (settings, cause) in [
        ("ack_thinning: true", "only an ACK that waits"),
        ("policer: {rate: 1mbit}", "needs `burst`"),
        ("policer: {rate: 1mbit, burst: 1kB}", "never lets a frame of 1514 pass"),
        ("policer: {rate: 1mbit, burst: 9kB}, queue: 9p", "needs a `rate`"),
        ("slots: {packets: 4}", "a wait above zero"),
        ("slots: {min: 2ms, max: 1ms}", "above their `max`"),
        ("rate: 1mbit, aqm: step", "needs `threshold`"),
        ("rate: 1mbit, queue: 9p, aqm: {step: {threshold: 9p}}", "never exceeds"),
        ("rate: 1mbit, aqm: dualpi2, ecn: false", "always mark"),
        ("trace: {format: rates}", "needs `file`"),
    ] {
        assert_refused(pair(settings), cause);
    }
}

#[test]
fn a_live_change_keeps_what_it_does_not_name() {
    let mut net = network(DUMBBELL);
    assert_eq!(change(&mut net, &["rate=20mbit"]).unwrap(), "20 Mbit/s, 50 ms, 166 packets");
    // The queue follows the new delay: 20 Mbit/s for 20.4 ms.
    let label = change(&mut net, &["queue=1bdp", "delay=10ms", "forward.loss=1%"]).unwrap();
    assert_eq!(
        label,
        "20 Mbit/s, 10 ms, 34 packets, 1% loss; reverse: 20 Mbit/s, 10 ms, 34 packets"
    );
    assert_eq!(change(&mut net, &["rate=none", "loss=none"]).unwrap(), "10 ms");
    let label = change(&mut net, &["rate=1mbit", "aqm=pie", "aqm.target=9ms"]).unwrap();
    assert_eq!(label, "1 Mbit/s, 10 ms, 20 packets, pie");
}

#[test]
fn a_refused_change_changes_nothing() {
    let mut net = network(DUMBBELL);
    for (arguments, cause) in [
        (&["delay=1ms", "queue=100B"][..], "cannot hold a frame"),
        (&["rte=1mbit"], "did you mean `rate`?"),
        (&["rate"], "not KEY=VALUE"),
        (&["rate=1mbit", "rate=2mbit"], "duplicate key"),
        (&["mtu=9000"], "cannot change"),
        (&["delay=1,5ms"], "comma"),
    ] {
        assert_refused(change(&mut net, arguments), cause);
        assert_eq!(net, network(DUMBBELL));
    }
}

#[test]
fn settings_that_could_not_be_honoured_are_refused() {
    for (settings, cause) in [
        ("queue: 10p", "`queue` needs a `rate`"),
        ("forward: {rate: 1mbit}, reverse: {aqm: pie}", "`aqm` needs a `rate`"),
        ("rate: 1mbit, ecn: true", "`ecn` needs an `aqm`"),
        ("rate: 1mbit, queue: 1bdp", "the BDP is zero"),
        ("rate: 1mbit, aqm: {red: {max: 30p}}", "rise in that order"),
        ("rate: 1mbit, aqm: {codel: {tupdate: 1ms}}", "unknown key `tupdate` in codel"),
        ("rate: 100gbit, delay: 10s", "over the limit of 32 GB"),
        ("delay: 1ms, jitter: 2ms", "more than the delay"),
        ("reorder: 1%", "needs a `delay`"),
        ("delay: 1,5ms", "write `1.5ms`"),
        ("delay: 1ms, Delay: 2ms", "duplicate key `Delay`"),
        ("delay:5ms", "write `delay: 5ms`"),
        ("delay: ", "found nothing"),
        ("mtu: 100", "out of range"),
        ("trace: 'https://example.org/t'", "needs its checksum"),
    ] {
        assert_refused(pair(settings), cause);
    }
}

#[test]
fn a_topology_that_makes_no_sense_is_refused() {
    for (text, cause) in [
        ("", "is empty"),
        ("hosts: h1 h2", "expected a list"),
        ("hosts: [a, A]", "two nodes are named"),
        ("hosts: [../x]", "cannot be the name"),
        ("hosts: [10]", "read it as an address"),
        ("hosts:\n\t- a", "tabs"),
        ("name:\u{a0}x\nhosts: [a]", "non-breaking space"),
        ("```yaml\nhosts: [a]\n```", "Markdown"),
        ("hosts: [a]\nhosts: [b]", "duplicate key `hosts`"),
        ("hosts: [a]\n---\nhosts: [b]", "second YAML document"),
        ("hosts: &a [*a]", "inside its own anchor"),
        ("hosts: {a: {sysctls: {vm.swappiness: 1}}}", "under `net.`"),
        ("hosts: {a: {sysctls: {net./../x: 1}}}", "under `net.`"),
        ("hosts: [a]\nlinks: [{between: [a, a]}]", "to itself"),
        (
            "hosts: [a]\nswitches: [s, t]\nrouters: [r]\n\
             links: [{between: [a, s]}, {between: [s, t], mtu: 1400}, {between: [t, r]}]",
            "drops large frames",
        ),
    ] {
        assert_refused(network_from_text("t.yaml", text), cause);
    }
}

#[test]
fn a_link_that_is_named_by_its_ends_is_found_in_the_hint() {
    let dumbbell = network(DUMBBELL);
    for name in ["r1-r2", "r2-r1"] {
        assert_refused(dumbbell.link(name), "did you mean `bottleneck`, which joins r1 and r2?");
    }
    assert_refused(dumbbell.link("r1-h2"), "`h2-r1`, which joins");
    assert_refused(dumbbell.link("botleneck"), "did you mean `bottleneck`?");
    for rest in ["sweep: {r1-r2.rate: [1mbit]}", "events: [{at: 1s, link: r1-r2, set: {delay: 0}}]"]
    {
        let topology = DUMBBELL.replace('\n', "\n  ");
        let text = format!("topology:\n  {topology}\nflows: [{{from: h1, to: h3}}]\n{rest}");
        assert_refused(suite_with(&text, &Overrides::default()), "`bottleneck`, which joins");
    }
}

#[test]
fn a_series_of_rates_is_told_from_a_damaged_trace() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("trace");
    for (text, hint) in [
        ("0.0\t4.0\n0.5\t4.8\n", "series of rates"),
        ("0,4\n1,5\n", "series of rates"),
        ("1\n2 ms\n", "with no unit"),
    ] {
        std::fs::write(&file, text).unwrap();
        assert_refused(pair(&format!("trace: {file:?}")), hint);
    }
}
