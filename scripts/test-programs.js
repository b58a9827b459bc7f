// The end-to-end tests drive real programs, and fail without them. Where apt and the right to use it
// are at hand, as in CI, this installs the missing ones. Elsewhere it says which they are.
import { spawnSync } from "node:child_process";

const MAC_CHROME = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome";
const BROWSERS = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable", MAC_CHROME];

const runs = (command, ...options) => spawnSync(command, options, { stdio: "ignore" }).status === 0;

/** By Debian's name for its package, whether each program is there. */
const PROGRAMS = {
  chromium: () => process.env.CHROMIUM_PATH || BROWSERS.some((browser) => runs(browser, "--version")),
  "nginx-light": () => ["nginx", "/usr/sbin/nginx"].some((nginx) => runs(nginx, "-v")),
  git: () => runs("git", "--version"),
  "python3-prometheus-client": () =>
    ["/usr/bin/python3", "python3"].some((python) => runs(python, "-c", "import prometheus_client")),
};

const missing = () => Object.keys(PROGRAMS).filter((name) => !PROGRAMS[name]());

const wanted = missing();
if (wanted.length > 0 && process.getuid?.() === 0 && runs("apt-get", "--version")) {
  console.log(`Installing what the tests drive: ${wanted.join(", ")}…`);
  const env = { ...process.env, DEBIAN_FRONTEND: "noninteractive" };
  for (const step of [["update"], ["install", "--yes", "--no-install-recommends", ...wanted]])
    spawnSync("apt-get", ["-qq", ...step], { env, stdio: ["ignore", "ignore", "inherit"] });
}
const stillMissing = wanted.length > 0 ? missing() : [];
if (stillMissing.length > 0)
  console.warn(
    `Some end-to-end tests will fail until these are installed. On Debian:\n  sudo apt-get install ${stillMissing.join(" ")}`,
  );
