//! GraphML as the Internet Topology Zoo writes it. Each site becomes a router with one host.

use std::collections::{HashMap, HashSet};
use std::path::Path;

use roxmltree::Node;

use super::{Settings, Sketch, Speeds, xml};
use crate::error::{Error, Result};
use crate::spec::limits;
use crate::spec::text::Source;
use crate::spec::topology::{broken_name_rule, stem};
use crate::units::Rate;

const EARTH_RADIUS_KM: f64 = 6371.0;
/// Light in glass, at two thirds of its speed in a vacuum.
const KM_PER_MS: f64 = 200.0;
/// The most characters kept of a label, which leaves room in a node's name for a prefix and a
/// number.
const LABEL_LENGTH: usize = 48;

/// A place on the Earth, as a unit vector from its centre.
type Position = [f64; 3];

struct Site {
    name: String,
    position: Option<Position>,
    /// Whether the position was estimated, because it is not in the file.
    estimated: bool,
}

/// A file, with the meanings of its `data` keys.
struct Graph<'a> {
    source: &'a Source,
    /// The name of each key, such as `Latitude`, by its id.
    key_names: HashMap<&'a str, &'a str>,
}

pub fn read(path: &Path, settings: &Settings, speeds: Speeds) -> Result<Sketch> {
    let source = Source::read(path, limits::GRAPHML_FILE, xml::WANTED)?;
    let document = xml::parse(&source)?;
    if !document.root_element().has_tag_name("graphml") {
        let error = Error::input(format!("{} is XML, but not GraphML", source.name));
        return Err(error.help(xml::WANTED));
    }
    let elements = |name| document.descendants().filter(move |node| node.has_tag_name(name));
    let key_names = elements("key").filter_map(|k| k.attribute("id").zip(k.attribute("attr.name")));
    let graph = Graph { source: &source, key_names: key_names.collect() };
    let (mut sites, index) = graph.sites(elements("node"))?;
    let edges: Vec<(Node<'_, '_>, [usize; 2])> = elements("edge")
        .map(|edge| Ok((edge, graph.ends(edge, &index)?)))
        .collect::<Result<_>>()?;
    if sites.len() + edges.len() > limits::LINKS {
        return Err(Error::input(format!(
            "the graph is over the limit of {} links",
            limits::LINKS
        )));
    }
    estimate_positions(&mut sites, &edges);

    let title =
        elements("graph").next().and_then(|graph_element| graph.data(graph_element, "label"));
    let name = host_name(title.and_then(|title| title.text()).unwrap_or(&stem(path)));
    let mut sketch = Sketch { name: name.unwrap_or("imported".to_owned()), ..Sketch::default() };
    sketch.comments.push("From GraphML. Each site is a router, with a host called h-SITE.".into());
    if !settings.contains_key("delay") {
        sketch.comments.push(format!("Delays are great-circle distances at {KM_PER_MS} km/ms."));
    }
    for Site { name, .. } in &sites {
        sketch.routers.push(name.clone());
        sketch.hosts.push(format!("h-{name}"));
        sketch.link(&format!("h-{name}"), name, &Settings::new());
    }
    for (edge, ends) in edges {
        let [a, b] = ends.map(|end| &sites[end]);
        if a.name == b.name {
            sketch.comments.push(format!("An edge from {} to itself is left out.", a.name));
            continue;
        }
        let link = sketch.link(&a.name, &b.name, settings);
        if let Some(rate) = graph.speed(edge)? {
            match speeds {
                Speeds::Applied => {
                    link.settings.insert("rate", rate.to_string());
                }
                Speeds::InComments => link.comments.push(format!("{rate} in the source")),
            }
        }
        if settings.contains_key("delay") {
            continue;
        }
        match a.position.zip(b.position) {
            None => link.comments.push("no coordinates, so no delay".to_owned()),
            Some((from, to)) => {
                link.settings
                    .insert("delay", format!("{:.3}ms", distance_km(from, to) / KM_PER_MS));
                if a.estimated || b.estimated {
                    link.comments.push("estimated".to_owned());
                }
            }
        }
    }
    if sites.iter().any(|site| site.estimated) && !settings.contains_key("delay") {
        sketch.comments.push("A site with no coordinates is put amid its neighbours.".to_owned());
    }
    Ok(sketch)
}

impl<'a> Graph<'a> {
    fn error(&self, element: Node<'_, '_>, message: impl std::fmt::Display) -> Error {
        Error::input(message).at(self.source.locate(element.range()))
    }

