use std::collections::HashSet;
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::spec::import::{Speeds, import};

const TRIANGLE: &str = "
hosts: [a, b]
links:
  - {between: [a, r1]}
  - {between: [b, r2]}
  - {name: slow, between: [r1, r2], delay: 10ms}
  - {between: [r1, r3], delay: 1ms}
  - {between: [r3, r2], delay: 1ms}
";

fn triangle(routers: &str) -> Result<Network> {
    network_from_text("t.yaml", &format!("{TRIANGLE}routers: {routers}"))
}

#[test]
fn a_written_route_overrides_one_direction() {
    let net = triangle("[{name: r1, routes: [{to: b, via: r2}]}, r2, r3]").unwrap();
    for version in IpVersion::BOTH {
        let path = net.path_over(version, 0, 1).unwrap();
        assert_eq!(net.link_names(&path.there), ["a-r1", "slow", "b-r2"]);
        assert_eq!(net.link_names(&path.back), ["b-r2", "r3-r2", "r1-r3", "a-r1"]);
    }
    assert_eq!(net.longest_rtts(), longest_rtts_of_all_pairs(&net));
    let looped = triangle("{r1: , r2: , r3: {routes: [{to: default, via: r1}]}}").unwrap();
    assert_eq!(looped.path(0, 1), None);
    assert_eq!(looped.longest_rtts(), longest_rtts_of_all_pairs(&looped));
}

#[test]
fn a_gateway_with_a_better_way_to_itself_is_link_local() {
    // The name of r2 is on the slow link, and r1 reaches it by the fast one.
    let net = network(
        "hosts: [b]\nrouters: {r1: {routes: [{to: b, via: r2, link: slow}]}, r2: }\nlinks: [\
         {name: slow, between: [r1, r2], delay: 9ms}, {between: [r1, r2]}, {between: [r2, b]}]",
    );
    let written = net.nodes[1].routes.iter().filter(|route| route.written);
    assert_eq!(Vec::from_iter(written.map(|r| r.via.to_string())), ["198.18.0.6", "fe80::3:0"]);
    assert_eq!(net.path_between("r1", "b").unwrap().rtt, Duration::from_millis(9));
}

#[test]
fn a_route_that_cannot_work_is_refused() {
    for (routes, cause) in [
        ("{to: a, via: b}", "not a neighbour"),
        ("{to: b, via: a}", "does not forward"),
        ("{to: b, via: r2, link: r1-r3}", "on that link"),
        ("{to: 198.18.0.0/30, via: r2}", "directly"),
        ("{to: b, via: r2}, {to: b, via: r3}", "a second route"),
    ] {
        assert_refused(triangle(&format!("[{{name: r1, routes: [{routes}]}}, r2, r3]")), cause);
    }
}

#[test]
fn of_parallel_links_the_first_that_is_up_carries_the_traffic() {
    let net = network(
        "hosts: [a, b]\nlinks: [{between: [a, b], state: down}, {between: [a, b]}, {between: [a, b]}]",
    );
    let path = net.path(0, 1).unwrap();
    assert_eq!([net.link_names(&path.there), net.link_names(&path.back)], [["a-b-2"]; 2]);
}

fn with_addresses(first: &str, second: &str) -> Result<Network> {
    let links = format!(
        "{{between: [a, r], addresses: {{{first}}}}}, {{between: [b, r], addresses: {{{second}}}}}"
    );
    network_from_text("t.yaml", &format!("hosts: [a, b]\nrouters: [r]\nlinks: [{links}]"))
}

#[test]
fn written_addresses_are_kept_and_the_rest_avoid_them() {
    let net = with_addresses("", "r: [198.18.0.1/24, 'fd00::1/64']").unwrap();
    let addresses =
        |node: usize| IpVersion::BOTH.map(|v| net.nodes[node].address(v).unwrap().to_string());
    assert_eq!(addresses(0), ["198.18.1.1", "fd74:6573:7462::1"]);
    assert_eq!(addresses(1), ["198.18.0.2", "fd00::2"]);
    for (first, second, cause) in [
        ("a: 10.0.0.1/24", "b: 10.0.0.9/16", "overlaps"),
        ("a: 10.0.0.1/24, r: 10.0.1.1/24", "", "is not in 10.0.0.0/24"),
        ("a: 10.0.0.1/24, r: 10.0.0.1/24", "", "two interfaces"),
        ("a: 10.0.0.1/32", "", "too small"),
        ("a: 10.0.0.0/24", "", "reserved"),
        ("a: 10.0.0.1", "", "prefix length"),
    ] {
        assert_refused(with_addresses(first, second), cause);
    }
}

