//! The flows of one run: their ends, paths and settings.

use std::collections::{HashMap, HashSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use super::path::MOST_ROUTERS;
use super::point::PlannedPoint;
use super::requests::{Requests, size};
use super::{Flow, FlowKind, Hop, IpVersion, Path, Shape, addresses, commands};
use crate::congestion::{Cc, Stack, TcpSettings};
use crate::error::{Error, Result};
use crate::spec::{Aqm, Ect, Fields, Files, FlowSpec, KindName, SystemSettings, Value, limits};
use crate::units::UDP_HEADER;

const DEFAULT_PING_INTERVAL: Duration = Duration::from_millis(100);
const SHORTEST_PING_INTERVAL: Duration = Duration::from_micros(100);
/// The default size of a ping after its IP header: ping(8)'s 8 bytes of header and 56 of data.
const PING_BYTES: u32 = 64;
/// The least size of a probe after its IP header: UDP's or ICMP's header, then room for a sequence
/// number and a time.
const LEAST_PROBE_BYTES: u32 = 32;

/// A flow as the file has it, before its `count` makes copies of it.
struct WrittenFlow<'a> {
    flow: Flow,
    fields: &'a Fields,
    /// Whether the flow or its variant has the key `ecn`. If not, the path decides.
    ecn_written: bool,
}

