-- Until when each region's relay may answer from its own copy. A write to the log is pushed to every relay here.
CREATE TABLE relay_leases (
  region TEXT PRIMARY KEY,
  lease_until INTEGER NOT NULL
) WITHOUT ROWID;
