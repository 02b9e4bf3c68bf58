---
- name: Check that a host answers
  ansible.builtin.assert:
    that: suite_ready_hosts | length > 0 or suite_earlier | length > 0
    fail_msg: No host of the group testbed answers.
    quiet: true

# The number of shards is fixed at the first start, whichever hosts come and go after it.
- name: Fix the number of shards
  ansible.builtin.set_fact:
    suite_state: >-
      {{ suite_earlier or
         {'id': suite_id, 'shards': suite_ready_hosts | length, 'inputs': suite_inputs, 'finished': false} }}

- name: Store it for the next start
  ansible.builtin.copy:
    content: "{{ suite_state | to_nice_json }}\n"
    dest: "{{ suite_state_file }}"
    mode: "0644"
  when: not suite_earlier

- name: Give each unfinished shard to one host
  ansible.builtin.set_fact:
    suite_deal: "{{ lookup('ansible.builtin.template', 'deal.json.j2') | from_yaml }}"

- name: Show each host's shards
  ansible.builtin.debug:
    var: suite_deal
