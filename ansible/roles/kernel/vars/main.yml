---
kernel_tools:
  [bc, bison, flex, gcc, git, libc6-dev, libelf-dev, make, pahole, patch, perl, python3, xz-utils,
   zlib1g-dev]

kernel_here: "{{ lookup('ansible.builtin.env', 'PWD') }}"
kernel_out_dir: "{{ [kernel_here, kernel_out | expanduser] | path_join }}"
kernel_work_dir: "{{ [kernel_here, kernel_work] | path_join }}"
kernel_patch_list: >-
  {{ (kernel_patches.split(',') if kernel_patches is string else kernel_patches) | select | list }}
kernel_option_list: >-
  {{ (kernel_options.split(',') if kernel_options is string else kernel_options) | select | list }}

# Each source has a folder of its own, so that going back to one does not build it all again.
kernel_source: "{{ kernel_tree }}/source"
kernel_objects: "{{ kernel_tree }}/objects"
# The patches that are in the source just now.
kernel_applied: "{{ kernel_tree }}/applied"

# Before Linux 6.10, CUBIC's functions can be called from eBPF only with dynamic ftrace.
kernel_options_before_6_10: [CONFIG_FTRACE=y, CONFIG_FUNCTION_TRACER=y, CONFIG_DYNAMIC_FTRACE=y]

# Debian's model of preemption. Linux 7.0 took it from x86, and has the lazy one in its place.
kernel_preemption: "{{ 'VOLUNTARY' if kernel_version.stdout is version('7.0', '<') else 'LAZY' }}"

kernel_requested_lines: >-
  {{ lookup('ansible.builtin.file', 'testbed.config').splitlines() | select('match', 'CONFIG_') | list
     + (kernel_options_before_6_10 if kernel_version.stdout is version('6.10', '<') else [])
     + ['CONFIG_PREEMPT_' ~ kernel_preemption ~ '=y']
     + kernel_option_list }}
# The last line for an option wins.
kernel_requested: >-
  {{ dict(kernel_requested_lines | map('split', '=', 1)).items() | map('join', '=') | list }}

kernel_make: [make, --silent, "--directory={{ kernel_source }}", "O={{ kernel_objects }}"]

# What the kernel would otherwise record about when and where it was built. With these fixed, the
# two images differ in the patches alone.
kernel_build_environment:
  KBUILD_BUILD_TIMESTAMP: "1970-01-01"
  KBUILD_BUILD_USER: testbed
  KBUILD_BUILD_HOST: testbed
  KBUILD_BUILD_VERSION: "1"
  LOCALVERSION: ""
