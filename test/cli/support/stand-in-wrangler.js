// Plays wrangler and a Cloudflare account, whose state is account.json. The failures are in wrangler's words.
import { readFileSync, statSync, writeFileSync } from "node:fs";

const account = JSON.parse(readFileSync("account.json", "utf8"));
const args = process.argv.slice(2);
const line = args.join(" ");
process.on("exit", () => writeFileSync("account.json", JSON.stringify(account)));
account.calls.push(line);

function fail(message) {
  console.error(`\u001b[31m✘ [ERROR]\u001b[0m ${message}`);
  process.exit(1);
}

if (account.isLoggedOut) {
  fail("In a non-interactive environment, it's necessary to set a CLOUDFLARE_API_TOKEN environment variable");
}
if (args[0] === "deploy" && !account.secrets) {
  // Before the first upload, wrangler creates each namespace that has no id.
  const isNamed = readFileSync(args[args.indexOf("--config") + 1], "utf8").includes('"id":"kv-1"');
  const title = args.includes("--env") ? "gatehouse-staging-keys" : "gatehouse-keys";
  if (account.namespaces && !isNamed) fail(`The KV Namespace "${title}" already exists.`);
  account.namespaces = [{ id: "kv-1", title }];
}
if (account.failing && line.startsWith(account.failing)) fail("A request to the Cloudflare API failed.");

if (line.startsWith("secret list")) {
  if (!account.secrets)
    fail(`Worker "gatehouse"${line.includes("--env") ? " (env: staging)" : ""} not found.`);
  if (account.notice) console.log(account.notice);
  const secrets = Object.keys(account.secrets).map((name) => ({ name, type: "secret_text" }));
  console.log(JSON.stringify(secrets, null, 2));
} else if (line.startsWith("kv namespace list")) {
  console.log(
    JSON.stringify([{ id: "kv-0", title: "another-keys" }, ...(account.namespaces ?? [])], null, 2),
  );
} else if (line.startsWith("d1 migrations")) {
  if (!account.database) fail("Couldn't find a D1 DB named 'gatehouse' (bound as 'DB') in the API.");
  if (args[2] === "apply") account.database = "migrated";
  else if (account.database === "empty") console.log("│ 0001_tokens_and_revocations.sql │");
  else if (account.database === "earlier") console.log("│ 0006_relay_leases.sql │");
} else if (args[0] === "deploy") {
  const record = { type: "deploy", version_id: account.isDeclining ? null : "a-version" };
  writeFileSync(
    process.env.WRANGLER_OUTPUT_FILE_PATH,
    `{"type":"wrangler-session"}\n${JSON.stringify(record)}\n`,
  );
  if (account.isDeclining) process.exit(0);
  account.database ??= "empty";
  account.hasRelays = /"RELAY"/.test(readFileSync(args[args.indexOf("--config") + 1], "utf8"));
  if (args.includes("--secrets-file")) {
    const path = args[args.indexOf("--secrets-file") + 1];
    account.lentFile = { path, mode: statSync(path).mode & 0o777 };
    account.secrets = { ...account.secrets, ...JSON.parse(readFileSync(path, "utf8")) };
  }
} else {
  fail(`Unknown command: ${line}`);
}
