-- An outside app is one that no admin registered. `source` is then 'registration' or 'metadata_document'.
ALTER TABLE apps ADD COLUMN source TEXT NOT NULL DEFAULT 'admin';
ALTER TABLE apps ADD COLUMN consent INTEGER NOT NULL DEFAULT 0;
ALTER TABLE apps ADD COLUMN require_pkce INTEGER NOT NULL DEFAULT 1;
ALTER TABLE apps ADD COLUMN id_token_signed_response_alg TEXT;
ALTER TABLE apps ADD COLUMN jwks TEXT;
ALTER TABLE apps ADD COLUMN jwks_uri TEXT;
ALTER TABLE apps ADD COLUMN backchannel_logout_uri TEXT;
ALTER TABLE apps ADD COLUMN blocked INTEGER NOT NULL DEFAULT 0;
-- When its metadata document is next fetched.
ALTER TABLE apps ADD COLUMN stale_at INTEGER;
-- Set on an outside app until somebody allows it, or an admin blocks it.
ALTER TABLE apps ADD COLUMN sweep_at INTEGER;
CREATE INDEX apps_by_source ON apps (source);
CREATE INDEX apps_outside ON apps (number) WHERE source != 'admin';
CREATE INDEX apps_blocked ON apps (number) WHERE blocked = 1;
CREATE INDEX apps_unused ON apps (number) WHERE sweep_at IS NOT NULL;
CREATE INDEX apps_by_sweep ON apps (sweep_at) WHERE sweep_at IS NOT NULL;

-- What a person has allowed an app, for one resource and one place that the answer goes to.
CREATE TABLE consents (
  person_id TEXT NOT NULL,
  client_id TEXT NOT NULL,
  resource TEXT NOT NULL, -- '': the gateway's own audience
  destination TEXT NOT NULL,
  scopes TEXT NOT NULL, -- JSON list
  granted_at INTEGER NOT NULL,
  PRIMARY KEY (person_id, client_id, resource, destination)
) WITHOUT ROWID;
CREATE INDEX consents_by_client ON consents (client_id);

-- Devices that wait for a person's answer (RFC 8628).
CREATE TABLE device_requests (
  hash TEXT PRIMARY KEY, -- of the device code
  user_code_hash TEXT NOT NULL UNIQUE, -- keyed, since a user code is short
  client_id TEXT NOT NULL,
  asked TEXT NOT NULL, -- JSON: scopes and audience
  decision TEXT, -- NULL, 'allow' or 'deny'
  decided_by TEXT, -- the request that decided, so that a retry knows its own work
  expires_at INTEGER NOT NULL
) WITHOUT ROWID;
CREATE INDEX device_requests_by_expiry ON device_requests (expires_at);
