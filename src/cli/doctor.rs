//! `testbed doctor`

use std::path::Path;

use super::print;
use crate::congestion::kernel;
use crate::error::{Context, Error, Result};
use crate::lab::{Client, StateDir};
use crate::link::EngineChoice;
use crate::run::environment::{cpu_model, cpus, kernel_release};
use crate::sys::cgroup;
use crate::{executor, plan};

/// Prints what this machine can and cannot do. It fails only if no lab can be made, since there is
/// a way round every other lack.
pub fn run() -> Result<()> {
    let survey = executor::survey();
    let privilege = if nix::unistd::geteuid().is_root() {
        "as root"
    } else {
        "without root, in a user namespace"
    };
    let mut findings = vec![
        ("machine", Ok(machine())),
        ("labs", survey.as_ref().map(|_| privilege.to_owned()).map_err(Clone::clone)),
    ];
    let mut usable = match &survey {
        Ok(_) => Ok(()),
        Err(error) => Err(error.clone()),
    };
    if let Ok(survey) = &survey {
        usable = ping_over_links(EngineChoice::Userspace);
        findings.push(("links", usable.clone().map(|()| "a ping crossed a test lab".into())));
        let qdiscs = match survey.missing_qdiscs.join(", ").as_str() {
            "" => Ok("netem, tbf and every AQM".to_owned()),
            missing => Err(Error::machine(format!("this kernel lacks {missing}")).help(
                "links that need them use the userspace engine; load the sch_ modules, or use `run --vm`",
            )),
        };
        let kernel_engine = if usable.is_ok()
            && let Err(error) = ping_over_links(EngineChoice::Auto)
        {
            Err(error.help("use --engine userspace"))
        } else {
            qdiscs
        };
        findings.push(("kernel engine", kernel_engine));
        findings.push(("kernel TCP", Ok(survey.algorithms.join(", "))));
    }
    findings.push((
        "eBPF",
        kernel::check().map(|()| "start-up algorithms can run in this kernel".into()),
    ));
    findings.extend(executor::findings());

    for (subject, finding) in findings {
        let (mark, text) = match finding {
            Ok(text) => ("ok", text),
            Err(lack) => ("no", lack.to_string()),
        };
        // The further lines of a text are indented to where its first line begins.
        print(format!(
            "{mark}  {subject:<14} {}\n",
            text.replace("\n  ", &format!("\n{:19}", ""))
        ))?;
    }
    usable
}

fn machine() -> String {
    let mut text = format!("Linux {}, {} x {}", kernel_release(), cpus(), cpu_model());
    if let Some(mib) = cgroup::memory_limit_mib() {
        text += &format!(", memory limited to {mib} MiB");
    }
    text
}

/// Builds a lab as `up` does, out of sight of `status`, and pings from one end of it to the other.
fn ping_over_links(engine: EngineChoice) -> Result<()> {
    /// The first link has no delay, so that `auto` gives it to the kernel engine even if the kernel
    /// has no netem.
    const TOPOLOGY: &str =
        "{hosts: [a, b], routers: [r], links: [{between: [a, r]}, {between: [r, b], delay: 1ms}]}";
    let folder = tempfile::tempdir().or_machine("cannot make a temporary folder")?;
    let state = StateDir::open(folder.path())?;
    let lab = Client::new(&state, "doctor");
    let network = plan::network_from_text("doctor", TOPOLOGY)?;
    let (_, _lifetime) = lab.up(Path::new("/proc/self/exe"), network, engine)?;
    let verification = lab.verify();
    lab.down()?;
    // Only a path with no reply at all is a failure. A late reply just shows a busy machine.
    match verification?.paths.iter().find(|path| path.measured.is_none()) {
        None => Ok(()),
        Some(path) => Err(Error::machine(format!("a test lab lost every ping on {}", path.name))
            .help("use `testbed run --vm`")),
    }
}
