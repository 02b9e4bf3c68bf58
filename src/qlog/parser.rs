//! Streams a log, one event at a time, whether it is one JSON document or a sequence of records.
//!
//! [`LevelVisitor`] walks through the JSON, and hands each event and each field of a header to the
//! [`Parser`]. One trace of the file can hold several connections, and each becomes a
//! [`QlogTrace`].
//!
//! A trace's *format* says how its times and events are written. The keys of a JSON object have no
//! order, so the format may come after the events. The parser then skips that trace's events and
//! returns its format, and the caller parses the file again with that format known.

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
use super::event::{Decoded, QlogEvent};
use super::lists::EventFields;
use super::source::{QlogLimits, is_cut_off};
use super::trace::{QlogTrace, VantagePoint};

#[derive(Debug, Default)]
pub struct Log {
    pub traces: Vec<QlogTrace>,
    /// The header that testbed added, if it exported the file.
    pub own: Value,
    /// Whether the file is a sequence of records whose last is not whole.
    pub is_cut_off: bool,
}

/// How a trace's events are written.
#[derive(Clone, Debug, Default)]
pub struct TraceFormat {
    clock: TraceClock,
    fields: EventFields,
}

/// Formats, by the indices of their traces in the file.
pub type Formats = BTreeMap<usize, TraceFormat>;

/// Parses a log. Also returns the formats of the traces that have to be read again, since a trace
/// may state its format only after its events. `record` is set to zero as each record begins.
pub fn parse(
    text: impl Read,
    limits: QlogLimits,
    record: &Cell<u64>,
    known_formats: Formats,
) -> (serde_json::Result<Log>, Formats) {
    let mut parser = Parser {
        limits,
        record,
        known_formats,
        late_formats: BTreeMap::new(),
        log: Log::default(),
        open: OpenTrace::default(),
        trace_index: 0,
        events: 0,
        kept_bytes: 0,
        is_sequence: false,
    };
    let outcome = parser.parse(&mut serde_json::Deserializer::from_reader(text));
    (outcome.map(|()| parser.log), parser.late_formats)
}

/// The trace that is being read.
#[derive(Default)]
struct OpenTrace {
    format: TraceFormat,
    previous_ms: Option<f64>,
    ids: Vec<String>,
    /// The trace's `vantage_point`, which says which end and which program wrote it.
    vantage: Value,
    /// The summary that testbed added, if it exported the trace.
    own: Value,
    /// The index in `traces` for each `group_id`. That field tells apart the events of a trace's
    /// connections.
    groups: IndexMap<String, usize>,
    traces: Vec<QlogTrace>,
    /// The indices of the clients whose next event may have another `group_id`.
    awaiting_new_id: Vec<usize>,
}

impl OpenTrace {
    /// The index in `traces` of the connection that an event belongs to. A new one is added.
    ///
    /// quinn's `group_id` is the ID of the other end, so a client's `group_id` changes with the
    /// server's first Initial packet. A group that begins then, and not with a handshake, is the
    /// same connection.
    fn index_of(&mut self, group: &str, event: &QlogEvent<'_>) -> usize {
        let index = match self.groups.get(group) {
            Some(&index) => index,
            None => self.add_group(group, event),
        };
        self.awaiting_new_id.retain(|&other| other != index);
        // This finds a quinn client's first received packet. quinn logs no size for a packet that
        // it receives, so `unsized_packets` counts those.
        if let QlogEvent::Received(packet) = event
            && packet.is_initial
            && packet.is_bare
            && self.traces[index].role == Some(VantagePoint::Client)
            && self.traces[index].sizes_received.unsized_packets == 0
        {
            /// Few clients await a new ID at once: each does so only while it handles that packet.
            const MOST_WAITING: usize = 64;
            if self.awaiting_new_id.len() == MOST_WAITING {
                self.awaiting_new_id.remove(0);
            }
            self.awaiting_new_id.push(index);
        }
        index
    }

