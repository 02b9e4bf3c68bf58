//! Links on both engines. Exact behaviour is asserted in a guest, on its virtual clock.
//!
//! With `--nocapture`, the tests print the figures of `docs/results/agreement.md`.

mod access;
mod agreement;
mod choice;
mod dualpi2;
mod host;
mod live;
mod pitfalls;
mod replay;

use std::fmt::Write;
use std::path::PathBuf;

use serde_json::Value;

use crate::support::{Sandbox, results, vm};

const ENGINES: [&str; 2] = ["kernel", "userspace"];

/// An experiment of separate paths, so that one run tests them all. Path `x` leads from host `x-a`
/// to host `x-b`; its first link is called `x-0`.
#[derive(Default)]
struct Paths {
    hosts: Vec<String>,
    routers: Vec<String>,
    links: String,
    flows: String,
    events: Vec<String>,
}

impl Paths {
    /// `links` are the settings of each hop.
    fn path(&mut self, name: &str, links: &[&str]) -> &mut Self {
        let routers: Vec<String> = (1..links.len()).map(|n| format!("{name}-r{n}")).collect();
        let hosts = [format!("{name}-a"), format!("{name}-b")];
        let nodes: Vec<&String> =
            [&hosts[0]].into_iter().chain(&routers).chain([&hosts[1]]).collect();
        for (n, settings) in links.iter().enumerate() {
            let (from, to) = (nodes[n], nodes[n + 1]);
            let link = format!("name: {name}-{n}, between: [{from}, {to}], {settings}");
            writeln!(self.links, "    - {{{link}}}").unwrap();
        }
        self.hosts.extend(hosts);
        self.routers.extend(routers);
        self
    }

    /// A flow along the last path.
    fn flow(&mut self, name: &str, settings: &str) -> &mut Self {
        let [from, to] = self.hosts.last_chunk().unwrap();
        writeln!(self.flows, "  - {{name: {name}, from: {from}, to: {to}, {settings}}}").unwrap();
        self
    }

    /// A path with one flow of the same name.
    fn case(&mut self, name: &str, links: &[&str], flow: &str) -> &mut Self {
        self.path(name, links).flow(name, flow)
    }

    fn event(&mut self, at: &str, path: &str, change: &str) -> &mut Self {
        self.events.push(format!("{{at: {at}, link: {path}-0, set: {{{change}}}}}"));
        self
    }

    fn yaml(&self, duration: &str) -> String {
        let Self { links, flows, .. } = self;
        let [hosts, routers, events] =
            [&self.hosts, &self.routers, &self.events].map(|list| list.join(", "));
        format!(
            "duration: {duration}\nsample_interval: 20ms\nevents: [{events}]\nflows:\n{flows}\
             topology:\n  hosts: [{hosts}]\n  routers: [{routers}]\n  links:\n{links}"
        )
    }
}

/// The one run of an experiment.
struct Run {
    folder: PathBuf,
    summary: Value,
}

impl Run {
    /// Runs the sandbox's `x.yaml`.
    fn new(sandbox: &Sandbox, engine: &str, more: &[&str]) -> Self {
        sandbox.ok(&[&["run", "x.yaml", "--engine", engine, "--out", engine], more].concat());
        let folder = results::runs(&sandbox.path(engine)).remove(0);
        Self { summary: results::summary(&folder), folder }
    }

    /// A run in a guest on each of [`ENGINES`].
    fn on_both(sandbox: &Sandbox, yaml: &str) -> [Self; 2] {
        sandbox.write("x.yaml", yaml);
        ENGINES.map(|engine| {
            let run = Self::new(sandbox, engine, &[vm::IDEAL, "--allow-invalid"]);
            let used = run.summary["environment"]["engines"].as_object().unwrap();
            assert!(used.values().all(|used| used == engine), "{used:?}");
            run
        })
    }

    #[track_caller]
    fn assert_valid(&self) {
        assert_eq!(self.summary["valid"], true, "{}", self.summary["warnings"]);
    }

    fn flow(&self, name: &str) -> &Value {
        results::flow(&self.summary, name)
    }

    #[track_caller]
    fn get(&self, flow: &str, metric: &str) -> f64 {
        results::number(self.flow(flow), metric)
    }

    /// `metric` as a percentage of the packets sent.
    fn percent(&self, flow: &str, metric: &str) -> f64 {
        100.0 * self.get(flow, metric) / self.get(flow, "sent")
    }

    /// A count of the first queue on a path.
    fn queue(&self, path: &str, count: &str) -> f64 {
        let name = format!("{path}-0 {path}-a>");
        let mut queues = self.summary["queues"].as_array().unwrap().iter();
        let queue = queues.find(|queue| queue["name"].as_str().unwrap().starts_with(&name));
        queue.unwrap()[count].as_f64().unwrap()
    }

    fn path(&self, flow: &str, kind: &str) -> PathBuf {
        self.folder.join(self.flow(flow)["files"][kind].as_str().unwrap())
    }

    fn file(&self, flow: &str, kind: &str) -> String {
        std::fs::read_to_string(self.path(flow, kind)).unwrap()
    }

    /// One column of a time series, with its times in milliseconds.
    fn series(&self, flow: &str, kind: &str, column: &str) -> Vec<(f64, f64)> {
        results::series(&self.path(flow, kind), column)
    }

    /// The Mbit/s that reached the receiver between two times in milliseconds.
    fn arriving(&self, flow: &str, from: f64, to: f64) -> f64 {
        let series = self.series(flow, "receiver", "arrived_bytes");
        let at = |time| *series.iter().rfind(|(t, _)| *t <= time).unwrap();
        let ((from, before), (to, after)) = (at(from), at(to));
        (after - before) * 8e-3 / (to - from)
    }
}

/// Prints what each engine measured, and expects both within `tolerance` of `expected`.
#[track_caller]
fn both_near(
    runs: &[Run; 2],
    what: &str,
    expected: f64,
    tolerance: f64,
    get: impl Fn(&Run) -> f64,
) {
    let values = runs.each_ref().map(get);
    println!("| {what} | {expected} | {:.3} | {:.3} |", values[0], values[1]);
    for (value, engine) in values.into_iter().zip(ENGINES) {
        let near = (value - expected).abs() <= tolerance;
        assert!(near, "{what}: {value} on the {engine} engine is not {expected} ± {tolerance}");
    }
}

/// Prints what each engine measured, and expects the two within `tolerance` of each other.
#[track_caller]
fn agree(runs: &[Run; 2], what: &str, tolerance: f64, get: impl Fn(&Run) -> f64) {
    let [kernel, userspace] = runs.each_ref().map(get);
    println!("| {what} | | {kernel:.3} | {userspace:.3} |");
    let near = (kernel - userspace).abs() <= tolerance;
    assert!(near, "{what}: {kernel} on the kernel engine, but {userspace} in userspace");
}