#[test]
fn an_mtu_below_that_of_ipv6_leaves_ipv4() {
    let net = network(&DUMBBELL.replace("rate: 40mbit", "rate: 40mbit\n    mtu: 1000"));
    assert_eq!(net.path_between("h1", "h3").unwrap().mtu, 1000);
    assert!(net.nodes.iter().all(|node| node.ipv6.is_none()));
    assert!(net.nodes.iter().flat_map(|node| &node.routes).all(|route| route.via.is_ipv4()));
}

#[test]
fn a_thousand_hosts_need_small_tables() {
    for (topo, across) in [("single,1000", 4), ("tree,3,10", 12)] {
        let switched = import(topo, Some("bw=10,delay=1ms"), Speeds::InComments).unwrap().text;
        for text in [switched.replace("switches:", "routers:"), switched] {
            let net = network(&text);
            let rtt = net.path_between("h1", "h1000").unwrap().rtt;
            assert_eq!(rtt, Duration::from_millis(across));
            let entries: usize =
                net.nodes.iter().map(|n| n.routes.len() + n.forwarding.len()).sum();
            assert!(entries < 8 * net.nodes.len(), "{topo} has {entries} entries");
        }
    }
}

/// Up to 14 nodes of any kind, joined at random, with many equal delays.
fn any_network(skew: u64) -> impl Strategy<Value = Network> {
    let link = (0..14_usize, 1..14_usize, 0..4_u64, 0..=skew, 0..6_u8);
    (prop::collection::vec(0..3_usize, 2..14), prop::collection::vec(link, 1..20)).prop_map(|(kinds, links)| {
        let mut text = String::new();
        for (kind, key) in ["hosts", "routers", "switches"].into_iter().enumerate() {
            let names = (0..kinds.len()).filter(|&n| kinds[n] == kind).map(|n| format!("n{n}"));
            text += &format!("{key}: [{}]\n", Vec::from_iter(names).join(", "));
        }
        text += "links:\n";
        for (index, (a, step, delay, skew, choice)) in links.into_iter().enumerate() {
            let (a, b) = (a % kinds.len(), (a + 1 + step % (kinds.len() - 1)) % kinds.len());
            // A subnet of its own, amid the automatic ones.
            let is_addressed = choice == 0 && kinds[a] < 2 && kinds[b] < 2;
            let address = if is_addressed { format!("n{a}: 198.18.0.{}/30", 4 * index + 1) } else { String::new() };
            let back = delay + skew;
            text += &format!(
                "- {{between: [n{a}, n{b}], delay: {delay}ms, reverse: {{delay: {back}ms}}, addresses: {{{address}}}}}\n"
            );
        }
        network(&text)
    })
}

/// Floyd and Warshall's algorithm, in which hosts do not forward.
fn least_delays(net: &Network) -> Vec<Vec<Option<Duration>>> {
    let count = net.nodes.len();
    let mut least = vec![vec![None; count]; count];
    let lower = |slot: &mut Option<Duration>, delay| *slot = Some(slot.unwrap_or(delay).min(delay));
    for (link, from) in net.links.iter().flat_map(|link| [(link, 0), (link, 1)]) {
        lower(&mut least[link.ends[from].node][link.ends[1 - from].node], link.shapes[from].delay);
    }
    for via in (0..count).filter(|&via| net.nodes[via].kind != NodeKind::Host) {
        for (a, b) in (0..count).flat_map(|a| (0..count).map(move |b| (a, b))) {
            if let Some((first, second)) = least[a][via].zip(least[via][b]) {
                lower(&mut least[a][b], first + second);
            }
        }
    }
    least
}

fn pairs(net: &Network, wanted: fn(NodeKind) -> bool) -> Vec<(usize, usize)> {
    let nodes = || (0..net.nodes.len()).filter(|&node| wanted(net.nodes[node].kind));
    nodes().flat_map(|a| nodes().map(move |b| (a, b))).filter(|(a, b)| a != b).collect()
}

