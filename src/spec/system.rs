//! What a variant or a sweep changes around the flows: sysctls, modules and the environment.

use std::fmt::{self, Display};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::Files;
use super::experiment::Experiment;
use super::module::Module;
use super::sweep::{Setup, Target};
use super::value::{Value, same_word};
use crate::congestion::Stack;
use crate::error::{Error, Result};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct SystemSettings {
    /// For `nodes`, unless the kernel has one for the whole machine.
    pub sysctls: IndexMap<String, String>,
    /// The ends of the flows that follow the variant.
    pub nodes: Vec<usize>,
    /// By `MODULE.PARAMETER`.
    pub module_params: IndexMap<String, String>,
    pub modules: Vec<Module>,
    /// For commands.
    pub env: IndexMap<String, String>,
    /// The machine-wide ones of the above, once a guest has applied them.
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
    const ALL: [Self; 4] = [Self::Sysctls, Self::ModuleParams, Self::Modules, Self::Env];

    fn name(self) -> &'static str {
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
        (rest.is_empty() == (key == Self::Modules)).then_some((key, rest))
    }
}

impl SystemSettings {
    fn set(&mut self, key: SystemKey, name: &Value, value: &Value, files: &Files) -> Result<()> {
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
                text if is_dotted(&text) => drop(self.sysctls.insert(text, value.name()?)),
                _ => {
                    return Err(name
                        .error("this is not a sysctl")
                        .help("write it like net.ipv4.tcp_wmem"));
                }
            },
            SystemKey::ModuleParams => match dotted()?.replace('-', "_") {
                text if is_dotted(&text) => drop(self.module_params.insert(text, value.name()?)),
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

impl Experiment {
    /// A variant's own settings, before any sweep.
    pub(super) fn variant_system(&self, variant: usize, files: &Files) -> Result<SystemSettings> {
        let mut settings = SystemSettings::default();
        for key in SystemKey::ALL {
            match self.variants[variant].get(key.name()) {
                Some(value) if key == SystemKey::Modules => {
                    settings.set(key, value, value, files)?
                }
                Some(value) => (value.entries()?.iter())
                    .try_for_each(|(name, value)| settings.set(key, name, value, files))?,
                None => {}
            }
        }
        Ok(settings)
    }

    /// The settings of one run, less their `nodes`, and the flows whose ends those are.
    pub fn system_settings(
        &self,
        setup: &Setup<'_>,
        variant: usize,
        files: &Files,
    ) -> Result<(SystemSettings, Vec<usize>)> {
        let mut settings = self.variant_system(variant, files)?;
        let mut place = &self.variants[variant].whole;
        for (axis, value) in &setup.values {
            if let Target::System(key) = axis.target {
                settings.set(key, &axis.key, value, files)?;
                place = if place.is_null() { &axis.key } else { place };
            }
        }
        let mut followers = Vec::new();
        for (index, flow) in setup.flows.iter().enumerate() {
            let pinned = flow.fields.whole.get("variant");
            match pinned.map_or(Ok(Some(variant)), |_| self.followed(&flow.fields, variant))? {
                Some(same) if same == variant => followers.push(index),
                Some(other) if self.variant_system(other, files)? != SystemSettings::default() => {
                    let name = &self.variants.keys()[other];
                    return Err((pinned.unwrap_or(place))
                        .error(format!("`{name}` changes more than one flow's settings"))
                        .help("give this flow the TCP keys itself, with `variant: false`"));
                }
                _ => {}
            }
        }
        let reach = self.check_reach(&settings, setup, &followers, variant, files);
        reach.map_err(|error| place.blame(error))?;
        Ok((settings, followers))
    }

    /// Refuses settings that no flow would feel, or that a flow's own keys decide.
    fn check_reach(
        &self,
        settings: &SystemSettings,
        setup: &Setup<'_>,
        followers: &[usize],
        variant: usize,
        files: &Files,
    ) -> Result<()> {
        let idle = |what: &str, why| Error::input(format!("`{what}` would change nothing: {why}"));
        let has_command = setup.flows.iter().any(|flow| flow.kind == "command");
        if !settings.sysctls.is_empty() && followers.is_empty() {
            return Err(idle("sysctls", "no flow follows the variant"));
        }
        if !settings.env.is_empty() && !has_command {
            return Err(idle("env", "only a `command` flow has an environment"));
        }
        let is_built_in = |&flow: &usize| matches!(setup.flows[flow].kind, "tcp" | "request");
        for key in ["ecn", "sack", "timestamps"] {
            let name = format!("net.ipv4.tcp_{key}");
            if settings.sysctls.contains_key(&name) && followers.iter().any(is_built_in) {
                return Err(Error::input(format!("a flow's key `{key}` decides {name}"))
                    .help(format!("use `{key}: true` or `{key}: false`")));
            }
        }
        if has_command || settings.module_params.is_empty() && settings.modules.is_empty() {
            return Ok(());
        }
        let senders = (0..setup.flows.len()).filter(is_built_in);
        let senders = senders.map(|flow| Ok(self.tcp_settings(setup, flow, variant, files)?.0));
        let in_kernel =
            senders.collect::<Result<Vec<_>>>()?.iter().any(|it| it.stack == Stack::Kernel);
        let own = &self.variants[variant];
        let mut names = own.entries("module_params")?.iter().map(|(name, _)| name.to_string());
        if let Some(name) = names.find(|name| name.starts_with("tcp_") && !in_kernel) {
            return Err(idle(&name, "no flow sends with the kernel's TCP"));
        }
        let names_cc = own.get("cc").is_some()
            || setup.flows.iter().any(|flow| flow.fields.whole.get("cc").is_some());
        match settings.modules.iter().find(|module| module.is_congestion_control() && !names_cc) {
            Some(module) => Err(idle(&module.name, "no flow names a congestion control")
                .help("add `cc`, with the name that the module registers")),
            None => Ok(()),
        }
    }
}

/// Each setting after a comma, to follow a variant's TCP settings.
impl Display for SystemSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.modules.iter().try_for_each(|module| write!(f, ", module: {}", module.name))?;
        let mut values = self.module_params.iter().chain(&self.sysctls).chain(&self.env);
        values.try_for_each(|(name, value)| write!(f, ", {name}={value}"))
    }
}
