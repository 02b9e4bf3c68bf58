//! The experiments that undo a commit of Linux, against the figures that were published with it.

use crate::support::vm::flows;
use crate::support::{Sandbox, assert_near, repository};

#[test]
fn undoing_the_commit_on_hystarts_rounds_moves_the_exit_as_it_reports() {
    let sandbox = Sandbox::new();
    let [file, patch] = ["yaml", "patch"]
        .map(|ending| repository(&format!("experiments/linux/hystart-round.{ending}")));
    sandbox.ok(&["run", &file, "--patch", &patch, "--repetitions=1", "--out=out"]);
    let flows = flows(&sandbox, "out");
    for (kernel, published) in [("debian:6.12", 632.0), ("debian:6.12+patch", 516.0)] {
        let flow = flows.iter().find(|flow| flow["kernel"] == kernel).unwrap();
        assert_near(flow["exit_cwnd"].as_f64().unwrap(), published, 0.01 * published);
    }
}