    fn attribute(&self, element: Node<'a, '_>, name: &str) -> Result<&'a str> {
        let missing = || self.error(element, format!("this element needs the attribute `{name}`"));
        element.attribute(name).map(str::trim).ok_or_else(missing)
    }

    /// The `data` child of an element whose key has this name, unless it is blank.
    fn data<'i>(&self, element: Node<'a, 'i>, name: &str) -> Option<Node<'a, 'i>> {
        element.children().find(|data| {
            let meaning = data.attribute("key").map(|key| *self.key_names.get(key).unwrap_or(&key));
            meaning.is_some_and(|meaning| meaning.eq_ignore_ascii_case(name))
                && data.text().is_some_and(|text| !text.trim().is_empty())
        })
    }

    fn number(
        &self,
        element: Node<'a, '_>,
        name: &str,
        least: f64,
        most: f64,
    ) -> Result<Option<f64>> {
        let Some(data) = self.data(element, name) else { return Ok(None) };
        let text = data.text().unwrap_or_default().trim();
        match text.parse() {
            Ok(number) if (least..=most).contains(&number) => Ok(Some(number)),
            _ => Err(self
                .error(data, format!("`{text}` cannot be a {name}"))
                .help(format!("write a number from {least} to {most}, with a point and no comma"))),
        }
    }

    fn speed(&self, edge: Node<'a, '_>) -> Result<Option<Rate>> {
        let bits = self.number(edge, "LinkSpeedRaw", 0.0, 1e14)?;
        Ok(bits.filter(|&bits| bits >= 1.0).map(|bits| Rate(bits as u64)))
    }

    /// The sites, and the index of each by its id.
    fn sites<'i: 'a>(
        &self,
        nodes: impl Iterator<Item = Node<'a, 'i>>,
    ) -> Result<(Vec<Site>, HashMap<&'a str, usize>)> {
        let mut sites = Vec::new();
        let mut index = HashMap::new();
        let mut taken = HashSet::new();
        for node in nodes {
            let id = self.attribute(node, "id")?;
            if index.insert(id, sites.len()).is_some() {
                return Err(self.error(node, format!("two nodes have the id `{id}`")));
            }
            if sites.len() == limits::JUNCTIONS {
                return Err(
                    self.error(node, format!("over the limit of {} sites", limits::JUNCTIONS))
                );
            }
            let label = self.data(node, "label").and_then(|label| label.text()).unwrap_or(id);
            let plain = host_name(label).unwrap_or_else(|| format!("n{}", sites.len()));
            let mut name = plain.clone();
            for number in 2.. {
                if !taken.contains(&name) && !taken.contains(&format!("h-{name}")) {
                    break;
                }
                name = format!("{plain}-{number}");
            }
            taken.extend([name.clone(), format!("h-{name}")]);
            let latitude = self.number(node, "Latitude", -90.0, 90.0)?.map(f64::to_radians);
            let longitude = self.number(node, "Longitude", -360.0, 360.0)?.map(f64::to_radians);
            let position = (latitude.zip(longitude))
                .map(|(lat, lon)| [lat.cos() * lon.cos(), lat.cos() * lon.sin(), lat.sin()]);
            sites.push(Site { name, position, estimated: false });
        }
        if sites.is_empty() {
            return Err(Error::input(format!("{} has no nodes", self.source.name)));
        }
        Ok((sites, index))
    }

    fn ends(&self, edge: Node<'a, '_>, index: &HashMap<&str, usize>) -> Result<[usize; 2]> {
        let end = |name| {
            let id = self.attribute(edge, name)?;
            index
                .get(id)
                .copied()
                .ok_or_else(|| self.error(edge, format!("no node has the id `{id}`")))
        };
        Ok([end("source")?, end("target")?])
    }
}

/// A label in lower-case ASCII with dashes, if a node can have that name.
fn host_name(label: &str) -> Option<String> {
    const ACCENTED: &str = "àáâãäåçèéêëìíîïñòóôõöøùúûüýÿčćęěłńňőřśšşťůűźżž";
    const PLAIN: &str = "aaaaaaceeeeiiiinoooooouuuuyycceelnnorssstuuzzz";
    let is_combining_accent = |c: &char| ('\u{300}'..'\u{370}').contains(c);
    let plain = |c| ACCENTED.chars().zip(PLAIN.chars()).find(|pair| pair.0 == c).map_or(c, |p| p.1);
    let letters: String =
        label.to_lowercase().chars().filter(|c| !is_combining_accent(c)).map(plain).collect();
    let words = letters.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty());
    let mut name = words.collect::<Vec<_>>().join("-");
    name.truncate(LABEL_LENGTH);
    broken_name_rule(&name).is_none().then_some(name)
}

/// Puts each site that lacks a position amid its neighbours, spreading out from the known ones.
fn estimate_positions(sites: &mut [Site], edges: &[(Node<'_, '_>, [usize; 2])]) {
    loop {
        let mut sums: HashMap<usize, Position> = HashMap::new();
        for (site, neighbour) in edges.iter().flat_map(|&(_, [a, b])| [(a, b), (b, a)]) {
            if let (None, Some(known)) = (sites[site].position, sites[neighbour].position) {
                let sum = sums.entry(site).or_default();
                *sum = [0, 1, 2].map(|axis| sum[axis] + known[axis]);
            }
        }
        if sums.is_empty() {
            return;
        }
        for (site, sum) in sums {
            let length = length(sum).max(f64::EPSILON);
            sites[site].position = Some(sum.map(|part| part / length));
            sites[site].estimated = true;
        }
    }
}

fn length([x, y, z]: Position) -> f64 {
    (x * x + y * y + z * z).sqrt()
}

/// The great-circle distance.
fn distance_km(a: Position, b: Position) -> f64 {
    let chord = length([0, 1, 2].map(|axis| a[axis] - b[axis]));
    2.0 * EARTH_RADIUS_KM * (chord / 2.0).min(1.0).asin()
}