impl PlannedPoint<'_> {
    /// The flows of one variant at this point. A `tcp` flow with a `count` becomes that many
    /// copies.
    pub fn flows(&self, variant: usize) -> Result<Vec<Flow>> {
        let entries = (0..self.setup.flows.len()).map(|flow| self.plan_flow(flow, variant));
        let mut entries = entries.collect::<Result<Vec<_>>>()?;
        self.share_sysctls(&mut entries)?;
        let written = Vec::from_iter(entries.iter().map(|entry| (&entry.flow, entry.fields)));
        commands::check_neighbours(&written, |node| self.network.nodes[node].name.clone())?;
        let mut flows = Vec::new();
        let mut names = HashSet::new();
        for WrittenFlow { flow, fields, .. } in entries {
            let is_copied = matches!(flow.kind, FlowKind::Tcp { .. });
            let count = |value: &Value| value.count_up_to(limits::FLOWS);
            let copies = if is_copied { fields.optional("count", count)? } else { None };
            if flows.len() + copies.unwrap_or(1) as usize > limits::FLOWS {
                return Err(fields
                    .whole
                    .error(format!("over the limit of {} flows", limits::FLOWS)));
            }
            for copy in 1..=copies.unwrap_or(1) {
                let name = match copies {
                    Some(_) => format!("{}-{copy}", flow.name),
                    None => flow.name.clone(),
                };
                if !names.insert(name.clone()) {
                    return Err(fields.whole.error(format!("two flows are named `{name}`")));
                }
                flows.push(Flow { name, ..flow.clone() });
            }
        }
        Ok(flows)
    }

    /// The system settings of one variant at this point, with the nodes that they apply to.
    pub fn system(&self, variant: usize) -> Result<SystemSettings> {
        let (mut settings, flows) =
            self.experiment.system_settings(&self.setup, variant, self.files)?;
        if settings.sysctls.is_empty() && settings.profile.is_none() {
            return Ok(settings);
        }
        for flow in flows {
            let fields = &self.setup.flows[flow].fields;
            for end in ["from", "to"].into_iter().filter_map(|key| fields.get(key)) {
                settings.nodes.push(self.endpoint(end)?);
            }
        }
        Ok(settings)
    }

    fn plan_flow(&self, index: usize, variant: usize) -> Result<WrittenFlow<'_>> {
        let spec @ FlowSpec { name, kind, fields } = &self.setup.flows[index];
        let version = self.ip_version(fields)?;
        let from = self.endpoint(fields.require("from")?)?;
        let to = fields.optional("to", |to| self.endpoint(to))?;
        let path = match to {
            // A path starts where the data does, which for a request flow is the server.
            Some(to) if *kind == KindName::Request => self.path(fields, version, to, from)?,
            Some(to) => self.path(fields, version, from, to)?,
            None => Path::LOCAL,
        };
        let (mut kind, ecn_written) = if spec.is_transfer() {
            let (tcp, written) =
                self.experiment.tcp_settings(&self.setup, index, variant, self.files)?;
            self.check_up(fields, &path)?;
            check_mtu(&tcp, version, &path).map_err(|error| fields.whole.blame(error))?;
            (tcp_kind(spec, tcp, self.files)?, written)
        } else if *kind == KindName::Command {
            let (command, written) = self.command(index, variant, to)?;
            (FlowKind::Command(command), written)
        } else {
            (datagram_kind(spec, version, &path, self.ect_of(&path))?, false)
        };
        let marks = self.may_be_marked(&kind, &path);
        if let Some(tcp) = kind.tcp_mut() {
            if marks && !ecn_written {
                tcp.ecn = true;
            }
            if matches!(&tcp.cc, Cc::Named(cc) if cc.name == "dctcp") {
                if ecn_written && !tcp.ecn {
                    let place = fields.get("ecn").unwrap_or(&fields.whole);
                    return Err(place
                        .error("`dctcp` works only with ECN")
                        .help("remove `ecn: false`"));
                }
                tcp.ecn = true;
            }
        }
        let only_sets_up = spec.kind == KindName::Command && fields.get("run").is_none();
        let background = match fields.whole.get("background") {
            Some(value) => value.flag()?,
            None => only_sets_up,
        };
        let start = fields.optional("start", |v| v.instant_before(self.experiment.duration))?;
        let start = start.unwrap_or_default();
        let stop = fields.optional("stop", Value::duration)?;
        if stop.is_some_and(|stop| stop <= start) {
            let error = fields.require("stop")?.error("the flow stops before it starts");
            return Err(error.help("`stop` counts from the start of the run"));
        }
        let to = to.unwrap_or(from);
        let [source, destination] = [from, to].map(|node| {
            self.network.nodes[node].address(version).unwrap_or(Ipv4Addr::LOCALHOST.into())
        });
        let flow = Flow {
            name: name.clone(),
            from,
            to,
            source,
            destination,
            path,
            start,
            stop,
            background,
            kind,
        };
        Ok(WrittenFlow { flow, fields, ecn_written })
    }

    /// Whether some link can mark a flow's data with ECN. A command's data may go either way, and
    /// to any node unless the flow has a `to`.
    fn may_be_marked(&self, kind: &FlowKind, path: &Path) -> bool {
        let marks = |hop: Hop| self.at_any_time(hop, |shape| shape.marks());
        let mut all =
            (0..self.network.links.len()).flat_map(|link| [0, 1].map(|from| Hop { link, from }));
        match kind {
            FlowKind::Command(_) if path.there.is_empty() => all.any(marks),
            FlowKind::Command(_) => path.there.iter().chain(&path.back).copied().any(marks),
            _ => path.there.iter().copied().any(marks),
        }
    }

    /// The ECN code point that the queues on a path are made for.
    fn ect_of(&self, path: &Path) -> Ect {
        let is_l4s =
            |&hop: &Hop| self.at_any_time(hop, |shape| matches!(shape.aqm, Aqm::DualPi2(_)));
        if path.there.iter().any(is_l4s) { Ect::L4s } else { Ect::Classic }
    }

    fn ip_version(&self, fields: &Fields) -> Result<IpVersion> {
        let Some(value) = fields.get("ip") else { return Ok(IpVersion::V4) };
        match value.word("IP version", &["4", "6"])? {
            "4" => Ok(IpVersion::V4),
            _ if self.network.nodes.iter().any(|node| node.ipv6.is_some()) => Ok(IpVersion::V6),
            _ => Err(value.blame(addresses::no_ipv6())),
        }
    }

    fn path(&self, fields: &Fields, version: IpVersion, from: usize, to: usize) -> Result<Path> {
        let place = fields.require("to")?;
        if from == to {
            return Err(place.error(format!("a flow cannot go from `{place}` to itself")));
        }
        self.network.path_over(version, from, to).ok_or_else(|| {
            place
                .error(format!(
                    "`{place}` is unreachable from `{}`",
                    fields.get("from").unwrap_or(place)
                ))
                .help(format!(
                    "links and routes must lead there and back; hosts do not forward, and a \
                     packet's TTL ends after {MOST_ROUTERS} routers"
                ))
        })
    }

    /// Whether a direction of a link passes a test at any time in the run.
    fn at_any_time(&self, hop: Hop, test: fn(&Shape) -> bool) -> bool {
        let mut later = self.events.iter().filter(|event| event.link == hop.link);
        test(self.network.shape(hop)) || later.any(|event| test(&event.shapes[hop.from]))
    }

    /// Refuses a path with a link that is down for the whole run.
    fn check_up(&self, fields: &Fields, path: &Path) -> Result<()> {
        let mut hops = path.there.iter().chain(&path.back);
        let Some(hop) = hops.find(|&&hop| !self.at_any_time(hop, |shape| !shape.down)) else {
            return Ok(());
        };
        let to = fields.require("to")?;
        let link = &self.network.links[hop.link].name;
        Err(to
            .error(format!("`{to}` is unreachable: the link `{link}` is down for the whole run"))
            .help("add an event that sets `state: up`"))
    }

    /// Makes the flows of each host agree on `sack`, `timestamps` and `ecn`. Linux takes these
    /// options from the sysctls of the host that opens a connection.
    fn share_sysctls(&self, entries: &mut [WrittenFlow<'_>]) -> Result<()> {
        let in_kernel = |flow: &Flow| flow.tcp().filter(|tcp| tcp.stack == Stack::Kernel).cloned();
        // A flow insists on its options, unless it is a command that asks for none of them. Such a
        // command takes what its host has.
        let insists = |WrittenFlow { flow, ecn_written, .. }: &WrittenFlow<'_>| {
            flow.command().is_none_or(|it| *ecn_written || !it.tcp.sack || !it.tcp.timestamps)
        };
        let (insisting, others): (Vec<_>, Vec<_>) =
            entries.iter_mut().partition(|entry| insists(entry));
        let marked =
            insisting.iter().filter(|entry| in_kernel(&entry.flow).is_some_and(|tcp| tcp.ecn));
        let hosts_with_ecn: HashSet<usize> = marked.map(|entry| entry.flow.from).collect();
        // By host: the name and the options of its first flow, which the others must match.
        let mut first_of_host = HashMap::new();
        for WrittenFlow { flow, fields, ecn_written } in insisting {
            let Some(tcp) = flow.kind.tcp_mut().filter(|tcp| tcp.stack == Stack::Kernel) else {
                continue;
            };
            // A flow that has no key `ecn` is without ECN only because nothing on its path marks.
            // Either setting will do for it, so it takes its host's.
            if !*ecn_written && hosts_with_ecn.contains(&flow.from) {
                tcp.ecn = true;
            }
            let options = [("sack", tcp.sack), ("timestamps", tcp.timestamps), ("ecn", tcp.ecn)];
            let (first, shared) = *first_of_host.entry(flow.from).or_insert((&flow.name, options));
            if let Some((key, _)) = options.iter().find(|option| !shared.contains(option)) {
                let name = &flow.name;
                let host = &self.network.nodes[flow.from].name;
                return Err((fields.get(key).unwrap_or(&fields.whole))
                    .error(format!(
                        "`{first}` and `{name}` differ in `{key}`, but share the kernel of `{host}`"
                    ))
                    .help("open them from different hosts, or use `stack: userspace`"));
            }
        }
        for WrittenFlow { flow, .. } in others {
            if let Some(tcp) = flow.kind.tcp_mut()
                && let Some((_, shared)) = first_of_host.get(&flow.from)
            {
                [tcp.sack, tcp.timestamps, tcp.ecn] = shared.map(|(_, value)| value);
            }
        }
        Ok(())
    }
}

