//! Mininet's `--topo` and `--link` strings. Nodes get the names that Mininet gives them.

use super::{Settings, Sketch};
use crate::error::{Error, Result};
use crate::spec::limits;
use crate::units::{Probability, QueueSize, Rate, parse_duration, parse_integer};

/// A parameter's name and its default.
type Parameter = (&'static str, Option<usize>);

/// Mininet's topologies, each with its parameters in order.
const TOPOLOGIES: &[(&str, &[Parameter])] = &[
    ("minimal", &[]),
    ("single", &[("k", Some(2))]),
    ("reversed", &[("k", Some(2))]),
    ("linear", &[("k", Some(2)), ("n", Some(1))]),
    ("tree", &[("depth", Some(1)), ("fanout", Some(2))]),
    ("torus", &[("x", None), ("y", None), ("n", Some(1))]),
];

/// The options that choose Mininet's qdisc for the rate. They make no difference here, and are
/// ignored.
const SHAPERS: [&str; 3] = ["use_htb", "use_tbf", "use_hfsc"];
const LINK_OPTIONS: [&str; 8] =
    ["bw", "delay", "jitter", "loss", "max_queue_size", "latency_ms", "enable_red", "enable_ecn"];

/// The key of `latency_ms` among the settings, until it is known whether `max_queue_size` is given
/// too.
const LATENCY: &str = "latency";

pub fn build(source: &str, settings: &Settings) -> Result<Sketch> {
    let mut words = source.split(',').map(str::trim);
    let typed = words.next().unwrap_or_default();
    let Some(&(kind, parameters)) = TOPOLOGIES.iter().find(|t| t.0.eq_ignore_ascii_case(typed))
    else {
        return Err(Error::input(format!("`{typed}` is neither a file nor a Mininet topology"))
            .suggest(typed, TOPOLOGIES.iter().map(|(name, _)| name)));
    };
    let numbers = arguments(kind, parameters, words)?;
    let written: Vec<_> = numbers.iter().map(|number| format!(",{number}")).collect();
    let mut sketch = Sketch { name: kind.to_owned(), ..Sketch::default() };
    sketch.comments.push(format!("Mininet's --topo {kind}{}.", written.concat()));
    let mut net = Builder { sketch, settings };
    match (kind, &numbers[..]) {
        ("linear", &[switches, hosts]) => net.linear(switches, hosts)?,
        ("tree", &[depth, fanout]) => {
            net.tree(depth, fanout)?;
        }
        ("torus", &[x, y, hosts]) => net.torus(x, y, hosts)?,
        // `minimal`, `single` and `reversed` have one switch.
        _ => {
            let switch = net.switch("s1".to_owned())?;
            let hosts = numbers.first().copied().unwrap_or(2);
            for host in 1..=hosts {
                net.attach(format!("h{host}"), &switch)?;
            }
            if kind == "reversed" {
                net.sketch.links.reverse();
            }
        }
    }
    Ok(net.sketch)
}

/// The value of each of `parameters`, from `words` that give them by position or as `NAME=VALUE`.
fn arguments<'a>(
    kind: &str,
    parameters: &[Parameter],
    words: impl Iterator<Item = &'a str>,
) -> Result<Vec<usize>> {
    let names = || parameters.iter().map(|(name, _)| *name);
    let refuse = |message: String| {
        let usage: Vec<_> = [kind].into_iter().chain(names()).collect();
        Error::input(message).help(format!("write numbers for `{}`", usage.join(",")))
    };
    let mut values = vec![None; parameters.len()];
    for (position, word) in words.enumerate() {
        let (index, number) = match word.split_once('=') {
            Some((key, number)) => (names().position(|name| name == key.trim()), number),
            None => (Some(position), word),
        };
        let slot = index.and_then(|index| values.get_mut(index)).filter(|slot| slot.is_none());
        let slot = slot.ok_or_else(|| refuse(format!("`{kind}` has no place for `{word}`")))?;
        *slot = match parse_integer(number)? {
            0 => return Err(refuse(format!("`{word}` must be at least 1"))),
            number => Some(number as usize),
        };
    }
    let or_default = |(value, &(name, default)): (Option<usize>, &Parameter)| {
        value.or(default).ok_or_else(|| refuse(format!("`{kind}` needs `{name}`")))
    };
    values.into_iter().zip(parameters).map(or_default).collect()
}

struct Builder<'a> {
    sketch: Sketch,
    settings: &'a Settings,
}

