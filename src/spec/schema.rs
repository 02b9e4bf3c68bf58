//! JSON Schemas of the two formats, for editors, made from the tables that the reader uses.

use serde_json::{Map, Value, json};

use super::keys;
use super::record::{EXTENSION_PREFIX, Form, KeyedRecord};
use crate::congestion::{Algorithm, Parameter, ParameterKind, Role};
use crate::metric::METRICS;

pub fn topology() -> Value {
    document("testbed topology", &keys::TOPOLOGY)
}

pub fn experiment() -> Value {
    document("testbed experiment", &keys::EXPERIMENT)
}

fn document(title: &str, record: &KeyedRecord) -> Value {
    // The draft that editors support best.
    let head = json!({"$schema": "http://json-schema.org/draft-07/schema#", "title": title});
    merged(head, of_record(record))
}

fn merged(mut first: Value, second: Value) -> Value {
    if let (Value::Object(first), Value::Object(second)) = (&mut first, second) {
        first.extend(second);
    }
    first
}

fn object(properties: impl Iterator<Item = (&'static str, Value)>, required: &[&str]) -> Value {
    let properties: Map<_, _> = properties.map(|(name, form)| (name.to_owned(), form)).collect();
    json!({
        "type": if required.is_empty() { json!(["object", "null"]) } else { json!("object") },
        "properties": properties,
        "required": required,
        "patternProperties": {format!("^{EXTENSION_PREFIX}"): {}},
        "additionalProperties": false,
    })
}

fn about(description: &str, examples: &[&str]) -> Value {
    let mut about = json!({"description": description});
    if !examples.is_empty() {
        // An example is written as in a file, where a number or a flag has no quotes.
        let typed = |text: &&str| text.parse().unwrap_or_else(|_| json!(text));
        about["examples"] = examples.iter().map(typed).collect();
    }
    about
}

fn of_record(record: &KeyedRecord) -> Value {
    let properties = record
        .keys()
        .map(|key| (key.name, merged(about(key.about, key.examples), of_form(key.form))));
    object(properties, record.required)
}

fn of_form(form: Form) -> Value {
    match form {
        Form::Text => json!({"type": "string"}),
        Form::Integer => json!({"type": "integer", "minimum": 0}),
        Form::Number => json!({"type": ["integer", "number"], "minimum": 0}),
        Form::Flag => json!({"type": "boolean"}),
        Form::Words(words) => json!({"enum": words}),
        Form::Metric => {
            let names: Value = METRICS.iter().map(|metric| metric.name).collect();
            json!({"anyOf": [{"enum": names}, {"type": "string", "pattern": "^own\\."}]})
        }
        Form::Algorithm(role) => of_role(role),
        Form::List(item) => json!({"type": ["array", "null"], "items": of_form(*item)}),
        Form::Named(item) => {
            json!({"type": ["object", "null"], "additionalProperties": of_form(*item)})
        }
        Form::Record(record) => of_record(record),
        Form::Either(forms) => {
            json!({"anyOf": forms.iter().copied().map(of_form).collect::<Value>()})
        }
        Form::Any => json!({}),
    }
}

/// The schema of an algorithm for this role: its name, or `{NAME: PARAMETERS}`.
fn of_role(role: Role) -> Value {
    let parameter = |&Parameter { name, kind, default, meaning }| {
        let form = match kind {
            ParameterKind::Count { min, max } => {
                json!({"type": "integer", "minimum": min, "maximum": max})
            }
            ParameterKind::Number { min, max } => {
                json!({"type": "number", "minimum": min, "maximum": max})
            }
            ParameterKind::Duration { .. } => json!({"type": "string"}),
            ParameterKind::Word(_) if kind == ParameterKind::FLAG => of_form(Form::Flag),
            ParameterKind::Word(words) => of_form(Form::Words(words)),
        };
        (name, merged(about(&format!("{meaning}; {default} by default"), &[default]), form))
    };
    let with_parameters = |algorithm: &Algorithm| {
        let parameters = object(algorithm.parameters.iter().map(parameter), &[]);
        (algorithm.name, merged(json!({"description": algorithm.summary}), parameters))
    };
    let names: Value = role.algorithms().map(|algorithm| algorithm.name).collect();
    json!({"anyOf": [{"enum": names}, object(role.algorithms().map(with_parameters), &[])]})
}
