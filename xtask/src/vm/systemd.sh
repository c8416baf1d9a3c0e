# Makes a root that can be written to, installs the package as docs/daemon.md says, and becomes systemd.
# A failure ends the first process, and so the guest.
set -e
mkdir /changes /system
# Not on the initial file system, which switch_root empties.
mount -t tmpfs changes /changes
mkdir /changes/files /changes/work
mount -t overlay -o "lowerdir=/host$system,upperdir=/changes/files,workdir=/changes/work" overlay /system
for folder in "$repository" "$target"; do
    mkdir -p "/system$folder"
    mount -o bind "/host$folder" "/system$folder"
done
mkdir -p /system/lib/modules
mount -o bind "/host$kernel/lib/modules" /system/lib/modules
mount -t devtmpfs dev /system/dev
mount -t proc proc /system/proc

cp /job /system/job
cat >/system/etc/systemd/system/job.service <<'END'
[Unit]
After=multi-user.target

[Service]
ExecStart=/bin/sh -c 'mkdir /run/tmp && sh -e /job; echo "vm: exit status $$?"; systemctl poweroff --force --force'
StandardOutput=tty

[Install]
WantedBy=multi-user.target
END

PATH=/usr/sbin:/usr/bin:/sbin:/bin /bin/chroot /system /bin/sh -es "$deb" "$repository" <<'END'
# The system's packages were only unpacked, so their scripts have not run and dpkg does not know them.
cp /usr/share/base-passwd/passwd.master /etc/passwd
cp /usr/share/base-passwd/group.master /etc/group
touch /etc/machine-id /var/lib/dpkg/status
systemctl --quiet mask getty.target
systemctl --quiet enable job

dpkg --force-depends --install "$1" >/dpkg.log 2>&1 || { cat /dpkg.log; exit 1; }
cp "$2/tests/tests/e2e/systemd/default.toml" /etc/vtn/default.toml
systemctl --quiet enable vtn@default
END

echo /sbin/modprobe >/system/proc/sys/kernel/modprobe
exec switch_root /system /lib/systemd/systemd --show-status=error
