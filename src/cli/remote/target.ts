import { isLoopback } from "../../config/values.ts";
import { pastedToken } from "../../tokens/pasted.ts";
import { Failure } from "../failure.ts";
import { localGateways } from "./local-gateway.ts";
import type { Output } from "./output.ts";
import { readSecret } from "./secret-input.ts";

export interface TargetOptions {
  url?: string;
  adminTokenStdin?: boolean;
}

export interface Target {
  url: URL;
  bearer: string;
}

function parseUrl(text: string): URL {
  const url = /^https?:\/\//i.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || url.username || url.password || url.search || url.hash) {
    throw new Failure("The gateway's URL must be like https://api.example.com, with no query or password.");
  }
  if (url.protocol === "http:" && !isLoopback(url)) {
    throw new Failure("The gateway's URL must be https, or the admin token would travel unencrypted.");
  }
  return url;
}

function onlyOrigin(origins: string[]): string {
  const [origin, ...others] = origins;
  if (!origin) {
    throw new Failure(
      'No gateway is named. Give --url or GATEHOUSE_URL, or run "npm start" in this project.',
    );
  }
  if (others.length > 0)
    throw new Failure(`This project runs at ${origins.join(" and ")}. Choose one with --url.`);
  return origin;
}

/** For a dry run, which can do without one. */
export function isGatewayAtHand({ url }: TargetOptions): boolean {
  return Boolean(url ?? process.env.GATEHOUSE_URL) || localGateways().length > 0;
}

/** Which gateway to call, and as whom. The token in .dev.vars is for this project's running gateways alone. */
export async function findTarget(options: TargetOptions, output: Output): Promise<Target> {
  const { GATEHOUSE_URL, GATEHOUSE_TOKEN } = process.env;
  const locals = localGateways();
  const named = options.url ?? (GATEHOUSE_URL || undefined);
  const url = parseUrl(named?.trim() ?? onlyOrigin(locals.map(({ origin }) => origin)));
  // Someone who forgot --url in an incident must not believe that production was changed.
  if (named === undefined) output.say(`Using the local gateway at ${url.origin}.`);

  const given = options.adminTokenStdin ? await readSecret("admin token") : GATEHOUSE_TOKEN;
  const bearer = pastedToken(given || (locals.find(({ origin }) => origin === url.origin)?.adminToken ?? ""));
  if (bearer === "") {
    throw new Failure(
      `There is no admin token for ${url.origin}. Set GATEHOUSE_TOKEN, or give --admin-token-stdin.`,
    );
  }
  // The error that `fetch` would throw quotes the header.
  if (/[^\x20-\x7e]/.test(bearer))
    throw new Failure("The admin token holds a line break or a character outside ASCII.");
  return { url, bearer };
}
