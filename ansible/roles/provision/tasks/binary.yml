---
- name: Find the binary on this machine
  ansible.builtin.command:
    argv: [sh, -c, 'realpath "$(command -v "$0")"', "{{ provision_binary | expanduser }}"]
    chdir: "{{ provision_here }}"
  delegate_to: localhost
  become: false
  register: provision_found
  changed_when: false
  failed_when: false
  check_mode: false

- name: Check that there is a binary
  ansible.builtin.assert:
    that: provision_found.stdout is file
    fail_msg: >-
      There is no program {{ provision_binary }} on this machine. Install testbed here, or set
      provision_binary or provision_deb.
    quiet: true

# A binary for another processor or a newer C library never replaces one that works.
- name: Copy the binary
  ansible.builtin.copy:
    src: "{{ provision_found.stdout }}"
    dest: "{{ provision_copied_binary }}"
    mode: "0755"
    validate: "%s --version"
