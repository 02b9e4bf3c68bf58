//! A key that is accepted changes the run, or is warned of.
//!
//! Many a key does nothing in one run, such as a large queue that never fills. So each gets several
//! busy experiments, and two of its values must give different runs in at least one.

use std::fs;

use serde_json::{Value, json};

use super::draw::{Dice, Way, flow_schemas, is_choice, keys_of, link_schema, ways_to_draw};
use super::experiment::{Experiment, Outcome, REFUSED};

const ATTEMPTS: u64 = 40;
/// Each key of TCP is tried with each of these, since each has code of its own to apply it.
const SENDERS: [&str; 6] = [
    r#"{"cc": "cubic"}"#,
    r#"{"cc": "bbr"}"#,
    r#"{"slow_start": "hystart++"}"#,
    r#"{"stack": "userspace"}"#,
    r#"{"stack": "quic"}"#,
    r#"{"stack": "userspace", "cc": "reno", "slow_start": "rapid-start"}"#,
];

/// A key, and where it is written.
pub struct Case {
    /// The kind of its flow, or `link`.
    owner: &'static str,
    /// The flow's other keys.
    sender: &'static str,
    /// The keys that lead to it, such as `aqm`, `codel` and `target`, each with its schema.
    path: Vec<(&'static str, &'static Value)>,
}

impl std::fmt::Display for Case {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let names = Vec::from_iter(self.path.iter().map(|(name, _)| *name));
        write!(f, "`{}` of a {} {}", names.join("."), self.owner, self.sender)
    }
}

/// Every key of a link and of each kind of flow. Unit tests cover the parameters of algorithms.
pub fn cases() -> Vec<Case> {
    let mut cases = Vec::new();
    for path in paths_in(link_schema()) {
        // A direction has the link's keys again.
        if !["forward", "reverse"].contains(&path[0].0) || path[1..].iter().any(|it| it.0 == "rate")
        {
            cases.push(Case { owner: "link", sender: "{}", path });
        }
    }
    for (owner, schema) in flow_schemas() {
        let senders = if owner == "tcp" || owner == "request" { &SENDERS[..] } else { &["{}"] };
        for path in paths_in(schema) {
            if path.len() > 1 && ["cc", "slow_start", "syn_loss"].contains(&path[0].0) {
                continue;
            }
            cases.extend(senders.iter().map(|sender| Case { owner, sender, path: path.clone() }));
        }
    }
    cases
}

fn paths_in(record: &'static Value) -> Vec<Vec<(&'static str, &'static Value)>> {
    let mut paths = Vec::new();
    for (name, key) in keys_of(record) {
        let ways = ways_to_draw(key);
        if ways.iter().any(|way| !matches!(way, Way::Record(_) | Way::List(_))) {
            paths.push(vec![(name, key)]);
        }
        for way in ways {
            let Way::Record(inner) = way else { continue };
            let below = paths_in(inner).into_iter();
            paths.extend(below.map(|rest| [vec![(name, inner)], rest].concat()));
        }
    }
    paths
}

impl Case {
    /// A sentence if the key never has an effect.
    pub fn check(&self, seed: u64) -> Option<String> {
        let mut accepted = 0;
        for attempt in 0..ATTEMPTS {
            let mut dice = Dice::new(seed * ATTEMPTS + attempt);
            let (mut experiment, place) = self.busy_experiment(&mut dice);
            let Some(files) = self.two_files(&mut experiment, &place, &mut dice) else { continue };
            let run = |(file, out)| experiment.run(file, out, &["--pcap"]);
            match [(&files[0], "first"), (&files[1], "second")].map(run) {
                [Ok(first), Ok(second)] if trace(&first) != trace(&second) => return None,
                [Ok(first), Ok(second)] if self.is_warned_of([&first, &second]) => return None,
                [Ok(_), Ok(_)] => accepted += 1,
                [Err(error), _] | [_, Err(error)] if !error.starts_with(REFUSED) => {
                    return Some(format!("{self}: {error}\n{}\n{}", files[0], files[1]));
                }
                _ => {}
            }
        }
        (accepted > 0).then(|| format!("{self} changed nothing in {accepted} experiments"))
    }

