---
# Relative paths count from the folder in which ansible-playbook was started. Each list may also be
# one string with commas.

# The experiment files. What they refer to by a relative path is copied with them.
suite_files: []

# More files or folders to copy, such as the scripts of command flows.
suite_extra_files: []

# The folder on this machine for the results and the report.
suite_out: results/fleet

# More arguments for `testbed run`, such as --repetitions=20,--jobs=4.
suite_args: []

# Kernels for --kernel. One that is a file on this machine is copied.
suite_kernels: []

# Patches for --patch, which are copied.
suite_patches: []

# Whether to run with --clock ideal.
suite_ideal: "{{ suite_patches | length > 0 }}"

# Whether to run in a guest: with --vm, or on the ideal clock.
suite_vm: "{{ suite_kernels | length > 0 or suite_ideal | bool }}"

# Whether to run as root, which eBPF needs outside a VM.
suite_become: "{{ not suite_vm | bool }}"

# The testbed on this machine, which reads the suite and makes the report.
suite_testbed: testbed

# Where a host keeps suites until they are whole, in the home folder of the user who runs them.
suite_work: .cache/testbed/suites

# A connection counts as dropped after three silences of this many seconds.
suite_keepalive: 15

# How often a dropped connection is made again before the host counts as lost. The pauses between
# the attempts are 0, 1, 3, 7 and 15 seconds, and then 30.
suite_reconnects: 12

# The settings for SSH that follow from these two. The connections have a folder of their own, as
# one that another playbook left open would not notice a silence.
ansible_ssh_extra_args: -o ServerAliveInterval={{ suite_keepalive }} -o ServerAliveCountMax=3
ansible_ssh_retries: "{{ suite_reconnects }}"
ansible_control_path_dir: ~/.ansible/cp-testbed
