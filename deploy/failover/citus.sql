-- The node's account on a Citus cluster. Run it as a superuser in the node's database, on the
-- coordinator's leader, with the psql variable `password`. Citus repeats it on the workers.
CREATE ROLE secmace LOGIN PASSWORD :'password';
GRANT CREATE ON SCHEMA public TO secmace;
CREATE EXTENSION btree_gist;
-- The coordinator logs in to the workers as the node.
INSERT INTO pg_dist_authinfo
VALUES (0, 'secmace', format('password=''%s''', regexp_replace(:'password', '([''\\])', '\\\1', 'g')));
