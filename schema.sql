-- The whole current schema, for reading and for "wrangler d1 execute". Made from migrations/ by "npm run schema".

-- Times are milliseconds since 1970. A `sealed` column is vault ciphertext, and `sealed_by` names its key.

-- The jti table: one row for each token that the gateway issued. Only a token's hash is kept.
CREATE TABLE tokens (
  number INTEGER PRIMARY KEY,
  jti TEXT NOT NULL UNIQUE,
  type TEXT NOT NULL,
  hash TEXT NOT NULL UNIQUE,
  sub TEXT NOT NULL,
  sid TEXT,
  client_id TEXT NOT NULL,
  tenant TEXT,
  kid TEXT,
  name TEXT,
  terms TEXT NOT NULL, -- JSON: scopes, roles, audience, binding
  position INTEGER NOT NULL, -- the revocation log's head at issue
  issued_at INTEGER NOT NULL,
  expires_at INTEGER, -- NULL: never
  used_at INTEGER,
  used_by TEXT, -- the write that set used_at, so that a retry knows its own work
  last_used_at INTEGER,
  sealed BLOB, -- custom claims, which may be personal data
  sealed_by TEXT
);
CREATE INDEX tokens_by_sub ON tokens (sub);
CREATE INDEX tokens_by_sid ON tokens (sid) WHERE sid IS NOT NULL;
CREATE INDEX tokens_by_client ON tokens (client_id);
CREATE INDEX tokens_by_tenant ON tokens (tenant) WHERE tenant IS NOT NULL;
CREATE INDEX tokens_by_expiry ON tokens (expires_at);
CREATE INDEX tokens_by_vault_key ON tokens (sealed_by) WHERE sealed_by IS NOT NULL;

-- The revocation log. A lifting deletes the row that it lifts and appends one that says so.
CREATE TABLE revocations (
  seq INTEGER PRIMARY KEY,
  key TEXT NOT NULL, -- selector:value
  iss TEXT, -- NULL: every issuer
  only_client TEXT, -- narrows a subject's revocation to one app
  block INTEGER NOT NULL DEFAULT 0,
  lifts INTEGER, -- set on a lifting: the seq that it lifts
  reason TEXT,
  created_at INTEGER NOT NULL,
  expires_at INTEGER, -- as the operator gave it
  keep_until INTEGER -- when the sweep next considers the row; NULL: never
);
CREATE INDEX revocations_by_key ON revocations (key);
CREATE INDEX revocations_by_keep_until ON revocations (keep_until) WHERE keep_until IS NOT NULL;
CREATE INDEX revocations_liftings ON revocations (seq) WHERE lifts IS NOT NULL;

-- Where the log stood after each write. A follower whose head is not here has seen another history.
CREATE TABLE log_heads (
  seq INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  created_at INTEGER NOT NULL
);
INSERT INTO log_heads (seq, id, created_at) VALUES (0, 'start', 0);

-- Single-use tokens and DPoP proofs that have been used.
CREATE TABLE spent (
  key TEXT PRIMARY KEY,
  spent_by TEXT NOT NULL,
  expires_at INTEGER
) WITHOUT ROWID;
CREATE INDEX spent_by_expiry ON spent (expires_at);

-- Random keys for keyed hashes. They are sealed, so replacing the vault key changes no hash.
CREATE TABLE hash_keys (
  id TEXT PRIMARY KEY,
  sealed BLOB NOT NULL,
  sealed_by TEXT NOT NULL
);

CREATE TABLE apps (
  number INTEGER PRIMARY KEY,
  client_id TEXT NOT NULL UNIQUE,
  name TEXT NOT NULL,
  redirect_uris TEXT NOT NULL, -- JSON lists, these three
  scopes TEXT NOT NULL,
  grant_types TEXT NOT NULL,
  secret_hash TEXT, -- NULL: a public app
  old_secrets TEXT NOT NULL DEFAULT '{}', -- JSON: each replaced secret's hash, and the end of its overlap
  created_at INTEGER NOT NULL
);

CREATE TABLE audit (
  number INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  created_at INTEGER NOT NULL,
  actor TEXT NOT NULL,
  action TEXT NOT NULL,
  target TEXT,
  reason TEXT,
  details TEXT, -- JSON
  request_id TEXT
);
CREATE INDEX audit_by_time ON audit (created_at);

-- Nothing here says who a person is without the vault's key: what does is sealed, or a keyed hash.

CREATE TABLE people (
  number INTEGER PRIMARY KEY,
  id TEXT NOT NULL UNIQUE,
  revision TEXT NOT NULL, -- new with each change, so that none overwrites another unseen
  email_hash TEXT UNIQUE,
  status TEXT NOT NULL,
  roles TEXT NOT NULL, -- JSON: each role, with the app that it is for
  created_at INTEGER NOT NULL,
  last_sign_in_at INTEGER,
  sealed BLOB NOT NULL, -- address, names, picture, locale and the password's hash
  sealed_by TEXT NOT NULL
);
CREATE INDEX people_by_vault_key ON people (sealed_by);

-- A person's accounts with providers.
CREATE TABLE identities (
  hash TEXT PRIMARY KEY, -- of the provider and its id for the person
  person_id TEXT NOT NULL,
  provider TEXT NOT NULL,
  used_at INTEGER NOT NULL,
  lease TEXT, -- the one request that may refresh the provider's tokens, until leased_until
  leased_until INTEGER,
  sealed BLOB NOT NULL, -- that id, and the provider's tokens
  sealed_by TEXT NOT NULL
);
CREATE INDEX identities_by_person ON identities (person_id);
CREATE INDEX identities_by_vault_key ON identities (sealed_by);

