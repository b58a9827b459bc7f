import { existsSync } from "node:fs";
import { delimiter, join } from "node:path";
import axe from "axe-core";
import { type Browser, chromium, type Page } from "playwright-core";

const NAMES = ["chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome.exe"];
const MAC_CHROME = "/Applications/Google Chrome.app/Contents/MacOS/Google Chrome";

function findChromium(): string {
  const { CHROMIUM_PATH, PATH = "" } = process.env;
  if (CHROMIUM_PATH) return CHROMIUM_PATH;
  const onPath = PATH.split(delimiter).flatMap((folder) => NAMES.map((name) => join(folder, name)));
  const installed = [...onPath, MAC_CHROME].find((path) => existsSync(path));
  if (installed) return installed;
  throw new Error("No Chromium was found. Install Chromium or Chrome, or set CHROMIUM_PATH.");
}

/** The machine's own Chromium, headless. Without one a test fails, and never skips. */
export async function launchBrowser(): Promise<Browser> {
  return chromium.launch({ executablePath: findChromium(), args: ["--disable-gpu"] });
}

/** The page's accessibility faults, one line each. `evaluate` is exempt from the page's CSP. */
export async function axeViolations(page: Page): Promise<string[]> {
  await page.evaluate(axe.source);
  // Preloading would fetch stylesheets from within the page, which its CSP forbids.
  const { violations } = (await page.evaluate("axe.run({ preload: false })")) as axe.AxeResults;
  return violations.flatMap(({ id, help, nodes }) => nodes.map(({ html }) => `${id}: ${help}: ${html}`));
}
