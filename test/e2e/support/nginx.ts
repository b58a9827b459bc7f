import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, dirname, join } from "node:path";
import { vi } from "vitest";
import { freePort } from "./servers.ts";

/** Real nginx on a free port, with `server` as its one server block and `files` under its root. It never skips. */
export async function startNginx(server: string, files: Record<string, string> = {}) {
  const folder = mkdtempSync(join(tmpdir(), "gatehouse-nginx-"));
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, "root", name)), { recursive: true });
    writeFileSync(join(folder, "root", name), text);
  }
  const port = await freePort();
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map(
    (kind) => `${kind}_temp_path ${kind};`,
  );
  writeFileSync(
    join(folder, "nginx.conf"),
    `daemon off; master_process off; pid nginx.pid; events {}
     http { access_log off; default_type text/html; ${temporary.join(" ")}
       server { listen 127.0.0.1:${port}; root root; ${server} } }`,
  );
  const nginx = spawn("nginx", ["-p", folder, "-c", "nginx.conf", "-e", "stderr"], {
    env: { PATH: [process.env.PATH, "/usr/sbin"].join(delimiter) },
  });
  let errors = "";
  nginx.stderr.on("data", (text) => (errors += text));
  await once(nginx, "spawn").catch(() => {
    throw new Error("These tests need nginx: apt-get install nginx, or brew install nginx.");
  });
  const closed = once(nginx, "close");
  await Promise.race([
    vi.waitFor(() => once(connect(port, "127.0.0.1").end(), "connect"), { timeout: 60_000 }),
    closed.then(() => Promise.reject(new Error(`nginx did not start: ${errors}`))),
  ]);
  const close = async () => {
    nginx.kill();
    await closed;
    rmSync(folder, { recursive: true });
  };
  return { url: `http://127.0.0.1:${port}`, close };
}
