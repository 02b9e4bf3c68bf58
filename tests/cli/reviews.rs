//! A report in Markdown, from which somebody else repeats the experiment.

use crate::support::Sandbox;
use crate::support::results::number;
use crate::support::vm::{self, IDEAL, experiment, valid_runs};

/// The Markdown of an experiment whose command has these keys.
fn review(author: &Sandbox, files: &str, run: &str) -> String {
    let rest = format!("{files}\nflows: [{{name: page, kind: command, from: a, run: {run}}}]");
    valid_runs(author, &experiment("delay: 1ms", &rest));
    author.ok(&["report", "out", "--format=markdown"])
}

#[test]
fn it_carries_a_script_shows_it_and_runs_nothing_unasked() {
    let author = Sandbox::new();
    author.write("page.sh", "sleep 1.234");
    let reader = Sandbox::new();
    reader.write(
        "review.md",
        format!("Looks good!\n\n{}\nIt needs a rebase:\n", review(&author, "", "sh page.sh")),
    );

    let error = reader.fails(2, &["run", "review.md"]);
    assert!(error.contains("| sleep 1.234") && error.contains("--yes"), "{error}");
    assert!(!reader.path("results").exists());

    reader.ok(&["run", "review.md", "--yes", "--repetitions=2", "--out=mine"]);
    let times =
        Vec::from_iter(vm::flows(&reader, "mine").iter().map(|flow| number(flow, "fct_ms")));
    assert_eq!((times.len(), times[0]), (2, number(&vm::flows(&author, "out")[0], "fct_ms")));
    assert!(
        reader.fails(0, &["run", "review.md", "--yes", "--out=mine"]).contains("nothing to do")
    );
}

#[test]
fn it_lists_what_is_large_or_secret_and_takes_the_readers_copy() {
    let author = Sandbox::new();
    let files = [
        ("site/big", "x".repeat(20_000)),
        ("key.pem", "-----BEGIN PRIVATE KEY-----\nsecret\n".into()),
    ];
    for (name, text) in &files {
        author.write(name, text);
    }
    let markdown = review(&author, "files: [site, key.pem]", "cat site/big key.pem");
    assert!(markdown.contains("- site/big (") && !markdown.contains("secret"), "{markdown}");

    let reader = Sandbox::new();
    reader.write("review.md", markdown);
    assert!(
        reader
            .fails(2, &["run", "review.md", "--yes"])
            .contains("does not carry: site/big, key.pem")
    );
    reader.write("site/big", &files[0].1);
    reader.write("key.pem", "another");
    let said = reader.fails(0, &["run", "review.md", "--yes"]);
    assert!(
        said.contains("warning: your key.pem is not") && !said.contains("site/big is not"),
        "{said}"
    );
}

#[test]
fn it_cannot_choose_the_readers_folders() {
    let sandbox = Sandbox::new();
    let markdown = review(&sandbox, "", "sleep 0");
    let command = "testbed run experiment.yaml ";
    sandbox.write("review.md", markdown.replace(command, &format!("{command}--fresh --out out ")));
    let error = sandbox.fails(2, &["run", "review.md", "--yes", IDEAL]);
    assert!(error.contains("`--fresh`, which a report cannot give"), "{error}");
}
