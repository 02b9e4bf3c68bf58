//! The kernel playbook, on a source tree that only imitates Linux's configuration.

use std::fs;
use std::process::{Command, Stdio};

use serde_json::json;

use super::{NO_FACT_VARIABLES, ansibles, assert_nothing_is_deprecated};
use crate::support::{Sandbox, expect_code, repository, text};

/// As Linux does, `olddefconfig` drops an option that the version does not offer.
const MAKEFILE: &str = "
kernelversion:
\t@echo $(VERSION)
tinyconfig:
\tmkdir -p $(O)/arch/x86/boot && echo CONFIG_TINY=y >$(O)/.config
olddefconfig:
\tsed -i -e '/=n$$/d' -e '/$(ABSENT)/d' $(O)/.config
bzImage:
\tcp code $(O)/arch/x86/boot/bzImage
";

#[test]
fn each_version_of_linux_gets_a_model_of_preemption_that_it_has() {
    let versions = [("6.12.9", "VOLUNTARY", "LAZY"), ("7.0.0-rc1", "LAZY", "VOLUNTARY")];
    for (ansible, (version, offered, absent)) in ansibles().into_iter().zip(versions) {
        let sandbox = Sandbox::new();
        sandbox.write("linux/Makefile", format!("VERSION={version}\nABSENT={absent}{MAKEFILE}"));
        sandbox.write("linux/code", "stock\n");
        sandbox.write("my.patch", "--- a/code\n+++ b/code\n@@ -1 +1 @@\n-stock\n+patched\n");
        let run = |program: &str, args: &[&str]| {
            let mut command = Command::new(program);
            command.args(args).current_dir(sandbox.root()).stdin(Stdio::null());
            command.env("PWD", sandbox.root()).env("LC_ALL", "C.UTF-8");
            command.env("ANSIBLE_HOME", sandbox.path("home")).env("ANSIBLE_PIPELINING", "true");
            let output = expect_code(command.envs([NO_FACT_VARIABLES]).output().unwrap(), 0);
            assert_nothing_is_deprecated(&text(&output.stderr));
        };
        run("tar", &["--create", "--file=linux.tar", "linux"]);
        let variables = json!({
            "kernel_tarball": "linux.tar",
            "kernel_patches": "my.patch",
            "kernel_work": "work",
            "kernel_install_packages": false,
        });
        run(&ansible, &["--extra-vars", &variables.to_string(), &repository("ansible/kernel.yml")]);
        for image in ["stock", "patched"] {
            let read =
                |ending| fs::read_to_string(sandbox.path(&format!("kernels/{image}.{ending}")));
            assert_eq!(read("bzImage").unwrap().trim(), image);
            assert!(read("config").unwrap().contains(&format!("CONFIG_PREEMPT_{offered}=y")));
        }
    }
}
