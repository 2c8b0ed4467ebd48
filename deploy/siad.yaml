# Settings of siad-loader. As shipped, this file changes nothing.
# After an edit: siad-loader check --config-only && systemctl reload siad
version: 1

# Make SIAD the algorithm of all new connections (net.ipv4.tcp_congestion_control).
#system_default: true

# What a connection gets if no rule matches it, and what a rule leaves out.
#default:
#  num_rtt: 20       # round trips per epoch; lower takes a larger share of the link
#  max_delay: 10ms   # keep queueing delay under this; off unless given

# The lowest Num_RTT that applications and the tuner can get.
#min_num_rtt: 5

# Let the processes in this cgroup steer their own sockets.
#sockopt_cgroup: /system.slice/nginx.service

#web:
#  listen_address: 127.0.0.1:19367   # "" for no metrics
#  config_file: web.yaml             # TLS and authentication

#metrics:
#  max_flows: 100   # how many of the busiest flows get series of their own

# A rule has one selector. They win in this order: cgroup, dport, sport, dst, dev.
#rules:
#  - cgroup: /system.slice/backup.service
#    num_rtt: 100
#  - name: video   # a named rule has its own totals in the metrics
#    sport: 443
#    min_rate: 6M
#  - dst: 2001:db8::/32
#    num_ms: 4000
#  - dev: wg0
#    max_delay: 20ms
