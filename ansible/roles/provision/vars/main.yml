---
provision_here: "{{ lookup('ansible.builtin.env', 'PWD') }}"
provision_copied_binary: /usr/local/bin/testbed
provision_copied_kernel: /usr/local/lib/testbed
provision_copied_deb: /var/cache/testbed.deb

provision_built: "{{ provision_here }}/target/packages"
provision_built_debs: >-
  {{ [] if provision_deb or provision_binary or provision_built is not directory
     else query('ansible.builtin.fileglob', provision_built ~ '/testbed_*.deb') }}
provision_chosen_deb: "{{ provision_deb or provision_built_debs | first | default('') }}"
provision_chosen_binary: "{{ provision_binary or 'testbed' }}"

# The libraries of the binary, and the tools of run.yml.
provision_base_packages: [ca-certificates, gzip, libelf1, tar, util-linux, zlib1g]
provision_toolchain_packages: [bc, bison, flex, gcc, libc6-dev, make, patch]
provision_wanted: >-
  {{ provision_base_packages
     + (['qemu-system-x86'] if provision_vm | bool else [])
     + (provision_toolchain_packages if provision_toolchain | bool else [])
     + (provision_packages.split(',') if provision_packages is string else provision_packages)
       | select | list }}
