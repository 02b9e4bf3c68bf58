---
- name: Make the folder for the patches
  ansible.builtin.file:
    path: "{{ kernel_applied }}"
    state: directory
    mode: "0755"

- name: Copy the patches
  ansible.builtin.copy:
    src: "{{ [kernel_here, item | expanduser] | path_join }}"
    dest: "{{ kernel_applied }}/{{ '%04d' | format(kernel_patch_number) }}.next"
    mode: "0644"
  loop: "{{ kernel_patch_list }}"
  loop_control:
    index_var: kernel_patch_number
  register: kernel_copies

# The dry run keeps a patch that fits only in part out of the source.
- name: Patch the source
  ansible.builtin.shell:
    cmd: |
      set -e
      next={{ item.dest | quote }}
      patch -p1 --force --fuzz=0 --dry-run --input="$next"
      patch -p1 --force --fuzz=0 --no-backup-if-mismatch --silent --input="$next"
      mv "$next" "${next%.next}.patch"
    chdir: "{{ kernel_source }}"
  loop: "{{ kernel_copies.results }}"
  loop_control:
    label: "{{ item.item }}"
  changed_when: true

- name: Note what was applied
  ansible.builtin.set_fact:
    kernel_patch_sums: "{{ kernel_copies.results | map(attribute='checksum') | list }}"
