//! The system settings of a variant at one point, and whether any flow would feel them.
//!
//! System settings are sysctls, a profile, kernel modules and environment variables. They reach the
//! flows that follow the variant, which are all but those whose key `variant` opts out or names
//! another.

use super::Files;
use super::experiment::Experiment;
use super::flow::KindName;
use super::point::Setup;
use super::profile::Profile;
use super::sweep::{Axis, Target};
use super::system::{SystemKey, SystemSettings};
use super::tcp::tcp_keys;
use crate::congestion::Stack;
use crate::error::{Error, Result};

impl Experiment {
    /// A variant in one line.
    pub fn describe_variant(&self, variant: usize, files: &Files) -> Result<String> {
        let tcp = self.variant_tcp(variant, files)?;
        let system = self.variant_system(variant, files)?;
        let has_transfer = self.flows.iter().any(|flow| flow.kind.is_transfer());
        // A program that is steered through `env` alone may not use TCP at all.
        if !has_transfer && !system.env.is_empty() && tcp_keys(&self.variants[variant])?.is_empty()
        {
            return Ok(format!("a program{system}"));
        }
        Ok(format!("{tcp}{system}"))
    }

    /// A variant's own settings, before any sweep.
    fn variant_system(&self, variant: usize, files: &Files) -> Result<SystemSettings> {
        let profile = self.variants[variant].optional("profile", Profile::decode)?;
        let mut settings = SystemSettings { profile, ..SystemSettings::default() };
        for key in SystemKey::ALL {
            match self.variants[variant].get(key.name()) {
                Some(value) if key == SystemKey::Modules => {
                    settings.set(key, value, value, files)?
                }
                Some(value) => {
                    for (name, value) in value.entries()? {
                        settings.set(key, name, value, files)?;
                    }
                }
                None => {}
            }
        }
        Ok(settings)
    }

    /// The variants that load the module whose parameter `axis` sweeps. The list is empty if the
    /// axis sweeps something else, if the module comes with Linux, or if the modules themselves are
    /// swept.
    fn variants_loading_module(&self, axis: &Axis, files: &Files) -> Result<Vec<usize>> {
        let sweeps_modules =
            self.sweep.iter().any(|it| it.target == Target::System(SystemKey::Modules));
        if axis.target != Target::System(SystemKey::ModuleParams) || sweeps_modules {
            return Ok(Vec::new());
        }
        let module = axis.key.text()?.split(['.', '/']).next().unwrap_or_default();
        let mut loaders = Vec::new();
        for variant in 0..self.variants.len() {
            if self.variant_system(variant, files)?.modules.iter().any(|it| it.is_called(module)) {
                loaders.push(variant);
            }
        }
        Ok(loaders)
    }

    /// The swept keys that are parameters of an algorithm, or of a module that a variant loads.
    /// They change only the sender, and leave the path and the traffic as they are.
    pub fn own_keys(&self, files: &Files) -> Result<Vec<String>> {
        let mut keys = Vec::new();
        for axis in self.sweep.iter().filter(|axis| !self.explores && axis.values.len() > 1) {
            let is_parameter = matches!(axis.target, Target::Parameter | Target::Algorithm(..));
            if is_parameter || !self.variants_loading_module(axis, files)?.is_empty() {
                keys.push(axis.name.clone());
            }
        }
        Ok(keys)
    }

    /// The system settings of one run, and the indices of the flows that follow its variant. The
    /// caller fills in the settings' `nodes` with the ends of those flows.
    pub fn system_settings(
        &self,
        setup: &Setup<'_>,
        variant: usize,
        files: &Files,
    ) -> Result<(SystemSettings, Vec<usize>)> {
        let mut settings = self.variant_system(variant, files)?;
        // Errors point at the variant or, if it is empty, at the first swept system setting.
        let mut place = &self.variants[variant].whole;
        for (axis, value) in &setup.values {
            let loaders = self.variants_loading_module(axis, files)?;
            if let Target::System(key) = axis.target
                && (loaders.is_empty() || loaders.contains(&variant))
            {
                settings.set(key, &axis.key, value, files)?;
                if place.is_null() {
                    place = &axis.key;
                }
            }
        }
        let mut followers = Vec::new();
        for (index, flow) in setup.flows.iter().enumerate() {
            let pinned = flow.fields.whole.get("variant");
            let followed = match pinned {
                Some(_) => self.followed(&flow.fields, variant)?,
                None => Some(variant),
            };
            match followed {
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
        let no_effect =
            |what: &str, why| Error::input(format!("`{what}` would change nothing: {why}"));
        let has_command = setup.flows.iter().any(|flow| flow.kind == KindName::Command);
        if !settings.sysctls.is_empty() && followers.is_empty() {
            return Err(no_effect("sysctls", "no flow follows the variant"));
        }
        if settings.profile.is_some() && followers.is_empty() {
            return Err(no_effect("profile", "no flow follows the variant"));
        }
        if !settings.env.is_empty() && !has_command {
            return Err(no_effect("env", "only a `command` flow has an environment"));
        }
        let is_transfer = |&flow: &usize| setup.flows[flow].is_transfer();
        for key in ["ecn", "sack", "timestamps"] {
            let name = format!("net.ipv4.tcp_{key}");
            if settings.sysctls.contains_key(&name) && followers.iter().any(is_transfer) {
                return Err(Error::input(format!("a flow's key `{key}` decides {name}"))
                    .help(format!("use `{key}: true` or `{key}: false`")));
            }
        }
        let is_quic = |&flow: &usize| {
            is_transfer(&flow)
                && self
                    .tcp_settings(setup, flow, variant, files)
                    .is_ok_and(|(tcp, _)| tcp.stack == Stack::Quic)
        };
        let tcp_sysctl = settings.sysctls.keys().find(|name| name.starts_with("net.ipv4.tcp_"));
        if let Some(name) = tcp_sysctl
            && followers.iter().all(is_quic)
        {
            return Err(no_effect(name, "the flows of this variant are QUIC"));
        }
        // The remaining checks are about modules. A command's program may use any of them.
        if has_command || (settings.module_params.is_empty() && settings.modules.is_empty()) {
            return Ok(());
        }
        let senders = (0..setup.flows.len()).filter(is_transfer);
        let senders = senders.map(|flow| Ok(self.tcp_settings(setup, flow, variant, files)?.0));
        let in_kernel =
            senders.collect::<Result<Vec<_>>>()?.iter().any(|it| it.stack == Stack::Kernel);
        let variant_keys = &self.variants[variant];
        let mut names =
            variant_keys.entries("module_params")?.iter().map(|(name, _)| name.to_string());
        if !in_kernel && let Some(name) = names.find(|name| name.starts_with("tcp_")) {
            return Err(no_effect(&name, "no flow sends with the kernel's TCP"));
        }
        let names_cc = variant_keys.get("cc").is_some()
            || setup.flows.iter().any(|flow| flow.fields.whole.get("cc").is_some());
        match settings.modules.iter().find(|module| module.is_congestion_control() && !names_cc) {
            Some(module) => Err(no_effect(&module.name, "no flow names a congestion control")
                .help("add `cc`, with the name that the module registers")),
            None => Ok(()),
        }
    }
}
