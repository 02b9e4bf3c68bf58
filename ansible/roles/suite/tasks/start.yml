---
- name: Read and pack the suite on this machine # noqa: run-once[task]
  delegate_to: localhost
  run_once: true
  become: false
  block:
    - name: Pack the inputs
      ansible.builtin.import_tasks: pack.yml

- name: See which hosts answer
  become: "{{ suite_become }}"
  ansible.builtin.shell:
    cmd: |
      set -e
      echo "$HOME"
      testbed --version
      cd
      for shard in {{ [suite_work, suite_id, 'shards'] | path_join | quote }}/*/; do
        if [ -d "$shard" ]; then
          echo "$(basename "$shard") $(find "$shard" -name summary.json | wc -l)"
        fi
      done
  vars:
    ansible_ssh_retries: 1
  register: suite_contact
  changed_when: false
  failed_when: false
  ignore_unreachable: true

- name: Check that the host has this machine's testbed
  ansible.builtin.assert:
    that: suite_contact.stdout_lines[1] | default('') == suite_version.stdout
    fail_msg: >-
      This machine has {{ suite_version.stdout }}, and the host answered
      "{{ suite_contact.stdout_lines[1] | default(suite_contact.stderr or suite_contact.module_stderr | default('')) }}".
      Run provision.yml.
    quiet: true
  when: suite_contact is reachable

- name: Note how many runs of each shard the host has
  ansible.builtin.set_fact:
    suite_home: "{{ suite_contact.stdout_lines[0] }}"
    suite_begun: "{{ dict(suite_contact.stdout_lines[2:] | map('split')) }}"
  when: suite_contact is reachable

- name: Deal out the shards on this machine # noqa: run-once[task]
  delegate_to: localhost
  run_once: true
  become: false
  block:
    - name: Deal
      ansible.builtin.import_tasks: deal.yml

- name: Start this host's shards
  when: inventory_hostname in suite_deal
  become: "{{ suite_become }}"
  ignore_unreachable: true
  block:
    - name: Copy the inputs
      ansible.builtin.copy:
        src: "{{ suite_out_dir }}/inputs.tar"
        dest: "{{ suite_dir }}/"
        mode: "0600"
      register: suite_copied

    - name: Start the shards in the background # noqa: command-instead-of-shell
      ansible.builtin.shell:
        cmd: "{{ lookup('ansible.builtin.template', 'start.sh.j2') }}"
        chdir: "{{ suite_dir }}"
      when: suite_copied is reachable
      register: suite_started
      changed_when: true
