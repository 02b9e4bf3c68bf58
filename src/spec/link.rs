//! A link's settings, whether they come from a topology, an event or the command line.
//!
//! Each direction starts from its current [`Shape`], which is the default one for a new link. The
//! keys of the whole link are applied first, and then those under `forward` or `reverse`. A key
//! that is absent leaves its setting as it is, and the value `none` resets it. The result is a
//! [`Draft`], which `plan` finishes, since a queue's size may depend on the RTTs of the whole
//! network.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::record::{Fields, Parameters};
use super::shape::{Aqm, Capacity, Grant, Loss, PacketKind, Policer, ScriptedDrop, Shape, Slots};
use super::text::Source;
use super::value::{Content, Value};
use super::{Files, Unsized, aqm, keys, limits, yaml};
use crate::error::{Error, Result};
use crate::units::{ETHERNET_HEADER, Probability, QueueSize, Size, format_duration};

pub const DIRECTIONS: [&str; 2] = ["forward", "reverse"];
const DEFAULT_MTU: u32 = 1500;
/// The MTUs, from what every IPv4 host must accept (RFC 791) to what a veth can carry.
const MTUS: RangeInclusive<u32> = 576..=65_535;

/// One direction's new shape, but for what depends on the rest of the network.
pub struct Draft {
    pub shape: Shape,
    /// The queue's new size. `None` keeps the size that `shape` has.
    pub queue: Option<Queue>,
    /// An AQM that replaces the shape's once the queue's size is known.
    pub aqm: Option<Unsized>,
    /// Where errors about the direction as a whole point.
    pub origin: Value,
}

pub enum Queue {
    /// One bandwidth-delay product, with a least size in packets.
    Default,
    /// A size from the file, and the value that errors about it point at.
    Written(QueueSize, Value),
}

/// The MTU and the two directions of a link in a topology.
pub fn decode_link(value: &Value, files: &Files) -> Result<(u32, [Draft; 2])> {
    let fields = keys::LINK.read(value)?;
    let mtu = fields.optional("mtu", |mtu| mtu.packet_bytes(MTUS))?.unwrap_or(DEFAULT_MTU);
    Ok((mtu, drafts(&fields, &Default::default(), mtu, files)?))
}

/// What `shapes` become when the keys in `value` change.
pub fn decode_change(
    value: &Value,
    shapes: &[Shape; 2],
    mtu: u32,
    files: &Files,
) -> Result<[Draft; 2]> {
    if let Some(mtu) = value.get("mtu") {
        return Err(mtu
            .error("the MTU of a running link cannot change")
            .help("set it in the topology"));
    }
    if value.entries()?.is_empty() {
        return Err(value.error("nothing to change").help("give a key, such as `rate`"));
    }
    drafts(&keys::CHANGE.read(value)?, shapes, mtu, files)
}

/// Turns `KEY=VALUE` arguments into the mapping that a file would hold.
pub fn parse_assignments(assignments: &[String]) -> Result<Value> {
    const NAME: &str = "<arguments>";
    let whole = Source::argument(NAME, &assignments.join(" "));
    let length = whole.text.len();
    let mut change = Value::new(&whole.into(), 0..length, Content::Null);
    for (index, assignment) in assignments.iter().enumerate() {
        let (path, _) = (assignment.split_once('='))
            .filter(|(_, value)| !value.trim().is_empty())
            .ok_or_else(|| {
                Error::input(format!("`{assignment}` is not KEY=VALUE"))
                    .help("write it as `rate=20mbit`; `rate=none` removes a setting")
            })?;
        let value = yaml::parse(Source::argument(NAME, assignment), path.len() + 1)?;
        let key = Value::new(value.source(), 0..path.len(), Content::Text(path.to_owned()));
        let mut earlier = assignments[..index].iter().filter_map(|other| other.split_once('='));
        if earlier.any(|(other, _)| key.is(other)) {
            return Err(key.duplicate_key());
        }
        change = with_setting(&change, &key, value)?;
    }
    Ok(change)
}

