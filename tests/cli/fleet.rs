//! The playbooks, over real SSH to two hosts. `fleet/world.sh` makes the machines.

mod kernel;

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::support::vm::{IDEAL, NEW_KERNEL, cache};
use crate::support::{BINARY, Sandbox, expect_code, repository, skip, text};

const REPETITIONS: u64 = 4;
const TOPOLOGY: &str = "
name: pair
hosts: [a, b]
links:
  - {between: [a, b], rate: 2mbit, delay: 20ms}
";
const EXPERIMENT: &str = "
name: spread
topology: ../networks/pair.yaml
duration: 1s
flows:
  - {name: main, from: a, to: b}
variants:
  cubic: {cc: cubic}
  reno: {cc: reno}
";

/// Facts are then only under `ansible_facts`, as they will be from ansible-core 2.24 on.
const NO_FACT_VARIABLES: (&str, &str) = ("ANSIBLE_INJECT_FACT_VARS", "false");

#[track_caller]
fn assert_nothing_is_deprecated(log: &str) {
    assert!(!log.contains("DEPRECATION WARNING"), "{log}");
}

/// The system's `ansible-playbook`, and that of ansible-core 2.19 or 2.20, which `make test` installs.
/// The latter reads templates and conditions more strictly.
fn ansibles() -> [String; 2] {
    let system = "ansible-playbook".to_owned();
    let strict =
        Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("ansible/bin/ansible-playbook");
    if !strict.exists() {
        skip("the playbooks were not tried on ansible-core 2.19, which `make test` installs");
        return [system.clone(), system];
    }
    [system, strict.display().to_string()]
}

/// The controller's namespaces. They and the hosts in them end when `holder` loses its input.
struct World {
    holder: Child,
    sandbox: Sandbox,
}

/// A playbook that is running.
struct Play {
    child: Child,
    log: PathBuf,
}

impl World {
    fn new() -> Self {
        let sandbox = Sandbox::new();
        sandbox.write("fleet-world", "");
        sandbox.write("networks/pair.yaml", TOPOLOGY);
        sandbox.write("my suites/spread.yaml", EXPERIMENT);
        let mut holder = Command::new("unshare")
            .args(["--net", "--pid", "--mount-proc", "--fork", "--kill-child"])
            .args(["bash", "-c", "echo ready; read -r"])
            .current_dir(sandbox.root())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let ready = BufReader::new(holder.stdout.take().unwrap()).lines().next();
        assert_eq!(ready.unwrap().unwrap(), "ready");
        let world = Self { holder, sandbox };
        world.step(&["create"]);
        world
    }

