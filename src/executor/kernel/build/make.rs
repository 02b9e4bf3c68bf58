//! Running the kernel's build system.

use std::io::{BufRead, BufReader, Read, Seek};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

use super::headers::{Headers, OBJECTS};
use crate::error::{Context, Error, Result};
use crate::executor::announce;
use crate::run::environment::cpus;
use crate::sys::cgroup;
use crate::sys::group::Group;
use crate::sys::program::search;

/// The programs that a kernel's build needs, each with its package in Debian.
const TOOLS: [(&str, &str); 7] = [
    ("gcc", "gcc"),
    ("make", "make"),
    ("flex", "flex"),
    ("bison", "bison"),
    ("bc", "bc"),
    ("patch", "patch"),
    ("perl", "perl-base"),
];
const MODULE_TOOLS: [(&str, &str); 2] = [("gcc", "gcc"), ("make", "make")];
/// About this many files are left to compile once a source has been checked.
const FILES: u64 = 850;
/// About how long a whole build takes on one processor.
const CPU_MINUTES: usize = 12;
/// With these, the same source and compiler give the same bytes on any machine.
const REPRODUCIBLE: [(&str, &str); 6] = [
    ("KBUILD_BUILD_TIMESTAMP", "Thu Jan  1 00:00:00 UTC 2026"),
    ("KBUILD_BUILD_USER", "testbed"),
    ("KBUILD_BUILD_HOST", "testbed"),
    ("KBUILD_BUILD_VERSION", "1"),
    ("LOCALVERSION", ""),
    ("LC_ALL", "C"),
];

/// How many compilers run side by side.
fn jobs() -> usize {
    const COMPILER_MIB: u64 = 256;
    cpus().min(cgroup::room_for(COMPILER_MIB))
}

pub fn estimate() -> String {
    let minutes = CPU_MINUTES.div_ceil(jobs());
    format!("about {minutes} min on {} processors", jobs())
}

/// Refuses a machine that lacks a package for building a kernel.
pub fn check_packages() -> Result<()> {
    check_programs("building the ideal clock's kernel", &TOOLS)
}

/// Refuses a kernel's build in `folder` that would fail, before any time is spent on it.
pub fn check_tools(folder: &Path) -> Result<()> {
    check_folder(folder)?;
    check_packages()
}

/// Like [`check_tools`], for the module `name`, which needs fewer tools.
pub fn check_module_tools(folder: &Path, name: &str) -> Result<()> {
    check_folder(folder)?;
    check_programs(&format!("compiling {name}"), &MODULE_TOOLS)
}

fn check_folder(folder: &Path) -> Result<()> {
    if folder.to_string_lossy().contains([' ', ':', ',']) {
        return Err(Error::machine(format!("Linux cannot be built in {}", folder.display()))
            .help("set TESTBED_CACHE_DIR to a path with no space, colon or comma"));
    }
    Ok(())
}

fn check_programs(purpose: &str, tools: &[(&str, &str)]) -> Result<()> {
    let missing = tools.iter().filter(|(program, _)| search(program, &[]).is_none());
    let packages = missing.map(|(_, package)| *package).collect::<Vec<_>>().join(" ");
    if packages.is_empty() {
        return Ok(());
    }
    Err(Error::machine(format!("{purpose} needs {packages}")).help(format!(
        "on Debian and Ubuntu, `sudo apt-get install libc6-dev {packages}`; elsewhere the \
         packages have much the same names"
    )))
}

pub struct Make {
    /// Where make runs, and with which variables.
    headers: Headers,
    pub alias: Option<Alias>,
}

/// Makes errors name the user's own folder, in place of its copy in which the build runs.
pub struct Alias {
    pub build_folder: String,
    pub shown_as: String,
}

impl Make {
    pub fn new(headers: Headers) -> Self {
        Self { headers, alias: None }
    }

    pub fn run(&self, arguments: &[&str]) -> Result<()> {
        self.follow(arguments, |_| {})
    }

