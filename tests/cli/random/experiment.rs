//! A random experiment: a chain of links from the host `a` to the host `b`, and a few flows.

use std::path::PathBuf;

use serde_json::{Value, json};

use super::draw::{Dice, change_schema, flow_schemas, keys_of, link_schema};
use crate::support::vm::IDEAL;
use crate::support::{Sandbox, results, text};

/// The highest rate of any trace in Mbit/s, over a second or more, and the least traced delay.
pub const TRACE_PEAK_MBPS: f64 = 24.0;
pub const LEAST_TRACED_DELAY_MS: f64 = 8.0;
/// What the server of the program `download` sends.
pub const DOWNLOAD_BYTES: f64 = 300_000.0;
pub const DOWNLOAD_PORT: u16 = 7000;
const SERVER: &str = "use IO::Socket::INET; \
    $client = IO::Socket::INET->new(LocalPort => 7000, Listen => 1)->accept; \
    print $client 'x' x 300000";
const CLIENT: &str = "use IO::Socket::INET; \
    $server = IO::Socket::INET->new('b:7000') or exit; 1 while read $server, $data, 65536";

pub struct Experiment {
    pub file: Value,
    /// From `a` to `b`. Link `n` joins the nodes `n` and `n + 1`, either way round.
    pub nodes: Vec<&'static str>,
    pub engine: &'static str,
    sandbox: Sandbox,
}

/// What one run left behind.
pub struct Outcome {
    pub folder: PathBuf,
    pub summary: Value,
    /// What testbed said while it ran.
    pub messages: String,
}

impl Experiment {
    /// A chain of one to three links with no settings, and with no flows.
    pub fn chain(dice: &mut Dice) -> Self {
        let middles: [&[&str]; 5] = [&[], &["r"], &["r"], &["r", "q"], &["s", "r"]];
        let nodes = [&["a"], *dice.pick(&middles), &["b"]].concat();
        let mut links = Vec::new();
        for (n, ends) in nodes.windows(2).enumerate() {
            // A capture is taken at a link's first end, which had best be a host.
            let is_turned = ends[1] == "b" && (n > 0 || dice.chance(0.5));
            let between = if is_turned { [ends[1], ends[0]] } else { [ends[0], ends[1]] };
            links.push(json!({"name": format!("l{n}"), "between": between}));
        }
        let those = |names: &[&str]| Vec::from_iter(nodes.iter().filter(|it| names.contains(it)));
        let topology = json!({
            "hosts": ["a", "b"], "routers": those(&["r", "q"]), "switches": those(&["s"]), "links": links,
        });
        let file = json!({
            "name": "random", "topology": topology, "duration": format!("{}s", 2 + dice.below(3)),
            "seed": dice.below(1_000_000), "flows": [], "events": [],
        });

        let sandbox = Sandbox::new();
        let packets = (1..=1000).filter(|ms| ms % 200 < 170).map(|ms| format!("{ms}\n"));
        sandbox.write("packets.trace", String::from_iter(packets));
        sandbox.write("rates.csv", format!("0,{TRACE_PEAK_MBPS}\n0.3,2\n0.5,11\n0.9,6\n"));
        sandbox.write("delays.csv", format!("0,20\n0.2,{LEAST_TRACED_DELAY_MS}\n0.7,35\n1.0,14\n"));
        let engine = if dice.chance(0.25) { "userspace" } else { "auto" };
        Self { file, nodes, engine, sandbox }
    }

