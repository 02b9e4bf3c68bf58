//! `testbed doctor`

use super::print;
use crate::congestion::kernel;
use crate::error::{Error, Result};
use crate::executor;
use crate::run::environment::{cpu_model, cpus, kernel_release};

/// Fails only if no lab can be made. The other lacks each have a way round.
pub fn run() -> Result<()> {
    let survey = executor::survey();
    let privilege = if nix::unistd::geteuid().is_root() {
        "as root"
    } else {
        "without root, in a user namespace"
    };
    let mut findings = vec![
        ("machine", Ok(format!("Linux {}, {} x {}", kernel_release(), cpus(), cpu_model()))),
        ("labs", survey.as_ref().map(|_| privilege.to_owned()).map_err(Clone::clone)),
    ];
    if let Ok(survey) = &survey {
        let qdiscs = match survey.missing_qdiscs.join(", ").as_str() {
            "" => Ok("netem, tbf and every AQM".to_owned()),
            missing => Err(Error::machine(format!("this kernel lacks {missing}")).help(
                "links that need them use the userspace engine; load the sch_ modules, or use `run --vm`",
            )),
        };
        findings.push(("kernel engine", qdiscs));
        findings.push(("kernel TCP", Ok(survey.algorithms.join(", "))));
    }
    findings.push((
        "eBPF",
        kernel::check().map(|()| "start-up algorithms can run in this kernel".into()),
    ));
    findings.extend(executor::findings());

    for (subject, finding) in findings {
        let (mark, text) =
            finding.map_or_else(|lack| ("no", lack.to_string()), |text| ("ok", text));
        print(format!(
            "{mark}  {subject:<14} {}\n",
            text.replace("\n  ", &format!("\n{:19}", ""))
        ))?;
    }
    survey.map(drop)
}
