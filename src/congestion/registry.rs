//! What is known of an algorithm, and choosing one by name.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use super::avoidance::Avoidance;
use super::parameter::{Parameter, Values};
use super::slow_start::SlowStart;
use super::syn_loss::SynLoss;
use super::{ALGORITHMS, Choice, Stack};
use crate::error::{Error, Result};

/// Linux's `TCP_CA_NAME_MAX`, less the terminator.
const KERNEL_NAME_LENGTH: usize = 15;

/// The key of a flow under which an algorithm is named.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Cc,
    SlowStart,
    SynLoss,
}

impl Role {
    pub const ALL: [Self; 3] = [Self::Cc, Self::SlowStart, Self::SynLoss];

    pub fn key(self) -> &'static str {
        match self {
            Self::Cc => "cc",
            Self::SlowStart => "slow_start",
            Self::SynLoss => "syn_loss",
        }
    }

    pub fn algorithms(self) -> impl Iterator<Item = &'static Algorithm> {
        ALGORITHMS.iter().filter(move |algorithm| algorithm.role() == self)
    }

    pub(super) fn find(self, name: &str) -> Result<&'static Algorithm> {
        let named = |algorithm: &&Algorithm| algorithm.name.eq_ignore_ascii_case(name);
        self.algorithms().find(named).ok_or_else(|| {
            let error = Error::input(format!("no `{}` algorithm named `{name}`", self.key()));
            match ALGORITHMS.iter().find(named) {
                Some(other) => {
                    error.help(format!("write `{}: {}`", other.role().key(), other.name))
                }
                None => error.suggest(name, self.algorithms().map(|algorithm| algorithm.name)),
            }
        })
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Algorithm {
    pub name: &'static str,
    pub summary: &'static str,
    /// The document that defines it.
    pub source: &'static str,
    pub parameters: &'static [Parameter],
    /// Pairs of parameters of which the first may not exceed the second.
    pub(super) ordered: &'static [(&'static str, &'static str)],
    pub traits: Traits,
    pub(super) build: Build,
}

/// What the rest of testbed must know of an algorithm.
#[derive(Clone, Copy, Debug)]
pub struct Traits {
    /// It reads delays as short as one packet's time on the link, so the link must be that exact.
    pub reads_fine_delays: bool,
    /// It steers by an estimate of its own packets in the queue, which the report then plots.
    pub estimates_backlog: bool,
    /// Its twin defines `STEERS`. It then needs SACK to count losses, and Linux does not restart its
    /// window after idleness.
    pub steers: bool,
}

impl Traits {
    pub const NONE: Self =
        Self { reads_fine_delays: false, estimates_backlog: false, steers: false };

    /// An algorithm that is not in the registry has none.
    pub fn of(name: &str) -> Self {
        ALGORITHMS.iter().find(|it| it.name == name).map_or(Self::NONE, |it| it.traits)
    }
}

/// How an algorithm is made from its parameters.
#[derive(Clone, Copy, Debug)]
pub(super) enum Build {
    Cc(fn(&Values) -> Box<dyn Avoidance>),
    SlowStart {
        rust: fn(&Values) -> Box<dyn SlowStart>,
        /// The name of the `.bpf.c` file beside it, without that ending.
        twin: Option<&'static str>,
    },
    SynLoss(fn(&Values) -> SynLoss),
}

impl Algorithm {
    pub fn role(&self) -> Role {
        match self.build {
            Build::Cc(_) => Role::Cc,
            Build::SlowStart { .. } => Role::SlowStart,
            Build::SynLoss(_) => Role::SynLoss,
        }
    }