fn longest_rtts_of_all_pairs(net: &Network) -> Vec<Duration> {
    let mut longest =
        Vec::from_iter(net.links.iter().map(|l| l.shapes[0].delay + l.shapes[1].delay));
    for path in
        pairs(net, |kind| kind == NodeKind::Host).into_iter().filter_map(|(a, b)| net.path(a, b))
    {
        path.there.iter().for_each(|hop| longest[hop.link] = longest[hop.link].max(path.rtt));
    }
    longest
}

/// The interfaces of hosts and routers that a broadcast from `source` reaches, with repeats.
fn broadcast(net: &Network, source: End) -> Vec<End> {
    let (mut reached, mut pending) = (Vec::new(), vec![net.peer(source)]);
    for _ in 0..4 * net.links.len() {
        let Some(arrival) = pending.pop() else { break };
        if net.nodes[arrival.node].kind != NodeKind::Switch {
            reached.push(arrival);
            continue;
        }
        let floods =
            |port: &End| *port != arrival && net.interface(*port).role != PortRole::Shortcut;
        pending.extend(net.ends(arrival.node).filter(floods).map(|port| net.peer(port)));
    }
    assert!(pending.is_empty(), "a broadcast storm");
    reached.sort();
    reached
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn every_host_and_router_is_reached_with_the_least_delay(net in any_network(2)) {
        let least = least_delays(&net);
        for (a, b) in pairs(&net, |kind| kind != NodeKind::Switch) {
            let expected = least[a][b].zip(least[b][a]).map(|(there, back)| there + back);
            let path = net.path(a, b);
            prop_assert_eq!(path.as_ref().map(|path| path.rtt), expected, "from {} to {}", a, b);
            prop_assert_eq!(net.path_over(IpVersion::V6, a, b), path);
        }
        prop_assert_eq!(net.longest_rtts(), longest_rtts_of_all_pairs(&net));
    }

    #[test]
    fn equal_delays_give_the_same_way_there_and_back(net in any_network(0)) {
        for path in pairs(&net, |_| true).into_iter().filter_map(|(a, b)| net.path(a, b)) {
            let back = path.back.iter().rev().map(|hop| hop.link);
            prop_assert!(path.there.iter().map(|hop| hop.link).eq(back));
        }
    }

    #[test]
    fn the_kernel_would_accept_the_tables(net in any_network(2)) {
        let mut addresses = HashSet::new();
        for node in &net.nodes {
            let own = || node.interfaces.iter().flat_map(|interface| &interface.addresses);
            prop_assert!(own().all(|net| addresses.insert(net.addr())));
            let mut prefixes: HashSet<_> = own().map(|net| net.trunc()).collect();
            for Route { to, via, interface, gateway, .. } in &node.routes {
                prop_assert!(prefixes.insert(*to) && *to == to.trunc());
                let gateway = net.interface(*gateway);
                prop_assert!(gateway.addresses.iter().any(|net| net.addr() == *via));
                prop_assert_eq!(gateway.segment, node.interfaces[*interface].segment);
                if matches!(via, IpAddr::V6(via) if !via.is_unicast_link_local()) {
                    let narrower = node.routes.iter().filter(|r| r.to == IpNet::from(*via));
                    prop_assert!(narrower.into_iter().all(|r| r.interface == *interface));
                    prop_assert_eq!(node.interface_on(gateway.segment), Some(*interface));
                }
                prop_assert!(own().all(|net| net.addr() != *via));
            }
        }
    }

    #[test]
    fn a_broadcast_reaches_each_member_of_its_segment_once(net in any_network(2)) {
        let has_address = |end: &End| !net.interface(*end).addresses.is_empty();
        let members = Vec::from_iter((0..net.nodes.len()).flat_map(|n| net.ends(n)).filter(has_address));
        for &source in &members {
            let segment = net.interface(source).segment;
            let others = members.iter().filter(|&&m| m != source && net.interface(m).segment == segment);
            prop_assert_eq!(broadcast(&net, source), Vec::from_iter(others.copied()));
        }
    }
}
