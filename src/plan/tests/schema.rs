//! The schema, the reader and the manual must know the same keys.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use super::*;
use crate::congestion::ALGORITHMS;
use crate::spec::schema;

/// These need a file or a server, and are read in the tests of the command line.
const EXTERNAL: [&str; 14] = [
    "bpf",
    "cdf",
    "delay_trace",
    "file",
    "files",
    "format",
    "modules",
    "parameters",
    "round_trip",
    "sha256",
    "source",
    "time",
    "url",
    "value",
];

fn with_every_key() -> Value {
    let gilbert = json!({"to_bad": "1%", "to_good": "9%", "loss_bad": "50%", "loss_good": 0});
    let red = json!({"min": "2p", "max": "9p", "probability": "5%", "weight_log": 4});
    let pie = json!({"target": "9ms", "tupdate": "9ms", "alpha": 1, "beta": 9});
    let fq_codel = json!({"target": "1ms", "interval": "9ms", "flows": 8, "quantum": 300});
    let dualpi2 = json!({"coupling": 1.5, "classic_share": "5%", "any_ect": true});
    let links = json!([
        {"name": "l", "between": ["a", "r"], "addresses": {"a": "10.0.0.1/24"}, "mtu": 1400,
         "rate": "9mbit", "queue": "99p", "ecn": true, "delay": "9ms", "jitter": "1ms",
         "loss": {"gilbert_elliott": gilbert}, "reorder": "1%", "duplicate": "1%", "corrupt": "1%",
         "drop": [{"packet": "syn", "count": 1}, {"packet": "data", "nth": [4]}], "state": "up",
         "forward": {"aqm": {"red": red}}, "reverse": {"aqm": {"pie": pie}}},
        {"between": ["r", "s"], "rate": "9mbit", "aqm": {"fq_codel": fq_codel}},
        {"between": ["s", "b"], "rate": "9mbit", "aqm": {"codel": {"target": "1ms", "ce_threshold": "1ms"}}},
        {"between": ["s", "b"], "rate": "9mbit", "policer": {"rate": "1mbit", "burst": "9kB"},
         "slots": {"min": "1ms", "max": "2ms", "packets": 9, "bytes": "9kB"}, "ack_thinning": true,
         "forward": {"aqm": {"step": {"threshold": "2p"}}}, "reverse": {"aqm": {"dualpi2": dualpi2}}},
        {"between": ["s", "b"], "grant": {"rate": "1mbit", "delay": "9ms"}, "draw": {"delay": "1ms..2ms"},
         "trace": {"pareto": {"min": "2mbit", "shape": 2, "max": "9mbit", "every": "1s",
                              "climb": {"from": "1mbit", "over": "5s"}}}},
        {"between": ["s", "b"], "trace": {"every": "1s", "rates": ["2mbit", "9mbit"]}},
    ]);
    let route = json!({"to": "b", "via": "r", "link": "l"});
    json!({
        "name": "all", "description": "d", "duration": "9s", "repetitions": 2, "seed": 3,
        "spread": "1%", "warm_up": "1s",
        "sample_interval": "2ms", "baseline": "w", "columns": ["harm"],
        "topology": {
            "name": "t", "description": "d", "profile": "stock", "routing": "auto", "routers": {"r": null}, "switches": ["s"], "links": links,
            "hosts": [{"name": "a", "profile": "tuned", "sysctls": {"net.ipv4.tcp_frto": 0}, "routes": [route]}, "b"],
        },
        "flows": [
            {"name": "f", "from": "a", "to": "b", "ip": 6, "start": "1s", "stop": "2s", "variant": true},
            {"kind": "request", "from": "b", "to": "a", "size": "1kB", "count": 2},
            {"kind": "request", "from": "b", "to": "a", "keep_alive": true, "gap": "1s",
             "size": {"lognormal": {"median": "9kB", "sigma": 1, "max": "1MB"}}},
            {"kind": "request", "from": "b", "to": "a", "arrivals": "9/s",
             "size": {"pareto": {"min": "9kB", "shape": 2}}},
            {"kind": "udp", "from": "a", "to": "b", "rate": "1mbit", "size": "1MB", "packet_size": 99, "ecn": "l4s"},
            {"kind": "ping", "from": "a", "to": "b", "interval": "1s", "count": 2},
            {"kind": "command", "from": "a", "run": ["sleep", 1], "background": true, "wait_for": "b:80",
             "setup": "true", "user": "nobody", "metrics": {"ms": "lower"}},
        ],
        "variants": {"w": null, "v": {
            "stack": "userspace", "cc": "reno", "slow_start": {"hystart++": {"css_rounds": 2}},
            "syn_loss": "tsl", "initial_window": 4, "ssthresh": 9, "pacing": true, "burst": 4,
            "sack": false, "timestamps": false, "delayed_ack": false, "ecn": false,
        }, "x": {"env": {"A": "1"}, "profile": "tuned", "module_params": {"tcp_cubic.beta": 512}}},
        "sweep": {"f.size": ["1MB"]},
        "events": [{"at": "1s", "link": "l", "set": {"delay": "5ms"}}],
        "expect": [
            {"flow": "f", "metric": "bytes", "variant": "v", "point": {"f.size": "1MB"}, "below": 9, "above": 1},
            {"flow": "f", "metric": "exit_reason", "is": "loss"},
        ],
    })
}

