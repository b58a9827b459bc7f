import { cloudflareTest, readD1Migrations } from "@cloudflare/vitest-plugin";
import { defineConfig } from "vitest/config";

process.env.CLOUDFLARE_CF_FETCH_ENABLED = "false";
process.env.WRANGLER_SEND_METRICS = "false";

// The plugin reads wrangler.toml's required secrets from the environment, and warns without them.
const secrets = {
  ADMIN_TOKEN: "an-admin-token-for-tests-0123456789abcdef",
  VAULT_KEYS: `test:${Buffer.alloc(32, 7).toString("base64")}`,
};
Object.assign(process.env, secrets);

const nodeTests = ["test/{e2e,cli,project}/**/*.test.ts"];
// Generous, so that a busy machine is slow and not red. No test measures time.
const patience = { testTimeout: 120_000, hookTimeout: 120_000 };

export default defineConfig({
  test: {
    silent: "passed-only",
    reporters: ["dot"],
    maxWorkers: 2,
    projects: [
      {
        // A library whose source map lacks its sources is no concern of ours.
        logLevel: "error",
        plugins: [
          cloudflareTest({
            // Otherwise workerd prints each error that a test provokes in a Durable Object.
            verbose: false,
            wrangler: { configPath: "./wrangler.toml" },
            miniflare: {
              // Vitest looks for this module in each file, and says at length when it is not there.
              compatibilityFlags: ["enable_nodejs_inspector_module"],
              bindings: {
                ...secrets,
                MIGRATIONS: await readD1Migrations("./migrations"),
                MODEL_RUNS: process.env.MODEL_RUNS ?? "",
                MODEL_SEED: process.env.MODEL_SEED ?? "",
                WRITE_FIXTURE: process.env.WRITE_FIXTURE ?? "",
              },
            },
          }),
        ],
        test: {
          name: "workerd",
          include: ["test/**/*.test.ts"],
          exclude: [...nodeTests, "test/install"],
          ...patience,
        },
      },
      {
        test: {
          name: "node",
          include: nodeTests,
          globalSetup: "test/e2e/support/global-setup.ts",
          ...patience,
        },
      },
    ],
  },
});
