---
- name: List the patches in the source
  ansible.builtin.find:
    paths: "{{ kernel_tree }}"
    patterns: "[0-9][0-9][0-9][0-9].patch"
    recurse: true
    depth: 2
  register: kernel_found

- name: Revert the patches
  ansible.builtin.shell:
    cmd: |
      set -e
      patch -p1 --force --reverse --no-backup-if-mismatch --input={{ item | quote }}
      rm {{ item | quote }}
    chdir: "{{ kernel_source }}"
  loop: "{{ kernel_found.files | map(attribute='path') | sort(reverse=true) }}"
  changed_when: true
