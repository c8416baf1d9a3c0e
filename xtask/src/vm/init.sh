#!/bin/busybox sh
# The guest's first process. It mounts the host's file tree, which it can only read, and /start runs /job as root.
/bin/busybox --install -s /bin
export PATH=/bin

boot() {
    # Given a packed module, this insmod makes the kernel complain before it unpacks it.
    find /modules -name '*.xz' -exec unxz {} +
    for module in /modules/*; do insmod "$module" || return; done
    mount -t 9p -o ro,trans=virtio,version=9p2000.L,msize=512000,cache=loose host /host &&
        mount -t proc proc /host/proc &&
        mount -t sysfs sysfs /host/sys &&
        mount -t bpf bpf /host/sys/fs/bpf &&
        mount -t tracefs tracefs /host/sys/kernel/tracing &&
        mount -t devtmpfs dev /host/dev &&
        mount -t tmpfs run /host/run &&
        mkdir /host/run/tmp &&
        echo /modprobe >/host/proc/sys/kernel/modprobe
}

boot && echo "vm: booted" && . /start
echo "vm: exit status $?"
poweroff -f
