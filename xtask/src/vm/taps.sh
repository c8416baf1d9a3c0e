# Makes the taps of $1 cables, and then runs the other arguments. It is for an empty network namespace.
PATH=$PATH:/usr/sbin:/sbin
taps=$(seq 0 $((2 * $1 - 1)))
shift
for tap in $taps; do
    ip tuntap add "tap$tap" mode tap multi_queue vnet_hdr
    # Without an address this side sends nothing of its own.
    ip link set "tap$tap" addrgenmode none mtu 65521
    tc qdisc add dev "tap$tap" root pfifo
    tc qdisc add dev "tap$tap" ingress
    ip link set "tap$tap" up
done
# A bridge would swallow LACP, and learn addresses.
for tap in $taps; do
    tc filter add dev "tap$tap" ingress protocol all u32 match u32 0 0 \
        action mirred egress redirect dev "tap$((tap ^ 1))"
done
exec "$@"
