---
# Turns Debian and Ubuntu machines into testbed hosts.
#
#   ansible-playbook -i inventory.yml ansible/provision.yml
#
# The variables are described in roles/provision/defaults/main.yml.
- name: Make testbed hosts
  hosts: testbed
  become: true
  # A fresh machine may not have Python yet.
  gather_facts: false
  roles:
    - provision