    /// The experiment of this seed. Each key is drawn by chance, and kept if testbed accepts it.
    pub fn draw(dice: &mut Dice) -> Self {
        let mut experiment = Self::chain(dice);
        let links = experiment.nodes.len() - 1;
        let bottleneck = format!("/topology/links/{}", dice.below(links));
        experiment.draw_bottleneck(dice, &bottleneck);
        for _ in 0..=dice.below(3) {
            let (kind, _) = *dice.pick(&[&flow_schemas()[..], &flow_schemas()[..2]].concat());
            experiment.add_flow(dice, kind);
        }
        for link in 0..links {
            let place = format!("/topology/links/{link}");
            if place != bottleneck && dice.chance(0.6) {
                experiment.try_set(&place, "delay", json!(format!("{}us", 1 + dice.below(3000))));
            }
            let chance = if place == bottleneck { 0.12 } else { 0.02 };
            experiment.draw_keys(dice, &place, link_schema(), chance);
        }
        experiment.draw_flow_keys(dice, 0.17);
        while dice.chance(0.25) {
            let keys = keys_of(change_schema());
            let (name, key) = *dice.pick(&keys);
            let event = json!({
                "at": format!("{}ms", 20 + dice.below(1500)),
                "link": format!("l{}", dice.below(links)),
                "set": {name: dice.value(key)},
            });
            experiment.try_change(|file| file["events"].as_array_mut().unwrap().push(event));
        }
        if dice.chance(0.1) {
            let name = *dice.pick(&["net.ipv4.tcp_wmem", "net.ipv4.tcp_rmem"]);
            let sizes = *dice.pick(&["4096 16384 65536", "4096 131072 4194304"]);
            experiment.try_set("", "variants", json!({"default": {"sysctls": {name: sizes}}}));
        }
        if dice.chance(0.3) {
            experiment.file["topology"]["profile"] = json!("stock");
        }
        experiment
    }

    fn draw_bottleneck(&mut self, dice: &mut Dice, place: &str) {
        let keys = &link_schema()["properties"];
        let link = self.file.pointer_mut(place).unwrap();
        match dice.below(12) {
            0 => link["trace"] = json!("packets.trace"),
            1 => link["trace"] = json!({"file": "rates.csv", "format": "rates"}),
            2 => {
                let max = format!("{TRACE_PEAK_MBPS}mbit");
                let mut rates = json!({"min": "2mbit", "shape": 1, "max": max, "every": "100ms"});
                if dice.below(2) == 0 {
                    rates["climb"] = json!({"from": "1mbit", "over": "1s"});
                }
                link["trace"] = json!({"pareto": rates});
            }
            _ => link["rate"] = dice.value(&keys["rate"]),
        }
        match dice.below(12) {
            0 => link["delay_trace"] = json!("delays.csv"),
            _ => link["delay"] = dice.value(&keys["delay"]),
        }
    }

    /// Adds a flow with only the keys that it needs. A run has one pair of programs at most.
    pub fn add_flow(&mut self, dice: &mut Dice, kind: &str) {
        let (_, schema) = flow_schemas().into_iter().find(|(name, _)| *name == kind).unwrap();
        let flows = self.file["flows"].as_array_mut().unwrap();
        let (from, to) = if dice.chance(0.75) { ("a", "b") } else { ("b", "a") };
        let name = format!("f{}", flows.len());
        let mut flow = json!({"name": name, "kind": kind, "from": from, "to": to});
        match kind {
            "command" if flows.iter().any(|flow| flow["kind"] == "command") => return,
            "command" => {
                let (server, client, port) = if dice.chance(0.8) {
                    (json!(["perl", "-e", SERVER]), json!(["perl", "-e", CLIENT]), DOWNLOAD_PORT)
                } else {
                    (json!("iperf3 -s"), json!("iperf3 -c b -t 1"), 5201)
                };
                flows.push(json!({
                    "name": "server", "kind": kind, "from": "b", "run": server, "background": true,
                }));
                let name = if port == DOWNLOAD_PORT { "download" } else { "iperf3" };
                flow = json!({
                    "name": name, "kind": kind, "from": "a", "to": "b", "run": client, "wait_for": port,
                });
            }
            "udp" => flow["rate"] = dice.value(&schema["properties"]["rate"]),
            "tcp" if dice.chance(0.15) => {}
            "tcp" | "request" => flow["size"] = dice.value(&schema["properties"]["size"]),
            _ => {}
        }
        if ["tcp", "request"].contains(&kind) {
            flow["stack"] = dice.value(&schema["properties"]["stack"]);
        }
        flows.push(flow);
        // A distribution of sizes can be drawn with parameters that contradict each other.
        if kind == "request" && !self.is_accepted() {
            self.file["flows"].as_array_mut().unwrap().last_mut().unwrap()["size"] = json!("50kB");
        }
    }

