//! The experiment that `testbed compare` makes of its arguments. Each argument stays a value of its
//! own, so that an error points at the flag.

use std::path::{Path, PathBuf};
use std::time::Duration;

use super::{Hop, IpVersion, Network, NodeKind, Overrides, Suite};
use crate::congestion::Role;
use crate::error::{Error, Result};
use crate::spec::{
    self, Content, DIRECTIONS, Files, Topology, Value, overridden, parse_text, range_ends,
};
use crate::units::{Rate, Size, format_duration, parse_duration};

const PLAIN_PATH: &str = "{hosts: [sender, receiver], links: [{name: bottleneck, \
    between: [sender, receiver], rate: 50mbit, delay: 15ms, queue: 1bdp}]}";
const DEFAULT_SIZE: &str = "5MB";
const DEFAULT_SPREAD: &str = "1%";
const FLOW: &str = "main";
/// A run ends when its transfer does. It is given this long, or this many times the time that the
/// slowest link needs.
const LEAST_DURATION: Duration = Duration::from_secs(60);
const DURATION_FACTOR: f64 = 10.0;

/// The texts are as they were typed: a value, a list with commas, or a range.
#[derive(Debug, Default)]
pub struct Question {
    pub senders: Vec<String>,
    pub topology: Option<PathBuf>,
    pub from: Option<String>,
    pub to: Option<String>,
    pub rate: Option<String>,
    pub rtt: Option<String>,
    pub queue: Option<String>,
    pub loss: Option<String>,
    pub size: Option<String>,
    pub duration: Option<String>,
    pub paths: Option<String>,
    pub spread: Option<String>,
    pub seed: Option<String>,
}

/// An argument's values.
struct Amounts {
    whole: Value,
    /// The items of a list, or the ends of a range.
    items: Vec<Value>,
    is_range: bool,
}

impl Amounts {
    fn read(flag: &str, text: Option<&String>) -> Option<Self> {
        let (text, whole) = (text?, spec::argument(flag, text?));
        let ends = range_ends(text).map(|(low, high)| vec![low, high]);
        let is_range = ends.is_some();
        let items = ends.unwrap_or_else(|| text.split(',').collect());
        let items = items.into_iter().map(|item| whole.with_text(item.trim())).collect();
        Some(Self { whole, items, is_range })
    }

    /// As `sweep` or `explore` has it.
    fn spelled(&self) -> Value {
        match &self.items[..] {
            [low, high] if self.is_range => self.whole.with_text(&format!("{low}..{high}")),
            items => self.whole.with(Content::List(items.to_vec())),
        }
    }
}

/// The way from the sender to the receiver.
struct Route {
    ends: [Value; 2],
    bottleneck: Hop,
    rate: Option<Rate>,
    /// The round-trip time without the bottleneck's delays.
    other_delay: Duration,
    /// The least rate of the other links.
    other_rate: Option<Rate>,
}

