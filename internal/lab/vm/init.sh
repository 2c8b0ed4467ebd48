#!/bin/busybox sh
# The guest's first process. Its three ports are described in qemu.go.
/bin/busybox --install -s /bin
export PATH=/usr/local/bin:/bin HOME=/tmp
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t cgroup2 cgroup2 /sys/fs/cgroup
ip link set lo up
for module in /modules/*.ko; do
	[ ! -e "$module" ] || insmod "$module" || reboot -f
done
until port=$(ls /dev/vport*p3 2>/dev/null); do usleep 10000; done
port=${port%3}
exec 3<>"${port}1" 4>"${port}2" 5>"${port}3"

cd /tmp || reboot -f
if [ -e /piped ]; then
	sh -e /script <&3 >&3 2>&4 3>&- 4>&- 5>&-
else
	sh -e /script </dev/null >&4 2>&4 3>&- 4>&- 5>&-
fi
echo $? >&5
dmesg >&5
reboot -f
