//! Runs in a virtual machine: kernels, the initramfs, QEMU and the guest side.
