//! A flow's TCP settings: its own keys, then its variant's, then the defaults.
//!
//! A flow follows the variant that is being run, unless its key `variant` is `false` or names
//! another. The values of swept parameters are applied last.

use super::experiment::Experiment;
use super::flow::FlowSpec;
use super::point::Setup;
use super::record::Fields;
use super::sweep::Target;
use super::value::Value;
use super::{Files, keys};
use crate::congestion::{Cc, Choice, OwnAlgorithm, Role, Stack, TcpSettings};
use crate::error::Result;

/// Mappings of TCP keys in order of precedence: the first that has a key decides its value.
struct Layers<'a>(Vec<&'a Fields>);

impl Experiment {
    /// The settings of a TCP flow in one variant, and whether the flow or the variant has the key
    /// `ecn`.
    pub fn tcp_settings(
        &self,
        setup: &Setup<'_>,
        flow: usize,
        variant: usize,
        files: &Files,
    ) -> Result<(TcpSettings, bool)> {
        let flow_keys = &setup.flows[flow].fields;
        let followed = self.followed(flow_keys, variant)?;
        let variant_keys = followed.map(|variant| &self.variants[variant]);
        let layers = Layers([flow_keys].into_iter().chain(variant_keys).collect());
        let mut tcp = layers.decode(files)?;
        for (axis, value) in &setup.values {
            if let Target::Algorithm(swept, role) = axis.target
                && swept == flow
                && let Some(choice) = chosen(&mut tcp, role)
                && choice.parameters.keys().any(|parameter| axis.key.is(parameter))
            {
                set_parameter(choice, role, &axis.key, value)?;
            }
            if [Target::Parameter, Target::Algorithm(flow, Role::Cc)].contains(&axis.target)
                && let Some(own) = &mut tcp.own
                && own.names().any(|name| axis.key.text().is_ok_and(|key| key == name))
            {
                value.decode(|text| own.set(axis.key.text()?, text))?;
            }
        }
        if let Err(error) = tcp.validate() {
            if let Some(variant_keys) = variant_keys
                && !variant_keys.whole.is_null()
            {
                let error = error.during(format!("flow `{}`", setup.flows[flow].name));
                return Err(variant_keys.whole.blame(error));
            }
            return Err(flow_keys.whole.blame(error));
        }
        Ok((tcp, layers.get("ecn").is_some()))
    }

    /// The variant that a TCP flow with these keys takes its settings from, in a run of `variant`.
    pub fn followed(&self, flow: &Fields, variant: usize) -> Result<Option<usize>> {
        let Some(value) = flow.get("variant") else { return Ok(Some(variant)) };
        // A variant may be called `on` or `no`. Its name then wins over the flag.
        if let Ok(follows) = value.flag()
            && self.variant_index(value).is_err()
        {
            return Ok(follows.then_some(variant));
        }
        Ok(Some(self.variant_index(value)?))
    }

    /// The TCP settings that describe a variant: those of the flow that follows it most closely.
    pub(super) fn variant_tcp(&self, variant: usize, files: &Files) -> Result<TcpSettings> {
        let follows = |flow: &&FlowSpec| {
            flow.is_tcp() && flow.fields.get("variant").is_none_or(|v| v.flag().unwrap_or(false))
        };
        // Transfers come before commands. Then comes the flow that overrides the fewest keys of the
        // variants, and then the one with the fewest TCP keys of any kind.
        let distance = |flow: &&FlowSpec| {
            let set = || keys::TCP_KEYS.iter().filter(|key| flow.fields.get(key.name).is_some());
            let varied = |name| self.variants.values().any(|variant| variant.get(name).is_some());
            (!flow.is_transfer(), set().filter(|key| varied(key.name)).count(), set().count())
        };
        let closest = self.flows.iter().filter(follows).min_by_key(distance);
        let layers = closest.map(|flow| &flow.fields).into_iter().chain([&self.variants[variant]]);
        Layers(layers.collect()).decode(files)
    }
}

/// The TCP keys that a flow or a variant sets, as they are written.
pub fn tcp_keys(fields: &Fields) -> Result<Vec<&Value>> {
    let written = fields.whole.entries()?.iter().map(|(key, _)| key);
    Ok(written.filter(|key| keys::TCP_KEYS.iter().any(|known| key.is(known.name))).collect())
}

