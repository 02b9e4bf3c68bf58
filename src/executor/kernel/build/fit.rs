//! Fitting a source tree for the ideal clock, and finding out early whether it fits.
//!
//! To fit a tree is to apply a small patch to User-Mode Linux, and to add the C files of `linux/`.
//! Two of those make up the *direct mode*, which runs testbed inside the kernel's own process. That
//! only makes runs quicker, so it is left out of a tree that it does not fit.

use std::fs;
use std::path::Path;

use super::headers::OBJECTS;
use super::make::Make;
use super::patch;
use super::wraps::{self, Wrap};
use crate::error::{Context, Error, Result};
use crate::executor::announce;
use crate::executor::kernel::version::ReleaseSeries;

const PATCH: &str = include_str!("linux/ideal.patch");
/// The files that testbed adds to `arch/um/`, each with its name.
pub(super) const SOURCES: [(&str, &str); 11] = [
    ("testbed.h", include_str!("linux/testbed.h")),
    ("testbed.c", include_str!("linux/testbed.c")),
    ("clock.c", include_str!("linux/clock.c")),
    ("direct.c", include_str!("linux/direct.c")),
    ("include/asm/irqflags.h", include_str!("linux/irqflags.h")),
    ("order.c", include_str!("linux/order.c")),
    ("random.c", include_str!("linux/random.c")),
    ("rewind.c", include_str!("linux/rewind.c")),
    ("runs.c", include_str!("linux/runs.c")),
    ("timer.c", include_str!("linux/timer.c")),
    ("traced.c", include_str!("linux/traced.c")),
];
const ESSENTIAL_OBJECTS: [&str; 7] = [
    "arch/um/testbed.o",
    "arch/um/clock.o",
    "arch/um/order.o",
    "arch/um/random.o",
    "arch/um/runs.o",
    "arch/um/timer.o",
    "arch/um/traced.o",
];
const DIRECT_OBJECTS: [&str; 2] = ["arch/um/direct.o", "arch/um/rewind.o"];
/// The first series whose page tables `direct.c` can follow.
const OLDEST_DIRECT: ReleaseSeries = ReleaseSeries(6, 12);
/// The makefile in `arch/um/` that holds [`wraps::rules`].
const RULES: &str = "testbed.mk";

/// All that testbed adds to a tree. A kernel is built again when this changes.
pub fn additions() -> String {
    [PATCH, &SOURCES.map(|(_, text)| text).concat(), &wraps::rules(true)].concat()
}

/// The series of the source in `tree`, unless it is too old.
pub fn series_of(tree: &Path) -> Result<ReleaseSeries> {
    match ReleaseSeries::of_tree(tree) {
        Some(series) if series >= ReleaseSeries::OLDEST => Ok(series),
        Some(series) => Err(misfit(format!("it is Linux {series}"))),
        None => Err(misfit("its Makefile names no version")),
    }
}

fn misfit(why: impl std::fmt::Display) -> Error {
    let (oldest, newest) = (ReleaseSeries::OLDEST, ReleaseSeries::NEWEST_TRIED);
    Error::input(format!("testbed cannot fit it for the ideal clock: {why}")).help(format!(
        "that clock is made for Linux {oldest} to {newest}; to run any kernel, build it and use --vm"
    ))
}

/// Makes testbed's own changes to a tree.
pub fn adapt(tree: &Path) -> Result<()> {
    let series = series_of(tree)?;
    patch::apply(PATCH, tree).map_err(|error| misfit(error.message()))?;
    for (name, text) in SOURCES {
        write(tree, name, text)?;
    }
    write(tree, RULES, &wraps::rules(series >= OLDEST_DIRECT))
}

/// Writes a file of `arch/um/`. An old one is removed first, since another tree may share it.
fn write(tree: &Path, name: &str, text: &str) -> Result<()> {
    let path = tree.join("arch/um").join(name);
    let _ = fs::remove_file(&path);
    fs::write(path, text).or_machine("cannot write to the cache")
}

/// Checks that the tree fits, by compiling testbed's files and the few of Linux that they depend
/// on. The whole build needs those anyway. If only the direct mode fails, it is left out.
pub fn check(tree: &Path, make: &Make) -> Result<()> {
    let series = series_of(tree)?;
    let essential = wraps::essential();
    if series < OLDEST_DIRECT {
        return check_part(tree, make, &ESSENTIAL_OBJECTS, &essential);
    }
    write(tree, RULES, &wraps::rules(true))?;
    let objects = [&ESSENTIAL_OBJECTS[..], &DIRECT_OBJECTS].concat();
    let all = [&essential[..], &wraps::DIRECT].concat();
    let Err(failure) = check_part(tree, make, &objects, &all) else { return Ok(()) };
    write(tree, RULES, &wraps::rules(false))?;
    check_part(tree, make, &ESSENTIAL_OBJECTS, &essential)?;
    announce(format_args!(
        "note: the direct mode does not fit this Linux {series}, so its runs go through ptrace, \
         which gives the same results more slowly\n  cause: {}",
        failure.message()
    ));
    Ok(())
}

/// Compiles testbed's `objects`, and checks that each of `wraps` will take effect.
fn check_part(tree: &Path, make: &Make, objects: &[&str], wraps: &[Wrap]) -> Result<()> {
    let targets: Vec<&str> = objects.iter().copied().chain(wraps::witnesses(wraps)).collect();
    make.run(&targets).map_err(|error| {
        let is_named = |(name, _): &(&str, _)| error.message().contains(&format!("arch/um/{name}"));
        if SOURCES.iter().any(is_named) { misfit(error.message()) } else { error }
    })?;
    match &wraps::unbound(wraps, series_of(tree)?, &tree.join(OBJECTS))[..] {
        [] => Ok(()),
        names => Err(misfit(format!(
            "testbed stands in for {}, which this source no longer calls from another file",
            names.join(", ")
        ))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn our_own_patch_changes_nothing_but_user_mode_linux() {
        let files: Vec<&str> = PATCH.lines().filter(|line| line.starts_with("+++ ")).collect();
        assert!(!files.is_empty() && files.iter().all(|line| line.starts_with("+++ b/arch/um/")));
    }
}