    /// Where it runs. On the kernel stack, a `cc` is the kernel's own of that name.
    pub fn stacks(&self) -> &'static [Stack] {
        match self.build {
            Build::SlowStart { twin: None, .. } => &[Stack::Userspace],
            _ => &[Stack::Kernel, Stack::Userspace],
        }
    }

    fn parameter(&self, key: &str) -> Result<&'static Parameter> {
        let found = self.parameters.iter().find(|known| known.name.eq_ignore_ascii_case(key));
        found.ok_or_else(|| {
            let error = Error::input(format!("`{}` has no parameter `{key}`", self.name));
            match key {
                "initial_window" | "ssthresh" => {
                    error.help(format!("`{key}` is a key of the flow, beside `cc`"))
                }
                _ if self.parameters.is_empty() => error.help("it takes none"),
                _ => error.suggest(key, self.parameters.iter().map(|known| known.name)),
            }
        })
    }
}

impl Choice {
    /// The algorithm of this name with its defaults. A `cc` on the kernel stack is the kernel's
    /// own, so it has no parameters, and only the run can tell whether it exists.
    pub fn new(role: Role, stack: Stack, name: &str) -> Result<Self> {
        let name = name.trim();
        if (role, stack) == (Role::Cc, Stack::Kernel) {
            return Self::of_kernel(name);
        }
        let algorithm = role.find(name)?;
        let default = |parameter: &Parameter| (parameter.name.into(), parameter.default.into());
        let parameters = algorithm.parameters.iter().map(default).collect();
        Ok(Self { name: algorithm.name.into(), parameters })
    }

    fn of_kernel(name: &str) -> Result<Self> {
        let plausible = (1..=KERNEL_NAME_LENGTH).contains(&name.len())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte));
        // `cc: hystart` names one of ours under the wrong key, not one of the kernel's.
        if !plausible || ALGORITHMS.iter().any(|ours| ours.name.eq_ignore_ascii_case(name)) {
            Role::Cc.find(name)?;
        }
        Ok(Self { name: name.to_ascii_lowercase(), parameters: BTreeMap::new() })
    }

    /// Changes one parameter.
    pub fn set(&mut self, role: Role, key: &str, value: &str) -> Result<()> {
        let algorithm = role.find(&self.name).map_err(|_| self.kernel_takes_no_parameters())?;
        let parameter = algorithm.parameter(key)?;
        let value = parameter.kind.write(parameter.read(value)?);
        self.parameters.insert(parameter.name.into(), value);
        Ok(())
    }

    pub(super) fn kernel_takes_no_parameters(&self) -> Error {
        Error::input(format!("the kernel's `{}` takes no parameters for one flow", self.name))
            .help("remove them, or use `stack: userspace`")
    }

    /// The algorithm and its checked values. What is not given has its default.
    pub(super) fn resolve(&self, role: Role) -> Result<(&'static Algorithm, Values)> {
        let algorithm = role.find(&self.name)?;
        self.parameters.keys().try_for_each(|key| algorithm.parameter(key).map(drop))?;
        let read = |parameter: &Parameter| {
            let text = self.parameters.get(parameter.name).map_or(parameter.default, |text| text);
            Ok((parameter.name, parameter.read(text)?))
        };
        let values = Values(algorithm.parameters.iter().map(read).collect::<Result<_>>()?);
        match algorithm.ordered.iter().find(|(low, high)| values.get(low) > values.get(high)) {
            Some((low, high)) => {
                Err(Error::input(format!("`{low}` of `{}` is above its `{high}`", self.name))
                    .help(format!("lower `{low}` or raise `{high}`")))
            }
            None => Ok((algorithm, values)),
        }
    }
}

/// The name, and the parameters that differ from their defaults.
impl Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ours = ALGORITHMS.iter().filter(|algorithm| algorithm.name == self.name);
        let changed: Vec<String> = ours
            .flat_map(|algorithm| algorithm.parameters)
            .filter_map(|Parameter { name, default, .. }| {
                let value = self.parameters.get(*name).filter(|value| value != default)?;
                Some(format!("{name}={value}"))
            })
            .collect();
        f.write_str(&self.name)?;
        if changed.is_empty() { Ok(()) } else { write!(f, "({})", changed.join(", ")) }
    }
}
