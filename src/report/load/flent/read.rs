//! Flent files as runs. A file's title is its variant, and each series that was measured is a flow.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use indexmap::IndexMap;
use serde_json::Value;

use super::data::Data;
use super::flows::{curves, flows};
use super::keys::{CLOCK, VALID, WARNINGS};
use crate::error::{Context, Result};
use crate::evidence::Choice;
use crate::input::{Kind, without_ending};
use crate::report::files::cannot_read;
use crate::report::load::conditions::{self, Conditions, KERNEL};
use crate::report::load::experiment::{Origin, Part, Run, label};
use crate::report::load::input::Input;
use crate::report::load::series::Samples;
use crate::results::{Environment, FORMAT, FlowSummary, Manifest, RunSummary};

const SUFFIXES: [&str; 5] = [".flent.gz", ".flent", ".json.gz", ".flent.bz2", ".flnt"];

/// A file that has been read.
struct ParsedFile {
    test: String,
    run: Run,
    settings: String,
    remarks: Vec<String>,
    /// The index of the file's conditions, among those of all files with its test and title.
    conditions: usize,
}

pub struct Flent;

impl Flent {
    pub const FORMAT: &str = "Flent";
}

impl Input for Flent {
    fn reads(&self, kind: Kind) -> bool {
        kind == Kind::Flent
    }

    fn is_named_like_data(&self, path: &Path) -> bool {
        without_ending(path, &SUFFIXES).is_some()
    }

    fn read_all(&self, files: &[PathBuf], _: &Choice) -> Result<Vec<Part>> {
        read_all(files)
    }
}

/// A part for each of Flent's tests that the files come from.
fn read_all(files: &[PathBuf]) -> Result<Vec<Part>> {
    let mut parsed = Vec::new();
    let mut seen = HashSet::new();
    let mut conditions_by_title: IndexMap<(String, String), Vec<Conditions>> = IndexMap::new();
    for path in files {
        let data = Data::open(path)?;
        let (flows, remarks) = flows(&data);
        let test = data.text("NAME");
        let summary = summary(&data, flows, path);
        // A copy of a file is no further repetition.
        if !seen.insert(serde_json::to_string(&summary).or_failed(cannot_read(path))?) {
            continue;
        }
        let known = conditions_by_title.entry((test.clone(), summary.variant.clone())).or_default();
        let conditions = conditions_of(&data, &summary).join(known);
        let settings = format!("{} s to {}", data.text("LENGTH"), data.text("HOST"));
        let run = Run { summary, path: path.clone(), samples: Samples::File(curves) };
        parsed.push(ParsedFile { test, run, settings, remarks, conditions });
    }

    let mut tests: IndexMap<String, Part> = IndexMap::new();
    for ParsedFile { test, mut run, settings, remarks, conditions } in parsed {
        let variant = &mut run.summary.variant;
        // Unlike files with one title become separate variants, named by how they differ.
        let keys = conditions::labels(&conditions_by_title[&(test.clone(), variant.clone())])
            .remove(conditions);
        if !keys.is_empty() {
            *variant += &format!(" ({})", label(keys));
        }
        let part = tests.entry(test.clone()).or_insert_with(|| Part {
            origin: Origin { format: Some(Flent::FORMAT), is_unplanned: true, ..Origin::default() },
            paths: Vec::new(),
            manifest: manifest(&test, variant),
            runs: Vec::new(),
            remarks: Default::default(),
        });
        part.manifest.variants.entry(variant.clone()).or_insert(settings);
        let earlier = part.runs.iter().filter(|other| other.summary.variant == *variant).count();
        run.summary.repetition = earlier as u32 + 1;
        part.remarks.extend(remarks);
        part.paths.push(run.path.clone());
        part.runs.push(run);
    }
    Ok(tests.into_values().collect())
}

/// What files with one title must share to be repetitions.
fn conditions_of(data: &Data, summary: &RunSummary) -> Conditions {
    let mut conditions = Conditions::default();
    conditions.set(KERNEL, &summary.kernel);
    for flow in &summary.flows {
        conditions.set(&format!("cc of {}", flow.flow), flow.cc.as_deref().unwrap_or_default());
    }
    // A run that testbed exported is as long as its flows took, so its length is no setting.
    if !data.metadata.contains_key(VALID) {
        conditions.set("length", &data.text("LENGTH"));
    }
    conditions.set("clock", &data.text(CLOCK));
    conditions.set("server", &data.text("HOST"));
    conditions.set("client", &summary.environment.host);
    conditions.set("version", &summary.environment.version);
    for key in ["TEST_PARAMETERS", "SYSCTLS"] {
        for (name, value) in data.metadata.get(key).and_then(Value::as_object).into_iter().flatten()
        {
            conditions.set(name, &value.as_str().map_or(value.to_string(), str::to_owned));
        }
    }
    conditions
}

fn manifest(test: &str, baseline: &str) -> Manifest {
    let name = format!("Flent {test}");
    let baseline = baseline.to_owned();
    Manifest { format: FORMAT, name, baseline, ..Manifest::default() }
}

fn summary(data: &Data, flows: Vec<FlowSummary>, path: &Path) -> RunSummary {
    let mut variant = data.text("TITLE");
    if variant.is_empty() {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        variant = without_ending(path, &SUFFIXES).unwrap_or(name.into_owned());
    }
    let failed = data.metadata.get("FAILED_RUNNERS").and_then(Value::as_u64).unwrap_or(0);
    let mut warnings = Vec::new();
    if failed > 0 {
        warnings.push(format!("{failed} of Flent's measuring programs failed"));
    }
    let exported = data.metadata.get(WARNINGS).and_then(Value::as_array);
    warnings.extend(exported.into_iter().flatten().filter_map(|w| Some(w.as_str()?.into())));
    let disturbed = data.metadata.get(VALID) == Some(&Value::Bool(false));
    let version = data.text("FLENT_VERSION");
    let clock = data.metadata.get(CLOCK).and_then(|it| serde_json::from_value(it.clone()).ok());
    RunSummary {
        variant,
        kernel: data.text("KERNEL_RELEASE"),
        valid: failed == 0 && !disturbed,
        warnings,
        attempts: 1,
        duration_ms: data.x_values.last().map_or(0.0, |seconds| seconds * 1e3),
        environment: Environment {
            version: if version.is_empty() { version } else { format!("Flent {version}") },
            host: data.text("LOCAL_HOST"),
            kernel_release: data.text("KERNEL_RELEASE"),
            started: data.text("T0"),
            clock: clock.unwrap_or_default(),
            ..Environment::default()
        },
        flows,
        ..RunSummary::default()
    }
}