-- Recent tries at a password, and mails asked for.
CREATE TABLE attempts (
  key TEXT NOT NULL, -- a keyed hash of what is counted
  id TEXT NOT NULL,
  expires_at INTEGER NOT NULL,
  PRIMARY KEY (key, id)
) WITHOUT ROWID;
CREATE INDEX attempts_by_expiry ON attempts (expires_at);

CREATE INDEX people_by_status ON people (status);

-- A copy of people.roles and people.status, for listing people by role.
CREATE TABLE person_roles (
  number INTEGER NOT NULL, -- people.number
  role TEXT NOT NULL,
  status TEXT NOT NULL,
  PRIMARY KEY (number, role)
) WITHOUT ROWID;
INSERT OR IGNORE INTO person_roles (number, role, status)
  SELECT number, held.value ->> 'role', status FROM people, json_each(people.roles) AS held WHERE json_valid(people.roles);
CREATE INDEX person_roles_by_role ON person_roles (role, number);
CREATE INDEX person_roles_by_role_and_status ON person_roles (role, status, number);

-- 1 for a person who has several identities from one provider.
ALTER TABLE people ADD COLUMN doubled INTEGER NOT NULL DEFAULT 0;
UPDATE people SET doubled = 1
  WHERE id IN (SELECT person_id FROM identities GROUP BY person_id, provider HAVING count(*) > 1);
CREATE INDEX people_doubled ON people (status) WHERE doubled = 1;
CREATE INDEX people_doubled_in_order ON people (doubled) WHERE doubled = 1;

-- Who last changed the address: 'person', 'admin', 'provider', or NULL for nobody.
-- Until now only the audit trail knew.
ALTER TABLE people ADD COLUMN moved_by TEXT;
UPDATE people SET moved_by = iif(latest.actor = 'person:' || people.id, 'person', 'admin') FROM (
  SELECT target, actor, max(audit.number) FROM audit, json_each(audit.details, '$.fields') AS field
  WHERE action IN ('person.changed', 'person.suspended', 'person.reinstated') AND field.value = 'email'
  GROUP BY target) AS latest
  WHERE latest.target = people.id;

-- When the provider last renewed the identity's tokens. A sign-in sets used_at.
ALTER TABLE identities ADD COLUMN renewed_at INTEGER;

-- Finds the tokens that came of one session at a provider.
CREATE INDEX tokens_by_provider_session ON tokens (terms ->> '$.via.session')
  WHERE terms ->> '$.via.session' IS NOT NULL;

-- Always empty. A D1 transaction cannot branch, so one that must not go through tries to add a row here.
CREATE TABLE preconditions (
  broken INTEGER NOT NULL CONSTRAINT precondition_holds CHECK (false)
);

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

-- Until when each region's relay may answer from its own copy. A write to the log is pushed to every relay here.
CREATE TABLE relay_leases (
  region TEXT PRIMARY KEY,
  lease_until INTEGER NOT NULL
) WITHOUT ROWID;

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

-- The newest word from an issuer on whether an account is disabled, so that a late message cannot undo it.
CREATE TABLE account_states (
  account TEXT PRIMARY KEY, -- a hash of the issuer and its id for the account
  is_disabled INTEGER NOT NULL,
  said_at INTEGER NOT NULL -- on the issuer's clock
) WITHOUT ROWID;
CREATE INDEX account_states_enabled ON account_states (said_at) WHERE is_disabled = 0;

-- The sessions of apps that asked for logout tokens. A row goes once its app has been told.
CREATE TABLE app_sessions (
  sid TEXT NOT NULL,
  client_id TEXT NOT NULL,
  sub TEXT NOT NULL,
  uri TEXT NOT NULL, -- these two as they were at sign-in, for an app that has since been deleted
  algorithm TEXT,
  position INTEGER NOT NULL, -- the revocation log's head at sign-in
  expires_at INTEGER NOT NULL, -- when to look whether the session has run out
  ended_at INTEGER,
  due_at INTEGER, -- when the logout token is next sent
  tries INTEGER NOT NULL DEFAULT 0,
  PRIMARY KEY (sid, client_id)
) WITHOUT ROWID;
CREATE INDEX app_sessions_by_sub ON app_sessions (sub);
CREATE INDEX app_sessions_by_client ON app_sessions (client_id);
CREATE INDEX app_sessions_by_expiry ON app_sessions (expires_at) WHERE ended_at IS NULL;
CREATE INDEX app_sessions_due ON app_sessions (due_at) WHERE due_at IS NOT NULL;

-- One row: how far the revocation log has been searched for ended sessions.
CREATE TABLE app_sessions_cursor (
  id INTEGER PRIMARY KEY,
  seq INTEGER NOT NULL
);

-- Wrangler's own record, so that a database made from this file takes later migrations.
CREATE TABLE IF NOT EXISTS d1_migrations (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  name TEXT UNIQUE,
  applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL
);
INSERT INTO d1_migrations (name) VALUES ('0001_tokens_and_revocations.sql'), ('0002_apps_and_audit.sql'), ('0003_people.sql'), ('0004_people_lists_and_links.sql'), ('0005_token_families_and_indexes.sql'), ('0006_relay_leases.sql'), ('0007_outside_apps.sql'), ('0008_sign_out.sql');
