//! The way that `compare`'s transfer takes through a topology.

use std::time::Duration;

use super::Question;
use super::amounts::Amounts;
use crate::error::{Error, Result};
use crate::plan::{Hop, IpVersion, Network, Node, NodeKind};
use crate::spec::{self, Value, overridden};
use crate::units::{Rate, format_duration, parse_duration};

/// The way from the sender to the receiver.
pub struct QuestionRoute {
    /// The names of the sender and the receiver.
    pub ends: [Value; 2],
    /// The hop with the lowest rate, or the first hop if none has a rate.
    pub bottleneck: Hop,
    pub rate: Option<Rate>,
    /// The round-trip time without the bottleneck's delays.
    other_delay: Duration,
    /// The least rate of the other links.
    other_rate: Option<Rate>,
}

impl QuestionRoute {
    /// Finds the way between `--from` and `--to`, which by default are the first host and the last.
    pub fn find(question: &Question, network: &Network, place: &Value) -> Result<Self> {
        let mut hosts = network.nodes.iter().filter(|node| node.kind == NodeKind::Host);
        let end = |flag, chosen: &Option<String>, usual: Option<&Node>| match (chosen, usual) {
            (Some(name), _) => Ok(spec::argument(flag, name)),
            (None, Some(host)) => Ok(place.with_text(&host.name)),
            (None, None) => Err(Error::input("the topology does not have two hosts")
                .help("name the ends with --from and --to")),
        };
        let ends = [
            end("--from", &question.from, hosts.next())?,
            end("--to", &question.to, hosts.next_back())?,
        ];
        let [from, to] = ends.each_ref().map(|end| end.decode(|name| network.node(name)));
        let from = from?;
        let to = to?;
        let no_way = || {
            Error::input(format!("no path leads from `{}` to `{}`", ends[0], ends[1]))
                .help("choose two hosts with --from and --to")
        };
        let are_ends = from != to && [from, to].iter().all(|&n| network.nodes[n].ipv4.is_some());
        if !are_ends {
            return Err(no_way());
        }
        let path = network.path_over(IpVersion::V4, from, to).ok_or_else(no_way)?;
        let rate = |hop: &Hop| Some(network.shape(*hop).capacity.as_ref()?.rate());
        let tightest = path.there.iter().min_by_key(|hop| rate(hop).unwrap_or(Rate(u64::MAX)));
        let bottleneck = *tightest.ok_or_else(no_way)?;
        let is_other = |hop: &&Hop| hop.link != bottleneck.link;
        let others = path.there.iter().chain(&path.back).filter(is_other);
        Ok(Self {
            bottleneck,
            rate: path.rate,
            other_delay: others.map(|&hop| network.shape(hop).delay).sum(),
            other_rate: path.there.iter().filter(is_other).filter_map(rate).min(),
            ends,
        })
    }

    /// Refuses a `--rate` at which another link would become the bottleneck.
    pub fn check_rate(&self, value: &Value) -> Result<()> {
        let wanted: Rate = value.parse()?;
        if let Some(other) = self.other_rate
            && other < wanted
        {
            return Err(value
                .error(format!("another link of the path carries only {other}"))
                .help("--rate changes the slowest link alone; edit a copy of the topology"));
        }
        Ok(())
    }

    /// The bottleneck's one-way delays that give the path these round-trip times.
    pub fn delays(&self, rtts: Amounts, link: &Value) -> Result<Amounts> {
        if overridden(link, "delay").contains(&true) {
            return Err(rtts
                .whole
                .error("the slowest link sets its delay by direction")
                .help("edit a copy of the topology"));
        }
        let delay = |rtt: &Value| {
            let left =
                rtt.decode(parse_duration)?.checked_sub(self.other_delay).ok_or_else(|| {
                    let least = format_duration(self.other_delay);
                    rtt.error(format!("the path's other links alone have an RTT of {least}"))
                })?;
            Ok(rtt.with_text(&format_duration(left / 2).replace(' ', "")))
        };
        Ok(Amounts { items: rtts.items.iter().map(delay).collect::<Result<_>>()?, ..rtts })
    }
}
