//! Random values for any key, from what `testbed schema` says of it.

use std::sync::LazyLock;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::{Map, Value, json};

use crate::support::Sandbox;

/// The table of keys, as a JSON Schema.
pub static SCHEMA: LazyLock<Value> =
    LazyLock::new(|| Sandbox::new().json(&["schema", "experiment"]));

/// Keys that name a node, a file, a flow or a key. The generator fills these in itself, or leaves them out.
pub const NAMING: [&str; 19] = [
    "addresses",
    "between",
    "bpf",
    "cdf",
    "delay_trace",
    "draw",
    "from",
    "kind",
    "metrics",
    "name",
    "over",
    "run",
    "setup",
    "source",
    "to",
    "trace",
    "user",
    "variant",
    "wait_for",
];

/// How far from its example an amount may be, as a factor each way.
const USUAL_REACH: f64 = 5.0;

pub struct Dice {
    random: Pcg64,
    pub reach: f64,
}

impl Dice {
    pub fn new(seed: u64) -> Self {
        Self { random: Pcg64::seed_from_u64(seed), reach: USUAL_REACH }
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.random.random::<f64>() < probability
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.random.random_range(0..limit)
    }

    pub fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.below(items.len())]
    }

    /// A value that fits `schema`.
    pub fn value(&mut self, schema: &Value) -> Value {
        let ways = ways_to_draw(schema);
        assert!(!ways.is_empty(), "give this key an example in the table of keys: {schema}");
        match *self.pick(&ways) {
            Way::Like(examples) => {
                let example = self.pick(examples);
                if examples.len() > 1 && self.chance(0.5) {
                    example.clone()
                } else {
                    self.near(example)
                }
            }
            Way::Word(words) => self.pick(words).clone(),
            Way::Flag => self.chance(0.5).into(),
            Way::List(item) => (0..=self.below(2)).map(|_| self.value(item)).collect(),
            Way::Record(record) => self.record(record),
        }
    }

    /// A mapping with its required keys and some of the others.
    pub fn record(&mut self, schema: &Value) -> Value {
        let keys = keys_of(schema);
        if is_choice(schema) {
            let (name, parameters) = self.pick(&keys);
            return json!({*name: self.value(parameters)});
        }
        let mut record = Map::new();
        for (name, key) in &keys {
            // Of a record with few keys, most are needed.
            if is_required(schema, name) || self.chance(if keys.len() <= 4 { 0.7 } else { 0.3 }) {
                record.insert((*name).to_owned(), self.value(key));
            }
        }
        record.into()
    }

    /// An amount in the example's unit, on a logarithmic scale around it. A word stays as it is.
    fn near(&mut self, example: &Value) -> Value {
        let text = example.as_str().map_or_else(|| example.to_string(), str::to_owned);
        let (digits, unit) = split_amount(&text);
        let Ok(number) = digits.parse::<f64>() else { return example.clone() };
        let number = number * self.reach.powf(self.random.random_range(-1.0..1.0));
        let is_whole = ["", "p", "B", "kB"].contains(&unit) && !digits.contains('.');
        let number =
            if is_whole { format!("{:.0}", number.max(1.0)) } else { format!("{number:.3}") };
        if unit.is_empty() { number.parse().unwrap() } else { json!(number + unit) }
    }
}

/// The digits and the unit of an amount such as `2.5ms`.
pub fn split_amount(text: &str) -> (&str, &str) {
    text.split_at(text.find(|c: char| !c.is_ascii_digit() && c != '.').unwrap_or(text.len()))
}

#[derive(Clone, Copy)]
pub enum Way<'a> {
    Like(&'a [Value]),
    Word(&'a [Value]),
    Flag,
    List(&'a Value),
    Record(&'a Value),
}

/// The forms of a key that say enough to be drawn. `none`, which only removes a setting, does not.
pub fn ways_to_draw(schema: &Value) -> Vec<Way<'_>> {
    let mut ways = Vec::new();
    if let Some(examples) = schema["examples"].as_array() {
        ways.push(Way::Like(examples));
    }
    if let Some(words) = schema["enum"].as_array().filter(|words| **words != ["none"]) {
        ways.push(Way::Word(words));
    }
    if schema["type"] == "boolean" {
        ways.push(Way::Flag);
    }
    if !ways_to_draw_in(&schema["items"]).is_empty() {
        ways.push(Way::List(&schema["items"]));
    }
    let names_a_file = NAMING.iter().any(|name| is_required(schema, name));
    if schema["properties"].is_object() && !names_a_file {
        ways.push(Way::Record(schema));
    }
    for form in schema["anyOf"].as_array().into_iter().flatten() {
        ways.extend(ways_to_draw(form));
    }
    ways
}

fn ways_to_draw_in(items: &Value) -> Vec<Way<'_>> {
    if items.is_null() { Vec::new() } else { ways_to_draw(items) }
}

/// The keys of a record that can be drawn, with the schema of each.
pub fn keys_of(record: &Value) -> Vec<(&str, &Value)> {
    let keys = record["properties"].as_object().into_iter().flatten();
    keys.map(|(name, key)| (name.as_str(), key))
        .filter(|(name, _)| !NAMING.contains(name))
        .collect()
}

fn is_required(record: &Value, name: &str) -> bool {
    record["required"].as_array().is_some_and(|names| names.contains(&json!(name)))
}

/// Whether a record holds one of several names, each with its parameters, as `aqm` does.
pub fn is_choice(record: &Value) -> bool {
    let keys = keys_of(record);
    !keys.is_empty() && keys.iter().all(|(_, key)| key["properties"].is_object())
}

pub fn link_schema() -> &'static Value {
    &SCHEMA["properties"]["topology"]["anyOf"][1]["properties"]["links"]["items"]
}

pub fn change_schema() -> &'static Value {
    &SCHEMA["properties"]["events"]["items"]["properties"]["set"]
}

/// Each kind of flow, with its schema.
pub fn flow_schemas() -> Vec<(&'static str, &'static Value)> {
    let schemas = SCHEMA["properties"]["flows"]["items"]["anyOf"].as_array().unwrap();
    let kinds = schemas[0]["properties"]["kind"]["enum"].as_array().unwrap();
    assert_eq!(kinds.len(), schemas.len());
    kinds.iter().map(|kind| kind.as_str().unwrap()).zip(schemas).collect()
}

pub fn metric_names() -> Vec<&'static str> {
    let names = SCHEMA["properties"]["columns"]["items"]["anyOf"][0]["enum"].as_array().unwrap();
    names.iter().map(|name| name.as_str().unwrap()).collect()
}