/// A link's mapping with a key set. The key may be dotted: `forward.rate`, `aqm.target`.
pub fn with_setting(link: &Value, key: &Value, value: Value) -> Result<Value> {
    let Some((head, rest)) = key.text()?.split_once('.') else {
        return link.with_entry(key, value);
    };
    let head = key.with_text(head);
    let rest = key.with_text(rest);
    let inner = link.get(head.text()?).cloned().unwrap_or_else(|| key.with(Content::Null));
    let parameters = keys::LINK.head_of(head.text()?).map(|known| known.parameters);
    let changed = match parameters {
        Some(Parameters::BesideFile) if inner.text().is_ok() => {
            let file = inner.with(Content::Map(vec![(key.with_text("file"), inner.clone())]));
            file.with_entry(&rest, value)?
        }
        Some(Parameters::UnderChoice(example)) if inner.is_null() => {
            let remedy =
                format!("name it with its parameters: `{{{example}: {{{rest}: {value}}}}}`");
            return Err(key.error(format!("`{key}` needs `{head}` to be set first")).help(remedy));
        }
        Some(Parameters::UnderChoice(_)) => {
            let (name, parameters) = inner.choice()?;
            inner.with(Content::Map(vec![(name.clone(), parameters.with_entry(&rest, value)?)]))
        }
        Some(Parameters::BesideFile | Parameters::Direct) | None => {
            with_setting(&inner, &rest, value)?
        }
    };
    link.with_entry(&head, changed)
}

/// For each of [`DIRECTIONS`], whether that direction overrides the link's `key`, by setting the
/// same key or its rival. The key may be dotted.
pub fn overridden(link: &Value, key: &str) -> [bool; 2] {
    let Some(key) = keys::DIRECTION.head_of(key) else { return [false; 2] };
    let overrides = |one_way: &Value| {
        one_way.get(key.name).is_some()
            || key.rival.is_some_and(|rival| one_way.get(rival).is_some())
    };
    DIRECTIONS.map(|direction| link.get(direction).is_some_and(overrides))
}

/// Applies a link's keys to the `shapes` of its directions. `both` is the link's whole mapping.
fn drafts(both: &Fields, shapes: &[Shape; 2], mtu: u32, files: &Files) -> Result<[Draft; 2]> {
    let drafts = [
        draft_direction(both, "forward", &shapes[0], mtu, files)?,
        draft_direction(both, "reverse", &shapes[1], mtu, files)?,
    ];
    check_queue_keys(both, &[&drafts[0], &drafts[1]])?;
    if drafts[0].shape.unplugged != drafts[1].shape.unplugged {
        let state = DIRECTIONS.iter().find_map(|direction| both.get(direction)?.get("state"));
        return Err(state
            .unwrap_or(&both.whole)
            .error("a link cannot be unplugged in only one direction")
            .help("set `state` for the whole link, or use `state: down` for one direction"));
    }
    Ok(drafts)
}

/// Applies the keys for `both` directions to `shape`, and then those under `direction`.
fn draft_direction(
    both: &Fields,
    direction: &str,
    shape: &Shape,
    mtu: u32,
    files: &Files,
) -> Result<Draft> {
    let one_way = both.optional(direction, |value| keys::DIRECTION.read(value))?;
    let mut draft =
        Draft { shape: shape.clone(), queue: None, aqm: None, origin: both.whole.clone() };
    for fields in [both].into_iter().chain(&one_way) {
        draft.set_capacity(fields, files)?;
        draft.set_queue(fields, mtu)?;
        set_access(&mut draft.shape, fields, mtu + ETHERNET_HEADER)?;
        set_delay(&mut draft.shape, fields, files)?;
        set_impairments(&mut draft.shape, fields)?;
    }
    if let Some(one_way) = &one_way {
        check_queue_keys(one_way, &[&draft])?;
        check_round_trips(both, one_way, files)?;
    }
    draft.check(|key| one_way.as_ref().and_then(|one_way| one_way.get(key)).or(both.get(key)))?;
    // A direction that had no rate before has no queue size to keep.
    if shape.drain_rate().is_none() {
        draft.queue.get_or_insert(Queue::Default);
    }
    Ok(draft)
}

/// Checks that a trace of round trips is the delay of both directions, since each gets half of it.
/// `one_way` has the keys of one direction.
fn check_round_trips(both: &Fields, one_way: &Fields, files: &Files) -> Result<()> {
    let has_round_trips = |fields: &Fields| -> Result<bool> {
        let trace =
            fields.optional("delay_trace", |it| it.unless_none(|it| files.delay_trace(it)))?;
        Ok(trace.flatten().is_some_and(|trace| trace.is_halved))
    };
    if has_round_trips(one_way)? {
        return Err(one_way
            .require("delay_trace")?
            .error("this trace holds round trips, but is the delay of only one direction")
            .help("put it on the whole link; or add `round_trip: false` to have all of it here"));
    }
    if let Some(delay) = one_way.get("delay").or(one_way.get("delay_trace"))
        && has_round_trips(both)?
    {
        return Err(delay
            .error("this delay replaces half of the round trips in the link's `delay_trace`")
            .help("remove it; or add `round_trip: false` to have the whole trace the other way"));
    }
    Ok(())
}

