//! `testbed import`, read back with `testbed check`.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::Value;

use crate::support::{Sandbox, assert_near};

/// Repeated, accented and missing labels, a site with no position, a parallel edge and a loop.
const GRAPHML: &str = r#"<?xml version="1.0" encoding="utf-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="k1" for="node" attr.name="Longitude"/><key id="k2" for="node" attr.name="Latitude"/>
  <key id="k3" for="node" attr.name="label"/><key id="k4" for="edge" attr.name="LinkSpeedRaw"/>
  <graph edgedefault="undirected">
    <node id="0"><data key="k3">São Tomé</data><data key="k1">0</data><data key="k2">0</data></node>
    <node id="1"><data key="k3">Sao Tome</data><data key="k1">90.0</data><data key="k2">0</data></node>
    <node id="2"/>
    <edge source="0" target="2"><data key="k4">155000000.0</data></edge>
    <edge source="2" target="1"/><edge source="2" target="1"/><edge source="1" target="1"/>
  </graph>
</graphml>"#;

fn imported(sandbox: &Sandbox, arguments: &[&str]) -> Value {
    sandbox.write("t.yaml", sandbox.ok(&[&["import"], arguments].concat()));
    sandbox.json(&["check", "t.yaml", "--json"])
}

fn names(list: &Value) -> Vec<&str> {
    list.as_array().unwrap().iter().map(|item| item["name"].as_str().unwrap()).collect()
}

#[test]
fn graphml_delays_come_from_distance() {
    let sandbox = Sandbox::new();
    sandbox.write("g.graphml", GRAPHML);
    let plan = imported(&sandbox, &["g.graphml"]);
    assert_eq!(names(&plan["nodes"])[3..], ["sao-tome", "sao-tome-2", "n2"]);
    assert_eq!(names(&plan["links"])[3..], ["sao-tome-n2", "n2-sao-tome-2", "n2-sao-tome-2-2"]);
    // A quarter of the equator is 10,008 km.
    assert_near(plan["paths"][0]["rtt_ms"].as_f64().unwrap(), 100.08, 0.01);
    assert_eq!(plan["paths"][0]["rate_mbps"], Value::Null);
    assert_eq!(imported(&sandbox, &["g.graphml", "--speeds"])["paths"][0]["rate_mbps"], 155.0);

    let latin1 = GRAPHML.replace("utf-8", "ISO-8859-1");
    sandbox.write("g.graphml", Vec::from_iter(latin1.chars().map(|c| c as u8)));
    assert_eq!(imported(&sandbox, &["g.graphml"]), plan);
}

