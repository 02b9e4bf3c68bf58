//! The RTT in a link's bandwidth-delay product: the longest of any pair of hosts that crosses it.
//!
//! Following every pair would take too long, so there are two short cuts. Hosts that the tables
//! treat alike form a group, and the one with the longest delay on its own link stands for all. And
//! the way from each host to a goal is followed only until it meets a way that is known.

use std::collections::BTreeMap;
use std::time::Duration;

use super::path::Position;
use super::{End, IpVersion, Network, NodeKind};
use crate::units::Span;

/// The ways from many hosts to one.
struct Funnel {
    /// The hops of all the ways. Each comes after the one that it leads to.
    hops: Vec<FunnelHop>,
    /// For each source, the index of its first hop, if it has a way.
    entries: Vec<Option<usize>>,
}

struct FunnelHop {
    link: usize,
    /// The index of the next hop, or `None` if this one reaches the goal.
    next: Option<usize>,
    /// The delay from the start of this hop to the goal.
    delay: Span,
}

impl Network {
    /// The longest RTT across each link. A link that no pair of hosts crosses has its own round
    /// trip.
    pub(super) fn longest_rtts(&self) -> Vec<Duration> {
        let link_rtt =
            |link: usize| self.links[link].shapes.iter().map(|s| Span::from(s.delay)).sum::<Span>();
        let access_link = |host: usize| self.nodes[host].interfaces[0].link;
        let mut groups = self.host_groups();
        for group in &mut groups {
            group.sort_by_key(|&host| std::cmp::Reverse(link_rtt(access_link(host))));
        }
        let farthest: Vec<usize> = groups.iter().map(|group| group[0]).collect();
        let mut longest = self.longest_among(&farthest);
        // So far only the farthest host of each group has been counted. The longest RTT across a
        // host's access link is that link's own, plus the longer of two: the farthest way out of
        // the group, and the link of the farthest other host in the group.
        for group in groups.iter().filter(|group| group.len() > 1) {
            let [first, second] = [access_link(group[0]), access_link(group[1])];
            let beyond = longest[first].saturating_sub(link_rtt(first));
            for link in group.iter().map(|&host| access_link(host)) {
                let neighbour = link_rtt(if link == first { second } else { first });
                longest[link] = link_rtt(link) + beyond.max(neighbour);
            }
        }
        let links = longest.into_iter().enumerate();
        links.map(|(link, rtt)| Duration::from(rtt.max(link_rtt(link)))).collect()
    }

    /// Groups the hosts that are alike: those on one switch or router, unless a route in the file
    /// concerns them.
    fn host_groups(&self) -> Vec<Vec<usize>> {
        let routes = self.nodes.iter().flat_map(|node| &node.routes);
        let written: Vec<_> = routes.filter(|r| r.written && r.to.prefix_len() > 0).collect();
        let mut groups: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        for (index, node) in self.nodes.iter().enumerate() {
            let (NodeKind::Host, Some(address)) = (node.kind, node.address(IpVersion::V4)) else {
                continue;
            };
            let peer = self.peer(End { node: index, interface: 0 }).node;
            let is_plain = node.is_leaf()
                && self.nodes[peer].kind != NodeKind::Host
                && !node.routes.iter().any(|route| route.written)
                && !written.iter().any(|route| route.to.contains(&address));
            groups.entry(if is_plain { peer } else { index }).or_default().push(index);
        }
        groups.into_values().collect()
    }

    /// For each link, the longest RTT of a pair of `hosts` that crosses it, or zero.
    fn longest_among(&self, hosts: &[usize]) -> Vec<Span> {
        const NO_WAY: Span = Span::MAX;
        let delays_to = |&host: &usize| -> Vec<Span> {
            let Funnel { hops, entries } = self.funnel(hosts, host);
            entries.iter().map(|entry| entry.map_or(NO_WAY, |hop| hops[hop].delay)).collect()
        };
        // `delays[a][b]` is the delay to host `a` from host `b`.
        let delays: Vec<_> = hosts.iter().map(delays_to).collect();
        let mut longest = vec![Span::ZERO; self.links.len()];
        for (to, &host) in hosts.iter().enumerate() {
            let Funnel { hops, entries } = self.funnel(hosts, host);
            let mut rtts = vec![Span::ZERO; hops.len()];
            for (from, entry) in entries.into_iter().enumerate() {
                if let Some(hop) = entry
                    && delays[from][to] != NO_WAY
                {
                    rtts[hop] = delays[to][from] + delays[from][to];
                }
            }
            // Each hop passes its longest RTT on to the next, from the sources towards the goal.
            for (index, hop) in hops.iter().enumerate().rev() {
                longest[hop.link] = longest[hop.link].max(rtts[index]);
                if let Some(next) = hop.next {
                    rtts[next] = rtts[next].max(rtts[index]);
                }
            }
        }
        longest
    }

    /// Follows the ways from all `sources` to the node `to`.
    fn funnel(&self, sources: &[usize], to: usize) -> Funnel {
        let mut funnel = Funnel { hops: Vec::new(), entries: vec![None; sources.len()] };
        let Some(goal) = self.goal(IpVersion::V4, to) else { return funnel };
        // By node: the last position that a packet had there, and its hop from there once it is
        // known to arrive.
        let mut seen: Vec<Option<(Position, Option<usize>)>> = vec![None; self.nodes.len()];
        let mut trail = Vec::new();
        for (entry, &source) in funnel.entries.iter_mut().zip(sources) {
            let mut position = Position::at(source);
            let (arrives, mut next) = loop {
                if position.node == to {
                    break (true, None);
                }
                // This way has met an earlier one and shares its fate, or else has run in a loop.
                if let Some((earlier, hop)) = seen[position.node]
                    && earlier == position
                {
                    break (hop.is_some(), hop);
                }
                seen[position.node] = Some((position, None));
                let Some((hop, after)) = self.advance(position, &goal) else { break (false, None) };
                trail.push((position, hop));
                position = after;
            };
            if !arrives {
                trail.clear();
            }
            for (position, hop) in trail.drain(..).rev() {
                let rest = next.map_or(Span::ZERO, |next| funnel.hops[next].delay);
                let delay = rest + Span::from(self.shape(hop).delay);
                funnel.hops.push(FunnelHop { link: hop.link, next, delay });
                next = Some(funnel.hops.len() - 1);
                seen[position.node] = Some((position, next));
            }
            *entry = next;
        }
        funnel
    }
}
