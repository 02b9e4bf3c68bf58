---
suite_here: "{{ lookup('ansible.builtin.env', 'PWD') | realpath }}"
suite_out_dir: "{{ [suite_here, suite_out | expanduser] | path_join }}"
suite_state_file: "{{ suite_out_dir }}/fleet.json"

suite_file_list: "{{ (suite_files.split(',') if suite_files is string else suite_files) | select | list }}"
suite_arg_list: "{{ (suite_args.split(',') if suite_args is string else suite_args) | select | list }}"
suite_extra_list: >-
  {{ (suite_extra_files.split(',') if suite_extra_files is string else suite_extra_files) | select | list }}
suite_patch_list: >-
  {{ (suite_patches.split(',') if suite_patches is string else suite_patches) | select | list }}
suite_kernel_list: >-
  {{ (suite_kernels.split(',') if suite_kernels is string else suite_kernels) | select | list }}

# The suite's folder on a host. It holds inputs/, a likeness of this machine's tree with only the
# suite's files in it, and shards/.
suite_dir: "{{ [suite_home, suite_work, suite_state.id] | path_join }}"

# The hosts that can take a shard.
suite_ready_hosts: >-
  {{ ansible_play_hosts | map('extract', hostvars) | selectattr('suite_begun', 'defined')
     | map(attribute='inventory_hostname') | list }}

# The longest wait on one connection, in seconds. Each has its own suite_reconnects.
suite_wait: 300
