//! The list of algorithms, and choosing one by name.

use std::collections::BTreeMap;
use std::fmt::{self, Display};

use serde::{Deserialize, Serialize};

use super::algorithm::{Algorithm, Role, Traits};
use super::parameter::{Parameter, Values};
use super::stack::Stack;
use super::{avoidance, slow_start, syn_loss};
use crate::error::{Error, Result};

/// Every algorithm that an experiment can name.
pub static ALGORITHMS: &[Algorithm] = &[
    avoidance::reno::ALGORITHM,
    avoidance::cubic::ALGORITHM,
    avoidance::vegas::ALGORITHM,
    slow_start::standard::ALGORITHM,
    slow_start::limited::ALGORITHM,
    slow_start::hystart::ALGORITHM,
    slow_start::hystart_pp::ALGORITHM,
    slow_start::hystart_pp_lss::ALGORITHM,
    slow_start::hoe::ALGORITHM,
    slow_start::enhanced::ALGORITHM,
    slow_start::search::ALGORITHM,
    slow_start::rapid_start::ALGORITHM,
    slow_start::careful_resume::ALGORITHM,
    syn_loss::RFC5681,
    syn_loss::TSL,
];

/// Linux's `TCP_CA_NAME_MAX`, less the terminator.
const KERNEL_NAME_LENGTH: usize = 15;

/// Whether testbed has an algorithm of this name, in any role.
fn is_registered(name: &str) -> bool {
    ALGORITHMS.iter().any(|algorithm| algorithm.name.eq_ignore_ascii_case(name))
}

impl Role {
    pub fn algorithms(self) -> impl Iterator<Item = &'static Algorithm> {
        ALGORITHMS.iter().filter(move |algorithm| algorithm.role() == self)
    }

    /// The algorithm of this name and role. If the name belongs to another role, the error says
    /// under which key to write it.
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

impl Traits {
    /// The traits of the named algorithm. One that is not in the registry has none.
    pub fn of(name: &str) -> Self {
        ALGORITHMS.iter().find(|it| it.name == name).map_or(Self::NONE, |it| it.traits)
    }
}

/// An algorithm that a flow has chosen, and the values of its parameters. The values are text, as
/// an experiment file spells them, such as `4ms`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Choice {
    pub name: String,
    pub parameters: BTreeMap<String, String>,
}

impl Choice {
    /// The algorithm of this name with its defaults. With `stack: kernel`, a `cc` is one of Linux's
    /// congestion controls. It has no parameters, and only the run can tell whether it exists.
    pub fn new(role: Role, stack: Stack, name: &str) -> Result<Self> {
        let name = name.trim();
        if (role, stack) == (Role::Cc, Stack::Kernel) {
            return Self::of_kernel(name);
        }
        let algorithm = role.find(name).map_err(|error| {
            if role != Role::Cc || is_registered(name) {
                return error;
            }
            // An unknown `cc` may be one that only Linux has, such as `bbr`.
            let names = Vec::from_iter(role.algorithms().map(|known| known.name)).join(", ");
            error.help(format!("`stack: {stack}` has {names}; Linux's others need `stack: kernel`"))
        })?;
        let default = |parameter: &Parameter| (parameter.name.into(), parameter.default.into());
        let parameters = algorithm.parameters.iter().map(default).collect();
        Ok(Self { name: algorithm.name.into(), parameters })
    }

    /// One of Linux's congestion controls.
    fn of_kernel(name: &str) -> Result<Self> {
        let plausible = (1..=KERNEL_NAME_LENGTH).contains(&name.len())
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte));
        // `find` is called for its error. It refuses a name that Linux cannot have, and one that
        // belongs under another key, such as `hystart`. It lets `cubic`, `reno` and `vegas` pass.
        if !plausible || is_registered(name) {
            Role::Cc.find(name)?;
        }
        Ok(Self { name: name.to_ascii_lowercase(), parameters: BTreeMap::new() })
    }

    /// Changes one parameter.
    pub fn set(&mut self, role: Role, key: &str, value: &str) -> Result<()> {
        // Only a kernel's `cc` can be missing from the registry. For one that is in it, such as
        // `cubic`, `TcpSettings::validate` refuses the parameters later.
        let algorithm = role.find(&self.name).map_err(|_| self.kernel_takes_no_parameters())?;
        let parameter = algorithm.parameter(key)?;
        let value = parameter.kind.format(parameter.parse(value)?);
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
        for key in self.parameters.keys() {
            algorithm.parameter(key)?;
        }
        let read = |parameter: &Parameter| {
            let text = self.parameters.get(parameter.name).map_or(parameter.default, |text| text);
            Ok((parameter.name, parameter.parse(text)?))
        };
        let values = Values(algorithm.parameters.iter().map(read).collect::<Result<_>>()?);
        for (low, high) in algorithm.ordered_pairs {
            if values.get(low) > values.get(high) {
                let message = format!("`{low}` of `{}` is above its `{high}`", self.name);
                return Err(Error::input(message).help(format!("lower `{low}` or raise `{high}`")));
            }
        }
        Ok((algorithm, values))
    }
}

/// The name, and the parameters that differ from their defaults.
impl Display for Choice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut changed = Vec::new();
        if let Some(algorithm) = ALGORITHMS.iter().find(|algorithm| algorithm.name == self.name) {
            for Parameter { name, default, .. } in algorithm.parameters {
                if let Some(value) = self.parameters.get(*name)
                    && value != default
                {
                    changed.push(format!("{name}={value}"));
                }
            }
        }
        f.write_str(&self.name)?;
        if changed.is_empty() { Ok(()) } else { write!(f, "({})", changed.join(", ")) }
    }
}