#[test]
fn damaged_graphml_is_refused() {
    let sandbox = Sandbox::new();
    for (content, cause) in [
        (GRAPHML.replace("90.0", "90,0"), "`90,0` cannot be a Longitude\n  g.graphml:7:"),
        (GRAPHML.replace(r#"<node id="2"/>"#, ""), "no node has the id `2`"),
        (GRAPHML[..400].to_owned(), "not valid XML"),
        ("<svg/>".to_owned(), "not GraphML"),
        ("<a>".repeat(100_000), "nested over the limit"),
        (r#"<a b="/>">"#.repeat(100_000), "nested over the limit"),
        ("<a><!--</a>-->".repeat(100_000), "nested over the limit"),
        (format!("<a {}/>", r#"b="" "#.repeat(100_000)), "over the limit of 200 attributes"),
    ] {
        sandbox.write("g.graphml", content);
        let error = sandbox.fails(2, &["import", "g.graphml"]);
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_file_of_another_kind_is_named_for_what_it_is() {
    let sandbox = Sandbox::new();
    for (name, content, kind, remedy) in [
        ("g.json", r#"{"nodes": [], "links": []}"#, "g.json is JSON, and", "write_graphml"),
        ("star", "from mininet.topo import Topo\n", "star is a Python script", "--topo"),
        ("star.PY", "topos = {}\n", "star.PY is a Python script", "--topo"),
        ("g.gml", "graph [\n]\n", "g.gml is GML", "write_graphml"),
        ("t.yaml", "hosts: [a, b]\n", "t.yaml is not GraphML", "takes a GraphML file"),
    ] {
        sandbox.write(name, content);
        let error = sandbox.fails(2, &["import", name]);
        assert!(error.contains(kind) && error.contains(remedy), "{error}");
    }
}

#[test]
fn a_capture_or_another_binary_file_is_named_wherever_it_is_given() {
    let sandbox = Sandbox::new();
    let pcap = [&b"\xd4\xc3\xb2\xa1\x02\0\x04\0"[..], &[0x1b; 16]].concat();
    let mut packer = GzEncoder::new(Vec::new(), Compression::fast());
    packer.write_all(b"\x0a\x0d\x0d\x0a\x1c\0\0\0\x4d\x3c\x2b\x1a").unwrap();
    let capture = "is a packet capture";
    for (name, content, kind) in [
        ("a.pcap", pcap.clone(), capture),
        ("b.pcapng.gz", packer.finish().unwrap(), capture),
        ("c.qlog", pcap, capture),
        ("d.flent", Vec::from_iter(0..=255), "is a binary file"),
    ] {
        sandbox.write(name, content);
        let link = |key| format!("{{hosts: [a, b], links: [{{between: [a, b], {key}: {name}}}]}}");
        sandbox.write("rate.yaml", link("trace"));
        sandbox.write("delay.yaml", link("delay_trace"));
        for (arguments, remedy) in [
            (["report", name], "a Flent file"),
            (["export", name], "a Flent file"),
            (["import", name], "a GraphML file"),
            (["check", name], "YAML"),
            (["check", "rate.yaml"], "a trace is a text file"),
            (["check", "delay.yaml"], "a trace is a text file"),
        ] {
            let error = sandbox.fails(2, &arguments);
            // Those two read captures, and these end before their first frame.
            let (kind, remedy) = match arguments[0] {
                "report" | "export" if kind == capture => (name, "help: "),
                _ => (kind, remedy),
            };
            assert!(error.contains(kind) && error.contains(remedy), "{error}");
            assert!(error.bytes().all(|it| it == b'\n' || (b' '..=b'~').contains(&it)), "{error}");
        }
    }
    sandbox.write("captures/a.pcap", b"\xa1\xb2\xc3\xd4");
    assert!(sandbox.fails(2, &["report", "captures"]).contains("a.pcap ends before"));
}

#[test]
fn mininet_topologies_have_mininets_names_and_sizes() {
    let sandbox = Sandbox::new();
    for (topo, nodes, links, last) in [
        ("minimal", 3, 2, "h2-s1"),
        ("single,5", 6, 5, "h5-s1"),
        ("linear,3", 6, 5, "s3-s2"),
        ("linear,1,n=2", 3, 2, "h2s1-s1"),
        ("tree,depth=2,fanout=3", 13, 12, "s1-s4"),
        ("torus,3,4", 24, 36, "s3x4-s1x4"),
    ] {
        let plan =
            imported(&sandbox, &[topo, "--link", "tc,bw=10,delay='5ms',loss=1,max_queue_size=50"]);
        assert_eq!((names(&plan["nodes"]).len(), names(&plan["links"]).len()), (nodes, links));
        assert_eq!(names(&plan["links"]).last(), Some(&last));
        assert_eq!(plan["links"][0]["label"], "10 Mbit/s, 5 ms, 50 packets, 1% loss");
        assert!(plan["paths"].as_array().unwrap().iter().all(|path| path["reachable"] == true));
    }
}

#[test]
fn a_queue_needs_a_rate_and_what_is_left_out_is_said() {
    let sandbox = Sandbox::new();
    for (link, label, remark) in [
        ("tc,max_queue_size=100,delay=5ms", "5 ms", "Left out the queue of links with no bw"),
        ("tc,bw=10,use_tbf=True,latency_ms=50", "62.5 kB", ""),
        ("tc,bw=10,latency_ms=50,max_queue_size=7", "7 packets", "Left out latency_ms"),
    ] {
        let plan = imported(&sandbox, &["minimal", "--link", link]);
        assert!(plan["links"][0]["label"].as_str().unwrap().ends_with(label), "{}", plan["links"]);
        let said = sandbox.fails(0, &["import", "minimal", "--link", link]);
        assert!(said.starts_with(remark) && said.is_empty() == remark.is_empty(), "{said}");
    }
}

#[test]
fn a_wrong_mininet_string_is_refused() {
    let sandbox = Sandbox::new();
    for (arguments, cause) in [
        (&["tre,2"][..], "did you mean `tree`?"),
        (&["torus,3"], "needs `y`"),
        (&["single,2,3"], "no place for `3`"),
        (&["tree,999999,9"], "over the limit"),
        (&["single,1024"], "a Linux bridge's limit"),
        (&["minimal", "--link", "tc,delay=5"], "has no unit"),
        (&["minimal", "--link", "tc,speedup=2"], "no such option"),
    ] {
        let error = sandbox.fails(2, &[&["import"], arguments].concat());
        assert!(error.contains(cause), "{error}");
    }
}
