//! What a variant or a sweep changes around the flows: sysctls, modules and the environment.

use std::fmt::{self, Display};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::Files;
use super::module::Module;
use super::profile::Profile;
use super::value::{Value, same_word};
use crate::error::Result;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SystemSettings {
    /// The sysctls for `nodes`, or for the whole machine where the kernel has only one value.
    pub sysctls: IndexMap<String, String>,
    /// The profile for those of `nodes` that have none of their own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub profile: Option<Profile>,
    /// The ends of the flows that follow the variant.
    pub nodes: Vec<usize>,
    /// The modules' parameters, by `MODULE.PARAMETER`.
    pub module_params: IndexMap<String, String>,
    pub modules: Vec<Module>,
    /// The environment variables for commands.
    pub env: IndexMap<String, String>,
    /// The settings that hold for the whole machine, once a guest has applied them.
    pub applied: IndexMap<String, String>,
}

/// The keys of a variant that hold these settings.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SystemKey {
    Sysctls,
    ModuleParams,
    Modules,
    Env,
}

impl SystemKey {
    pub(super) const ALL: [Self; 4] = [Self::Sysctls, Self::ModuleParams, Self::Modules, Self::Env];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Sysctls => "sysctls",
            Self::ModuleParams => "module_params",
            Self::Modules => "modules",
            Self::Env => "env",
        }
    }

    /// Splits a sweep's key such as `sysctls.net.ipv4.tcp_wmem`.
    pub(super) fn split(text: &str) -> Option<(Self, &str)> {
        let (head, rest) = text.split_once('.').unwrap_or((text, ""));
        let key = Self::ALL.into_iter().find(|key| same_word(key.name(), head))?;
        // `modules` stands alone, and each of the others is followed by a name.
        let is_complete = if key == Self::Modules { rest.is_empty() } else { !rest.is_empty() };
        is_complete.then_some((key, rest))
    }
}

impl SystemSettings {
    /// Sets the sysctl, the parameter or the variable `name`. For `modules`, `value` is the whole
    /// list, and `name` is not used.
    pub(super) fn set(
        &mut self,
        key: SystemKey,
        name: &Value,
        value: &Value,
        files: &Files,
    ) -> Result<()> {
        let is_word = |text: &str, others: &str| {
            !text.is_empty()
                && text.chars().all(|c| c.is_ascii_alphanumeric() || others.contains(c))
        };
        let dotted = || name.text().map(|text| text.trim().replace('/', "."));
        let is_dotted =
            |text: &str| text.contains('.') && text.split('.').all(|it| is_word(it, "_-"));
        match key {
            SystemKey::Sysctls => match dotted()? {
                text if text == "net.ipv4.tcp_congestion_control" => {
                    return Err(name
                        .error("a flow chooses its own congestion control")
                        .help("use `cc`"));
                }
                text if text == "net.core.default_qdisc" => {
                    return Err(name
                        .error("a node's interfaces have no qdisc, so this would change nothing")
                        .help("use `pacing: true` for what fq does, and `aqm` on a link"));
                }
                text if is_dotted(&text) => {
                    self.sysctls.insert(text, value.name()?);
                }
                _ => {
                    return Err(name
                        .error("this is not a sysctl")
                        .help("write it like net.ipv4.tcp_wmem"));
                }
            },
            SystemKey::ModuleParams => match dotted()?.replace('-', "_") {
                text if is_dotted(&text) => {
                    self.module_params.insert(text, value.name()?);
                }
                _ => {
                    let error = name.error("this is not a module's parameter");
                    return Err(error.help("write it like tcp_cubic.hystart"));
                }
            },
            SystemKey::Modules => {
                let paths = value.one_or_more().iter().filter(|it| !it.is("none") && !it.is_null());
                self.modules = paths.map(|path| files.module(path)).collect::<Result<_>>()?;
            }
            SystemKey::Env => {
                let text = if value.is_null() { "" } else { value.text()? };
                if !is_word(name.text()?, "_") || text.contains('\0') {
                    let error = name.error("this cannot be put in the environment");
                    return Err(error.help("a name has letters, digits and `_`"));
                }
                self.env.insert(name.text()?.to_owned(), text.to_owned());
            }
        }
        Ok(())
    }
}

/// Writes each setting after a comma, to follow a variant's TCP settings.
impl Display for SystemSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(profile) = self.profile {
            write!(f, ", profile: {profile}")?;
        }
        for module in &self.modules {
            write!(f, ", module: {}", module.name)?;
        }
        for (name, value) in self.module_params.iter().chain(&self.sysctls).chain(&self.env) {
            write!(f, ", {name}={value}")?;
        }
        Ok(())
    }
}
