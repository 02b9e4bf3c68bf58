---
# Relative paths count from the folder in which ansible-playbook was started.

# A Debian package from `make packages`, on this machine. It carries the ideal clock's kernel. If
# neither this nor provision_binary is set, it is the one in target/packages, if there is one.
provision_deb: ""

# A testbed binary on this machine, which goes to /usr/local/bin if there is no package. A name with
# no slash is looked up in PATH, and the default is `testbed`. If it came from the wheel or the
# package, the kernel in lib/testbed beside its bin goes with it.
provision_binary: ""

# Whether to install QEMU, for suites that run with --vm.
provision_vm: false

# Whether to install what builds a kernel for the ideal clock. Your own C files, patches and other
# kernels need that, and so does a binary that came without a kernel.
provision_toolchain: "{{ provision_ideal }}"

# Another name for provision_toolchain.
provision_ideal: false

# More packages, such as the programs of your command flows: a list, or one string with commas.
provision_packages: []