    /// Runs make. Its progress is a bar on a terminal, and otherwise a line now and then.
    pub fn run_with_progress(&self, arguments: &[&str]) -> Result<()> {
        const BETWEEN_LINES: Duration = Duration::from_secs(30);
        let is_full_build = !self.headers.folder.join(OBJECTS).join("vmlinux").exists();
        let template = if is_full_build {
            "[{bar:30}] {pos}/{len} files, {elapsed} so far, about {eta} left"
        } else {
            "{spinner} {pos} files, {elapsed} so far"
        };
        let style = ProgressStyle::with_template(template).expect("the template is valid");
        let bar = ProgressBar::new(FILES).with_style(style.progress_chars("=> "));
        let mut last_line = Instant::now();
        let made = self.follow(arguments, |line| {
            let is_compiling = line.starts_with("  CC ");
            bar.inc(u64::from(is_compiling));
            bar.set_length(FILES.max(bar.position() + 1));
            if bar.is_hidden() && last_line.elapsed() >= BETWEEN_LINES {
                let all = if is_full_build { format!(" of about {FILES}") } else { String::new() };
                announce(format_args!("compiled {}{all} files", bar.position()));
                last_line = Instant::now();
            }
        });
        bar.finish_and_clear();
        made
    }

    /// Runs make, and passes each line of its output to `on_line`.
    fn follow(&self, arguments: &[&str], mut on_line: impl FnMut(&str)) -> Result<()> {
        let mut errors = tempfile::tempfile().or_machine("cannot make a temporary file")?;
        let mut command = Command::new("make");
        command.args(&self.headers.variables).arg(format!("-j{}", jobs())).args(arguments);
        // CFLAGS, or the MAKEFLAGS of a make that started testbed, would change the build.
        let harmless =
            |name: &str| ["PATH", "HOME", "TMPDIR"].contains(&name) || name.starts_with("CCACHE_");
        let kept = std::env::vars_os().filter(|(name, _)| name.to_str().is_some_and(harmless));
        command.env_clear().envs(kept).envs(REPRODUCIBLE).current_dir(&self.headers.folder);
        command.stdin(Stdio::null()).stdout(Stdio::piped());
        command.stderr(errors.try_clone().or_machine("cannot make a temporary file")?);
        let mut make = Group::spawn(command, &[]).or_machine("cannot run make")?;
        let output = BufReader::new(make.leader.stdout.take().expect("it is piped"));
        let lines = output.split(b'\n').map_while(Result::ok);
        for line in lines {
            on_line(&String::from_utf8_lossy(&line));
        }
        if make.leader.wait().or_failed("cannot wait for make")?.success() {
            return Ok(());
        }
        let mut said = Vec::new();
        let _ = errors.rewind().and_then(|()| errors.read_to_end(&mut said));
        let mut said = String::from_utf8_lossy(&said).into_owned();
        if let Some(alias) = &self.alias {
            said = said.replace(&alias.build_folder, &alias.shown_as);
        }
        Err(explain(&said))
    }
}

/// An error that quotes the compiler from its first error on, with paths as they are in the source.
fn explain(said: &str) -> Error {
    const LINES: usize = 16;
    let lines: Vec<&str> = said.lines().filter(|line| !line.starts_with("make")).collect();
    let lines = if lines.is_empty() { said.lines().collect() } else { lines };
    let first = lines.iter().position(|line| line.to_lowercase().contains("error"));
    let quote = |line: &&str| format!("\n  | {}", line.trim_start_matches("../"));
    let quoted: String = lines.iter().skip(first.unwrap_or(0)).take(LINES).map(quote).collect();
    if said.contains("No space left on device") {
        return Error::machine(format!("the disk of the cache is full{quoted}"))
            .help("free 600 MB, or set TESTBED_CACHE_DIR");
    }
    Error::input(format!("it does not compile{quoted}"))
}
