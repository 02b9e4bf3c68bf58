---
- name: Find the binary on this machine
  ansible.builtin.command:
    argv: [sh, -c, 'realpath "$(command -v "$0")"', "{{ provision_chosen_binary | expanduser }}"]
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
      There is no program {{ provision_chosen_binary }} on this machine. Install testbed here, or set
      provision_binary or provision_deb.
    quiet: true

# A binary for another processor or a newer C library never replaces one that works.
- name: Copy the binary
  ansible.builtin.copy:
    src: "{{ provision_found.stdout }}"
    dest: "{{ provision_copied_binary }}"
    mode: "0755"
    validate: "%s --version"
  register: provision_copy

- name: Remove the kernel of the binary that was replaced # noqa: no-handler
  ansible.builtin.file:
    path: "{{ provision_copied_kernel }}"
    state: absent
  when: provision_copy is changed

- name: Copy the kernel that came with the binary
  ansible.builtin.copy:
    src: "{{ provision_carried }}/"
    dest: "{{ provision_copied_kernel }}/"
    mode: "0755"
    directory_mode: "0755"
  vars:
    provision_carried: "{{ provision_found.stdout | dirname | dirname }}/lib/testbed"
  when: provision_carried is directory
