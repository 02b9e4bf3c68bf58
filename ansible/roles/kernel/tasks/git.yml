---
- name: Name the folder for this repository
  ansible.builtin.set_fact:
    kernel_tree: "{{ kernel_work_dir }}/git-{{ (kernel_git | hash('sha256'))[:12] }}"

- name: Take out the patches of an interrupted build
  ansible.builtin.import_tasks: revert.yml

- name: Check out the source
  ansible.builtin.git:
    repo: "{{ kernel_git if ':' in kernel_git else [kernel_here, kernel_git] | path_join }}"
    version: "{{ kernel_git_ref }}"
    dest: "{{ kernel_source }}"
    depth: 1
  register: kernel_checkout

- name: Note the commit
  ansible.builtin.set_fact:
    kernel_revision: "{{ kernel_checkout.after }}"