/// The JSON pointer of every value in a mapping.
fn pointers(value: &Value, here: &str) -> Vec<String> {
    let below = |key: &dyn std::fmt::Display, child| pointers(child, &format!("{here}/{key}"));
    match value {
        Value::Array(items) => {
            items.iter().zip(0..).flat_map(|(item, at)| below(&at, item)).collect()
        }
        Value::Object(map) => map
            .iter()
            .flat_map(|(key, v)| [vec![format!("{here}/{key}")], below(key, v)].concat())
            .collect(),
        _ => Vec::new(),
    }
}

/// Without the names and parameters of algorithms, which come from their registry.
fn keys_of_schema() -> BTreeSet<String> {
    let is_algorithm = |part: &str| ALGORITHMS.iter().any(|algorithm| algorithm.name == part);
    let key = |pointer: String| match pointer.rsplit('/').collect::<Vec<_>>()[..] {
        [key, "properties", ..] if !pointer.split('/').any(is_algorithm) => Some(key.to_owned()),
        _ => None,
    };
    pointers(&schema::experiment(), "").into_iter().filter_map(key).collect()
}

/// The part of JSON Schema that ours uses.
fn fits(value: &Value, schema: &Value) -> bool {
    let list = |key: &str| schema[key].as_array();
    let (kind, members) = match value {
        Value::Null => ("null", true),
        Value::Bool(_) => ("boolean", true),
        Value::Number(_) => ("integer", true),
        Value::String(_) => ("string", true),
        Value::Array(items) => ("array", items.iter().all(|item| fits(item, &schema["items"]))),
        Value::Object(map) => {
            let of = |key: &String| {
                schema["properties"].get(key).unwrap_or(&schema["additionalProperties"])
            };
            let mut required = list("required").into_iter().flatten().filter_map(Value::as_str);
            let is_complete = required.all(|key| map.contains_key(key));
            ("object", is_complete && map.iter().all(|(key, member)| fits(member, of(key))))
        }
    };
    *schema != json!(false)
        && members
        && schema.get("type").is_none_or(|types| types.to_string().contains(kind))
        && list("enum").is_none_or(|words| words.contains(value))
        && list("anyOf").is_none_or(|forms| forms.iter().any(|form| fits(value, form)))
}

#[test]
fn the_schema_and_the_reader_accept_a_file_with_every_key() {
    let file = with_every_key();
    // An experiment has either `sweep` or `explore`.
    let explored = json!({
        "topology": {"hosts": ["a", "b"], "links": [{"between": ["a", "b"]}]},
        "flows": [{"from": "a", "to": "b"}],
        "explore": {"paths": 3, "a-b.rate": "1mbit..9mbit"},
        "tune": {"best": "goodput_mbps", "flow1.initial_window": "2..20"},
    });
    assert!(fits(&explored, &schema::experiment()));
    assert_eq!(suite_with(&explored.to_string(), &Overrides::default()).unwrap().points.len(), 3);
    let all = [pointers(&file, ""), pointers(&explored, "")].concat();
    let is_used = |key: &String| all.iter().any(|pointer| pointer.ends_with(&format!("/{key}")));
    assert_eq!(Vec::from_iter(keys_of_schema().into_iter().filter(|key| !is_used(key))), EXTERNAL);
    assert!(fits(&file, &schema::experiment()) && fits(&file["topology"], &schema::topology()));
    suite_with(&file.to_string(), &Overrides::default()).unwrap_or_else(|error| panic!("{error}"));
}

#[test]
fn the_reader_looks_at_every_value_and_both_refuse_other_keys() {
    let (file, schema) = (with_every_key(), schema::experiment());
    for pointer in pointers(&file, "") {
        let mut spoilt = file.clone();
        *spoilt.pointer_mut(&pointer).unwrap() = json!([["?"]]);
        assert!(suite_with(&spoilt.to_string(), &Overrides::default()).is_err(), "{pointer}");

        let mut spoilt = file.clone();
        let parent = pointer.rsplit_once('/').unwrap().0;
        spoilt.pointer_mut(parent).unwrap()["zebra"] = json!([["?"]]);
        assert!(suite_with(&spoilt.to_string(), &Overrides::default()).is_err(), "{parent}");
        let is_free = ["/sweep", "/point", "/draw"].iter().any(|name| parent.ends_with(name));
        assert_eq!(fits(&spoilt, &schema), is_free, "{parent}");
    }
}

#[test]
fn the_manual_names_every_key() {
    let manual = [
        include_str!("../../../docs/reference/topologies.md"),
        include_str!("../../../docs/reference/experiments.md"),
    ]
    .concat();
    let missing = keys_of_schema().into_iter().filter(|key| !manual.contains(&format!("`{key}`")));
    assert_eq!(Vec::from_iter(missing), [""; 0]);
}
