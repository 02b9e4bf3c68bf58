//! Which engine serves each link.

use super::kernel::{Probe, support};
use super::{Engine, EngineChoice};
use crate::error::{Context, Error, Result};
use crate::plan::{Event, Link, Network, Shape};

/// The engine of each link, which must serve every shape that the events give it.
pub fn choose_engines(
    network: &Network,
    events: &[Event],
    choice: EngineChoice,
) -> Result<Vec<Engine>> {
    let mut histories: Vec<_> = network.links.iter().map(|link| vec![&link.shapes]).collect();
    for event in events {
        histories[event.link].push(&event.shapes);
    }
    let mut probe = Probe::default();
    let choose = |(link, history): (&Link, &Vec<&[Shape; 2]>)| {
        let smooth = |pair: &[&[Shape; 2]]| {
            (0..2).all(|from| support::changes_exactly(&pair[0][from], &pair[1][from]))
        };
        if choice == EngineChoice::Auto && !history.windows(2).all(smooth) {
            return Ok(Engine::Userspace);
        }
        engine_for(&link.name, history.iter().copied().flatten(), choice, &mut probe)
    };
    network.links.iter().zip(&histories).map(choose).collect()
}

pub(super) fn engine_for<'a>(
    link: &str,
    shapes: impl Iterator<Item = &'a Shape>,
    choice: EngineChoice,
    probe: &mut Probe,
) -> Result<Engine> {
    const PROBING: &str = "cannot find out which qdiscs the kernel has";
    for shape in shapes {
        match choice {
            EngineChoice::Userspace => return Ok(Engine::Userspace),
            EngineChoice::Auto => {
                if !support::is_exact(shape, probe).or_machine(PROBING)? {
                    return Ok(Engine::Userspace);
                }
            }
            EngineChoice::Kernel => {
                if let Some(what) = support::obstacle(shape) {
                    let message = format!("link `{link}` has {what}, which no qdisc can emulate");
                    return Err(Error::input(message).help("use --engine userspace or auto"));
                }
                if let Some(module) = support::missing_module(shape, probe).or_machine(PROBING)? {
                    let message = format!("link `{link}` needs {module}, which this kernel lacks");
                    return Err(Error::machine(message).help(
                        "use --engine userspace, or `testbed run --vm` for a kernel that has it",
                    ));
                }
            }
        }
    }
    Ok(Engine::Kernel)
}
