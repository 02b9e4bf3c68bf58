---
# Runs a suite with one shard on each host, fetches the results and makes one report. The same
# command finishes what a lost host or Ctrl-C left.
#
#   ansible-playbook -i inventory.yml ansible/run.yml -e suite_files=experiments/quickstart.yaml
#
# The variables are described in roles/suite/defaults/main.yml.
- name: Start the shards
  hosts: testbed
  gather_facts: false
  tasks:
    - name: Deal out the shards and start them
      ansible.builtin.import_role:
        name: suite
        tasks_from: start

- name: Collect the shards
  hosts: testbed
  gather_facts: false
  # A host's results are fetched when it has finished, whatever the others are doing.
  strategy: ansible.builtin.free
  tasks:
    - name: Wait for the shards and fetch them
      ansible.builtin.import_role:
        name: suite
        tasks_from: collect

- name: Report
  hosts: testbed
  gather_facts: false
  tasks:
    - name: Make the report and check that it is whole
      ansible.builtin.import_role:
        name: suite
        tasks_from: report
