-- The app's role and database. The role is no superuser, or row-level security would not bind it.
-- Run it with psql, with DATABASE_PASSWORD in the environment.
\set ON_ERROR_STOP on
\set password `printenv DATABASE_PASSWORD`
CREATE ROLE app LOGIN PASSWORD :'password';
-- A managed host's admin is no superuser either, and can give a database only to a role it holds.
GRANT app TO CURRENT_USER;
CREATE DATABASE app OWNER app;
