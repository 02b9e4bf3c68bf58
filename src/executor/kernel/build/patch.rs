//! Patches for the kernel's source.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use super::tree;
use crate::error::{Context, Error, Result};

/// A user's patch, less its changes to files that the ideal clock's kernel is never built from,
/// such as the documentation and the self-tests.
#[derive(Clone, Debug)]
pub struct Patch {
    name: String,
    text: String,
}

impl Patch {
    /// Those that are left with nothing to change are dropped.
    pub fn read_series(paths: &[PathBuf]) -> Result<Vec<Self>> {
        let mut series = paths.iter().map(|path| Self::read(path)).collect::<Result<Vec<_>>>()?;
        series.retain(|patch| !patch.text.is_empty());
        match paths.first() {
            Some(first) if series.is_empty() => Err(Error::input(format!(
                "{} changes nothing that the ideal clock's kernel is built from",
                first.display()
            ))
            .help(
                "its paths must be as in a/net/ipv4/tcp.c; for a driver, use the kernel playbook",
            )),
            _ => Ok(series),
        }
    }

    fn read(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let bytes = std::fs::read(path).or_input(format!("cannot read {name}"))?;
        let whole = String::from_utf8_lossy(&bytes).replace("\r\n", "\n");
        let sections = sections(&whole);
        if sections.is_empty() {
            return Err(Error::input(format!("{name} is not a patch"))
                .help("give the output of `git diff`, `git format-patch` or `diff -u`"));
        }
        let needed = sections.iter().filter(|(file, _)| tree::is_needed(Path::new(file)));
        Ok(Self { name, text: needed.map(|(_, text)| *text).collect() })
    }