/// A queue must exist in at least one of the directions that its keys were written for.
fn check_queue_keys(fields: &Fields, drafts: &[&Draft]) -> Result<()> {
    if let Some(value) = fields.get("ack_thinning")
        && drafts.iter().all(|draft| draft.shape.ack_thinning && !draft.shape.has_queue())
    {
        return Err(value
            .error("`ack_thinning` needs a `rate`, a `trace`, `slots` or a `grant`")
            .help("only an ACK that waits can be replaced"));
    }
    if drafts.iter().any(|draft| draft.shape.drain_rate().is_some()) {
        return Ok(());
    }
    for key in ["queue", "aqm"] {
        if let Some(value) = fields.get(key).filter(|value| !value.is("none")) {
            return Err(value
                .error(format!("`{key}` needs a `rate` or a `trace`"))
                .help("packets wait only for a link of limited capacity"));
        }
    }
    Ok(())
}

impl Draft {
    fn set_capacity(&mut self, fields: &Fields, files: &Files) -> Result<()> {
        let rate = fields.optional("rate", |value| value.unless_none(Value::parse))?;
        let trace = fields.optional("trace", |value| value.unless_none(|v| files.trace(v)))?;
        // A key is `None` if it is absent, and `Some(None)` if it says `none`.
        self.shape.capacity = match (rate, trace, self.shape.capacity.take()) {
            (Some(Some(_)), Some(Some(_)), _) => {
                let error = fields.require("trace")?.error("both a `rate` and a `trace`");
                return Err(error.help("keep one, or put them under `forward` and `reverse`"));
            }
            (Some(Some(rate)), ..) => Some(Capacity::Rate(rate)),
            (_, Some(Some(trace)), _) => Some(Capacity::Trace(trace)),
            // `rate: none` removes any capacity, and `trace: none` only a trace.
            (Some(None), ..) | (_, Some(None), Some(Capacity::Trace(_))) => None,
            (.., kept) => kept,
        };
        Ok(())
    }

    fn set_queue(&mut self, fields: &Fields, mtu: u32) -> Result<()> {
        if let Some(value) = fields.get("queue") {
            let size = value.unless_none(Value::parse)?;
            self.queue = Some(size.map_or(Queue::Default, |s| Queue::Written(s, value.clone())));
        }
        if let Some(value) = fields.get("aqm") {
            (self.shape.aqm, self.aqm) = aqm::decode(value, mtu)?;
        }
        if let Some(value) = fields.get("ecn") {
            self.shape.ecn = value.unless_none(Value::flag)?.unwrap_or_default();
        }
        Ok(())
    }

    /// Refuses settings that would do nothing, or not what they say. `written` finds the value that
    /// the file gives a key in this direction.
    fn check<'a>(&self, written: impl Fn(&str) -> Option<&'a Value>) -> Result<()> {
        let Shape { delay, jitter, reorder, ecn, aqm, .. } = self.shape;
        let place = |key| {
            written(key).or(written("delay")).or(written("delay_trace")).unwrap_or(&self.origin)
        };
        if jitter > delay {
            let jitter = format_duration(jitter);
            let delay = format_duration(delay);
            return Err(place("jitter")
                .error(format!("the jitter of {jitter} is more than the delay of {delay}"))
                .help("the delay varies by the jitter each way, and cannot be negative"));
        }
        if let (Some(grant), Some(Capacity::Rate(rate))) = (self.shape.grant, &self.shape.capacity)
            && let Some(value) = written("grant")
            && grant.rate >= *rate
        {
            return Err(value
                .error(format!("the grant's {} is not below the link's {rate}", grant.rate))
                .help("no frame would have to ask; lower the grant's `rate`"));
        }
        if self.shape.grant.is_some() && self.shape.slots.is_some() {
            return Err(place(if written("slots").is_some() { "slots" } else { "grant" })
                .error("one direction of a link cannot have both `slots` and a `grant`")
                .help("give each to one direction, or to a link of its own"));
        }
        if reorder.0 > 0.0 && delay.is_zero() {
            return Err(place("reorder")
                .error("`reorder` needs a `delay`")
                .help("a packet overtakes others by skipping the delay"));
        }
        let only_marks = matches!(aqm, Aqm::Step(_) | Aqm::DualPi2(_))
            || matches!(self.aqm, Some(Unsized::Step(_)));
        if only_marks
            && !ecn
            && let Some(value) = written("ecn")
            && !value.is("none")
        {
            return Err(value.error("`step` and `dualpi2` always mark packets").help(
                "remove `ecn` here; a flow with `ecn: false` sends none that can be marked",
            ));
        }
        // `ecn` with an explicit `aqm: droptail` is allowed, so that a sweep of `aqm` can include
        // it.
        if ecn && aqm == Aqm::Droptail && written("ecn").is_some() && written("aqm").is_none() {
            return Err(place("ecn")
                .error("`ecn` needs an `aqm` to mark packets")
                .help("add `aqm: fq_codel`, or codel, pie or red"));
        }
        Ok(())
    }
}

