//! A folder does not resume once a program or a file of its runs has changed.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use crate::support::vm::{IDEAL, experiment};
use crate::support::{Sandbox, expect_code, text};

const REAL: &str = "--engine=auto";

struct Work {
    sandbox: Sandbox,
    run: [&'static str; 5],
}

impl Work {
    /// An experiment whose one flow is `command`, for the clock that `option` chooses.
    fn new(option: &'static str, command: &str, rest: &str) -> Self {
        let sandbox = Sandbox::new();
        let flows = format!("flows: [{{name: app, kind: command, from: a, run: '{command}'}}]");
        sandbox.write("e.yaml", experiment("delay: 1ms", &format!("{flows}\n{rest}")));
        Self { sandbox, run: ["run", "e.yaml", "--out=out", "--jobs=1", option] }
    }

    fn write_script(&self, name: &str, line: &str) {
        self.sandbox.write(name, format!("#!/bin/sh\n{line}\n"));
        fs::set_permissions(self.sandbox.path(name), fs::Permissions::from_mode(0o755)).unwrap();
    }

    #[track_caller]
    fn assert_resumes(&self) {
        assert!(self.sandbox.fails(0, &self.run).contains("nothing to do"));
    }

    #[track_caller]
    fn assert_refuses(&self, named: &str) {
        let error = self.sandbox.fails(2, &self.run);
        assert!(error.contains(named) && error.contains("--fresh"), "{error}");
    }

    /// Changes a file, or creates it, and then puts things back.
    #[track_caller]
    fn assert_watches(&self, name: &str, named: &str) {
        let before = fs::read(self.sandbox.path(name));
        self.sandbox.write(name, "# changed\n");
        self.assert_refuses(named);
        match before {
            Ok(content) => self.sandbox.write(name, content),
            Err(_) => fs::remove_file(self.sandbox.path(name)).unwrap(),
        }
        self.assert_resumes();
    }
}

#[test]
fn a_program_and_a_file_that_a_command_names_are_watched_on_any_clock() {
    for option in [IDEAL, REAL] {
        let variants = "variants: {old: {env: {APP: ./old}}, new: {env: {APP: ./new}}}";
        let work = Work::new(option, "$APP --config=$TESTBED_VARIANT.conf", variants);
        for name in ["old", "new"] {
            work.write_script(name, "cat ${1#*=}");
            work.sandbox.write(&format!("{name}.conf"), "1");
        }
        work.sandbox.ok(&work.run);
        work.assert_watches("new", "new has changed");
        work.assert_watches("old.conf", "old.conf has changed");
    }
}

#[test]
fn a_variable_that_names_another_program_is_a_change() {
    let work = Work::new(IDEAL, "$APP", "");
    let run = |program, code| {
        work.write_script(program, "true");
        let output = work.sandbox.command(&work.run).env("APP", program).output().unwrap();
        text(&expect_code(output, code).stderr)
    };
    run("./old", 0);
    assert!(run("./new", 2).contains("$APP has changed"));
}

#[test]
fn a_file_that_a_command_writes_is_not_watched() {
    let work = Work::new(REAL, "date +%N >> log.txt", "repetitions: 2");
    work.sandbox.write("log.txt", "");
    work.sandbox.ok(&work.run);
    work.sandbox.write("log.txt", "");
    work.assert_resumes();
}

#[test]
fn the_ideal_clock_watches_what_a_run_really_used() {
    let work = Work::new(IDEAL, "./start", "");
    work.write_script("start", "cat $(cat list) site/*; test -e flag || /usr/bin/python3 main.py");
    for (name, content) in [
        ("list", "included"),
        ("included", "1"),
        ("site/page", "1"),
        ("main.py", "import library"),
        ("library.py", "size = 1"),
        ("unread", "1"),
    ] {
        work.sandbox.write(name, content);
    }
    work.sandbox.ok(&work.run);
    work.assert_watches("included", "included has changed");
    work.assert_watches("library.py", "library.py has changed");
    work.assert_watches("site/other", "site has changed");
    work.assert_watches("flag", "flag was missing and now exists");
    work.sandbox.write("unread", "2");
    work.sandbox.write("notes", "new");
    work.assert_resumes();

    work.sandbox.write("included", "2");
    work.sandbox.ok(&[&work.run[..], &["--fresh"]].concat());
    work.assert_resumes();
}

#[test]
fn a_file_in_the_result_folder_is_watched_too() {
    let mut work = Work::new(IDEAL, "sh wait.conf", "");
    work.run[2] = "--out=.";
    work.sandbox.write("wait.conf", "true");
    work.sandbox.ok(&work.run);
    work.assert_watches("wait.conf", "wait.conf has changed");
}

#[test]
fn another_build_that_comes_first_on_the_path_is_noticed() {
    let work = Work::new(IDEAL, "./wrap", "");
    work.write_script("wrap", "app");
    for (folder, line) in [("first", "true"), ("copy", "true"), ("slower", "sleep 1")] {
        work.write_script(&format!("{folder}/app"), line);
    }
    let run_with = |folder: &str, code| {
        let path = format!("{}:/usr/bin:/bin", work.sandbox.path(folder).display());
        let output = work.sandbox.command(&work.run).env("PATH", path).output().unwrap();
        text(&expect_code(output, code).stderr)
    };
    run_with("first", 0);
    assert!(run_with("copy", 0).contains("nothing to do"));
    assert!(run_with("slower", 2).contains("$PATH now leads to another `app`"));
}
