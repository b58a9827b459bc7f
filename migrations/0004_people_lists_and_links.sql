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
