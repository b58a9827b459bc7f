// Writes schema.sql, and the list of tables that the Worker looks for, from migrations/.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";

const names = readdirSync("migrations").sort();
const parts = [
  `-- The whole current schema, for reading and for "wrangler d1 execute". Made from migrations/ by "npm run schema".\n`,
  ...names.map((name) => readFileSync(`migrations/${name}`, "utf8")),
  `-- Wrangler's own record, so that a database made from this file takes later migrations.
CREATE TABLE IF NOT EXISTS d1_migrations (
  id INTEGER PRIMARY KEY AUTOINCREMENT,
  name TEXT UNIQUE,
  applied_at TIMESTAMP DEFAULT CURRENT_TIMESTAMP NOT NULL
);
INSERT INTO d1_migrations (name) VALUES ${names.map((name) => `('${name}')`).join(", ")};
`,
];
writeFileSync("schema.sql", parts.join("\n"));

const db = new DatabaseSync(":memory:");
for (const name of names) db.exec(readFileSync(`migrations/${name}`, "utf8"));
const tables = db
  .prepare("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT GLOB 'sqlite_*' ORDER BY name")
  .all()
  .map(({ name }) => name);
writeFileSync(
  "src/storage/tables.generated.ts",
  `// Made from migrations/ by "npm run schema".\nexport const TABLES: string[] = ${JSON.stringify(tables)};\n`,
);
