---
# Relative paths count from the folder in which ansible-playbook was started.

# A package from `make deb`, on this machine. If it is set, provision_binary is not used.
provision_deb: ""

# A testbed binary on this machine, which goes to /usr/local/bin. A name with no slash is looked
# up in PATH.
provision_binary: testbed

# Whether to install QEMU, for suites that run with --vm.
provision_vm: false

# Whether to install what builds the kernel of the ideal clock.
provision_ideal: false

# More packages, such as the programs of your command flows: a list, or one string with commas.
provision_packages: []
