//! `command` flows: the program, what it waits for, and the TCP settings of its sockets.

use super::point::PlannedPoint;
use super::{Command, Flow, Listener};
use crate::congestion::{Stack, TcpSettings};
use crate::error::{Error, Result};
use crate::spec::{Fields, Value, tcp_keys};

impl PlannedPoint<'_> {
    /// Plans the command of the flow `index`, and says whether the flow or its variant has the key
    /// `ecn`. `to` is the node that the flow names.
    pub(super) fn command(
        &self,
        index: usize,
        variant: usize,
        to: Option<usize>,
    ) -> Result<(Command, bool)> {
        let experiment = self.experiment;
        let fields = &self.setup.flows[index].fields;
        let (mut tcp, mut ecn_written) =
            experiment.tcp_settings(&self.setup, index, variant, self.files)?;
        let followed = experiment.followed(fields, variant)?;
        let inherited = |key| followed.and_then(|it| experiment.variants[it].get(key));
        let has_own_keys = fields.get("variant").is_some() || !tcp_keys(fields)?.is_empty();
        let mut names_algorithm = fields.get("cc").or(inherited("cc")).is_some() || tcp.needs_bpf();
        let mut missed_keys = Vec::new();
        if let Some((key, error)) = unsupported_key(&tcp) {
            // The command may be only a helper to the transfers that the variant is meant for. It
            // then runs with the default settings. In any other case this is an error.
            if has_own_keys || !self.is_followed_by_transfer(variant)? {
                let place = fields.get(key).or(inherited(key)).unwrap_or(&fields.whole);
                let name = &self.setup.flows[index].name;
                return Err(place.blame(error.during(format!("flow `{name}`"))));
            }
            let keys = tcp_keys(&experiment.variants[variant])?;
            missed_keys = keys.iter().map(ToString::to_string).collect();
            tcp = TcpSettings::default();
            ecn_written = false;
            names_algorithm = false;
        }
        let setup = fields.optional("setup", argv)?;
        let command = Command {
            argv: match fields.get("run") {
                // A flow may have only a `setup`. It then runs a program that does nothing.
                None if setup.is_some() => vec!["true".to_owned()],
                _ => argv(fields.require("run")?)?,
            },
            setup,
            user: fields.optional("user", Value::name)?.filter(|name| name != "root"),
            wait_for: fields.optional("wait_for", |value| self.listener(value, to))?,
            tcp,
            names_algorithm,
            has_own_keys,
            missed_keys,
        };
        Ok((command, ecn_written))
    }

    fn is_followed_by_transfer(&self, variant: usize) -> Result<bool> {
        for flow in self.setup.flows.iter().filter(|flow| flow.is_transfer()) {
            if self.experiment.followed(&flow.fields, variant)? == Some(variant) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Reads `NODE:PORT`, or a port of the node `to`.
    fn listener(&self, value: &Value, to: Option<usize>) -> Result<Listener> {
        let (node, port) = match value.text()?.rsplit_once(':') {
            Some((node, port)) => (Some(self.endpoint(&value.with_text(node.trim()))?), port),
            None => (to, value.text()?),
        };
        let port = port.trim().parse().ok();
        match (node, port) {
            (Some(node), Some(port)) if port > 0 => Ok(Listener { node, port }),
            _ => Err(value
                .error(format!("`{value}` is not a port on a node"))
                .help("write NODE:PORT, such as `b:5201`, or only the port if the flow has `to`")),
        }
    }
}

/// The key of `tcp` that cannot be applied from outside a program, if there is one.
fn unsupported_key(tcp: &TcpSettings) -> Option<(&'static str, Error)> {
    const OPT_OUT: &str = "or give the command `variant: false`";
    if tcp.stack != Stack::Kernel {
        let error = Error::input(format!("a program cannot run on `stack: {}`", tcp.stack));
        return Some(("stack", error.help(format!("use a `tcp` or `request` flow, {OPT_OUT}"))));
    }
    if tcp.pacing {
        let error = Error::input("only a program itself can turn on `pacing` for its sockets");
        let help = format!("let it do so, as `iperf3 --fq-rate` does, {OPT_OUT}");
        return Some(("pacing", error.help(help)));
    }
    None
}

/// Checks that commands of one node have the same TCP settings if they can have the same peer.
/// Linux tells programs' sockets apart only by the nodes at their ends. A background command with
/// no keys of its own, such as a server, is exempt.
pub(super) fn check_neighbours(
    flows: &[(&Flow, &Fields)],
    node_name: impl Fn(usize) -> String,
) -> Result<()> {
    let mut checked = Vec::new();
    for &(flow, fields) in flows {
        if let Some(command) = flow.command()
            && (command.has_own_keys || !flow.background)
        {
            // These three options are left out of the comparison. They belong to the whole host,
            // and have been settled for it.
            let tcp =
                TcpSettings { sack: true, timestamps: true, ecn: false, ..command.tcp.clone() };
            checked.push((flow, tcp, fields));
        }
    }
    for (position, (flow, tcp, fields)) in checked.iter().enumerate() {
        let may_share_peer = |other: &Flow| {
            // A command with no `to` has its own node there.
            let has_any_peer = flow.to == flow.from || other.to == other.from;
            other.from == flow.from && (has_any_peer || other.to == flow.to)
        };
        let mut earlier = checked[..position].iter();
        let conflict =
            earlier.find(|(other, other_tcp, _)| may_share_peer(other) && other_tcp != tcp);
        if let Some((other, ..)) = conflict {
            let first = &other.name;
            let name = &flow.name;
            let host = node_name(flow.from);
            return Err((fields.whole)
                .error(format!(
                    "the commands `{first}` and `{name}` differ in their TCP keys, but share the \
                     kernel of `{host}`"
                ))
                .help("give them the same keys, a host each, or a different `to`"));
        }
    }
    Ok(())
}

fn argv(run: &Value) -> Result<Vec<String>> {
    let words = match run.text() {
        Ok(line) => vec!["sh", "-c", line],
        Err(_) => run.items()?.iter().map(Value::text).collect::<Result<_>>()?,
    };
    if words.is_empty() || words.iter().any(|word| word.contains('\0')) {
        return Err(run.error("this is not a command").help("write `run: [PROGRAM, ARGUMENT]`"));
    }
    Ok(words.into_iter().map(str::to_owned).collect())
}