    fn command(&self, program: &str) -> Command {
        let holder = self.holder.id();
        let mut command = Command::new("nsenter");
        command
            .arg(format!("--pid=/proc/{holder}/ns/pid_for_children"))
            .args(["--target", &holder.to_string(), "--net", "--mount", "--wd", program])
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap())
            .env("HOME", self.sandbox.root())
            .env("PWD", self.sandbox.root())
            .env("LC_ALL", "C.UTF-8")
            .env("ANSIBLE_HOME", self.sandbox.path("ansible-home"))
            .env("ANSIBLE_REMOTE_TMP", "/tmp")
            .envs([NO_FACT_VARIABLES])
            .env("DPKG_DEB_COMPRESSOR_TYPE", "none")
            .stdin(Stdio::null());
        command
    }

    #[track_caller]
    fn step(&self, args: &[&str]) {
        let script = repository("tests/cli/fleet/world.sh");
        expect_code(self.command("bash").arg(script).args(args).output().unwrap(), 0);
    }

    fn play(&self, ansible: &str, playbook: &str, variables: Value) -> Play {
        let log = self.sandbox.path("playbook.log");
        let file = File::create(&log).unwrap();
        let child = self
            .command(ansible)
            .args(["--inventory", "inventory", "--extra-vars", &variables.to_string()])
            .arg(repository(&format!("ansible/{playbook}")))
            .stdout(file.try_clone().unwrap())
            .stderr(file)
            .spawn()
            .unwrap();
        Play { child, log }
    }

    fn run_suite(&self, ansible: &str, out: &str, repetitions: u64) -> Play {
        let variables = serde_json::json!({
            "suite_testbed": BINARY,
            "suite_files": "my suites/spread.yaml",
            "suite_args": format!("--jobs=1,--repetitions={repetitions}"),
            "suite_out": out,
            "suite_reconnects": 2,
            "suite_keepalive": 2,
        });
        self.play(ansible, "run.yml", variables)
    }

    /// A path on a host's disk, which the test can read even when the host is off.
    fn on_disk(&self, host: &str, path: &str) -> PathBuf {
        format!("/proc/{}/cwd/disks/{host}/{path}", self.holder.id()).into()
    }

    /// The summaries of the runs that are stored on a host, by the runs' names.
    fn stored_runs(&self, host: &str) -> BTreeMap<String, Value> {
        let suites = entries(&self.on_disk(host, "home/.cache/testbed/suites"));
        runs_of(suites.iter().flat_map(|suite| entries(&suite.join("shards"))).collect())
    }

    /// Checks that `out` has each run once and no comparison split, and gives each block's host.
    fn hosts_of_blocks(&self, out: &str) -> Vec<String> {
        let folders = [1, 2].map(|shard| format!("{out}/shards/{shard}/results"));
        let stored = folders.iter().flat_map(|f| entries(&self.sandbox.path(f).join("runs")));
        assert_eq!(stored.count() as u64, 2 * REPETITIONS);
        let runs = runs_of(entries(&self.sandbox.path(out).join("shards")));
        let report = fs::read_to_string(self.sandbox.path(out).join("report.md")).unwrap();
        let host_of = |repetition: u64, variant: &str| {
            let is_it = |run: &&Value| run["repetition"] == repetition && run["variant"] == variant;
            let run = runs.values().find(is_it).unwrap();
            assert!(run["flows"][0]["bytes"].as_u64().unwrap() > 0);
            run["environment"]["host"].as_str().unwrap().to_owned()
        };
        let mut hosts: Vec<String> = (1..=REPETITIONS).map(|n| host_of(n, "cubic")).collect();
        assert_eq!(hosts, (1..=REPETITIONS).map(|n| host_of(n, "reno")).collect::<Vec<_>>());
        assert!(hosts.iter().all(|host| report.contains(host)), "{report}");
        hosts.sort();
        hosts
    }
}

impl Drop for World {
    fn drop(&mut self) {
        drop(self.holder.stdin.take());
        let _ = self.holder.wait();
    }
}

