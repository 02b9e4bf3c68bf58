//! Events that are written as lists, as in the drafts before 0.3. picoquic still writes them.

use serde_json::{Map, Value};

use super::event::Decoded;

/// What the items of a trace's events mean, by its `event_fields`.
#[derive(Clone, Debug, Default)]
pub struct EventFields(Vec<Field>);

#[derive(Clone, Copy, Debug)]
enum Field {
    /// A time, with its `time_format` if the field's name gives one.
    Time(Option<&'static str>),
    /// A part of the event's name. The first draft has these in capitals.
    Word(&'static str),
    /// A field that is copied as it is, under this key.
    Other(&'static str),
    Unused,
}

impl EventFields {
    pub fn decode(names: &Value) -> Decoded<Self> {
        const MOST_FIELDS: usize = 32;
        let field = |name: &Value| {
            Some(match name.as_str()?.to_lowercase().as_str() {
                "time" => Field::Time(None),
                "relative_time" => Field::Time(Some("relative")),
                "delta_time" => Field::Time(Some("delta")),
                "category" => Field::Word("category"),
                "event" | "event_type" | "type" => Field::Word("event"),
                "name" => Field::Word("name"),
                "data" => Field::Other("data"),
                "group_id" => Field::Other("group_id"),
                "path_id" => Field::Other("path_id"),
                _ => Field::Unused,
            })
        };
        let names = names.as_array().filter(|names| names.len() <= MOST_FIELDS);
        let fields = names.and_then(|names| names.iter().map(field).collect());
        fields.map(Self).ok_or(format!("`event_fields` is not a list of up to {MOST_FIELDS} names"))
    }

    pub fn is_known(&self) -> bool {
        !self.0.is_empty()
    }

    /// The event as later versions write it.
    pub fn object(&self, items: Vec<Value>) -> Decoded<Value> {
        if items.len() != self.0.len() {
            let (found, named) = (items.len(), self.0.len());
            return Err(format!("an event has {found} items, and `event_fields` names {named}"));
        }
        let mut event = Map::new();
        for (field, item) in self.0.iter().zip(items) {
            let (key, value) = match *field {
                Field::Time(format) => {
                    event.insert("time_format".into(), format.into());
                    ("time", item)
                }
                Field::Word(key) => (key, item.as_str().map(str::to_lowercase).into()),
                Field::Other(key) => (key, item),
                Field::Unused => continue,
            };
            event.insert(key.into(), value);
        }
        Ok(Value::Object(event))
    }
}
