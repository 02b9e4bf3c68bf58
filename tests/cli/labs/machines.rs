//! Machines that are not like ours, imitated in a guest.

use crate::support::{Sandbox, vm};

/// Such a kernel has a `tunl0` in every namespace, at the index after the loopback's.
#[test]
fn a_lab_comes_up_on_a_kernel_that_has_loaded_ipip() {
    let sandbox = Sandbox::new();
    sandbox.write(
        "lab.yaml",
        "{hosts: [a, b], switches: [s], routers: [r], links: [{between: [a, s]}, \
         {between: [s, r], rate: 10mbit}, {between: [r, b], delay: 1ms}]}",
    );
    let script = "
        modprobe ipip
        testbed doctor
        for engine in kernel userspace; do
            testbed up lab.yaml --engine $engine
            testbed exec a -- cat /sys/class/net/tunl0/ifindex
            testbed verify
            testbed down
        done";
    let output = vm::shell(&sandbox, vm::IDEAL, script);
    assert_eq!(output.lines().filter(|line| *line == "2").count(), 2, "{output}");
    assert!(output.contains("ok  links") && output.contains("ok  kernel engine"), "{output}");
}

#[test]
fn doctor_names_a_container_without_privileges_and_a_kernel_without_links() {
    if vm::lacks_debians_kernels() {
        return;
    }
    let script = "
        setpriv --bounding-set=-all testbed doctor 2>/dev/null || echo exit $?
        echo ---
        rmmod veth
        echo 1 > /proc/sys/kernel/modules_disabled
        testbed doctor 2>/dev/null || echo exit $?";
    let output = vm::shell(&Sandbox::new(), vm::NEW_KERNEL, script);
    let (container, no_veth) = output.split_once("\n---\n").unwrap();
    assert!(container.contains("no  labs") && container.ends_with("exit 3"), "{container}");
    assert!(
        container.contains("--privileged") && !container.contains("run as root"),
        "{container}"
    );
    assert!(no_veth.contains("no  links") && no_veth.ends_with("exit 3\n"), "{no_veth}");
}
