-- Run it on the primary as a superuser, once the log is being received.
-- ALTER SYSTEM writes into the data folder, so a recovered primary has these settings too.

-- A commit ends only when the other machine has it on disk.
ALTER SYSTEM SET synchronous_standby_names = 'secmace_log';
ALTER SYSTEM SET synchronous_commit = 'on';
-- Or a copy that is away for long fills the primary's disk.
ALTER SYSTEM SET max_slot_wal_keep_size = '20GB';
-- A receiver that has vanished keeps its slot for this long, and its successor must wait.
ALTER SYSTEM SET wal_sender_timeout = '20s';
SELECT pg_reload_conf();
