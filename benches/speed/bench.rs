//! A scratch folder in which to run and time commands, and the lines that are printed.

use std::path::PathBuf;
use std::process::Command;
use std::time::Instant;

use serde_json::{Value, json};

const BINARY: &str = env!("CARGO_BIN_EXE_testbed");

pub struct Bench(tempfile::TempDir);

impl Bench {
    pub fn new() -> Self {
        Self(tempfile::tempdir().expect("a scratch folder"))
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, text: impl ToString) {
        std::fs::write(self.path(name), text.to_string()).expect("a scratch file");
    }

    /// Runs a script in which `$TESTBED` is the binary, and returns what it printed.
    pub fn shell(&self, script: &str) -> String {
        let mut command = Command::new("sh");
        command.args(["-ec", script]).current_dir(self.0.path());
        command.env("TESTBED", BINARY).env("TESTBED_STATE_DIR", self.path("state"));
        // Each benchmark prints how many of its runs were valid.
        command.env("TESTBED_ALLOW_INVALID", "true");
        let output = command.output().expect("a shell");
        assert!(output.status.success(), "{script}\n{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8_lossy(&output.stdout).into_owned()
    }

    pub fn json(&self, script: &str) -> Value {
        serde_json::from_str(&self.shell(script)).expect("JSON")
    }

    pub fn seconds(&self, script: &str) -> f64 {
        let started = Instant::now();
        self.shell(script);
        started.elapsed().as_secs_f64()
    }

    /// The seconds that a command takes, and the most megabytes that one of its processes holds.
    pub fn cost(&self, command: &str) -> (f64, f64) {
        let seconds = self.seconds(&format!("/usr/bin/time -o peak -f %M {command}"));
        (seconds, self.shell("cat peak").trim().parse::<f64>().expect("kilobytes") * 1024e-6)
    }

    /// The processor time of a command and of all that it starts.
    pub fn cpu_seconds(&self, command: &str) -> f64 {
        self.shell(&format!("/usr/bin/time -o times -f '%U %S' {command}"));
        let times = self.shell("cat times");
        times.split_whitespace().map(|word| word.parse::<f64>().expect("seconds")).sum()
    }

    /// Runs an experiment. Returns the seconds that it took and a record for each flow and run.
    pub fn run(&self, experiment: &Value, options: &str) -> (f64, Vec<Value>) {
        self.write("run.yaml", experiment);
        let seconds = self.seconds(&format!("$TESTBED run run.yaml --out out --fresh {options}"));
        let records = self.json("$TESTBED export out --format json");
        (seconds, records.as_array().expect("a list").clone())
    }
}

impl Drop for Bench {
    fn drop(&mut self) {
        self.shell("$TESTBED down --all || true");
    }
}

/// Hosts `a` and `b` with one link between them.
pub fn pair(mut link: Value) -> Value {
    link["between"] = json!(["a", "b"]);
    json!({"hosts": ["a", "b"], "links": [link]})
}

pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

pub fn field<'a>(records: &'a [Value], name: &'a str) -> impl Iterator<Item = f64> + 'a {
    records.iter().filter_map(move |record| record[name].as_f64())
}

pub fn valid(records: &[Value]) -> String {
    let valid = records.iter().filter(|record| record["valid"] == true).count();
    format!("{valid} of {} valid", records.len())
}

#[derive(Clone, Copy)]
pub enum Target {
    AtLeast(f64),
    AtMost(f64),
}

pub fn show(what: &str, value: f64, target: Target, detail: &str) {
    let (holds, target) = match target {
        Target::AtLeast(bound) => (value >= bound, format!(">= {bound}")),
        Target::AtMost(bound) => (value <= bound, format!("<= {bound}")),
    };
    println!(
        "  {what:<46}{value:>10.3}  {target:<8} {:<7}{detail}",
        if holds { "ok" } else { "MISSED" }
    );
}
