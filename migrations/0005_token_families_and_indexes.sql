-- A hash of the part that a refresh token shares with its successors, by which one is known once its row has gone.
ALTER TABLE tokens ADD COLUMN family TEXT;
CREATE INDEX tokens_by_family ON tokens (family) WHERE family IS NOT NULL;
CREATE INDEX tokens_replaced ON tokens (used_at) WHERE family IS NOT NULL AND used_at IS NOT NULL;

CREATE INDEX tokens_by_type ON tokens (type);
CREATE INDEX tokens_by_kid ON tokens (kid) WHERE kid IS NOT NULL;
-- These find the tokens that were issued before a revocation, without reading those issued after it.
CREATE INDEX tokens_by_sub_position ON tokens (sub, position);
CREATE INDEX tokens_by_client_position ON tokens (client_id, position);
CREATE INDEX tokens_by_tenant_position ON tokens (tenant, position) WHERE tenant IS NOT NULL;

-- Who asked, and through which token. Revocations with different causes are never merged. NULL: not known.
ALTER TABLE revocations ADD COLUMN cause TEXT;
-- 1 where keep_until holds only as long as no other issuer is trusted.
ALTER TABLE revocations ADD COLUMN assumes_no_trust INTEGER NOT NULL DEFAULT 0;

CREATE INDEX audit_by_actor ON audit (actor, created_at);
CREATE INDEX audit_by_target ON audit (target, created_at) WHERE target IS NOT NULL;
CREATE INDEX audit_by_action ON audit (action, created_at);
CREATE INDEX audit_by_topic ON audit (substr(action, 1, instr(action || '.', '.') - 1), created_at);

-- For a subject who has written much lately: when those writes would have been made at the steady rate.
CREATE TABLE write_rates (
  sub TEXT PRIMARY KEY,
  paid_until INTEGER NOT NULL,
  reported_by TEXT NOT NULL -- the last report, so that a retry is not counted twice
) WITHOUT ROWID;
CREATE INDEX write_rates_by_time ON write_rates (paid_until);

-- What the gateway notes about its own upkeep, such as cron's last run.
CREATE TABLE notes (
  name TEXT PRIMARY KEY,
  value TEXT NOT NULL -- JSON
) WITHOUT ROWID;
