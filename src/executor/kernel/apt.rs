//! Packages through apt, which checks their signatures. Nothing is installed, and the machine's own
//! package lists are never changed.
//!
//! A search begins with the machine's own lists. If need be it fetches *private* lists into a
//! temporary folder: first of the machine's sources, and then of each suite of its Debian mirror.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use tempfile::TempDir;

use crate::error::{Context, Error, Result};
use crate::executor::announce;

/// The suites of a Debian mirror, in the order of preference.
const SUITES: [&str; 7] = [
    "stable",
    "stable-backports",
    "testing",
    "unstable",
    "oldstable",
    "oldstable-backports",
    "experimental",
];
const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";
/// A mirror that fails for this many suites in a row is taken to be out of reach.
const MOST_FAILURES: usize = 3;
/// The file of settings, in a folder of private lists, that leads apt to those lists.
const SETTINGS: &str = "apt.conf";

/// How far to look for a package.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// The sources that the machine is set up with.
    OwnSources,
    /// The machine's own sources, and then every suite of the machine's Debian mirror.
    AllSuites,
}

/// apt with one set of package lists.
pub struct Apt {
    /// The folder of lists that were fetched for this one search. `None` for the machine's own.
    private: Option<TempDir>,
    /// What messages call the lists.
    pub description: String,
}

/// Lets `attempt` try one set of lists after another, until it finds what messages call `wanted`.
/// If no set has it, the result is an error that occurred on the way, or `None` if none did.
pub fn search<T>(
    wanted: &str,
    reach: Reach,
    attempt: impl Fn(&Apt) -> Result<Option<T>>,
) -> Result<Option<T>> {
    if crate::sys::program::search("apt-get", &[]).is_none() {
        return Ok(None);
    }
    let own = Apt::own();
    let mut outcome = attempt(&own);
    if matches!(outcome, Ok(Some(_))) {
        return outcome;
    }
    let mut mirror = own.debian_mirror();
    // The machine's lists may be stale or absent, and only root could update them.
    if outcome.is_err() || mirror.is_none() {
        announce(format_args!("looking for {wanted} in fresh lists of apt's sources"));
        let fresh = Apt::fetch(None, "this machine's apt sources")?;
        match attempt(&fresh) {
            Ok(None) => {}
            Ok(found) => return Ok(found),
            Err(error) => outcome = Err(error),
        }
        mirror = mirror.or_else(|| fresh.debian_mirror());
    }
    if reach == Reach::OwnSources {
        return outcome;
    }
    let Some(mirror) = mirror else { return outcome };

    announce(format_args!("looking for {wanted} in the other suites of the Debian mirror"));
    let mut failures = 0;
    for suite in SUITES {
        let fetched = Apt::fetch(Some(&source_line(&mirror, suite)), &format!("Debian's {suite}"));
        match fetched {
            Ok(apt) => {
                failures = 0;
                match attempt(&apt) {
                    Ok(None) => {}
                    Ok(found) => return Ok(found),
                    // An earlier error is kept in preference to this one.
                    Err(error) => outcome = outcome.and(Err(error)),
                }
            }
            Err(error) if failures + 1 == MOST_FAILURES => return outcome.and(Err(error)),
            // A mirror need not have every suite.
            Err(error) => {
                failures += 1;
                announce(format_args!("note: {}", error.message()));
            }
        }
    }
    outcome
}

fn source_line(mirror: &str, suite: &str) -> String {
    let mut options = "arch=amd64 target=Packages".to_owned();
    if Path::new(KEYRING).exists() {
        options += &format!(" signed-by={KEYRING}");
    }
    format!("deb [{options}] {mirror} {suite} main\n")
}

impl Apt {
    pub fn own() -> Self {
        Self { private: None, description: "this machine's apt sources".to_owned() }
    }

    /// Fetches lists into a temporary folder: those of `sources`, or else of the machine's own.
    fn fetch(sources: Option<&str>, description: &str) -> Result<Self> {
        let folder = tempfile::tempdir().or_machine("cannot make a temporary folder")?;
        write_settings(folder.path(), sources).or_machine("cannot write a temporary file")?;
        let apt = Self { private: Some(folder), description: description.to_owned() };
        let updated = apt.get(&["update", "-o", "APT::Update::Error-Mode=any"], Path::new("/"));
        match updated {
            // Among the machine's own sources, one that is down must not stop the others.
            Err(why) if sources.is_some() => {
                Err(Error::machine(format!("cannot read the lists of {description}: {why}")))
            }
            _ => Ok(apt),
        }
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        if let Some(folder) = &self.private {
            command.arg("-c").arg(folder.path().join(SETTINGS));
        }
        command.env("LC_ALL", "C").stdin(Stdio::null());
        crate::sys::vm::end_with_this_thread(&mut command);
        command
    }