    fn draw_flow_keys(&mut self, dice: &mut Dice, chance: f64) {
        for (index, flow) in self.flows().to_vec().iter().enumerate() {
            let (_, schema) = flow_schemas().into_iter().find(|it| flow["kind"] == it.0).unwrap();
            if flow["name"] != "server" {
                self.draw_keys(dice, &format!("/flows/{index}"), schema, chance);
            }
        }
    }

    /// Gives the mapping at the JSON pointer `place` each key of `schema` with this chance.
    pub fn draw_keys(&mut self, dice: &mut Dice, place: &str, schema: &Value, chance: f64) {
        for (name, key) in keys_of(schema) {
            if self.file.pointer(place).unwrap().get(name).is_some() || !dice.chance(chance) {
                continue;
            }
            if ["forward", "reverse"].contains(&name) {
                self.try_set(place, name, json!({}));
                self.draw_keys(dice, &format!("{place}/{name}"), key, chance);
            } else {
                self.try_set(place, name, dice.value(key));
            }
        }
    }

    pub fn try_set(&mut self, place: &str, name: &str, value: Value) -> bool {
        self.try_change(|file| file.pointer_mut(place).unwrap()[name] = value)
    }

    /// Makes a change, and takes it back unless `testbed check` accepts the result.
    pub fn try_change(&mut self, change: impl FnOnce(&mut Value)) -> bool {
        let before = self.file.clone();
        change(&mut self.file);
        let is_accepted = self.is_accepted();
        if !is_accepted {
            self.file = before;
        }
        is_accepted
    }

    fn is_accepted(&self) -> bool {
        self.sandbox.write("e.yaml", self.file.to_string());
        let output = self.sandbox.command(&["check", "e.yaml"]).output().unwrap();
        let code = output.status.code();
        assert!(matches!(code, Some(0 | 2)), "{}\n{}", self.file, text(&output.stderr));
        code == Some(0)
    }

    pub fn flows(&self) -> &[Value] {
        self.file["flows"].as_array().unwrap()
    }

    /// The flow of the file that a flow of the summary is, or is a copy of.
    pub fn settings_of(&self, flow: &Value) -> &Value {
        let name = flow["flow"].as_str().unwrap().split('-').next().unwrap();
        self.flows().iter().find(|flow| flow["name"] == name).unwrap()
    }

    /// Runs `file`, which is this experiment or one like it. The error is all that testbed said.
    pub fn run(&self, file: &Value, out: &str, options: &[&str]) -> Result<Outcome, String> {
        self.sandbox.write("e.yaml", file.to_string());
        let usual = ["run", "e.yaml", IDEAL, "--fresh", "--allow-invalid", "--engine", self.engine];
        let mut command = self.sandbox.command(&[&usual, &["--out", out][..], options].concat());
        let output = command.output().unwrap();
        let messages = text(&output.stderr);
        match output.status.code() {
            Some(0) => {
                let folder = results::runs(&self.sandbox.path(out)).remove(0);
                Ok(Outcome { summary: results::summary(&folder), folder, messages })
            }
            Some(2) => Err(format!("{REFUSED}{messages}")),
            _ => Err(format!("the run failed: {messages}")),
        }
    }
}

/// How the error of a run begins if its input was refused, as some is only once a lab exists.
pub const REFUSED: &str = "refused: ";
