//! The output of `testbed check --json`. Fields name their units, and what does not apply is null.

use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Value, json};

use super::{host_pairs, nodes_on, totals};
use crate::plan::{
    Capacity, Flow, Interface, Link, Loss, Network, Node, QueueLimit, Route, ScriptedDrop, Shape,
    Suite,
};
use crate::units::{Rate, Span};

/// The most paths that are listed, which is enough for every pair of 100 hosts.
const MOST_PATHS: usize = 4950;

fn ms(duration: Duration) -> f64 {
    Span::from(duration).as_millis_f64()
}

fn paths_of(files: &[PathBuf]) -> Value {
    files.iter().map(|file| file.to_string_lossy()).collect()
}

pub fn topology(network: &Network, files: &[PathBuf]) -> String {
    let head = json!({"kind": "topology", "name": network.name, "files": paths_of(files)});
    with_network(head, network)
}

pub fn experiment(suite: &Suite) -> String {
    let run = suite.first_run();
    let (runs, time) = totals(suite);
    let flow = |flow: &Flow| {
        json!({
            "name": flow.name,
            "kind": flow.kind.name(),
            "from": run.network.nodes[flow.from].name,
            "to": run.network.nodes[flow.to].name,
            "rtt_ms": ms(flow.path.rtt),
            "rate_mbps": flow.path.rate.map(Rate::mbps),
            "bdp_bytes": flow.path.bdp(),
            "bdp_segments": flow.bdp_segments(),
            "tcp": flow.tcp(),
        })
    };
    let head = json!({
        "kind": "experiment",
        "name": suite.name,
        "description": suite.description,
        "files": paths_of(&suite.files),
        "inputs_sha256": suite.inputs_sha256,
        "runs": runs,
        "estimated_s": time.as_secs_f64(),
        "duration_s": run.duration.as_secs_f64(),
        "repetitions": suite.repetitions,
        "spread": suite.spread.0,
        "seed": suite.seed,
        "variants": suite.variants,
        "baseline": suite.baseline,
        "points": suite.points,
        "expect": suite.expect,
        "flows": run.flows.iter().map(flow).collect::<Value>(),
    });
    with_network(head, &run.network)
}

/// Adds the network's nodes, links and paths to `object`, and returns it as text.
fn with_network(mut object: Value, network: &Network) -> String {
    let (pairs, count) = host_pairs(network, MOST_PATHS);
    object["nodes"] = network.nodes.iter().map(|each| node(network, each)).collect();
    object["links"] = network.links.iter().map(|each| link(network, each)).collect();
    object["host_pairs"] = count.into();
    object["paths"] = pairs.into_iter().map(|(from, to)| path(network, from, to)).collect();
    format!("{object:#}\n")
}

fn node(network: &Network, node: &Node) -> Value {
    let interface = |(index, interface): (usize, &Interface)| {
        let link = &network.links[interface.link].name;
        json!({"name": format!("eth{index}"), "link": link, "addresses": interface.addresses})
    };
    let route = |route: &Route| json!({"to": route.to, "via": route.via, "interface": format!("eth{}", route.interface)});
    json!({
        "name": node.name,
        "kind": node.kind,
        "ipv4": node.ipv4,
        "ipv6": node.ipv6,
        "interfaces": node.interfaces.iter().enumerate().map(interface).collect::<Value>(),
        "routes": node.given_routes().map(route).collect::<Value>(),
        "sysctls": node.sysctls,
        "profile": node.profile,
        "routing": if node.routes_manually { "manual" } else { "auto" },
    })
}

fn link(network: &Network, link: &Link) -> Value {
    json!({
        "name": link.name,
        "between": link.ends.map(|end| &network.nodes[end.node].name),
        "mtu": link.mtu,
        "label": link.label(),
        "forward": shape(&link.shapes[0]),
        "reverse": shape(&link.shapes[1]),
    })
}

/// The settings of one direction of a link.
fn shape(shape: &Shape) -> Value {
    // Every field is named, so that a new one cannot be left out.
    let Shape {
        down,
        unplugged,
        capacity,
        queue,
        aqm,
        // `marks` covers this and the AQMs that mark without it.
        ecn: _,
        delay,
        jitter,
        loss,
        reorder,
        duplicate,
        corrupt,
        drops,
        policer,
        slots,
        grant,
        ack_thinning,
        delay_trace,
    } = shape;
    let has_queue = shape.drain_rate().is_some();
    let (packets, bytes) = match queue {
        _ if !has_queue => (None, None),
        QueueLimit::Packets(packets) => (Some(packets), None),
        QueueLimit::Bytes(bytes) => (None, Some(bytes)),
    };
    let scripted = |drop: &ScriptedDrop| json!({"packet": drop.packet.name(), "nth": *drop.nth});
    json!({
        "state": if *unplugged { "unplugged" } else if *down { "down" } else { "up" },
        "rate_mbps": capacity.as_ref().map(|capacity| capacity.rate().mbps()),
        "trace": matches!(capacity, Some(Capacity::Trace(_))),
        "delay_ms": ms(*delay),
        "jitter_ms": ms(*jitter),
        "queue_packets": packets,
        "queue_bytes": bytes,
        "aqm": if has_queue { Some(aqm.name()) } else { None },
        "ecn": shape.marks(),
        "delay_trace": delay_trace.is_some(),
        "ack_thinning": ack_thinning,
        "policer": policer.map(|it| json!({"rate_mbps": it.rate.mbps(), "burst_bytes": it.burst})),
        "grant": grant.map(|it| json!({"rate_mbps": it.rate.mbps(), "delay_ms": ms(it.delay)})),
        "slots": slots.map(|it| {
            json!({"min_ms": ms(it.min), "max_ms": ms(it.max), "packets": it.packets, "bytes": it.bytes})
        }),
        "loss": loss.mean().0,
        "gilbert_elliott": burst_model(loss),
        "reorder": reorder.0,
        "duplicate": duplicate.0,
        "corrupt": corrupt.0,
        "drop": drops.iter().map(scripted).collect::<Value>(),
    })
}

fn burst_model(loss: &Loss) -> Value {
    match loss {
        Loss::None | Loss::Random(_) => Value::Null,
        Loss::GilbertElliott { to_bad, to_good, loss_bad, loss_good } => json!({
            "to_bad": to_bad.0,
            "to_good": to_good.0,
            "loss_bad": loss_bad.0,
            "loss_good": loss_good.0,
        }),
    }
}

fn path(network: &Network, from: usize, to: usize) -> Value {
    let path = network.path(from, to);
    let path = path.as_ref();
    json!({
        "from": network.nodes[from].name,
        "to": network.nodes[to].name,
        "reachable": path.is_some(),
        "via": path.map(|path| nodes_on(network, &path.there)),
        "rtt_ms": path.map(|path| ms(path.rtt)),
        "rate_mbps": path.and_then(|path| path.rate).map(Rate::mbps),
        "bdp_bytes": path.and_then(|path| path.bdp()),
    })
}
