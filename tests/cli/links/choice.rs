//! `auto` must not leave to the kernel what the kernel does differently.

use super::{Paths, Run};
use crate::support::{Sandbox, assert_near, vm};

#[test]
fn auto_avoids_each_flaw_of_the_kernel_and_a_run_on_the_kernel_names_it() {
    // 1,000 packets a second.
    const UDP: &str = "kind: udp, rate: 912kbit, packet_size: 100B, stop: 1s";
    const STUCK: &str = "loss: {gilbert_elliott: {to_bad: 100%, to_good: 0%}}";
    let mut paths = Paths::default();
    paths
        .case("plain", &["rate: 10mbit, delay: 10ms, loss: 10%"], UDP)
        .case("both", &["delay: 10ms, loss: 50%, duplicate: 100%"], UDP)
        .case("small", &["rate: 228kbit, queue: 5p"], UDP)
        .case("sooner", &["delay: 50ms"], UDP)
        .event("500ms", "sooner", "rate: 10mbit, delay: 10ms")
        .case("trim", &["rate: 4mbit, queue: 100p, aqm: codel"], "kind: udp, rate: 8mbit, stop: 1s")
        .event("500ms", "trim", "queue: 10p")
        .case("bursts", &[STUCK], UDP);
    for n in 1..10 {
        paths.event(&format!("{n}00ms"), "bursts", &format!("delay: {n}ms"));
    }
    let sandbox = Sandbox::new();
    sandbox.write("x.yaml", paths.yaml("1500ms"));
    let guest = [vm::IDEAL];
    let [auto, kernel] = ["auto", "kernel"].map(|engine| Run::new(&sandbox, engine, &guest));

    auto.assert_valid();
    for (link, engine) in auto.summary["environment"]["engines"].as_object().unwrap() {
        assert_eq!(engine == "kernel", link == "plain-0", "{link}");
    }
    let arrived = |run: &Run, flow| run.get(flow, "sent") - run.get(flow, "lost");
    // The link sends 250 of the frames in a second, and then the 5 that wait.
    assert_near(arrived(&auto, "small"), 255.0, 1.0);
    assert!(arrived(&kernel, "small") > 262.0);
    // The first packet turns the channel bad for good.
    assert_eq!([arrived(&auto, "bursts"), arrived(&kernel, "bursts")], [1.0, 10.0]);
    assert_eq!(kernel.get("both", "lost"), 0.0);
    assert_near(auto.get("both", "lost"), 500.0, 65.0);

    let warnings = kernel.summary["warnings"].to_string();
    for (link, warned) in
        [("plain", false), ("both", true), ("small", true), ("trim", true), ("bursts", true)]
    {
        assert_eq!(warnings.contains(&format!("`{link}-0`")), warned, "{link}: {warnings}");
    }
}
