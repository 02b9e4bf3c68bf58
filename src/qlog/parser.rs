//! Streams a log, one event at a time, whether it is one JSON document or a sequence of records.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt;
use std::io::Read;

use indexmap::IndexMap;
use serde::Deserialize;
use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{self, DeserializeSeed, Deserializer, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::OWN;
use super::clock::TraceClock;
use super::event::{Decoded, Event};
use super::lists::EventFields;
use super::source::{Limits, is_cut_off};
use super::trace::{Role, Trace};

#[derive(Debug, Default)]
pub struct Log {
    pub traces: Vec<Trace>,
    /// The header that testbed added, if it exported the file.
    pub own: Value,
    /// Whether the file is a sequence of records whose last is not whole.
    pub is_cut_off: bool,
}

/// How a trace's events are written.
#[derive(Clone, Debug, Default)]
pub struct Format {
    clock: TraceClock,
    fields: EventFields,
}

/// Formats, by the places of their traces in the file.
pub type Formats = BTreeMap<usize, Format>;

/// Parses a log. Also returns the formats of the traces that have to be read again, since a trace
/// may state its format only after its events. `record` is set to zero as each record begins.
pub fn parse(
    text: impl Read,
    limits: Limits,
    record: &Cell<u64>,
    formats: Formats,
) -> (serde_json::Result<Log>, Formats) {
    let mut parser = Parser {
        limits,
        record,
        formats,
        late: BTreeMap::new(),
        log: Log::default(),
        open: OpenTrace::default(),
        closed: 0,
        events: 0,
        kept_bytes: 0,
        is_sequence: false,
    };
    let outcome = parser.parse(&mut serde_json::Deserializer::from_reader(text));
    (outcome.map(|()| parser.log), parser.late)
}

/// The trace that is being read.
#[derive(Default)]
struct OpenTrace {
    format: Format,
    previous_ms: Option<f64>,
    ids: Vec<String>,
    vantage: Value,
    own: Value,
    /// A trace can hold several connections, which the events' `group_id` tells apart.
    groups: IndexMap<String, usize>,
    traces: Vec<Trace>,
    /// The places of the clients whose next event may have another `group_id`.
    renamed: Vec<usize>,
}

impl OpenTrace {
    /// The place in `traces` of the connection that an event belongs to.
    ///
    /// quinn's `group_id` is the ID of the other end, so a client's changes with the server's first
    /// Initial packet. A group that begins then, and not with a handshake, is the same connection.
    fn place_of(&mut self, group: &str, event: &Event<'_>) -> usize {
        let place = match self.groups.get(group) {
            Some(&place) => place,
            None => self.add_group(group, event),
        };
        self.renamed.retain(|&other| other != place);
        if let Event::Received(packet) = event
            && packet.is_initial
            && packet.is_bare
            && self.traces[place].role == Some(Role::Client)
            && self.traces[place].sizes_received.unsized_packets == 0
        {
            /// A client waits only while its thread handles that packet.
            const MOST_WAITING: usize = 64;
            if self.renamed.len() == MOST_WAITING {
                self.renamed.remove(0);
            }
            self.renamed.push(place);
        }
        place
    }

    fn add_group(&mut self, group: &str, first: &Event<'_>) -> usize {
        let is_handshake = matches!(first, Event::Sent(it) | Event::Received(it) if it.is_initial);
        let place = match self.renamed.last() {
            Some(&place) if !is_handshake => place,
            _ => {
                self.traces.push(Trace::default());
                self.traces.len() - 1
            }
        };
        self.groups.insert(group.to_owned(), place);
        place
    }
}

struct Parser<'a> {
    limits: Limits,
    record: &'a Cell<u64>,
    /// What an earlier reading found.
    formats: Formats,
    /// The formats of the traces that have to be read again.
    late: Formats,
    log: Log,
    open: OpenTrace,
    /// The number of finished traces, which is also the index of the open one.
    closed: usize,
    events: usize,
    /// About the memory that all traces take.
    kept_bytes: usize,
    is_sequence: bool,
}