impl Question {
    /// With one repetition.
    pub fn plan(&self) -> Result<Suite> {
        let files = Files::default();
        let empty = parse_text("compare", "{}")?;
        let topology = match &self.topology {
            Some(path) => topology_in(path, &files)?,
            None => parse_text("compare", PLAIN_PATH)?,
        };
        let network = Network::plan(&Topology::decode(&topology)?, &files)?;
        let route = self.route(&network, &empty)?;
        let mut links = topology.get("links").map_or(&[][..], Value::one_or_more).to_vec();
        let (link, link_name) =
            (&mut links[route.bottleneck.link], &network.links[route.bottleneck.link].name);

        let rate = Amounts::read("--rate", self.rate.as_ref());
        let default_size = self.duration.is_none().then(|| DEFAULT_SIZE.to_owned());
        let size = Amounts::read("--size", self.size.as_ref().or(default_size.as_ref()));
        let duration = match &self.duration {
            Some(text) => spec::argument("--duration", text),
            None => empty.with_text(&enough_time(&route, rate.as_ref(), size.as_ref())?),
        };
        rate.iter().flat_map(|rate| &rate.items).try_for_each(|rate| route.check_rate(rate))?;
        let delay = Amounts::read("--rtt", self.rtt.as_ref()).map(|rtt| route.delays(rtt, link));
        let direction = DIRECTIONS[route.bottleneck.from];
        let settings = [
            ("rate", rate),
            ("delay", delay.transpose()?),
            ("queue", Amounts::read("--queue", self.queue.as_ref())),
            ("loss", Amounts::read("--loss", self.loss.as_ref())),
        ];

        let mut varied = Vec::new();
        for (key, amounts) in settings {
            let Some(amounts) = amounts else { continue };
            let one_way = key == "loss" || overridden(link, key)[route.bottleneck.from];
            let layers = [link.get(direction), Some(&*link)];
            if key == "rate" && layers.into_iter().flatten().any(|it| it.get("trace").is_some()) {
                return Err(amounts
                    .whole
                    .error("the bottleneck's rate follows a trace")
                    .help("leave out --rate, or choose a --path whose slowest link has a `rate`"));
            }
            let key = if one_way { format!("{direction}.{key}") } else { key.to_owned() };
            match &amounts.items[..] {
                [one] => *link = spec::with_setting(link, &one.with_text(&key), one.clone())?,
                _ => varied.push((format!("{link_name}.{key}"), amounts)),
            }
        }
        let [from, to] = route.ends;
        let mut flow = vec![("name", empty.with_text(FLOW)), ("from", from), ("to", to)];
        match size {
            Some(size) if size.items.len() == 1 => flow.push(("size", size.items[0].clone())),
            Some(size) => varied.push((format!("{FLOW}.size"), size)),
            None => {}
        }

        let variants = self.variants(&files)?;
        let names = Vec::from_iter(variants.iter().map(|(name, _)| name.to_string()));
        let name: String = names.join(" vs ").chars().take(spec::limits::NAME).collect();
        let links = topology.with(Content::List(links));
        let mut file = vec![
            ("name", empty.with_text(&name)),
            ("topology", topology.with_entry(&topology.with_text("links"), links)?),
            ("duration", duration),
            ("flows", empty.with(Content::List(vec![mapping(&empty, flow)]))),
            ("variants", empty.with(Content::Map(variants))),
            ("baseline", empty.with_text(names.first().map_or("", String::as_str))),
        ];
        let spread = self.spread.as_deref().unwrap_or(DEFAULT_SPREAD);
        file.push(("spread", spec::argument("--spread", spread)));
        file.extend(self.seed.iter().map(|seed| ("seed", spec::argument("--seed", seed))));
        file.extend(self.space(&varied)?);
        let mut suite = Suite::plan(&mapping(&empty, file), &Overrides::default(), files)?;
        // The flags are about the way of the data, so the way back is meant to keep its own keys.
        // The repetitions, which `spread` needs, are chosen later.
        suite.warnings.clear();
        Ok(suite)
    }

    /// The `sweep` of the lists, or `explore` if there is a range.
    fn space(&self, varied: &[(String, Amounts)]) -> Result<Option<(&'static str, Value)>> {
        let paths = self.paths.as_ref().map(|paths| spec::argument("--paths", paths));
        let range = varied.iter().map(|(_, amounts)| amounts).find(|amounts| amounts.is_range);
        if let (Some(paths), None) = (&paths, range) {
            return Err(paths
                .error("there is no range to draw paths from")
                .help("give one, such as `--rate 1mbit..1gbit`"));
        }
        let Some(first) = range.or(varied.first().map(|(_, amounts)| amounts)) else {
            return Ok(None);
        };
        let keys = varied.iter().map(|(key, amounts)| (key.as_str(), amounts.spelled()));
        let entries = paths.map(|paths| ("paths", paths)).into_iter().chain(keys).collect();
        Ok(Some((
            if range.is_some() { "explore" } else { "sweep" },
            mapping(&first.whole, entries),
        )))
    }

    fn route(&self, network: &Network, place: &Value) -> Result<Route> {
        let mut hosts = network.nodes.iter().filter(|node| node.kind == NodeKind::Host);
        let end = |flag, chosen: &Option<String>, usual: Option<&super::Node>| match (chosen, usual)
        {
            (Some(name), _) => Ok(spec::argument(flag, name)),
            (None, Some(host)) => Ok(place.with_text(&host.name)),
            (None, None) => Err(Error::input("the topology does not have two hosts")
                .help("name the ends with --from and --to")),
        };
        let ends =
            [end("--from", &self.from, hosts.next())?, end("--to", &self.to, hosts.next_back())?];
        let [from, to] = ends.each_ref().map(|end| end.decode(|name| network.node(name)));
        let (from, to) = (from?, to?);
        let no_way = || {
            Error::input(format!("no path leads from `{}` to `{}`", ends[0], ends[1]))
                .help("choose two hosts with --from and --to")
        };
        let are_ends = from != to && [from, to].iter().all(|&n| network.nodes[n].ipv4.is_some());
        let path = are_ends.then(|| network.path_over(IpVersion::V4, from, to)).flatten();
        let path = path.ok_or_else(no_way)?;
        let rate = |hop: &Hop| Some(network.shape(*hop).capacity.as_ref()?.rate());
        let tightest = path.there.iter().min_by_key(|hop| rate(hop).unwrap_or(Rate(u64::MAX)));
        let bottleneck = *tightest.ok_or_else(no_way)?;
        let is_other = |hop: &&Hop| hop.link != bottleneck.link;
        let others = path.there.iter().chain(&path.back).filter(is_other);
        Ok(Route {
            bottleneck,
            rate: path.rate,
            other_delay: others.map(|&hop| network.shape(hop).delay).sum(),
            other_rate: path.there.iter().filter(is_other).filter_map(rate).min(),
            ends,
        })
    }