impl Builder<'_> {
    fn switch(&mut self, name: String) -> Result<String> {
        if self.sketch.switches.len() == limits::JUNCTIONS {
            return Err(Error::input(format!("over the limit of {} switches", limits::JUNCTIONS)));
        }
        self.sketch.switches.push(name.clone());
        Ok(name)
    }

    fn host(&mut self, name: String) -> Result<String> {
        if self.sketch.hosts.len() + self.sketch.switches.len() >= limits::NODES {
            return Err(Error::input(format!("over the limit of {} nodes", limits::NODES)));
        }
        self.sketch.hosts.push(name.clone());
        Ok(name)
    }

    fn attach(&mut self, host: String, switch: &str) -> Result<()> {
        let host = self.host(host)?;
        self.sketch.link(&host, switch, self.settings);
        Ok(())
    }

    fn linear(&mut self, switches: usize, hosts: usize) -> Result<()> {
        for i in 1..=switches {
            let switch = self.switch(format!("s{i}"))?;
            for j in 1..=hosts {
                self.attach(
                    if hosts == 1 { format!("h{i}") } else { format!("h{j}s{i}") },
                    &switch,
                )?;
            }
            if i > 1 {
                self.sketch.link(&switch, &format!("s{}", i - 1), self.settings);
            }
        }
        Ok(())
    }

    /// Adds a tree, and returns the name of its root.
    fn tree(&mut self, depth: usize, fanout: usize) -> Result<String> {
        if depth == 0 {
            return self.host(format!("h{}", self.sketch.hosts.len() + 1));
        }
        let switch = self.switch(format!("s{}", self.sketch.switches.len() + 1))?;
        for _ in 0..fanout {
            let child = self.tree(depth - 1, fanout)?;
            self.sketch.link(&switch, &child, self.settings);
        }
        Ok(switch)
    }

    fn torus(&mut self, x: usize, y: usize, hosts: usize) -> Result<()> {
        if x < 3 || y < 3 {
            return Err(Error::input("a torus is at least 3 by 3"));
        }
        let places = || (1..=x).flat_map(|i| (1..=y).map(move |j| (i, j)));
        for (i, j) in places() {
            let switch = self.switch(format!("s{i}x{j}"))?;
            for k in 1..=hosts {
                let host = if hosts == 1 { format!("h{i}x{j}") } else { format!("h{i}x{j}x{k}") };
                self.attach(host, &switch)?;
            }
        }
        for (i, j) in places() {
            // Each switch is joined to the next in its row and in its column, wrapping round.
            for (p, q) in [(i, j % y + 1), (i % x + 1, j)] {
                self.sketch.link(&format!("s{i}x{j}"), &format!("s{p}x{q}"), self.settings);
            }
        }
        Ok(())
    }
}

/// Reads `tc,bw=10,delay=5ms`.
pub fn link_settings(link: &str, remarks: &mut Vec<String>) -> Result<Settings> {
    let mut settings = Settings::new();
    for word in link.split(',').map(str::trim).filter(|w| !["tc", "tcu", "default"].contains(w)) {
        let Some((key, value)) = word.split_once('=') else {
            return Err(Error::input(format!("`{word}` in --link is not KEY=VALUE"))
                .help("write it as `tc,bw=10,delay=1.5ms`"));
        };
        let value = value.trim().trim_matches(['\'', '"']);
        set_option(&mut settings, &key.trim().to_lowercase(), value)
            .map_err(|error| error.during(format_args!("--link {word}")))?;
    }
    if let Some(time) = settings.shift_remove(LATENCY) {
        if settings.contains_key("queue") {
            remarks.push("Left out latency_ms: max_queue_size sets the queue.".into());
        } else {
            settings.insert("queue", time);
        }
    }
    Ok(settings)
}

fn set_option(settings: &mut Settings, key: &str, value: &str) -> Result<()> {
    // Mininet's numbers have a fixed unit, which is added here to a bare number.
    let in_unit = |unit| {
        let is_bare = value.ends_with(|c: char| c.is_ascii_digit());
        if is_bare { format!("{value}{unit}") } else { value.to_owned() }
    };
    let (key, text, error) = match key {
        "bw" => ("rate", in_unit("mbit"), in_unit("mbit").parse::<Rate>().err()),
        "loss" => ("loss", in_unit("%"), in_unit("%").parse::<Probability>().err()),
        "max_queue_size" => ("queue", in_unit("p"), in_unit("p").parse::<QueueSize>().err()),
        "latency_ms" => (LATENCY, in_unit("ms"), in_unit("ms").parse::<QueueSize>().err()),
        "delay" => ("delay", value.to_owned(), parse_duration(value).err()),
        "jitter" => ("jitter", value.to_owned(), parse_duration(value).err()),
        "enable_red" | "enable_ecn" => {
            match value.to_lowercase().as_str() {
                "false" | "0" => return Ok(()),
                "true" | "1" => settings.insert("aqm", "red".to_owned()),
                _ => return Err(Error::input("expected `True` or `False`")),
            };
            if key == "enable_ecn" {
                settings.insert("ecn", "true".to_owned());
            }
            return Ok(());
        }
        _ if SHAPERS.contains(&key) => return Ok(()),
        _ => return Err(Error::input("no such option").suggest(key, LINK_OPTIONS)),
    };
    if let Some(error) = error {
        return Err(error);
    }
    match settings.insert(key, text) {
        Some(_) => Err(Error::input("the option is given twice")),
        None => Ok(()),
    }
}