impl Parser<'_> {
    fn parse<R: Read>(
        &mut self,
        json: &mut serde_json::Deserializer<serde_json::de::IoRead<R>>,
    ) -> serde_json::Result<()> {
        LevelVisitor(self, Level::File).deserialize(&mut *json)?;
        if !self.is_sequence {
            return json.end();
        }
        loop {
            let outcome = match json.end() {
                Ok(()) => break,
                Err(cause) if cause.is_io() => Err(cause),
                Err(_) => LevelVisitor(self, Level::Event).deserialize(&mut *json),
            };
            if outcome.as_ref().is_err_and(is_cut_off) {
                self.log.is_cut_off = true;
                break;
            }
            outcome?;
        }
        self.close_trace();
        Ok(())
    }

    /// Whether the open trace could still be read again, with a format that it states later.
    fn can_wait(&self) -> bool {
        !self.is_sequence && !self.formats.contains_key(&self.closed)
    }

    /// Leaves the rest of the open trace's events for the second reading.
    fn read_later(&mut self) {
        self.late.insert(self.closed, self.open.format.clone());
    }

    fn set_clock(&mut self, clock: TraceClock) {
        self.open.format.clock = clock;
        let is_misread = self.open.previous_ms.is_some()
            && !clock.is_usual()
            && !self.formats.contains_key(&self.closed);
        if is_misread || self.late.contains_key(&self.closed) {
            self.read_later();
        }
    }

    fn event_fields(&mut self, names: &Value) -> Decoded<()> {
        self.open.format.fields = EventFields::decode(names)?;
        if self.late.contains_key(&self.closed) {
            self.read_later();
        }
        Ok(())
    }

    fn common_fields(&mut self, fields: &Value) -> Decoded<()> {
        self.set_clock(self.open.format.clock.with_common_fields(fields)?);
        let ids = ["group_id", "ODCID", "odcid"].iter().filter_map(|key| fields[key].as_str());
        self.open.ids = ids.map(str::to_owned).collect();
        Ok(())
    }

    fn format(&self) -> &Format {
        self.formats.get(&self.closed).unwrap_or(&self.open.format)
    }

    fn listed_event(&mut self, items: Vec<Value>) -> Decoded<()> {
        // A stack that puts a comma after each event ends the list with an empty one.
        if items.is_empty() || self.late.contains_key(&self.closed) {
            return Ok(());
        }
        if !self.format().fields.is_known() {
            self.read_later();
            return Ok(());
        }
        let event = self.format().fields.object(items)?;
        self.event(&event)
    }

    fn event(&mut self, event: &Value) -> Decoded<()> {
        if self.late.contains_key(&self.closed) {
            return Ok(());
        }
        let clock = self.format().clock;
        let limits = self.limits;
        let time_ms = clock.time_ms(event, self.open.previous_ms)?;
        self.open.previous_ms = Some(time_ms);
        let decoded = Event::decode(event, clock.units_per_ms())?;
        let group = event["group_id"].as_str().unwrap_or_default();
        if !self.open.groups.contains_key(group) {
            self.kept_bytes += group.len();
        }
        let place = self.open.place_of(group, &decoded);
        let trace = &mut self.open.traces[place];
        self.kept_bytes -= trace.weight();
        let outcome = trace.record(time_ms, decoded);
        let weight = trace.weight();
        self.keep(weight)?;
        match outcome {
            Ok(frames) => self.events += 1 + frames,
            // Its time may make sense once the trace has said how times are written.
            Err(_) if self.can_wait() => self.read_later(),
            Err(why) => return Err(why),
        }
        if self.events > limits.events {
            return Err(format!("it has over {} events and STREAM frames", limits.events));
        }
        if self.log.traces.len() + self.open.traces.len() > limits.connections {
            return Err(format!("it has over {} connections", limits.connections));
        }
        Ok(())
    }

    /// Counts memory against the limit.
    fn keep(&mut self, bytes: usize) -> Decoded<()> {
        self.kept_bytes += bytes;
        if self.kept_bytes > self.limits.kept_bytes {
            return Err(format!("it needs over {} bytes of memory", self.limits.kept_bytes));
        }
        Ok(())
    }

    fn close_trace(&mut self) {
        let OpenTrace { ids, vantage, mut own, groups, mut traces, .. } =
            std::mem::take(&mut self.open);
        for (group, &place) in &groups {
            if group.is_empty() {
                for id in &ids {
                    traces[place].add_id(id);
                }
            }
            traces[place].add_id(group);
        }
        let role = |key: &str| match vantage[key].as_str()?.to_lowercase().as_str() {
            "client" => Some(Role::Client),
            "server" => Some(Role::Server),
            _ => None,
        };
        let has_several = traces.len() > 1;
        for mut trace in traces {
            // Events of no connection, such as a server's beginning to listen.
            if has_several && !trace.has_packets() && trace.active().is_none() {
                continue;
            }
            trace.role = role("type").or(role("flow")).or(trace.role);
            let name = vantage["name"].as_str().filter(|it| !it.is_empty());
            trace.program = name.map(|name| name.chars().take(64).collect());
            trace.own = own.take();
            self.log.traces.push(trace);
        }
        self.closed += 1;
    }
}

