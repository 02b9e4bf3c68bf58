//! Topologies from other tools, turned into the text of a topology file.

mod graphml;
mod mininet;
mod xml;

use std::fmt::{self, Display};
use std::path::Path;

use indexmap::IndexMap;

use crate::error::Result;

/// The keys of a link, with their values as a file spells them.
type Settings = IndexMap<&'static str, String>;

/// Whether links take the rates that a GraphML file gives.
#[derive(Clone, Copy, PartialEq)]
pub enum Speeds {
    Applied,
    InComments,
}

/// The text of a topology file, and what it leaves out of the original.
pub struct Imported {
    pub text: String,
    pub remarks: Vec<String>,
}

/// Imports a topology. `source` is the path of a GraphML file or Mininet's `--topo`, and `link` is
/// Mininet's `--link`.
pub fn import(source: &str, link: Option<&str>, speeds: Speeds) -> Result<Imported> {
    let mut remarks = Vec::new();
    let settings = match link {
        Some(link) => mininet::link_settings(link, &mut remarks)?,
        None => Settings::new(),
    };
    let path = Path::new(source);
    let name = source.split(',').next().unwrap_or_default();
    let mut sketch = if path.is_file() || name.contains(['/', '.']) {
        graphml::read(path, &settings, speeds)?
    } else {
        mininet::build(source, &settings)?
    };
    remarks.extend(sketch.remove_idle_queues());
    sketch.comments.extend(remarks.iter().cloned());
    Ok(Imported { text: sketch.to_string(), remarks })
}

/// A topology on its way to becoming text.
#[derive(Default)]
struct Sketch {
    comments: Vec<String>,
    name: String,
    hosts: Vec<String>,
    routers: Vec<String>,
    switches: Vec<String>,
    links: Vec<SketchLink>,
}

struct SketchLink {
    ends: [String; 2],
    settings: Settings,
    comments: Vec<String>,
}

impl Sketch {
    /// Removes the queue's settings from links with no rate, at which no packet waits. Returns a
    /// remark if any had them.
    fn remove_idle_queues(&mut self) -> Option<String> {
        let mut removed = false;
        for link in self.links.iter_mut().filter(|link| !link.settings.contains_key("rate")) {
            for key in ["queue", "aqm", "ecn"] {
                removed |= link.settings.shift_remove(key).is_some();
            }
        }
        removed.then(|| {
            "Left out the queue of links with no bw: nothing waits there, and packets in flight \
             have no limit."
                .into()
        })
    }

    fn link(&mut self, a: &str, b: &str, settings: &Settings) -> &mut SketchLink {
        let ends = [a, b].map(str::to_owned);
        self.links.push_mut(SketchLink { ends, settings: settings.clone(), comments: Vec::new() })
    }
}

/// Quotes a name that some YAML reader would not take as text.
fn quoted(name: &str) -> String {
    let is_keyword = ["null", "true", "false", "yes", "no", "on", "off", "y", "n"].contains(&name);
    if is_keyword || name.starts_with(|c: char| c.is_ascii_digit()) {
        format!("\"{name}\"")
    } else {
        name.to_owned()
    }
}

impl Display for Sketch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const WIDTH: usize = 96;
        for comment in &self.comments {
            writeln!(f, "# {comment}")?;
        }
        writeln!(f, "name: {}", quoted(&self.name))?;
        let lists =
            [("hosts", &self.hosts), ("routers", &self.routers), ("switches", &self.switches)];
        for (key, names) in lists.into_iter().filter(|(_, names)| !names.is_empty()) {
            let mut line = format!("{key}: [{}", quoted(&names[0]));
            for name in &names[1..] {
                if line.len() + name.len() > WIDTH {
                    writeln!(f, "{line},")?;
                    line = format!("  {}", quoted(name));
                } else {
                    line = format!("{line}, {}", quoted(name));
                }
            }
            writeln!(f, "{line}]")?;
        }
        writeln!(f, "links:")?;
        for SketchLink { ends: [a, b], settings, comments } in &self.links {
            write!(f, "  - {{between: [{}, {}]", quoted(a), quoted(b))?;
            for (key, value) in settings {
                write!(f, ", {key}: {value}")?;
            }
            let mark = if comments.is_empty() { "" } else { "  # " };
            writeln!(f, "}}{mark}{}", comments.join("; "))?;
        }
        Ok(())
    }
}