    /// The switches that it adds to the kernel's configuration.
    pub(super) fn new_options(&self) -> impl Iterator<Item = &str> {
        let lines = || self.text.lines();
        lines().zip(lines().skip(1)).filter_map(|(line, next)| {
            let kind = next.strip_prefix('+')?.trim_start();
            let is_switch = kind.starts_with("bool \"") || kind.starts_with("tristate \"");
            line.strip_prefix("+config ").filter(|_| is_switch).map(str::trim)
        })
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn apply(&self, tree: &Path) -> Result<()> {
        apply(&self.text, tree).map_err(|error| {
            error.during(&self.name).help("rebase it, or name its own source with --kernel")
        })
    }
}

/// Each file that a patch changes, with the part of the patch that does it.
fn sections(patch: &str) -> Vec<(&str, &str)> {
    fn file(name: &str) -> Option<&str> {
        let name = name.split(['\t', '\n']).next().filter(|name| *name != "/dev/null")?;
        Some(name.split_once('/').map_or(name, |(_, within)| within))
    }

    let (mut starts, mut offset, mut in_header) = (Vec::new(), 0, false);
    let mut lines = patch.split_inclusive('\n').peekable();
    while let Some(line) = lines.next() {
        if let Some(names) = line.strip_prefix("diff --git ") {
            starts.extend(names.rsplit(' ').next().and_then(file).map(|file| (file, offset)));
            in_header = true;
        } else if let Some(old) = line.strip_prefix("--- ")
            && let Some(new) = lines.peek().and_then(|line| line.strip_prefix("+++ "))
            && !std::mem::take(&mut in_header)
        {
            starts.extend(file(new).or(file(old)).map(|file| (file, offset)));
        }
        offset += line.len();
    }
    let ends = starts.iter().skip(1).map(|(_, start)| *start).chain([patch.len()]);
    starts.iter().zip(ends).map(|(&(file, start), end)| (file, &patch[start..end])).collect()
}

/// A hunk may have moved, but must match exactly.
pub(super) fn apply(patch: &str, tree: &Path) -> Result<()> {
    let mut input = tempfile::NamedTempFile::new().or_machine("cannot make a temporary file")?;
    input.write_all(patch.as_bytes()).or_machine("cannot write a temporary file")?;
    let rejects = tempfile::tempdir().or_machine("cannot make a temporary folder")?;
    let rejects = rejects.path().join("rejects");
    let mut command = Command::new("patch");
    command.args(["-p1", "--batch", "--forward", "--fuzz=0", "--no-backup-if-mismatch"]);
    command.arg("--reject-file").arg(&rejects).arg("--input").arg(input.path());
    command.current_dir(tree).env("LC_ALL", "C").stdin(Stdio::null());
    let output = command.output().or_machine("cannot run patch")?;
    if output.status.success() {
        return Ok(());
    }
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    let rejected = std::fs::read(&rejects).unwrap_or_default();
    let mut message = format!("the patch does not apply{}", quote(complaints(&said)));
    let rejected = String::from_utf8_lossy(&rejected);
    if !rejected.is_empty() {
        message += &format!("\n  the first hunk that failed is{}", quote(first_hunk(&rejected)));
    }
    Err(Error::input(message))
}

/// What `patch` said of the files that it could not change.
fn complaints(said: &str) -> Vec<&str> {
    let (mut lines, mut file) = (Vec::new(), None);
    for line in said.lines() {
        if line.starts_with("patching file ") {
            file = Some(line);
        } else if !(line.starts_with("Hunk #") && line.contains(" succeeded at ")) {
            lines.extend(file.take());
            lines.push(line.split(" -- saving rejects").next().unwrap_or(line));
        }
    }
    lines
}

/// The lines of the first hunk in a file of rejects, after those that name its file.
fn first_hunk(rejects: &str) -> Vec<&str> {
    let mut lines: Vec<&str> = rejects.lines().collect();
    let starts_hunk = |n: &usize| lines[*n].starts_with("@@ ");
    if let Some(second) = (0..lines.len()).filter(starts_hunk).nth(1) {
        let has_header = lines[second - 1].starts_with("+++ ");
        lines.truncate(if has_header { second - 2 } else { second });
    }
    lines
}

fn quote(lines: Vec<&str>) -> String {
    const MOST_LINES: usize = 40;
    let mut quoted: String =
        lines.iter().take(MOST_LINES).map(|line| format!("\n  | {line}")).collect();
    if lines.len() > MOST_LINES {
        quoted += "\n  | ...";
    }
    quoted
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_patch_tells_the_switches_that_it_adds() {
        let text = "+config NEW\n+\tbool \"New\"\n config OLD\n \tbool \"Old\"\n+config SIZE\n+\tint \"N\"\n";
        let patch = Patch { name: String::new(), text: text.to_owned() };
        assert!(patch.new_options().eq(["NEW"]));
    }

    #[test]
    fn a_patch_that_does_not_apply_shows_the_hunk_that_failed_and_none_that_fitted() {
        let tree = tempfile::tempdir().unwrap();
        let mut patch = String::new();
        for n in 0..30 {
            std::fs::write(tree.path().join(format!("{n}.c")), "moved\nold\nend\n").unwrap();
            let old = if n < 28 { "old".to_owned() } else { format!("absent {n}") };
            patch += &format!("--- a/{n}.c\n+++ b/{n}.c\n@@ -1 +1 @@\n-{old}\n+new\n");
        }
        let error = apply(&patch, tree.path()).unwrap_err();
        let lines: Vec<&str> = error.message().lines().map(str::trim).collect();
        assert_eq!(lines[1..3], ["| patching file 28.c", "| Hunk #1 FAILED at 1."]);
        assert_eq!(lines[lines.len() - 3..], ["| @@ -1 +1 @@", "| -absent 28", "| +new"]);
        assert!(!error.message().contains("succeeded") && !error.message().contains("rejects"));
    }

    #[test]
    fn a_series_is_cut_at_each_file_whichever_tool_wrote_it() {
        let git = "diff --git a/net/a.c b/net/a.c\nindex 1..2\n--- a/net/a.c\n+++ b/net/a.c\n@@\n";
        let plain = "--- old/tools/b.c\t2026\n+++ new/tools/b.c\t2026\n@@\n--- a removed line\n";
        let removal = "--- a/net/c.c\n+++ /dev/null\n@@\n";
        let patch = format!("Subject: x\n---\n{git}{plain}{removal}");
        assert_eq!(
            sections(&patch),
            [("net/a.c", git), ("tools/b.c", plain), ("net/c.c", removal)]
        );
        assert!(sections("no patch\n--- here\n").is_empty());
    }
}