    /// A flow that meets a short queue, losses and rivals, and the place at which the key belongs.
    fn busy_experiment(&self, dice: &mut Dice) -> (Experiment, String) {
        let mut experiment = Experiment::chain(dice);
        experiment.file["duration"] = json!("3s");
        let link = &mut experiment.file["topology"]["links"][0];
        link["rate"] = json!(format!("{}mbit", 3 + dice.below(10)));
        link["delay"] = json!(format!("{}ms", 3 + dice.below(30)));
        link["queue"] = json!(format!("{}p", 20 + dice.below(100)));
        if self.owner != "link" && dice.chance(0.5) {
            link["drop"] = json!({"packet": dice.pick(&["syn", "syn-ack"])});
        }
        if self.owner == "link" && dice.chance(0.5) {
            link["aqm"] = json!("codel");
        }

        experiment.add_flow(dice, if self.owner == "link" { "tcp" } else { self.owner });
        let index = experiment.flows().len() - 1;
        let flow = experiment.file["flows"][index].as_object_mut().unwrap();
        flow.remove("stack");
        flow.extend(serde_json::from_str::<serde_json::Map<_, _>>(self.sender).unwrap());
        if self.owner == "request" {
            flow.insert("count".to_owned(), json!(3));
            // An answer of the usual size ends within slow start, before `cc` has had a say.
            if dice.chance(0.5) {
                flow.insert("size".to_owned(), json!("1MB"));
            }
        }
        let flows = experiment.file["flows"].as_array_mut().unwrap();
        if self.owner == "link" {
            flows.push(json!({"name": "marked", "from": "a", "to": "b", "cc": "dctcp"}));
            flows.push(json!({"name": "back", "from": "b", "to": "a", "count": 2, "ecn": false}));
            flows.push(
                json!({"name": "plain", "kind": "udp", "from": "a", "to": "b", "rate": "2mbit"}),
            );
            return (experiment, "/topology/links/0".to_owned());
        }
        flows.push(json!({"name": "probe", "kind": "ping", "from": "a", "to": "b", "count": 2}));
        (experiment, format!("/flows/{index}"))
    }

    /// The experiment with two values of the key, both accepted. One may be the default.
    fn two_files(
        &self,
        experiment: &mut Experiment,
        place: &str,
        dice: &mut Dice,
    ) -> Option<[Value; 2]> {
        let (&(name, key), outer) = self.path.split_last().unwrap();
        let mut place = place.to_owned();
        for &(outer_name, record) in outer {
            let is_sparse = is_choice(record) || ["forward", "reverse"].contains(&outer_name);
            let drawn = if is_sparse { json!({}) } else { dice.record(record) };
            experiment.file.pointer_mut(&place).unwrap()[outer_name] = drawn;
            place = format!("{place}/{outer_name}");
        }
        let mut files = Vec::new();
        experiment.file.pointer_mut(&place).unwrap().as_object_mut().unwrap().remove(name);
        if experiment.try_change(|_| {}) {
            files.push(experiment.file.clone());
        }
        dice.reach = 20.0;
        for _ in 0..4 {
            let is_accepted = experiment.try_set(&place, name, dice.value(key));
            if is_accepted && !files.contains(&experiment.file) {
                files.push(experiment.file.clone());
            }
        }
        // A word or a flag may only spell out the default, with its other values all refused.
        let is_listed = key["examples"].is_null();
        files.retain(|file| !is_listed || file.pointer(&place).unwrap().get(name).is_some());
        let last = files.pop()?;
        if files.is_empty() { None } else { Some([dice.pick(&files).clone(), last]) }
    }

    fn is_warned_of(&self, runs: [&Outcome; 2]) -> bool {
        let key = format!("`{}", self.path.last().unwrap().0);
        let warns = |run: &Outcome| {
            let mut lines = run.messages.lines().filter(|line| line.starts_with("warning"));
            lines.any(|line| line.contains(&key))
                || run.summary["warnings"].to_string().contains(&key)
        };
        runs.into_iter().any(warns)
    }
}

/// All that a key may change: the packets, and when the run ended.
fn trace(run: &Outcome) -> (Vec<u8>, &Value) {
    (fs::read(run.folder.join("l0.pcap")).unwrap(), &run.summary["duration_ms"])
}
