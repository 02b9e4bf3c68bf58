//! The library at work: a lab, a command in it, and an experiment. The body of `main` serves as
//! well in a `#[test]`.
//!
//! Run it in a folder that `testbed init` has filled, with `testbed` on the `PATH` or named by
//! `TESTBED_BIN`.

use testbed::Testbed;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let testbed = Testbed::default();

    // The lab ends when it is dropped.
    let lab = testbed.up("topologies/dumbbell.yaml")?;
    lab.set_link("bottleneck", &["delay=10ms"])?;
    assert!(lab.command("h1", "ping").args(["-c1", "h3"]).status()?.success());
    drop(lab);

    for flow in testbed.run("experiments/quickstart.yaml", "results/from-rust")? {
        let (variant, time) = (flow.text("variant"), flow.number("fct_ms"));
        println!("{variant:?} took {time:?} ms; valid: {}", flow.is_valid());
    }
    Ok(())
}
