//! A flow as an experiment file has it.

use std::collections::HashSet;
use std::fmt::{self, Display};

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

use super::keys;
use super::record::Fields;
use super::value::Value;
use crate::error::Result;
use crate::metric::{self, Better, OWN};

/// What a flow's `kind` says, in an experiment and in stored results.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum KindName {
    #[default]
    Tcp,
    Request,
    Udp,
    Ping,
    Command,
}

impl KindName {
    /// Every kind, in the order of [`keys::FLOW_KINDS`].
    const ALL: [Self; keys::FLOW_KINDS.len()] =
        [Self::Tcp, Self::Request, Self::Udp, Self::Ping, Self::Command];

    fn decode(value: &Value) -> Result<Self> {
        let word = value.word("kind of flow", keys::FLOW_KINDS)?;
        Ok(Self::ALL.into_iter().find(|kind| kind.to_string() == word).expect("each is listed"))
    }

    /// Whether testbed itself sends the flow's data over a reliable transport.
    pub fn is_transfer(self) -> bool {
        match self {
            Self::Tcp | Self::Request => true,
            Self::Udp | Self::Ping | Self::Command => false,
        }
    }
}

impl Display for KindName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(keys::FLOW_KINDS[*self as usize])
    }
}

#[derive(Clone)]
pub struct FlowSpec {
    pub name: String,
    pub kind: KindName,
    pub fields: Fields,
}

impl FlowSpec {
    pub(super) fn decode(value: &Value, default_name: String) -> Result<Self> {
        let kind = match value.get("kind") {
            Some(kind) => KindName::decode(kind)?,
            None => KindName::default(),
        };
        let record = match kind {
            KindName::Tcp => &keys::TCP,
            KindName::Request => &keys::REQUEST,
            KindName::Udp => &keys::UDP,
            KindName::Ping => &keys::PING,
            KindName::Command => &keys::COMMAND,
        };
        let fields = record.read(value)?;
        Ok(Self {
            name: fields.optional("name", Value::name)?.unwrap_or(default_name),
            kind,
            fields,
        })
    }

    /// Whether the flow takes TCP keys.
    pub fn is_tcp(&self) -> bool {
        self.is_transfer() || self.kind == KindName::Command
    }

    /// Whether testbed itself sends the flow's data over a reliable transport.
    pub fn is_transfer(&self) -> bool {
        self.kind.is_transfer()
    }
}

/// The name and the parameters of a distribution of sizes that is not a table.
pub fn distribution(value: &Value) -> Result<(&'static str, Fields)> {
    let (name, parameters) = value.choice()?;
    let name = name.word("distribution", &["lognormal", "pareto", "cdf"])?;
    let record = if name == "pareto" { &keys::PARETO } else { &keys::LOGNORMAL };
    Ok((name, record.read(&parameters)?))
}

/// The ECN field of a flow's packets (RFC 3168, section 5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Ect {
    /// ECT(1), which RFC 9331 gives to L4S.
    L4s = 1,
    /// ECT(0).
    Classic = 2,
}

impl Ect {
    /// Reads a flow's `ecn`. `of_path` is what `true` stands for.
    pub fn decode(value: &Value, of_path: Self) -> Result<Option<Self>> {
        match value.flag() {
            Ok(true) => Ok(Some(of_path)),
            Ok(false) => Ok(None),
            Err(_) if value.word("kind of ECN", keys::ECN_CODES)? == "l4s" => Ok(Some(Self::L4s)),
            Err(_) => Ok(Some(Self::Classic)),
        }
    }
}

/// For each metric that a command reports itself, whether lower or higher is better. The keys are
/// the flow's name and then the metric's.
pub type OwnMetrics = IndexMap<String, IndexMap<String, Better>>;

pub(super) fn own_metrics(flows: &[FlowSpec]) -> Result<OwnMetrics> {
    let mut all = OwnMetrics::new();
    for flow in flows.iter().filter(|flow| flow.kind == KindName::Command) {
        let Some(metrics) = flow.fields.get("metrics") else { continue };
        let entries = metrics.entries().map_err(|error| error.help("write `{page_ms: lower}`"))?;
        for (key, direction) in entries {
            let name = key.text()?.strip_prefix(OWN).unwrap_or(key.text()?);
            if !metric::is_own_name(name) {
                return Err(
                    key.error("this name is not up to 60 letters, digits, `_`, `-` and `.`")
                );
            }
            let better = match direction.word("direction", keys::DIRECTIONS)? {
                "lower" => Better::Lower,
                _ => Better::Higher,
            };
            all.entry(flow.name.clone()).or_default().insert(name.to_owned(), better);
        }
    }
    Ok(all)
}

pub(super) fn decode_flows(list: &Value) -> Result<Vec<FlowSpec>> {
    let mut flows = Vec::new();
    let mut names = HashSet::new();
    for (item, number) in list.items()?.iter().zip(1..) {
        let flow = FlowSpec::decode(item, format!("flow{number}"))?;
        if !names.insert(flow.name.clone()) {
            let place = flow.fields.get("name").unwrap_or(item);
            return Err(place.error(format!("two flows are named `{}`", flow.name)));
        }
        flows.push(flow);
    }
    if flows.is_empty() {
        return Err(list.error("an experiment needs a flow").help("add `- {from: h1, to: h2}`"));
    }
    Ok(flows)
}
