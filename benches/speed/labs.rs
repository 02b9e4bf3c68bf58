//! What a lab costs to build and to keep.

use std::time::Duration;

use crate::bench::Target::{AtLeast, AtMost};
use crate::bench::{Bench, median, show};

const LINK: &str = "tc,bw=100,use_tbf=True";
/// The kernel frees namespaces after their process has gone, which would slow the next trial.
const SETTLE: Duration = Duration::from_secs(2);

fn star(bench: &Bench, hosts: u32) {
    bench.shell(&format!("$TESTBED import single,{hosts} --link tc,bw=100 > star.yaml"));
}

fn median_of(trials: u32, mut trial: impl FnMut() -> f64) -> f64 {
    median((0..trials).map(|_| {
        std::thread::sleep(SETTLE);
        trial()
    }))
}

pub fn against_mininet(bench: &Bench) {
    star(bench, 100);
    let ours = median_of(5, || bench.seconds("$TESTBED up star.yaml; $TESTBED down"));
    // Mininet makes interfaces where it runs and raises the machine's limits, so it gets a
    // namespace of its own in which the sysctls are read-only.
    let mininet = format!(
        "unshare --net --mount --pid --fork --mount-proc sh -ec 'mount --bind -o ro /proc/sys /proc/sys
         mn --topo single,100 --link {LINK} --switch lxbr --controller none --test none 2>&1' |
         grep 'completed in'"
    );
    let theirs = median_of(3, || bench.seconds(&mininet));
    show(
        "up and down of 100 hosts: Mininet / testbed",
        theirs / ours,
        AtLeast(10.0),
        &format!("{theirs:.2} s, {ours:.3} s"),
    );
}

fn holder_file(bench: &Bench, name: &str) -> String {
    let pid = &bench.json("$TESTBED status --json")[0]["pid"];
    bench.shell(&format!("cat /proc/{pid}/{name}"))
}

pub fn a_thousand_hosts(bench: &Bench) {
    let mut megabytes = 0.0;
    let [hundred, thousand] = [100, 1000].map(|hosts| {
        star(bench, hosts);
        median_of(3, || {
            let (seconds, starter) = bench.cost("$TESTBED up star.yaml");
            let status = holder_file(bench, "status");
            let peak = status
                .lines()
                .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
            megabytes =
                starter + peak.and_then(|text| text.parse::<f64>().ok()).expect("VmHWM") * 1024e-6;
            bench.shell("$TESTBED down");
            seconds
        })
    });
    show(
        "up: 1,000 hosts / 100 hosts",
        thousand / hundred,
        AtMost(15.0),
        &format!("{thousand:.2} s, {hundred:.3} s"),
    );
    show("up of 1,000 hosts: peak MB of both processes", megabytes, AtMost(100.0), "");
}

pub fn idle(bench: &Bench) {
    const WAIT: Duration = Duration::from_secs(10);
    bench.shell("$TESTBED init; $TESTBED up topologies/dumbbell.yaml; $TESTBED exec h1 -- true");
    let pid = &bench.json("$TESTBED status --json")[0]["pid"];
    let used_ms = || -> f64 {
        let times = bench.shell(&format!("sleep 1; cut -d' ' -f1 /proc/{pid}/task/*/schedstat"));
        times.lines().map(|nanos| nanos.parse::<f64>().expect("nanoseconds") / 1e6).sum()
    };
    let before = used_ms();
    std::thread::sleep(WAIT);
    show("idle lab: ms of CPU in 10 s", used_ms() - before, AtMost(1.0), "");
}
