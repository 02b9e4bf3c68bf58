//! Which engine serves each link.

use super::kernel::{Probe, support};
use super::{Engine, EngineChoice};
use crate::error::{Error, Result};
use crate::plan::{Event, Link, Network, Shape};

/// The engine of each link, which must serve every shape that the events give it.
pub fn choose_engines(
    network: &Network,
    events: &[Event],
    choice: EngineChoice,
) -> Result<Vec<Engine>> {
    let mut probe = Probe::default();
    let choose = |(link, history): (&Link, &Vec<&[Shape; 2]>)| {
        let is_exact_change = |pair: &[&[Shape; 2]]| {
            (0..2).all(|from| support::changes_exactly(&pair[0][from], &pair[1][from]))
        };
        if choice == EngineChoice::Auto && !history.windows(2).all(is_exact_change) {
            return Ok(Engine::Userspace);
        }
        engine_for(&link.name, link.mtu, history.iter().copied().flatten(), choice, &mut probe)
    };
    network.links.iter().zip(&histories(network, events)).map(choose).collect()
}

/// How the links that the kernel serves will depart from the model, a sentence for each way.
pub fn kernel_flaws(network: &Network, events: &[Event], engines: &[Engine]) -> Vec<String> {
    let mut sentences = Vec::new();
    let histories = histories(network, events);
    for ((link, history), engine) in network.links.iter().zip(histories).zip(engines) {
        if *engine == Engine::Kernel {
            for flaw in support::flaws(&history, link.mtu) {
                sentences.push(format!("link `{}`: {flaw}; use --engine auto", link.name));
            }
        }
    }
    sentences
}

/// The shapes that each link takes in turn.
fn histories<'a>(network: &'a Network, events: &'a [Event]) -> Vec<Vec<&'a [Shape; 2]>> {
    let mut histories: Vec<_> = network.links.iter().map(|link| vec![&link.shapes]).collect();
    for event in events {
        histories[event.link].push(&event.shapes);
    }
    histories
}

/// The engine for one link that takes all these shapes. It is an error if the user chose the kernel
/// and the kernel cannot serve one of them.
pub(super) fn engine_for<'a>(
    link: &str,
    mtu: u32,
    shapes: impl Iterator<Item = &'a Shape>,
    choice: EngineChoice,
    probe: &mut Probe,
) -> Result<Engine> {
    for shape in shapes {
        match choice {
            EngineChoice::Userspace => return Ok(Engine::Userspace),
            EngineChoice::Auto => {
                if !support::is_exact(shape, mtu, probe).map_err(cannot_probe)? {
                    return Ok(Engine::Userspace);
                }
            }
            EngineChoice::Kernel => {
                if let Some(what) = support::obstacle(shape) {
                    let message =
                        format!("link `{link}` has {what}, which the kernel engine lacks");
                    return Err(Error::input(message).help("use --engine userspace or auto"));
                }
                if let Some(module) = support::missing_module(shape, probe).map_err(cannot_probe)? {
                    let message = format!("link `{link}` needs {module}, which this kernel lacks");
                    let remedy = if module.ends_with("dualpi2") {
                        "use --engine userspace, or name Linux 6.17 or later with --kernel"
                    } else {
                        "use --engine userspace, or `testbed run --vm` for a kernel that has it"
                    };
                    return Err(Error::machine(message).help(remedy));
                }
            }
        }
    }
    Ok(Engine::Kernel)
}

/// The error for a probe that has failed. A probe makes a namespace, which may be one more than the
/// machine allows.
fn cannot_probe(cause: std::io::Error) -> Error {
    Error::machine(format!("cannot find out which qdiscs the kernel has: {cause}"))
        .help("check the user.max_net_namespaces sysctl, or use --engine userspace")
}
