//! A long trace with many events, as in the replay of a satellite link.

use std::fs;
use std::process::Command;

use crate::support::{BINARY, Sandbox, expect_code, results, vm};

#[test]
fn events_do_not_copy_a_trace_or_a_script() {
    let sandbox = Sandbox::new();
    let trace: String = (1..=120_000).map(|ms| format!("{ms}\n").repeat(4)).collect();
    sandbox.write("trace", &trace);
    let event = |n| format!("  - {{at: {}ms, link: l, set: {{delay: {}ms}}}}\n", 10 * n, 8 + n % 5);
    sandbox.write(
        "x.yaml",
        "topology:
  hosts: [a, b]
  links:
    - name: l
      between: [a, b]
      delay: 10ms
      forward: {trace: trace}
      reverse: {drop: {packet: fin, count: 10000}}
duration: 120s
flows: [{name: ping, kind: ping, from: a, to: b, count: 3}]
events:\n"
            .to_owned()
            + &(0..12_000).map(event).collect::<String>(),
    );
    let limited = ["-c", "ulimit -d 195000 && exec \"$0\" check x.yaml", BINARY];
    expect_code(Command::new("sh").args(limited).current_dir(sandbox.root()).output().unwrap(), 0);

    let mut run = sandbox.command(&["run", "x.yaml", "--out=out", vm::IDEAL]);
    expect_code(run.env("TESTBED_VM_MEMORY", "256").output().unwrap(), 0);
    let summary = results::summary(&results::runs(&sandbox.path("out"))[0]);
    assert_eq!(results::number(results::flow(&summary, "ping"), "lost"), 0.0);
    let inputs = fs::read_dir(sandbox.path("out/inputs")).unwrap();
    let inputs =
        Vec::from_iter(inputs.map(|file| fs::read_to_string(file.unwrap().path()).unwrap()));
    assert!(inputs.contains(&trace));
    // A late line of the trace, which stands in it four times and is no time of an event.
    let lines = inputs.iter().flat_map(|text| text.split(|c: char| !c.is_ascii_digit()));
    assert_eq!(lines.filter(|number| *number == "119997").count(), 4);
}