/// Applies a key if it is written. `none` gives the default.
fn set<T: Default>(
    setting: &mut T,
    value: Option<&Value>,
    decode: impl FnOnce(&Value) -> Result<T>,
) -> Result<()> {
    if let Some(value) = value {
        *setting = value.unless_none(decode)?.unwrap_or_default();
    }
    Ok(())
}

/// Applies `policer`, `slots`, `grant` and `ack_thinning`, which model access networks. A parameter
/// that is not written keeps its old value.
fn set_access(shape: &mut Shape, fields: &Fields, frame_bytes: u32) -> Result<()> {
    let Shape { policer, slots, grant, .. } = *shape;
    set(&mut shape.policer, fields.get("policer"), |value| {
        decode_policer(value, policer, frame_bytes).map(Some)
    })?;
    set(&mut shape.slots, fields.get("slots"), |value| {
        decode_slots(value, slots, frame_bytes).map(Some)
    })?;
    set(&mut shape.grant, fields.get("grant"), |value| decode_grant(value, grant).map(Some))?;
    set(&mut shape.ack_thinning, fields.get("ack_thinning"), Value::flag)
}

fn decode_policer(value: &Value, old: Option<Policer>, frame_bytes: u32) -> Result<Policer> {
    let fields = keys::POLICER.read(value)?;
    let rate = match (fields.get("rate"), old) {
        (None, Some(old)) => old.rate,
        _ => fields.require("rate")?.parse()?,
    };
    let burst = match (fields.get("burst"), old) {
        (None, Some(old)) => old.burst,
        _ => fields.require("burst")?.parse::<Size>()?.0,
    };
    if burst < frame_bytes.into() {
        return Err((fields.require("burst")?)
            .error(format!("a burst of {burst} bytes never lets a frame of {frame_bytes} pass"))
            .help("make it larger"));
    }
    Ok(Policer { rate, burst })
}

fn decode_grant(value: &Value, old: Option<Grant>) -> Result<Grant> {
    const LEAST_DELAY: Duration = Duration::from_micros(1);
    let fields = keys::GRANT.read(value)?;
    let rate = match (fields.get("rate"), old) {
        (None, Some(old)) => old.rate,
        _ => fields.require("rate")?.parse()?,
    };
    let delay = match (fields.get("delay"), old) {
        (None, Some(old)) => old.delay,
        _ => fields.require("delay")?.duration_from(LEAST_DELAY)?,
    };
    Ok(Grant { rate, delay })
}

fn decode_slots(value: &Value, old: Option<Slots>, frame_bytes: u32) -> Result<Slots> {
    let fields = keys::SLOTS.read(value)?;
    let min = fields.optional("min", Value::duration)?.or(old.map(|old| old.min));
    let max = fields.optional("max", Value::duration)?.or(old.map(|old| old.max));
    // If only one of the two is given, it stands for both.
    let (min, max) = (min.or(max).unwrap_or_default(), max.or(min).unwrap_or_default());
    if max.is_zero() {
        return Err(value
            .error("`slots` needs a wait above zero")
            .help("write it as `slots: {min: 1ms, max: 10ms}`"));
    } else if min > max {
        let min = format_duration(min);
        let max = format_duration(max);
        return Err(value.error(format!("the slots' `min` of {min} is above their `max` of {max}")));
    }
    let mut packets = old.and_then(|old| old.packets);
    let mut bytes = old.and_then(|old| old.bytes);
    set(&mut packets, fields.get("packets"), |value| value.count().map(Some))?;
    set(&mut bytes, fields.get("bytes"), |value| Ok(Some(value.parse::<Size>()?.0.max(1))))?;
    Ok(Slots { min, max, packets, bytes, frame_bytes })
}