/// The algorithm that `tcp` has chosen for a role. It is `None` if there is none, or if it is the
/// user's eBPF object.
pub fn chosen(tcp: &mut TcpSettings, role: Role) -> Option<&mut Choice> {
    match (role, &mut tcp.cc) {
        (Role::Cc, Cc::Named(choice)) => Some(choice),
        (Role::Cc, Cc::Bpf { .. }) => None,
        (Role::SlowStart, _) => tcp.slow_start.as_mut(),
        (Role::SynLoss, _) => tcp.syn_loss.as_mut(),
    }
}

impl Layers<'_> {
    fn get(&self, key: &str) -> Option<&Value> {
        self.0.iter().find_map(|fields| fields.get(key))
    }

    /// Decodes the value of `key`, unless it is absent or `none`.
    fn optional<T>(
        &self,
        key: &str,
        decode: impl FnOnce(&Value) -> Result<T>,
    ) -> Result<Option<T>> {
        match self.get(key) {
            Some(value) => value.unless_none(decode),
            None => Ok(None),
        }
    }

    fn decode(&self, files: &Files) -> Result<TcpSettings> {
        let default = TcpSettings::default();
        let stack = match self.get("stack").map(|v| v.word("stack", keys::STACKS)).transpose()? {
            Some("userspace") => Stack::Userspace,
            Some("quic") => Stack::Quic,
            _ => Stack::Kernel,
        };
        let mut own = None;
        let cc = match self.get("cc") {
            Some(value) if value.get("source").is_some() => {
                let fields = keys::SOURCE.read(value)?;
                own = Some(decode_own(&fields, files)?);
                let over = fields.optional("over", |v| v.word("`over`", &["cubic", "reno"]))?;
                Cc::Named(Choice::new(Role::Cc, stack, over.unwrap_or("cubic"))?)
            }
            Some(value) if value.get("bpf").is_some() => {
                files.bpf_object(keys::BPF.read(value)?.require("bpf")?)?
            }
            Some(value) => Cc::Named(decode_choice(value, Role::Cc, stack)?),
            None => Cc::Named(Choice::new(Role::Cc, stack, &default.cc.to_string())?),
        };
        let algorithm =
            |role: Role| self.optional(role.key(), |value| decode_choice(value, role, stack));
        let segments = |key| self.optional(key, Value::count);
        let flag = |key, default| self.get(key).map_or(Ok(default), Value::flag);
        Ok(TcpSettings {
            stack,
            cc,
            slow_start: algorithm(Role::SlowStart)?,
            own,
            syn_loss: algorithm(Role::SynLoss)?,
            initial_window: segments("initial_window")?,
            ssthresh: segments("ssthresh")?,
            pacing: flag("pacing", default.pacing)?,
            burst: segments("burst")?,
            sack: flag("sack", default.sack)?,
            timestamps: flag("timestamps", default.timestamps)?,
            delayed_ack: flag("delayed_ack", default.delayed_ack)?,
            ecn: flag("ecn", default.ecn)?,
        })
    }
}

/// Reads the user's own start-up algorithm from its `source`, and sets its `parameters`.
fn decode_own(fields: &Fields, files: &Files) -> Result<OwnAlgorithm> {
    let mut own = files.own_algorithm(fields.require("source")?)?;
    for (key, value) in fields.entries("parameters")? {
        let name = key.text()?;
        let culprit = if own.names().any(|known| known == name) { value } else { key };
        own.set(name, value.text()?).map_err(|error| culprit.blame(error))?;
    }
    Ok(own)
}

fn decode_choice(value: &Value, role: Role, stack: Stack) -> Result<Choice> {
    let (name, parameters) = value.choice()?;
    let mut choice = name.decode(|name| Choice::new(role, stack, name))?;
    for (key, value) in parameters.entries()? {
        set_parameter(&mut choice, role, key, value)?;
    }
    Ok(choice)
}

fn set_parameter(choice: &mut Choice, role: Role, key: &Value, value: &Value) -> Result<()> {
    let known = choice.parameters.keys().find(|parameter| key.is(parameter)).cloned();
    let culprit = if known.is_some() { value } else { key };
    let name = known.as_deref().unwrap_or(key.text()?);
    choice.set(role, name, value.text()?).map_err(|error| culprit.blame(error))
}
