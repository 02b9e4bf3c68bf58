//! The library's public face. A lab needs a process of its own, so each call drives the binary.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use serde_json::Value;
use tempfile::{NamedTempFile, TempDir};

use crate::error::{Context, Error, Result};
use crate::lab::{Client, Lifetime, StateDir};
use crate::link::EngineChoice;
use crate::target::Clock;
use crate::{plan, report};

/// A lab's name in the state folder that it has to itself.
const LAB: &str = "lab";

/// The `testbed` binary, of the same version as this library.
#[derive(Clone, Debug)]
pub struct Testbed {
    program: PathBuf,
}

/// The binary that `$TESTBED_BIN` names, or else the one on the `PATH`.
impl Default for Testbed {
    fn default() -> Self {
        Self::at(std::env::var_os("TESTBED_BIN").unwrap_or_else(|| "testbed".into()))
    }
}

impl Testbed {
    /// The binary at `program`.
    pub fn at(program: impl Into<PathBuf>) -> Self {
        Self { program: program.into() }
    }

    /// Builds the network of a topology file. No other process finds the lab, and it ends when
    /// it is dropped or when this process dies.
    pub fn up(&self, topology: impl AsRef<Path>) -> Result<Lab> {
        let network = plan::load_network(topology.as_ref())?;
        let folder = tempfile::tempdir().or_machine("cannot make a state folder")?;
        let state = StateDir::open(folder.path())?;
        let (_, lifetime) =
            Client::new(&state, LAB).up(&self.program, network, EngineChoice::Auto)?;
        Ok(Lab { program: self.program.clone(), state, _lifetime: lifetime, _folder: folder })
    }

    /// Runs an experiment file into the folder `out`, as `testbed run` does, and returns a
    /// measurement for each flow and run. A failed run or expectation is an error; a run that is
    /// [not valid](Measurement::is_valid) is not. An expectation fails if no run on one of its
    /// sides is valid, unless `$TESTBED_ALLOW_INVALID` is `true`.
    pub fn run(
        &self,
        experiment: impl AsRef<Path>,
        out: impl AsRef<Path>,
    ) -> Result<Vec<Measurement>> {
        self.run_with(experiment, out, &RunOptions::default())
    }

    /// The same as [`run`](Self::run), with a clock and the other options of `testbed run`.
    pub fn run_with(
        &self,
        experiment: impl AsRef<Path>,
        out: impl AsRef<Path>,
        options: &RunOptions,
    ) -> Result<Vec<Measurement>> {
        let error_file = NamedTempFile::new().or_machine("cannot make a temporary file")?;
        let mut command = Command::new(&self.program);
        command.arg("--error-file").arg(error_file.path());
        command.arg("run").args(options.words()).arg("--out").arg(out.as_ref());
        command.arg("--").arg(experiment.as_ref());
        let output = command.stdin(Stdio::null()).output();
        let output = output.or_machine(format!("cannot start {}", self.program.display()))?;
        if !output.status.success() {
            return Err(serde_json::from_reader(error_file).unwrap_or_else(|_| untold(&output)));
        }
        let folder = [out.as_ref().into()];
        // One shard lacks the runs of the others.
        if !options.has("--shard") {
            let allow_invalid = options.has("--allow-invalid")
                || std::env::var_os("TESTBED_ALLOW_INVALID").is_some_and(|value| value == "true");
            let options =
                report::ReportOptions { allow_invalid, ..report::ReportOptions::default() };
            report::ResultsReport::load(&folder, &options)?.check_expectations()?;
        }
        let flows = report::flows(&folder, &Default::default())?;
        Ok(flows.into_iter().map(Measurement).collect())
    }
}

/// The error of a binary that has refused its arguments, or was killed, and so has written no file.
fn untold(output: &Output) -> Error {
    const USAGE: i32 = 2;
    let said = String::from_utf8_lossy(&output.stderr);
    if output.status.code() == Some(USAGE) {
        return Error::input(said.trim_start_matches("error: ").trim_end());
    }
    Error::failed(format!("testbed ended with {}\n{}", output.status, said.trim_end()))
}

/// How [`Testbed::run_with`] does an experiment. By default that is on this machine's real clock.
///
/// An example is `RunOptions::default().clock(Clock::Ideal).option("repetitions", "10").flag("pcap")`.
#[derive(Clone, Debug, Default)]
pub struct RunOptions {
    clock: Option<Clock>,
    /// Each is `--NAME` or `--NAME=VALUE`.
    others: Vec<OsString>,
}

impl RunOptions {
    /// Chooses the clock. The real one is this machine's, or a guest's with the flag `vm`.
    pub fn clock(mut self, clock: Clock) -> Self {
        self.clock = Some(clock);
        self
    }

    /// Adds an option of `testbed run` that has a value, such as `kernel`, `patch` or `jobs`.
    pub fn option(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        let mut word = OsString::from(format!("--{name}="));
        word.push(value);
        self.others.push(word);
        self
    }

    /// Adds an option of `testbed run` that has no value, such as `fresh` or `pcap`.
    pub fn flag(mut self, name: &str) -> Self {
        self.others.push(format!("--{name}").into());
        self
    }

    fn has(&self, option: &str) -> bool {
        self.others.iter().any(|word| word.to_string_lossy().split('=').next() == Some(option))
    }

    fn words(&self) -> Vec<OsString> {
        let mut words = self.others.clone();
        match self.clock {
            Some(Clock::Ideal) => words.push("--clock=ideal".into()),
            Some(Clock::Virtual) => {
                words.push("--clock=virtual".into());
                if !self.has("--vm") {
                    words.push("--vm".into());
                }
            }
            // Left unsaid, a patch would bring the ideal clock with it.
            Some(Clock::Real)
                if self.has("--vm") || self.has("--patch") || self.has("--kconfig") =>
            {
                words.push("--clock=real".into());
            }
            Some(Clock::Real) | None => {}
        }
        // The caller gets the invalid runs too, but a gate must not pass on them.
        if !self.has("--fail-on") && !self.has("--allow-invalid") {
            words.push("--allow-invalid".into());
        }
        words
    }
}

/// A running network.
#[derive(Debug)]
pub struct Lab {
    program: PathBuf,
    state: StateDir,
    _lifetime: Lifetime,
    _folder: TempDir,
}

impl Lab {
    /// A command that runs `program` in `node`, where the names of nodes resolve.
    pub fn command(&self, node: &str, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(&self.program);
        command.env("TESTBED_STATE_DIR", self.state.path()).args(["exec", node, "--"]).arg(program);
        command
    }

    /// Changes a link, with settings such as `rate=10mbit`, as `testbed link` does.
    pub fn set_link(&self, link: &str, settings: &[&str]) -> Result<()> {
        let settings: Vec<String> = settings.iter().map(|&setting| setting.to_owned()).collect();
        Client::new(&self.state, LAB).change(link, &settings).map(drop)
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        // This waits for the end. If it fails, dropping the lifetime ends the lab all the same.
        let _ = Client::new(&self.state, LAB).down();
    }
}

/// What one flow did in one run. The fields are those of `testbed export --format json`.
#[derive(Clone, Debug)]
pub struct Measurement(Value);

impl Measurement {
    /// A numeric field such as `goodput_mbps`, if it applies to this flow.
    pub fn number(&self, field: &str) -> Option<f64> {
        self.0.get(field)?.as_f64()
    }

    /// A text field such as `variant`, `flow` or `exit_reason`, if it applies to this flow.
    pub fn text(&self, field: &str) -> Option<&str> {
        self.0.get(field)?.as_str()
    }

    /// Whether the self-check found nothing that could have falsified the run.
    pub fn is_valid(&self) -> bool {
        self.0["valid"] == true
    }
}