/// About the bytes of memory that a value takes.
fn weight(value: &Value) -> usize {
    // A list or a table has room for more items than it holds.
    const ITEM: usize = 4 * size_of::<Value>();
    match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(|item| ITEM + weight(item)).sum(),
        Value::Object(map) => map.iter().map(|(key, item)| ITEM + key.len() + weight(item)).sum(),
        _ => 0,
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Level {
    File,
    Traces,
    Trace,
    Events,
    Event,
}

/// Walks through one level of the document. Only an event, or a field of a header, is ever in
/// memory as a whole.
struct LevelVisitor<'p, 'a>(&'p mut Parser<'a>, Level);

impl<'de> DeserializeSeed<'de> for LevelVisitor<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        self.0.record.set(0);
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for LevelVisitor<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.1 {
            Level::File => "a qlog's header",
            Level::Traces => "a list of traces",
            Level::Trace => "a trace",
            Level::Events => "a list of events",
            Level::Event => "an event",
        })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        match self.1 {
            Level::Traces => {
                while items.next_element_seed(LevelVisitor(self.0, Level::Trace))?.is_some() {
                    self.0.close_trace();
                }
            }
            Level::Events => {
                while items.next_element_seed(LevelVisitor(self.0, Level::Event))?.is_some() {}
            }
            Level::Event => {
                if !self.0.format().fields.is_known() && !self.0.can_wait() {
                    let why = "an event is a list, and its trace has no `event_fields`";
                    return Err(de::Error::custom(why));
                }
                let items = Vec::deserialize(SeqAccessDeserializer::new(items))?;
                self.0.listed_event(items).map_err(de::Error::custom)?;
            }
            _ => return Err(de::Error::invalid_type(de::Unexpected::Seq, &self)),
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<(), A::Error> {
        if matches!(self.1, Level::Traces | Level::Events) {
            return Err(de::Error::invalid_type(de::Unexpected::Map, &self));
        }
        let Self(parser, level) = self;
        if level == Level::Event {
            let event = Value::deserialize(MapAccessDeserializer::new(fields))?;
            return parser.event(&event).map_err(de::Error::custom);
        }
        while let Some(key) = fields.next_key::<String>()? {
            parser.record.set(0);
            match (level, key.as_str()) {
                (Level::File, "traces") => {
                    fields.next_value_seed(LevelVisitor(parser, Level::Traces))?
                }
                (Level::File, "trace") => {
                    parser.is_sequence = true;
                    fields.next_value_seed(LevelVisitor(parser, Level::Trace))?;
                }
                (Level::File, OWN) => parser.log.own = fields.next_value()?,
                (Level::Trace, "events") => {
                    fields.next_value_seed(LevelVisitor(parser, Level::Events))?
                }
                (Level::Trace, "vantage_point") => parser.open.vantage = fields.next_value()?,
                (Level::Trace, "common_fields") => {
                    parser.common_fields(&fields.next_value()?).map_err(de::Error::custom)?;
                }
                (Level::Trace, "event_fields") => {
                    parser.event_fields(&fields.next_value()?).map_err(de::Error::custom)?;
                }
                (Level::Trace, "configuration") => {
                    let clock = parser.open.format.clock.with_configuration(&fields.next_value()?);
                    parser.set_clock(clock.map_err(de::Error::custom)?);
                }
                (Level::Trace, OWN) => {
                    parser.open.own = fields.next_value()?;
                    parser.keep(weight(&parser.open.own)).map_err(de::Error::custom)?;
                }
                _ => _ = fields.next_value::<IgnoredAny>()?,
            }
        }
        Ok(())
    }
}
