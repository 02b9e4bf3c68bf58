---
- name: Check that the builder is an x86-64 machine
  ansible.builtin.assert:
    that: ansible_facts.architecture == 'x86_64'
    fail_msg: The kernel is built for x86-64. Set kernel_builder to such a host of the inventory.
    quiet: true

- name: Check that the patches exist
  ansible.builtin.assert:
    that: ([kernel_here, item | expanduser] | path_join) is file
    fail_msg: There is no file {{ item }}. The paths in kernel_patches count from {{ kernel_here }}.
    quiet: true
  loop: "{{ kernel_patch_list }}"

- name: Check the form of the options
  ansible.builtin.assert:
    that: item is match('CONFIG_\\w+=.+')
    fail_msg: Write an entry of kernel_options as CONFIG_NAME=y or CONFIG_NAME=n, not as {{ item }}.
    quiet: true
  loop: "{{ kernel_option_list }}"

- name: Check that a download can be verified
  ansible.builtin.assert:
    that: kernel_tarball_sha256 is match('[0-9a-fA-F]{64}$')
    fail_msg: Set kernel_tarball_sha256 to the SHA-256 of {{ kernel_tarball }}.
    quiet: true
  when: "'://' in kernel_tarball"
