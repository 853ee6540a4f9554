# /etc/patroni/config.yml on each of three database machines. docs/operate/failover.md has the steps.
# Fill in what is written as @NAME@:
#   ADDRESS                                   this machine's IP address
#   ADDRESS_1, ADDRESS_2, ADDRESS_3           those of the three that run etcd
#   NAME                                      db1, db2, db3 and so on
#   NETWORK                                   where they and the node's servers are, as 10.0.0.0/24
#   SUPERUSER_PASSWORD, REPLICATION_PASSWORD  the same on all
scope: secmace
name: "@NAME@"

etcd3:
  hosts: ["@ADDRESS_1@:2379", "@ADDRESS_2@:2379", "@ADDRESS_3@:2379"]
  protocol: https
  cacert: /etc/patroni/tls/ca.pem
  cert: /etc/patroni/tls/machine.pem
  key: /etc/patroni/tls/machine.key

restapi:
  listen: "@ADDRESS@:8008"
  connect_address: "@ADDRESS@:8008"
  cafile: /etc/patroni/tls/ca.pem
  certfile: /etc/patroni/tls/machine.pem
  keyfile: /etc/patroni/tls/machine.key
  verify_client: required

ctl:
  cacert: /etc/patroni/tls/ca.pem
  certfile: /etc/patroni/tls/machine.pem
  keyfile: /etc/patroni/tls/machine.key

# Read once, when the cluster is made. After that, `patronictl edit-config` changes these.
bootstrap:
  initdb: [data-checksums, encoding: UTF8, locale: C.UTF-8]
  dcs:
    # A commit waits for one standby, and only that one may take over.
    synchronous_mode: true
    # With no standby left, commits wait. Otherwise a credential could rest on one disk.
    synchronous_mode_strict: true
    # A dead primary is replaced after `ttl`, for which 20 is the least that Patroni supports.
    ttl: 20
    loop_wait: 2
    retry_timeout: 8
    # A primary that restarted after a crash would show commits that no standby has.
    primary_start_timeout: 0
    # The primary goes on without etcd, for as long as both standbys answer it.
    failsafe_mode: true
    postgresql:
      use_pg_rewind: true
      parameters:
        synchronous_commit: "on"
        max_connections: 200
        # Or a standby that is away for long fills the primary's disk.
        max_slot_wal_keep_size: 20GB
        wal_retrieve_retry_interval: 1s
        # Patroni ignores these two anywhere else. Citus has a table for each shard and day, and
        # needs processes to move shards.
        max_locks_per_transaction: 1024
        max_worker_processes: 64

postgresql:
  listen: "@ADDRESS@:5432"
  connect_address: "@ADDRESS@:5432"
  bin_dir: /usr/lib/postgresql/15/bin
  data_dir: /var/lib/postgresql/patroni
  pgpass: /var/lib/postgresql/patroni.pgpass
  use_unix_socket: true
  # Or a new standby waits minutes for a checkpoint, and commits wait for that standby.
  basebackup: [checkpoint: fast]
  authentication:
    superuser: &account
      username: postgres
      password: "@SUPERUSER_PASSWORD@"
      sslmode: verify-ca
      sslrootcert: /etc/patroni/tls/ca.pem
    replication:
      <<: *account
      username: replicator
      password: "@REPLICATION_PASSWORD@"
  parameters:
    unix_socket_directories: /var/run/postgresql
    ssl: "on"
    ssl_cert_file: /etc/patroni/tls/machine.pem
    ssl_key_file: /etc/patroni/tls/machine.key
    # These do nothing without citus.yml.
    citus.node_conninfo: sslmode=verify-full sslrootcert=/etc/patroni/tls/ca.pem
    citus.local_hostname: "@ADDRESS@"
    citus.node_connection_timeout: 3s  # so that a worker that hangs counts as down
    citus.recover_2pc_interval: 5s  # a commit that a failover cut in two holds its locks until then
    citus.enable_statistics_collection: "off"  # or Citus reports to its makers
  pg_hba:
    - local all all scram-sha-256
    - local replication replicator scram-sha-256
    - hostssl all all @NETWORK@ scram-sha-256
    - hostssl replication replicator @NETWORK@ scram-sha-256

# An old primary that runs on can commit nothing, since its synchronous standby has left it.
watchdog:
  mode: "off"
