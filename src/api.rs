//! The library's public face. A lab needs a process of its own, so each call drives the binary.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use crate::error::{Context, Error, ErrorKind, Result};
use crate::lab::{Client, Lifetime, StateDir};
use crate::link::EngineChoice;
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
        let mut command = Command::new(&self.program);
        command
            .args(["run", "--allow-invalid", "--out"])
            .arg(out.as_ref())
            .arg("--")
            .arg(experiment.as_ref());
        let output = command.stdin(Stdio::null()).output();
        let output = output.or_machine(format!("cannot start {}", self.program.display()))?;
        let kind = match output.status.code() {
            Some(0) => {
                let folder = [out.as_ref().into()];
                let allow_invalid =
                    std::env::var_os("TESTBED_ALLOW_INVALID").is_some_and(|value| value == "true");
                let options = report::Options { allow_invalid, ..report::Options::default() };
                report::Report::load(&folder, &options)?.check_expectations()?;
                return Ok(report::flows(&folder, &Default::default())?
                    .into_iter()
                    .map(Measurement)
                    .collect());
            }
            Some(2) => ErrorKind::Input,
            Some(3) => ErrorKind::Machine,
            _ => ErrorKind::Failed,
        };
        let said = String::from_utf8_lossy(&output.stderr);
        Err(Error::new(
            kind,
            said.split_once("error: ").map_or(&*said, |(_, error)| error).trim_end(),
        ))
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