    fn add_group(&mut self, group: &str, first: &QlogEvent<'_>) -> usize {
        let is_handshake =
            matches!(first, QlogEvent::Sent(it) | QlogEvent::Received(it) if it.is_initial);
        let index = match self.awaiting_new_id.last() {
            Some(&index) if !is_handshake => index,
            _ => {
                self.traces.push(QlogTrace::default());
                self.traces.len() - 1
            }
        };
        self.groups.insert(group.to_owned(), index);
        index
    }
}

struct Parser<'a> {
    limits: QlogLimits,
    /// The bytes read since the current record began, which `source` holds to a limit.
    record: &'a Cell<u64>,
    /// The formats that the first reading found, if this is the second.
    known_formats: Formats,
    /// The formats of the traces that have to be read again.
    late_formats: Formats,
    log: Log,
    open: OpenTrace,
    /// The number of finished traces, which is also the index of the open one.
    trace_index: usize,
    events: usize,
    /// About the memory that all traces take.
    kept_bytes: usize,
    is_sequence: bool,
}

impl<'a> Parser<'a> {
    fn visitor(&mut self, level: Level) -> LevelVisitor<'_, 'a> {
        LevelVisitor { parser: self, level }
    }

    fn parse<R: Read>(
        &mut self,
        json: &mut serde_json::Deserializer<serde_json::de::IoRead<R>>,
    ) -> serde_json::Result<()> {
        self.visitor(Level::File).deserialize(&mut *json)?;
        if !self.is_sequence {
            return json.end();
        }
        loop {
            // `end` fails with an error of syntax while another record follows.
            let outcome = match json.end() {
                Ok(()) => break,
                Err(cause) if cause.is_io() => Err(cause),
                Err(_) => self.visitor(Level::Event).deserialize(&mut *json),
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
    fn can_read_again(&self) -> bool {
        !self.is_sequence && !self.known_formats.contains_key(&self.trace_index)
    }

    /// Whether the open trace's events have been left for the second reading.
    fn is_left_for_later(&self) -> bool {
        self.late_formats.contains_key(&self.trace_index)
    }

    /// Leaves the open trace's events for the second reading, with its format as it is known now.
    fn read_later(&mut self) {
        self.late_formats.insert(self.trace_index, self.open.format.clone());
    }

    fn set_clock(&mut self, clock: TraceClock) {
        self.open.format.clock = clock;
        // Some events have been read already, with a clock that gave them wrong times.
        let is_misread = self.open.previous_ms.is_some()
            && !clock.is_usual()
            && !self.known_formats.contains_key(&self.trace_index);
        if is_misread || self.is_left_for_later() {
            self.read_later();
        }
    }

    fn event_fields(&mut self, names: &Value) -> Decoded<()> {
        self.open.format.fields = EventFields::decode(names)?;
        if self.is_left_for_later() {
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

    fn format(&self) -> &TraceFormat {
        self.known_formats.get(&self.trace_index).unwrap_or(&self.open.format)
    }

    fn listed_event(&mut self, items: Vec<Value>) -> Decoded<()> {
        // A stack that puts a comma after each event ends the list with an empty one.
        if items.is_empty() || self.is_left_for_later() {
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
        if self.is_left_for_later() {
            return Ok(());
        }
        let clock = self.format().clock;
        let limits = self.limits;
        let time_ms = clock.time_ms(event, self.open.previous_ms)?;
        self.open.previous_ms = Some(time_ms);
        let decoded = QlogEvent::decode(event, clock.units_per_ms())?;
        let group = event["group_id"].as_str().unwrap_or_default();
        if !self.open.groups.contains_key(group) {
            self.kept_bytes += group.len();
        }
        let index = self.open.index_of(group, &decoded);
        let trace = &mut self.open.traces[index];
        self.kept_bytes -= trace.memory_bytes();
        let outcome = trace.record(time_ms, decoded);
        let trace_bytes = trace.memory_bytes();
        self.keep(trace_bytes)?;
        match outcome {
            Ok(frames) => self.events += 1 + frames,
            // The event's time may make sense once the trace has said how times are written.
            Err(_) if self.can_read_again() => self.read_later(),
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
        for (group, &index) in &groups {
            // The IDs in `common_fields` name the events that have no `group_id` of their own.
            if group.is_empty() {
                for id in &ids {
                    traces[index].add_id(id);
                }
            }
            traces[index].add_id(group);
        }
        let role = |key: &str| match vantage[key].as_str()?.to_lowercase().as_str() {
            "client" => Some(VantagePoint::Client),
            "server" => Some(VantagePoint::Server),
            _ => None,
        };
        let has_several = traces.len() > 1;
        for mut trace in traces {
            // This drops the events of no connection, such as a server's beginning to listen.
            if has_several && !trace.has_packets() && trace.active().is_none() {
                continue;
            }
            trace.role = role("type").or(role("flow")).or(trace.role);
            let name = vantage["name"].as_str().filter(|it| !it.is_empty());
            trace.program = name.map(|name| name.chars().take(64).collect());
            trace.own = own.take();
            self.log.traces.push(trace);
        }
        self.trace_index += 1;
    }
}

/// About the bytes of memory that a value takes.
fn memory_bytes(value: &Value) -> usize {
    // A list or a table has room for more items than it holds.
    const ITEM: usize = 4 * size_of::<Value>();
    match value {
        Value::String(text) => text.len(),
        Value::Array(items) => items.iter().map(|item| ITEM + memory_bytes(item)).sum(),
        Value::Object(map) => {
            map.iter().map(|(key, item)| ITEM + key.len() + memory_bytes(item)).sum()
        }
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
struct LevelVisitor<'p, 'a> {
    parser: &'p mut Parser<'a>,
    level: Level,
}

impl<'de> DeserializeSeed<'de> for LevelVisitor<'_, '_> {
    type Value = ();

    fn deserialize<D: Deserializer<'de>>(self, json: D) -> Result<(), D::Error> {
        self.parser.record.set(0);
        json.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for LevelVisitor<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self.level {
            Level::File => "a qlog's header",
            Level::Traces => "a list of traces",
            Level::Trace => "a trace",
            Level::Events => "a list of events",
            Level::Event => "an event",
        })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<(), A::Error> {
        match self.level {
            Level::Traces => {
                while items.next_element_seed(self.parser.visitor(Level::Trace))?.is_some() {
                    self.parser.close_trace();
                }
            }
            Level::Events => {
                while items.next_element_seed(self.parser.visitor(Level::Event))?.is_some() {}
            }
            Level::Event => {
                if !self.parser.format().fields.is_known() && !self.parser.can_read_again() {
                    let why = "an event is a list, and its trace has no `event_fields`";
                    return Err(de::Error::custom(why));
                }
                let items = Vec::deserialize(SeqAccessDeserializer::new(items))?;
                self.parser.listed_event(items).map_err(de::Error::custom)?;
            }
            _ => return Err(de::Error::invalid_type(de::Unexpected::Seq, &self)),
        }
        Ok(())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<(), A::Error> {
        if matches!(self.level, Level::Traces | Level::Events) {
            return Err(de::Error::invalid_type(de::Unexpected::Map, &self));
        }
        let Self { parser, level } = self;
        if level == Level::Event {
            let event = Value::deserialize(MapAccessDeserializer::new(fields))?;
            return parser.event(&event).map_err(de::Error::custom);
        }
        while let Some(key) = fields.next_key::<String>()? {
            parser.record.set(0);
            match (level, key.as_str()) {
                (Level::File, "traces") => fields.next_value_seed(parser.visitor(Level::Traces))?,
                // Only JSON-SEQ has a single `trace`. Its events follow as records of their own.
                (Level::File, "trace") => {
                    parser.is_sequence = true;
                    fields.next_value_seed(parser.visitor(Level::Trace))?;
                }
                (Level::File, OWN) => parser.log.own = fields.next_value()?,
                (Level::Trace, "events") => {
                    fields.next_value_seed(parser.visitor(Level::Events))?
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
                    parser.keep(memory_bytes(&parser.open.own)).map_err(de::Error::custom)?;
                }
                _ => _ = fields.next_value::<IgnoredAny>()?,
            }
        }
        Ok(())
    }
}
