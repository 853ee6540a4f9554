
# For Citus, append this to patroni.yml on every machine. docs/operate/citus.md has the steps.
#   GROUP      0 on the coordinator's three machines, 1 on the first worker's three, and so on
#   DATABASE   the node's database, which Patroni creates
# Patroni then loads Citus, sets wal_level, and tells the coordinator of each worker's primary.
citus:
  group: @GROUP@
  database: "@DATABASE@"
