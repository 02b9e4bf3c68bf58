//! What an install brings: the examples, the completions, the manual and `-v`.

use std::fs;
use std::process::Command;

use crate::support::{Sandbox, expect_code, repository, text};

const DUMBBELL: &str = "topologies/dumbbell.yaml";

#[test]
fn init_writes_every_file_of_the_bundled_folders() {
    let sandbox = Sandbox::new();
    sandbox.ok(&["init", "new/lab"]);
    assert!(!sandbox.path("new/lab/ansible").exists());
    sandbox.ok(&["init", "--ansible", "new/lab"]);
    for folder in ["topologies", "experiments", "examples", "ansible"] {
        let mut diff = Command::new("diff");
        diff.arg("-r").arg(repository(folder)).arg(sandbox.path("new/lab").join(folder));
        expect_code(diff.output().unwrap(), 0);
    }
}

#[test]
fn init_keeps_an_edited_file_unless_forced() {
    let sandbox = Sandbox::new();
    sandbox.write(DUMBBELL, "mine");
    let first = expect_code(sandbox.command(&["init"]).output().unwrap(), 0);
    assert!(text(&first.stderr).contains("kept topologies/dumbbell.yaml"));
    assert!(text(&first.stdout).contains("experiments/quickstart.yaml\n"));
    assert_eq!(fs::read(sandbox.path(DUMBBELL)).unwrap(), b"mine");

    assert_eq!(sandbox.ok(&["init", "--force"]), format!("{DUMBBELL}\n"));
    assert_eq!(fs::read(sandbox.path(DUMBBELL)).unwrap(), fs::read(repository(DUMBBELL)).unwrap());
    assert_eq!(sandbox.ok(&["init"]), "");
}

#[test]
fn init_names_the_place_that_it_cannot_write() {
    let sandbox = Sandbox::new();
    sandbox.write("taken", "");
    assert!(sandbox.fails(2, &["init", "taken"]).contains("cannot write taken/topologies/"));
}

#[test]
fn the_kernels_own_algorithms_are_described_too() {
    let sandbox = Sandbox::new();
    assert!(sandbox.ok(&["algorithms", "BBR"]).starts_with("cc: bbr\n"));
    assert_eq!(sandbox.json(&["algorithms", "dctcp", "--json"])[0]["stacks"][0], "kernel");
    assert!(sandbox.fails(2, &["algorithms", "westwod"]).contains("did you mean `westwood`?"));
}

#[test]
fn a_count_that_makes_no_sense_is_refused_in_plain_words() {
    for (option, cause) in [
        ("--repetitions=0", "must be at least 1"),
        ("--jobs=0", "must be at least 1"),
        ("--jobs=1.5", "write a whole number"),
    ] {
        assert!(Sandbox::new().fails(2, &["run", "e.yaml", option]).contains(cause), "{option}");
    }
}

#[test]
fn bash_completes_commands_and_options() {
    let sandbox = Sandbox::new();
    sandbox.write("testbed.bash", sandbox.ok(&["completions", "bash"]));
    let complete = |words: &[&str]| {
        let script = r#"source testbed.bash; COMP_WORDS=(testbed "$@"); COMP_CWORD=$#
            _testbed testbed "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo "${COMPREPLY[*]}""#;
        let mut bash = Command::new("bash");
        bash.args(["-c", script, "bash"]).args(words).current_dir(sandbox.root());
        text(&expect_code(bash.output().unwrap(), 0).stdout)
    };
    assert_eq!(complete(&["doc"]), "doctor\n");
    assert_eq!(complete(&["init", "--fo"]), "--force\n");
    let help = sandbox.ok(&["--help"]);
    for offered in complete(&[""]).split_whitespace().filter(|word| !word.starts_with('-')) {
        assert!(help.contains(&format!("\n  {offered} ")), "{offered} is not in the help");
    }
}

#[test]
fn the_manual_has_a_page_for_each_command() {
    let sandbox = Sandbox::new();
    sandbox.ok(&["man", "--out", "man1"]);
    let page = |name: &str| fs::read_to_string(sandbox.path("man1").join(name)).unwrap();
    assert_eq!(page("testbed.1"), sandbox.ok(&["man"]));
    assert!(page("testbed.1").contains("EXIT STATUS"));
    assert!(page("testbed-init.1").contains(r"\-\-force"));
}

#[test]
fn verbose_says_what_is_done_and_leaves_the_results_and_a_programs_options_alone() {
    let sandbox = Sandbox::new();
    let compare = ["compare", "cubic", "reno", "--size=50kB", "--repetitions=1", "--out=out"];
    let quiet = sandbox.ok(&compare);
    let mut command = sandbox.command(&[&compare[..], &["--fresh", "-v"]].concat());
    let output = expect_code(command.output().unwrap(), 0);
    assert_eq!(text(&output.stdout), quiet);
    let said = text(&output.stderr);
    for fact in
        [env!("CARGO_PKG_VERSION"), "with the hash", "mem=320M", "_reno_r1 begins", "has ended"]
    {
        assert!(said.contains(fact), "no `{fact}` in:\n{said}");
    }
    assert_eq!(sandbox.ok(&["vm", "--clock=ideal", "echo", "-v"]), "-v\n");
    sandbox.ok(&["up", &repository(DUMBBELL)]);
    assert_eq!(sandbox.ok(&["exec", "h1", "echo", "-v"]), "-v\n");
}
