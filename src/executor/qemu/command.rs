//! The emulated machine: QEMU's arguments and the kernel's.

use std::fs::File;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use crate::error::{Context, Error, Result};
use crate::executor::guest::protocol::INIT;
use crate::sys::vm::{end_with_this_thread, schedule_as_batch};
use crate::target::Target;

const PROGRAM: &str = "qemu-system-x86_64";
const KVM_PROBE_TIMEOUT: Duration = Duration::from_secs(3);
/// With `-nodefaults` there is no network device, disk or monitor.
const BARE_MACHINE: &str = "-nodefaults -no-user-config -display none -no-reboot -machine pc";
const KVM: &str = "-accel kvm -cpu host";
/// The arguments for the virtual clock, which counts instructions. One instruction takes a
/// nanosecond, and idle time is skipped. The CPU is x86-64-v2 with RDRAND, which follows `-seed`.
/// It does not claim fast string moves, since each byte would count as an instruction.
///
/// `rr=record` makes a recording that is thrown away, and is wanted only for the lock that QEMU
/// then takes. Without that lock QEMU's main thread may skip idle time before the CPU's last
/// instructions are counted, and on a busy host runs then differ.
const COUNTED: &str = "-accel tcg -icount shift=0,sleep=off,rr=record,rrfile=/dev/null \
                       -rtc clock=vm,base=2026-01-01 \
                       -cpu qemu64,+rdrand,+ssse3,+sse4.1,+sse4.2,+popcnt";
/// The serial port for the guest's messages to the host. With `ioeventfd=off`, a write to it is
/// handled before the guest's next instruction.
const PORT: &str = "-device virtio-serial-pci,ioeventfd=off,max_ports=2,vectors=0 \
                    -device virtserialport,chardev=port,nr=1";

/// Any serious fault ends the guest at once, with its cause on the console.
const FAIL_FAST: &str = "console=ttyS0 quiet panic=-1 oops=panic reboot=t \
                         sysctl.vm.panic_on_oom=2";
/// Turns off defences that cost instructions, or that make addresses differ between boots.
const UNHARDENED: &str = "nokaslr norandmaps mitigations=off init_on_alloc=0 init_on_free=0 \
                          hardened_usercopy=off randomize_kstack_offset=off audit=0 nowatchdog \
                          rodata=off cryptomgr.notests lsm=capability";
/// The virtual clock's rate is known, so nothing is calibrated. Timers use the HPET, because
/// calibrating the local APIC's takes longer than all the rest of the boot.
const COUNTED_TIME: &str = "tsc=reliable tsc_early_khz=1000000 no_timer_check nolapic pci=noacpi \
                            noreplace-smp";
/// The parts of the kernel that are slow to start, and of no use to a run.
const SKIPPED_INITCALLS: &str = "trace_eval_init,tracer_init_tracefs,jent_mod_init,\
                                 init_blk_tracer,init_acpi_pm_clocksource,slab_sysfs_init,\
                                 ftrace_check_for_weak_functions,init_encrypted,init_kprobe_trace";
/// The kernel passes settings that it does not know to init, as its environment.
const ENVIRONMENT: &str = "PATH=/testbed/bin:/usr/bin HOME=/root";

/// All that sets one boot apart from another.
pub struct QemuOptions<'a> {
    pub target: Target,
    /// The seed of the randomness in the guest's kernel.
    pub seed: u64,
    /// More words for the kernel's command line.
    pub arguments: &'a str,
    pub memory_mib: u64,
    pub image: &'a Path,
    pub initramfs: &'a Path,
    pub console: &'a Path,
    pub port: &'a Path,
}

fn bare_machine() -> Command {
    let mut command = Command::new(PROGRAM);
    command.args(BARE_MACHINE.split_whitespace()).stdin(Stdio::null()).stdout(Stdio::null());
    end_with_this_thread(&mut command);
    command
}

pub fn command(options: &QemuOptions) -> Command {
    let mut command = bare_machine();
    let mut kernel_line = format!(
        "{FAIL_FAST} {UNHARDENED} initcall_blacklist={SKIPPED_INITCALLS} rdinit={INIT} {ENVIRONMENT}"
    );
    if !options.arguments.is_empty() {
        kernel_line = format!("{kernel_line} {}", options.arguments);
    }
    if options.target.counts_instructions() {
        command.args(COUNTED.split_whitespace()).args(["-seed", &options.seed.to_string()]);
        kernel_line = format!("{kernel_line} {COUNTED_TIME}");
        schedule_as_batch(&mut command);
    } else {
        command.args(KVM.split_whitespace()).args(["-smp", "2"]);
    }
    let file = |id, path: &Path| format!("file,id={id},append=on,path={}", path.display());
    command.args(["-m", &options.memory_mib.to_string(), "-append", &kernel_line]);
    command.arg("-kernel").arg(options.image).arg("-initrd").arg(options.initramfs);
    command.args(["-chardev", &file("console", options.console), "-serial", "chardev:console"]);
    command.args(["-chardev", &file("port", options.port)]).args(PORT.split_whitespace());
    command
}

pub fn version() -> Result<String> {
    if !cfg!(target_arch = "x86_64") {
        return Err(Error::machine(
            "the VM runs testbed's own binary, and so needs an x86-64 host",
        ));
    }
    let output = Command::new(PROGRAM).arg("--version").output();
    let output = output.or_machine(format!("cannot run {PROGRAM}")).map_err(|error| {
        error.help("install QEMU: on Debian and Ubuntu, `sudo apt-get install qemu-system-x86`")
    })?;
    let text = String::from_utf8_lossy(&output.stdout);
    Ok(text.lines().next().unwrap_or_default().trim_start_matches("QEMU emulator ").to_owned())
}

/// Runs the firmware under KVM until it finds nothing to boot. Opening the device proves little:
/// inside another VM it may open and then hang.
pub fn probe_kvm() -> Result<()> {
    let unusable = |cause: &str| {
        Error::machine(format!("KVM does not work here: {cause}"))
            .help("only `--vm --clock real` needs it; `--clock virtual` and `--clock ideal` do not")
    };
    let device = File::options().read(true).write(true).open("/dev/kvm");
    device.map_err(|error| unusable(&format!("cannot open /dev/kvm: {error}")))?;
    let mut command = bare_machine();
    command.args(KVM.split_whitespace()).args(["-m", "32", "-boot", "reboot-timeout=0"]);
    let mut qemu =
        command.stderr(Stdio::null()).spawn().map_err(|_| unusable("there is no QEMU"))?;
    let started = Instant::now();
    while started.elapsed() < KVM_PROBE_TIMEOUT {
        match qemu.try_wait().or_failed("cannot wait for QEMU")? {
            Some(status) if status.success() => return Ok(()),
            Some(status) => return Err(unusable(&format!("a trial guest ended with {status}"))),
            None => std::thread::sleep(Duration::from_millis(10)),
        }
    }
    let _ = qemu.kill().and_then(|()| qemu.wait());
    Err(unusable(&format!("a trial guest hung for {KVM_PROBE_TIMEOUT:?}")))
}