fn check_mtu(tcp: &TcpSettings, version: IpVersion, path: &Path) -> Result<()> {
    /// The least UDP payload that a path must carry (RFC 9000, section 14).
    const LEAST_QUIC_DATAGRAM: u32 = 1200;
    let least = version.header() + UDP_HEADER + LEAST_QUIC_DATAGRAM;
    if tcp.stack == Stack::Quic && path.mtu < least {
        return Err(Error::input(format!("QUIC cannot cross a path whose MTU is {}", path.mtu))
            .help(format!("give each of its links an `mtu` of at least {least}")));
    }
    Ok(())
}

fn tcp_kind(
    FlowSpec { kind, fields, .. }: &FlowSpec,
    tcp: TcpSettings,
    files: &Files,
) -> Result<FlowKind> {
    if *kind == KindName::Tcp {
        return Ok(FlowKind::Tcp {
            size: fields.optional("size", |v| v.unless_none(size))?.flatten(),
            rate: fields.optional("rate", |v| v.unless_none(Value::parse))?.flatten(),
            tcp,
        });
    }
    Ok(FlowKind::Request { requests: Requests::decode(fields, files)?, tcp })
}

fn datagram_kind(spec: &FlowSpec, version: IpVersion, path: &Path, ect: Ect) -> Result<FlowKind> {
    let fields = &spec.fields;
    let sizes = version.header() + LEAST_PROBE_BYTES..=path.mtu;
    let packet_size = || fields.optional("packet_size", |value| value.packet_bytes(sizes));
    Ok(match spec.kind {
        KindName::Udp => FlowKind::Udp {
            rate: fields.require("rate")?.parse()?,
            packet_size: packet_size()?.unwrap_or(path.mtu),
            size: fields.optional("size", size)?,
            ecn: fields.optional("ecn", |value| Ect::decode(value, ect))?.flatten(),
        },
        _ => FlowKind::Ping {
            interval: (fields.optional("interval", |v| v.duration_from(SHORTEST_PING_INTERVAL))?)
                .unwrap_or(DEFAULT_PING_INTERVAL),
            packet_size: packet_size()?.unwrap_or(version.header() + PING_BYTES),
            count: fields.optional("count", Value::count)?,
        },
    })
}