    /// Each sender's name and settings. A sender may be given twice, to see what chance alone does.
    fn variants(&self, files: &Files) -> Result<Vec<(Value, Value)>> {
        let mut variants: Vec<(Value, Value)> = Vec::new();
        for text in &self.senders {
            let (wanted, settings) = sender(text, files)?;
            let is_free =
                |name: &String| variants.iter().all(|(other, _)| other.to_string() != *name);
            let copies = (2..).map(|copy| format!("{wanted}-{copy}"));
            let name = std::iter::once(wanted.clone()).chain(copies).find(is_free);
            variants.push((settings.with_text(&name.unwrap_or_default()), settings));
        }
        Ok(variants)
    }
}

impl Route {
    fn check_rate(&self, value: &Value) -> Result<()> {
        let wanted: Rate = value.parse()?;
        match self.other_rate.filter(|&other| other < wanted) {
            None => Ok(()),
            Some(other) => Err(value
                .error(format!("another link of the path carries only {other}"))
                .help("--rate changes the slowest link alone; edit a copy of the topology")),
        }
    }

    /// The bottleneck's one-way delays that give the path these round-trip times.
    fn delays(&self, rtts: Amounts, link: &Value) -> Result<Amounts> {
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

fn topology_in(path: &Path, files: &Files) -> Result<Value> {
    let file = files.yaml(path)?;
    match file.get("topology") {
        Some(topology) => Err(topology
            .error("this is an experiment, whose flows and events `compare` would leave out")
            .help("give --path a topology, or run the experiment with `testbed run`")),
        None => Ok(file),
    }
}

fn enough_time(route: &Route, rate: Option<&Amounts>, size: Option<&Amounts>) -> Result<String> {
    let rates = rate.iter().flat_map(|rate| &rate.items).map(Value::parse::<Rate>);
    let sizes = size.iter().flat_map(|size| &size.items).map(Value::parse::<Size>);
    let slowest = rates.collect::<Result<Vec<_>>>()?.into_iter().min().or(route.rate);
    let largest = sizes.collect::<Result<Vec<_>>>()?.into_iter().max();
    let needed =
        largest.zip(slowest).map_or(0.0, |(size, rate)| size.0 as f64 * 8.0 / rate.0 as f64);
    let [least, most] = [LEAST_DURATION, spec::limits::DURATION].map(|time| time.as_secs_f64());
    Ok(format!("{}s", (needed * DURATION_FACTOR).clamp(least, most).ceil()))
}

fn mapping(place: &Value, entries: Vec<(&str, Value)>) -> Value {
    let entry = |(key, value): (&str, Value)| (value.with_text(key), value);
    place.with(Content::Map(entries.into_iter().map(entry).collect()))
}

/// The name and the settings of `SENDER` or `NAME=SENDER`.
fn sender(text: &str, files: &Files) -> Result<(String, Value)> {
    let named = text.split_once('=').filter(|(name, _)| !name.contains(['{', ':', '/']));
    let text = named.map_or(text, |(_, sender)| sender).trim();
    let (whole, path) = (spec::argument("SENDER", text), Path::new(text));
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    let stem = stem.trim_end_matches(".bpf");
    let own = |key| mapping(&whole, vec![("cc", mapping(&whole, vec![(key, whole.clone())]))]);
    let is_start_up = Role::SlowStart.algorithms().any(|it| it.name.eq_ignore_ascii_case(text));
    let (name, settings) = match path.extension().and_then(|ending| ending.to_str()) {
        _ if text.starts_with('{') => (text.trim_matches(['{', '}']), parse_text("SENDER", text)?),
        _ if text.contains(": ") => (text, parse_text("SENDER", &format!("{{{text}}}"))?),
        Some("c") => (stem, own("source")),
        Some("o") => (stem, own("bpf")),
        Some("yaml" | "yml") => (stem, files.yaml(path)?),
        _ if is_start_up => {
            let keys = vec![("cc", whole.with_text("cubic")), ("slow_start", whole.clone())];
            (text, mapping(&whole, keys))
        }
        _ => (text, mapping(&whole, vec![("cc", whole.clone())])),
    };
    let name = named.map_or(name, |(name, _)| name).trim();
    let name = if name.is_empty() { "default" } else { name };
    Ok((name.chars().take(spec::limits::NAME / 2).collect(), settings))
}
