---
# Builds a small kernel for `testbed run --vm --kernel`, with and without your patches.
#
#   ansible-playbook ansible/kernel.yml -e kernel_patches=my.patch
#
# The variables are described in roles/kernel/defaults/main.yml.
- name: Build a kernel with and without the patches
  hosts: "{{ kernel_builder | default('localhost') }}"
  gather_subset: [min, hardware]
  roles:
    - kernel
