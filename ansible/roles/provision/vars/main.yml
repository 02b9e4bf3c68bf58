---
provision_here: "{{ lookup('ansible.builtin.env', 'PWD') }}"
provision_copied_binary: /usr/local/bin/testbed
provision_copied_deb: /var/cache/testbed.deb

# The libraries of the binary, and the tools of run.yml.
provision_base_packages: [ca-certificates, gzip, libelf1, tar, util-linux, zlib1g]
provision_ideal_packages: [bc, bison, flex, gcc, libc6-dev, make, patch]
provision_wanted: >-
  {{ provision_base_packages
     + (['qemu-system-x86'] if provision_vm | bool else [])
     + (provision_ideal_packages if provision_ideal | bool else [])
     + (provision_packages.split(',') if provision_packages is string else provision_packages)
       | select | list }}
