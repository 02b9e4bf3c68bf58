//! One topology of a comparison, with the flags applied to its slowest link.

use std::collections::HashMap;

use super::Question;
use super::amounts::Amounts;
use super::route::QuestionRoute;
use crate::error::Result;
use crate::plan::Network;
use crate::spec::{
    self, Content, DIRECTIONS, Files, Topology, Value, overridden, with_fixed_setting,
};

/// The name that the slowest link of each of several topologies gets, if a sweep has to name it.
const COMMON_LINK: &str = "bottleneck";

/// What the topology is among the paths of the comparison.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum PathRole {
    Only,
    OneOfSeveral,
    /// The rows of a table set the topology's link. Every flag then becomes a key of `explore`,
    /// even with one value, so that it is checked against the table's columns.
    Template,
}

/// A topology into which the flags with one value have been written.
pub struct ShapedPath {
    pub topology: Value,
    pub route: QuestionRoute,
    /// The keys for which a flag gave a list or a range.
    pub varied: Vec<(String, Amounts)>,
}

impl ShapedPath {
    pub fn new(
        question: &Question,
        topology: &Value,
        role: PathRole,
        files: &Files,
    ) -> Result<Self> {
        let decoded = Topology::decode(topology)?;
        let network = Network::plan(&decoded, files)?;
        let route = QuestionRoute::find(question, &network, topology)?;
        let has_own_profile = |end: &Value| {
            decoded.nodes.iter().any(|node| node.name == end.to_string() && node.profile.is_some())
        };
        if let Some(profile) = &question.profile
            && route.ends.iter().all(has_own_profile)
        {
            return Err(spec::argument("--profile", profile)
                .error("this would change nothing: both hosts have a `profile` of their own"));
        }
        let mut links = topology.get("links").map_or(&[][..], Value::one_or_more).to_vec();
        let link = &mut links[route.bottleneck.link];
        let link_name = match role {
            PathRole::OneOfSeveral => COMMON_LINK,
            PathRole::Only | PathRole::Template => &network.links[route.bottleneck.link].name,
        };

        let rate = Amounts::read("--rate", question.rate.as_ref());
        if let Some(rate) = &rate {
            for item in &rate.items {
                route.check_rate(item)?;
            }
        }
        let delay =
            Amounts::read("--rtt", question.rtt.as_ref()).map(|rtt| route.delays(rtt, link));
        let direction = DIRECTIONS[route.bottleneck.from];
        let settings = [
            ("rate", rate),
            ("delay", delay.transpose()?),
            ("queue", Amounts::read("--queue", question.queue.as_ref())),
            ("loss", Amounts::read("--loss", question.loss.as_ref())),
        ];
        let mut varied = Vec::new();
        for (key, amounts) in settings {
            let Some(amounts) = amounts else { continue };
            let layers = [link.get(direction), Some(&*link)];
            if key == "rate" && layers.into_iter().flatten().any(|it| it.get("trace").is_some()) {
                return Err(amounts
                    .whole
                    .error("the bottleneck's rate follows a trace")
                    .help("leave out --rate, or choose a --path whose slowest link has a `rate`"));
            }
            // Loss is only for the data's direction. Any other key names that direction if the link
            // overrides it there. Several topologies must share one key, so they name the direction
            // for all but the delay.
            let one_way = key == "loss"
                || overridden(link, key)[route.bottleneck.from]
                || (role == PathRole::OneOfSeveral && key != "delay");
            let key = if one_way { format!("{direction}.{key}") } else { key.to_owned() };
            match &amounts.items[..] {
                [one] if role != PathRole::Template => {
                    *link = with_fixed_setting(link, &one.with_text(&key), one.clone())?;
                }
                _ => varied.push((format!("{link_name}.{key}"), amounts)),
            }
        }
        if role == PathRole::OneOfSeveral && !varied.is_empty() {
            *link = link.with_entry(&link.with_text("name"), link.with_text(COMMON_LINK))?;
        }
        let links = topology.with(Content::List(links));
        Ok(Self {
            topology: topology.with_entry(&topology.with_text("links"), links)?,
            route,
            varied,
        })
    }

    /// This path's topology, changed so that the flow and the sweep that were made for `first` fit
    /// it too.
    pub fn topology_matching(&self, first: &Self) -> Result<Value> {
        for ((key, amounts), (first_key, first_amounts)) in self.varied.iter().zip(&first.varied) {
            if key != first_key
                || amounts.spelled().to_string() != first_amounts.spelled().to_string()
            {
                return Err(amounts
                    .whole
                    .error("these values would take other settings on each of the paths")
                    .help("give one value, or compare the paths one at a time"));
            }
        }
        let [old, new] = [self, first].map(|path| path.route.ends.each_ref().map(Value::to_string));
        // The ends take the names that they have in `first`. Any other node that has one of those
        // names becomes `other-NAME`.
        let displaced = new.iter().filter(|name| !old.contains(name));
        let displaced = displaced.map(|name| (name.clone(), format!("other-{name}")));
        let names = old.iter().cloned().zip(new.iter().cloned()).chain(displaced).collect();
        Ok(renamed(&self.topology, &names, false))
    }
}

/// A part of a topology with nodes renamed, from the keys of `names` to its values. `names_nodes`
/// says whether the texts in this part are names of nodes.
fn renamed(value: &Value, names: &HashMap<String, String>, names_nodes: bool) -> Value {
    const KEYS_OF_NODES: [&str; 6] = ["hosts", "routers", "between", "addresses", "to", "via"];
    match value.content() {
        Content::Text(text) if names_nodes => match names.get(&text[..]) {
            Some(new) => value.with_text(new),
            None => value.clone(),
        },
        Content::Null | Content::Text(_) => value.clone(),
        Content::List(items) => {
            let items = items.iter().map(|item| renamed(item, names, names_nodes));
            value.with(Content::List(items.collect()))
        }
        Content::Map(entries) => {
            let entry = |(key, item): &(Value, Value)| {
                let inside = names_nodes || KEYS_OF_NODES.iter().any(|word| key.is(word));
                (renamed(key, names, names_nodes), renamed(item, names, inside))
            };
            value.with(Content::Map(entries.iter().map(entry).collect()))
        }
    }
}