    /// What `apt-cache` prints, which is nothing if it fails.
    pub fn ask(&self, arguments: &[&str]) -> String {
        printed(self.command("apt-cache").args(arguments))
    }

    /// Runs `apt-get` in `folder`. The error is what it said.
    fn get(&self, arguments: &[&str], folder: &Path) -> Result<(), String> {
        let mut command = self.command("apt-get");
        command.args(arguments).args(["-qq", "-o", "Acquire::Retries=2"]).current_dir(folder);
        log::debug!("running {command:?}");
        let output = command.output().map_err(|cause| format!("cannot run apt-get: {cause}"))?;
        if output.status.success() {
            return Ok(());
        }
        let said = String::from_utf8_lossy(&output.stderr);
        let first_error = said.lines().find_map(|line| line.strip_prefix("E: "));
        Err(first_error.unwrap_or(said.trim()).to_owned())
    }

    /// The address from which these lists have Debian's main archive.
    fn debian_mirror(&self) -> Option<String> {
        let mut command = self.command("apt-get");
        command.args(["indextargets", "--format", "$(LABEL)|$(REPO_URI)", "Origin: Debian"]);
        let listing = printed(&mut command);
        listing.lines().find_map(|line| line.strip_prefix("Debian|")).map(str::to_owned)
    }

    /// Whether there is a package of exactly this name. apt's other commands take a name that they
    /// do not know for a regular expression, and act on every package that matches.
    pub fn has(&self, package: &str) -> bool {
        self.ask(&["pkgnames", package]).lines().any(|name| name == package)
    }

    /// The versions of `package`, the newest first.
    pub fn versions(&self, package: &str) -> Vec<String> {
        if !self.has(package) {
            return Vec::new();
        }
        let listing = self.ask(&["madison", package]);
        let versions = listing.lines().filter_map(|line| line.split('|').nth(1));
        versions.map(|version| version.trim().to_owned()).collect()
    }

    /// Downloads `package` into the folder `into`. Without a `version`, apt chooses it.
    pub fn download(&self, package: &str, version: Option<&str>, into: &Path) -> Result<PathBuf> {
        let failed = |why: &str| Error::machine(format!("cannot download {package}: {why}"));
        if !self.has(package) {
            return Err(failed("apt offers no package of that name"));
        }
        let wanted = version.map_or(package.to_owned(), |version| format!("{package}={version}"));
        self.get(&["download", &wanted], into).map_err(|why| failed(&why))?;
        let mut files = fs::read_dir(into).into_iter().flatten().flatten();
        let start = format!("{package}_");
        let file = files.find(|file| file.file_name().to_string_lossy().starts_with(&start));
        file.map(|file| file.path()).ok_or_else(|| failed("apt-get left no file"))
    }
}

fn printed(command: &mut Command) -> String {
    let output = command.output().map(|output| output.stdout).unwrap_or_default();
    String::from_utf8_lossy(&output).into_owned()
}

/// Sets apt up to keep all its state in `folder`, and to run none of the machine's hooks.
fn write_settings(folder: &Path, sources: Option<&str>) -> std::io::Result<()> {
    for name in ["lists/partial", "cache/archives/partial", "empty"] {
        fs::create_dir_all(folder.join(name))?;
    }
    fs::write(folder.join("status"), "")?;
    let mut paths = vec![
        ("Dir::State::Lists", "lists"),
        ("Dir::State::status", "status"),
        ("Dir::Cache", "cache"),
        ("Dir::Cache::pkgcache", "cache/packages.bin"),
        ("Dir::Cache::srcpkgcache", "cache/sources.bin"),
    ];
    let mut settings = "#clear APT::Update;\nAcquire::Languages \"none\";\n".to_owned();
    settings += "Acquire::GzipIndexes \"false\";\nAcquire::http::Timeout \"20\";\n";
    if let Some(sources) = sources {
        fs::write(folder.join("sources.list"), sources)?;
        settings += "#clear APT::Default-Release;\n";
        paths.extend([
            ("Dir::Etc::SourceList", "sources.list"),
            ("Dir::Etc::SourceParts", "empty"),
            ("Dir::Etc::Preferences", "status"),
            ("Dir::Etc::PreferencesParts", "empty"),
        ]);
    }
    for (key, name) in paths {
        settings += &format!("{key} \"{}\";\n", folder.join(name).display());
    }
    fs::write(folder.join(SETTINGS), settings)
}
