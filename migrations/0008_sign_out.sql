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
