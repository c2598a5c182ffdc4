-- The app's role and database. The role is no superuser, or row-level security would not bind it.
-- Run it with psql, with DATABASE_PASSWORD in the environment.
\set password `printenv DATABASE_PASSWORD`
CREATE ROLE app LOGIN PASSWORD :'password';
CREATE DATABASE app OWNER app;
