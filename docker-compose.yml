# The demo world, a container per server: see docs/docker.md.
#
#   docker compose up --build -d
#   dig @127.0.0.1 www.bank.example
#   docker compose exec tld dsecdns demo hijack
#   docker compose exec tld dsecdns demo restore
version: "2.4"

x-server: &server
  build:
    context: .
    dockerfile: ${DSECDNS_DOCKERFILE:-Dockerfile}
    args:
      BASE: ${DSECDNS_BASE:-rust:1.95-bookworm}
  user: "10053:10053"
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  sysctls:
    net.ipv4.ip_unprivileged_port_start: 0
  restart: unless-stopped
  healthcheck:
    test: [CMD, dsecdns, status]
    interval: 5s
    timeout: 5s
    retries: 3
    start_period: 60s

services:
  root:
    <<: *server
    command: [demo, node, root]
    volumes: ["root:/var/lib/dsecdns", "world:/var/lib/dsecdns-world"]
    networks: {internet: {ipv4_address: 10.53.0.2}}
  tld:
    <<: *server
    command: [demo, node, tld]
    volumes: ["tld:/var/lib/dsecdns", "world:/var/lib/dsecdns-world"]
    networks: {internet: {ipv4_address: 10.53.0.3}}
  bank:
    <<: *server
    command: [demo, node, bank]
    volumes: ["bank:/var/lib/dsecdns", "world:/var/lib/dsecdns-world"]
    networks: {internet: {ipv4_address: 10.53.0.11}}
  uni:
    <<: *server
    command: [demo, node, uni]
    volumes: ["uni:/var/lib/dsecdns", "world:/var/lib/dsecdns-world"]
    networks: {internet: {ipv4_address: 10.53.0.12}}
  news:
    <<: *server
    command: [demo, node, news]
    volumes: ["news:/var/lib/dsecdns", "world:/var/lib/dsecdns-world"]
    networks: {internet: {ipv4_address: 10.53.0.13}}
  city:
    <<: *server
    command: [demo, node, city]
    volumes: ["city:/var/lib/dsecdns", "world:/var/lib/dsecdns-world"]
    networks: {internet: {ipv4_address: 10.53.0.14}}
  shop:
    <<: *server
    command: [demo, node, shop]
    volumes: ["shop:/var/lib/dsecdns", "world:/var/lib/dsecdns-world"]
    networks: {internet: {ipv4_address: 10.53.0.15}}
  mail:
    <<: *server
    command: [demo, node, mail]
    volumes: ["mail:/var/lib/dsecdns", "world:/var/lib/dsecdns-world"]
    networks: {internet: {ipv4_address: 10.53.0.16}}
  thief:
    <<: *server
    command: [demo, node, thief]
    volumes: ["thief:/var/lib/dsecdns", "world:/var/lib/dsecdns-world"]
    networks: {internet: {ipv4_address: 10.53.0.66}}
  resolver:
    <<: *server
    command: [demo, node, resolver]
    volumes: ["resolver:/var/lib/dsecdns", "world:/var/lib/dsecdns-world"]
    networks: {internet: {ipv4_address: 10.53.0.53}, edge: {}}
    ports:
      - "127.0.0.1:${DSECDNS_PORT:-53}:53/udp"
      - "127.0.0.1:${DSECDNS_PORT:-53}:53/tcp"
      - "127.0.0.1:${DSECDNS_ADMIN_PORT:-8053}:8053"
  plain:
    <<: *server
    command: [demo, node, plain]
    volumes: ["plain:/var/lib/dsecdns", "world:/var/lib/dsecdns-world"]
    networks: {internet: {ipv4_address: 10.53.0.54}, edge: {}}
    ports:
      - "127.0.0.1:${DSECDNS_PLAIN_PORT:-5354}:53/udp"
      - "127.0.0.1:${DSECDNS_PLAIN_PORT:-5354}:53/tcp"

networks:
  internet:
    internal: true
    ipam:
      config: [{subnet: 10.53.0.0/24}]
  # Docker publishes no port from an internal network. Without masquerading, this one leads only
  # to the host.
  edge:
    driver_opts:
      com.docker.network.bridge.enable_ip_masquerade: "false"

volumes:
  # Fingerprints, DS records and whether the hijack is on. No private key is shared.
  world:
  root:
  tld:
  bank:
  uni:
  news:
  city:
  shop:
  mail:
  thief:
  resolver:
  plain:
