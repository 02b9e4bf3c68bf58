---
# A host that is lost is passed over from there on, and the report says what is missing.
- name: Collect this host's shards
  when: suite_started.rc is defined
  ignore_unreachable: true
  block:
    - name: Wait for the shards
      become: "{{ suite_become }}"
      ansible.builtin.shell:
        cmd: |
          for shard in {{ suite_deal[inventory_hostname] | join(' ') }}; do
            flock --timeout {{ suite_wait }} "$shard.lock" true || exit
          done
        chdir: "{{ suite_dir }}/shards"
      register: suite_waited
      until: suite_waited.rc | default(0) == 0
      retries: 9999
      delay: 1
      changed_when: false

    # Ansible would read a whole file into memory to fetch it as another user, so the archive goes
    # into a folder of the login's.
    - name: Make a folder for the archive
      ansible.builtin.tempfile:
        path: /var/tmp
        prefix: testbed-
        state: directory
      when: suite_waited is reachable
      register: suite_outbox

    - name: Pack the results # noqa: command-instead-of-module
      become: "{{ suite_become }}"
      ansible.builtin.shell:
        cmd: >-
          umask 022 && tar --create --gzip --file={{ suite_outbox.path | quote }}/shards.tar.gz
          {{ suite_deal[inventory_hostname] | join(' ') }}
        chdir: "{{ suite_dir }}/shards"
      when: suite_outbox.path is defined
      register: suite_archived
      changed_when: true

    - name: Fetch the results
      become: false
      ansible.builtin.fetch:
        src: "{{ suite_outbox.path }}/shards.tar.gz"
        dest: "{{ suite_out_dir }}/incoming/{{ inventory_hostname }}/"
        flat: true
      when: suite_archived.rc is defined
      register: suite_fetched

    # A shard's folder is replaced whole, so it never holds runs from two hosts.
    - name: Put the shards in place
      delegate_to: localhost
      become: false
      ansible.builtin.shell:
        cmd: |
          set -e
          shards={{ suite_out_dir | quote }}/shards
          mkdir -p "$shards"
          new=$(mktemp --directory --tmpdir=.)
          tar --extract --no-same-owner --file=shards.tar.gz --directory="$new"
          for shard in {{ suite_deal[inventory_hostname] | join(' ') }}; do
            echo {{ inventory_hostname | quote }} >"$new/$shard/host"
            if [ -d "$shards/$shard" ]; then mv "$shards/$shard" "$new/$shard.old"; fi
            mv "$new/$shard" "$shards/"
          done
        chdir: "{{ suite_out_dir }}/incoming/{{ inventory_hostname }}"
      when: suite_fetched.dest is defined
      changed_when: true

    - name: Remove the archive
      ansible.builtin.file:
        path: "{{ suite_outbox.path }}"
        state: absent
      when: suite_fetched.dest is defined
