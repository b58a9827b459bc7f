import { isIP } from "node:net";
import type { OriginConfig } from "../../config/origin.ts";
import { originsOf } from "../../config/origin-problems.ts";
import type { Config } from "../../config/schema.ts";
import { isSharedEntraIssuer } from "../../config/sign-in.ts";
import { isLoopback } from "../../config/values.ts";
import { hasZoneRoute, type Project } from "../project/project.ts";
import type { Warnings } from "./warning.ts";

export function isExampleAddress(url: URL): boolean {
  return /(^|\.)example\.(com|net|org)$/.test(url.hostname);
}

function* addressWarnings(at: string, url: URL): Warnings {
  if (isExampleAddress(url)) {
    yield {
      code: "address_example",
      message: `${at} is still an example address, ${url.origin}. Set your own.`,
    };
  } else if (isLoopback(url)) {
    yield { code: "address_local", message: `${at} is ${url.origin}, which works only on this machine.` };
  }
}

function* originWarnings(at: string, origin: OriginConfig, issuer: URL, project: Project): Warnings {
  if (origin.binding || !origin.url) return;
  const url = new URL(origin.url);
  yield* addressWarnings(at, url);
  const isOnWorkersDev = [url, issuer].every(({ hostname }) => hostname.endsWith(".workers.dev"));
  // On a Workers route, a fetch of the Worker's own host goes on to the server that DNS names.
  if (url.host === issuer.host && !hasZoneRoute(project)) {
    yield {
      code: "origin_is_gateway",
      message: `${at} has the issuer's host, so the gateway would call itself.`,
    };
  } else if (isIP(url.hostname.replace(/^\[|\]$/g, "")) && !isLoopback(url)) {
    yield {
      code: "origin_unreachable",
      message: `${at} is an IP address, which a Worker cannot fetch. Give it a DNS name.`,
    };
  } else if (isOnWorkersDev && !project.worker.compatibility_flags.includes("global_fetch_strictly_public")) {
    yield {
      code: "origin_unreachable",
      message: `${at} is another Worker, and fetching one on the same zone fails with error 1042. Set ${at}.binding to a service binding.`,
    };
  }
  if (origin.assertion_secret || Object.values(origin.headers).some((value) => typeof value !== "string"))
    return;
  yield {
    code: "origin_unguarded",
    message: `Whoever reaches ${url.origin} directly skips the gateway. Set ${at}.assertion_secret and verify the assertion there, unless the origin is closed to others in some other way.`,
  };
}

/** What is unwise in the gateway's configuration. */
export function* configWarnings(project: Project, config: Config): Warnings {
  const issuer = new URL(config.issuer);
  yield* addressWarnings("issuer", issuer);
  for (const [origin, at] of originsOf(config)) yield* originWarnings(at, origin, issuer, project);
  for (const [name, { trust_email, issuer = "" }] of Object.entries(config.providers)) {
    if (!trust_email || !isSharedEntraIssuer(issuer)) continue;
    yield {
      code: "trust_email_ignored",
      message: `providers.${name}.trust_email has no effect, since anyone can make an Entra tenant and give it any address. Name your own tenant in its issuer, or have Entra send xms_edov.`,
    };
  }
  const routes = config.routes.map((route, index) => ({ ...route, at: `routes[${index}].` }));
  for (const { mode, at } of [{ ...config, at: "" }, ...routes]) {
    if (mode === "report") {
      yield {
        code: "report_mode",
        message: `${at}mode is "report", so requests that would be refused are forwarded.`,
      };
    }
  }
}