impl Play {
    fn output(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    #[track_caller]
    fn until(&mut self, mut happened: impl FnMut(&mut Self) -> bool) {
        let deadline = Instant::now() + Duration::from_secs(600);
        loop {
            let ended = self.child.try_wait().unwrap().is_some();
            if happened(self) {
                return;
            }
            assert!(!ended && Instant::now() < deadline, "waited in vain:\n{}", self.output());
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    #[track_caller]
    fn ends_with(mut self, code: i32) -> String {
        self.until(|play| play.child.try_wait().unwrap().is_some());
        assert_eq!(self.child.wait().unwrap().code(), Some(code), "{}", self.output());
        assert_nothing_is_deprecated(&self.output());
        self.output()
    }
}

fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
}

fn runs_of(shards: Vec<PathBuf>) -> BTreeMap<String, Value> {
    let runs = shards.iter().flat_map(|shard| entries(&shard.join("results/runs")));
    runs.map(|run| {
        let summary = fs::read(run.join("summary.json")).unwrap();
        (run.file_name().unwrap().display().to_string(), serde_json::from_slice(&summary).unwrap())
    })
    .collect()
}

fn provision(world: &World, [first, second]: [&str; 2]) {
    let mut package = world.command(&repository("scripts/package-deb.sh"));
    // The world has no network, so the kernel to package is built outside it.
    world.sandbox.ok(&["vm", IDEAL, "--kernel", NEW_KERNEL, "true"]);
    package.args([BINARY, "target/packages"]).env("TESTBED_CACHE_DIR", cache());
    let deb = text(&expect_code(package.output().unwrap(), 0).stdout);
    // One host gets the package without being told, and the other a binary as the wheel installs it.
    world.sandbox.write("prefix/lib/testbed/README", "");
    fs::create_dir(world.sandbox.path("prefix/bin")).unwrap();
    fs::copy(BINARY, world.sandbox.path("prefix/bin/testbed")).unwrap();
    world.sandbox.write("host_vars/host2.yml", "provision_binary: prefix/bin/testbed");
    let variables = serde_json::json!({"provision_packages": "fleet-probe"});
    world.play(first, "provision.yml", variables.clone()).ends_with(0);
    for (host, path) in [
        ("1", "usr/bin/testbed"),
        ("1", "usr/share/man/man1/testbed.1.gz"),
        ("1", "usr/share/testbed/schemas/experiment.json"),
        ("1", "usr/share/fleet-probe/installed"),
        ("2", "usr/local/bin/testbed"),
        ("2", "usr/local/lib/testbed/README"),
        ("2", "usr/share/fleet-probe/installed"),
    ] {
        assert!(world.on_disk(host, "upper").join(path).is_file(), "host{host} lacks {path}");
    }
    world.sandbox.write("host_vars/host1.yml", format!("provision_deb: {deb}"));
    let again = world.play(second, "provision.yml", variables).ends_with(0);
    assert_eq!(again.matches(" changed=0 ").count(), 2, "{again}");
}

#[test]
fn a_fleet_finishes_a_suite_after_losing_a_host() {
    if !crate::support::process::is_root() {
        return;
    }
    for program in ["ansible-playbook", "ssh", "/usr/sbin/sshd", "dpkg-shlibdeps", "ip", "pgrep"] {
        let found = Command::new("which").arg(program).output().unwrap().status.success();
        assert!(
            found,
            "the SSH test needs `{program}`; docs/internals/testing.md lists the packages"
        );
    }
    let world = World::new();
    world.step(&["boot", "1"]);
    world.step(&["boot", "2"]);
    // The two take turns, so that each goes through both playbooks at the cost of one.
    let [system, strict] = &ansibles();
    provision(&world, [strict, system]);

    // In the middle of the suite, one host loses its power and the other its connection.
    let mut first = world.run_suite(strict, "returns", REPETITIONS);
    first.until(|_| !world.stored_runs("2").is_empty());
    world.step(&["cut", "2"]);
    first.until(|_| !world.stored_runs("1").is_empty());
    world.step(&["drop", "1"]);
    let log = first.ends_with(2);
    assert!(log.contains("Shard 2 is unfinished") && !log.contains("Shard 1"), "{log}");
    let before_the_cut = world.stored_runs("2");
    assert!((before_the_cut.len() as u64) < REPETITIONS, "the cut came after the last run");
    let mut copy = Command::new("cp");
    copy.args(["-r", "returns", "stays-away"]).current_dir(world.sandbox.root());
    expect_code(copy.output().unwrap(), 0);

    let log = world.run_suite(system, "returns", REPETITIONS + 1).ends_with(2);
    assert!(log.contains("holds results from other files, other arguments"), "{log}");

    world.run_suite(system, "stays-away", REPETITIONS).ends_with(0);
    assert_eq!(world.hosts_of_blocks("stays-away"), ["host1"; 4]);

    world.step(&["boot", "2"]);
    world.run_suite(strict, "returns", REPETITIONS).ends_with(0);
    assert_eq!(world.hosts_of_blocks("returns"), ["host1", "host1", "host2", "host2"]);
    let fetched = runs_of(entries(&world.sandbox.path("returns/shards")));
    for (name, run) in before_the_cut {
        assert_eq!(fetched[&name], run, "{name} was run again");
    }
    assert!(world.stored_runs("1").is_empty() && world.stored_runs("2").is_empty());
}