fn set_delay(shape: &mut Shape, fields: &Fields, files: &Files) -> Result<()> {
    let delay = fields.optional("delay", |value| value.unless_none(Value::duration))?;
    let trace = fields.optional("delay_trace", |it| it.unless_none(|it| files.delay_trace(it)))?;
    // A key is `None` if it is absent, and `Some(None)` if it says `none`.
    (shape.delay, shape.delay_trace) = match (delay, trace) {
        (Some(Some(_)), Some(Some(_))) => {
            let error = fields.require("delay_trace")?.error("both a `delay` and a `delay_trace`");
            return Err(error.help("the trace is the whole delay; put the rest on another link"));
        }
        (_, Some(Some(trace))) => (Duration::from_nanos(trace.steps.least), Some(trace.steps)),
        (Some(delay), _) => (delay.unwrap_or_default(), None),
        (None, Some(None)) if shape.delay_trace.is_some() => (Duration::ZERO, None),
        (None, _) => return Ok(()),
    };
    Ok(())
}

fn set_impairments(shape: &mut Shape, fields: &Fields) -> Result<()> {
    if let Some(value) = fields.get("state") {
        let state = value.unless_none(|value| value.word("state", keys::STATES))?.unwrap_or("up");
        shape.down = state != "up";
        shape.unplugged = state == "unplugged";
    }
    set(&mut shape.jitter, fields.get("jitter"), Value::duration)?;
    set(&mut shape.loss, fields.get("loss"), decode_loss)?;
    set(&mut shape.reorder, fields.get("reorder"), Value::parse)?;
    set(&mut shape.duplicate, fields.get("duplicate"), Value::parse)?;
    set(&mut shape.corrupt, fields.get("corrupt"), Value::parse)?;
    set(&mut shape.drops, fields.get("drop"), decode_drops)
}

fn decode_loss(value: &Value) -> Result<Loss> {
    if !value.is_map() {
        let chance: Probability = value.parse()?;
        return Ok(if chance.0 > 0.0 { Loss::Random(chance) } else { Loss::None });
    }
    let fields = keys::GILBERT_ELLIOTT.read(keys::LOSS.read(value)?.require("gilbert_elliott")?)?;
    Ok(Loss::GilbertElliott {
        to_bad: fields.require("to_bad")?.parse()?,
        to_good: fields.require("to_good")?.parse()?,
        loss_bad: fields.optional("loss_bad", Value::parse)?.unwrap_or(Probability(1.0)),
        loss_good: fields.optional("loss_good", Value::parse)?.unwrap_or_default(),
    })
}

/// Reads `drop` into one entry for each kind of packet, however many the file has.
fn decode_drops(value: &Value) -> Result<Vec<ScriptedDrop>> {
    let mut drops: Vec<(PacketKind, Vec<u64>)> = Vec::new();
    for item in value.one_or_more() {
        let fields = keys::DROP.read(item)?;
        let name = fields.require("packet")?.word("kind of packet", keys::PACKETS)?;
        let packet = PacketKind::ALL.into_iter().find(|kind| kind.name() == name);
        let packet = packet.expect("the table of keys lists the kinds' names");
        let count = fields.optional("count", |count| count.integer(0..=limits::SCRIPTED_DROPS))?;
        let nth: Vec<u64> = match (fields.get("nth"), count) {
            (Some(nth), Some(_)) => return Err(nth.error("give `count` or `nth`, not both")),
            (Some(nth), None) => {
                nth.one_or_more().iter().map(|n| n.integer(1..=u64::MAX)).collect::<Result<_>>()?
            }
            (None, count) => (1..=count.unwrap_or(1)).collect(),
        };
        match drops.iter_mut().find(|(kind, _)| *kind == packet) {
            Some((_, earlier)) => earlier.extend(nth),
            None => drops.push((packet, nth)),
        }
        if drops.iter().map(|(_, nth)| nth.len() as u64).sum::<u64>() > limits::SCRIPTED_DROPS {
            return Err(item.error(format!("over the limit of {} drops", limits::SCRIPTED_DROPS)));
        }
    }
    let sorted = |(packet, mut nth): (PacketKind, Vec<u64>)| {
        nth.sort_unstable();
        nth.dedup();
        ScriptedDrop { packet, nth: nth.into() }
    };
    Ok(drops.into_iter().filter(|(_, nth)| !nth.is_empty()).map(sorted).collect())
}
