---
# Copy this file and name your machines. The playbooks use the group `testbed`.
testbed:
  hosts:
    lab1.example.org:
    lab2.example.org:
    vm1:
      ansible_host: 192.0.2.10
      # A login that is root needs no sudo.
      ansible_user: root
  vars:
    # Any other login needs sudo. If that asks for a password, pass --ask-become-pass.
    ansible_user: researcher
    # One SSH command for each task instead of several.
    ansible_pipelining: true
