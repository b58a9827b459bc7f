import * as z from "zod/mini";
import { MINUTE } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { countShowing } from "../browser/allowance.ts";
import type { Browser } from "../browser/browser.ts";
import { isOtherOwnHost, otherOwnOrigin } from "../browser/hosts.ts";
import { nextField, pageUrl, redirect, withParameters } from "../browser/onward.ts";
import { currentSession } from "../browser/session.ts";
import { startAgain } from "../browser/setback.ts";
import { page, typed, type Visit } from "../browser/visit.ts";
import { type Config, endpointUrl } from "../config/schema.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { invalid } from "../http/input.ts";
import { findTicket, mintTicket, useTicket } from "../people/tickets.ts";

// A cookie belongs to one host. A `sign_in` route on another host than the issuer's gets its own, by a code.

interface HandOver {
  to: string;
  /** Ties the code to the browser that set out from that host. */
  mark: string;
  session_expires_at: number;
}

const CODE_LIFE = MINUTE;
/** The D1 calls of showing a code that is no good. */
const CODE_COST = 2;
const PURPOSE = "hand over";

export async function handOverUrl(config: Config, browser: Browser, to: string): Promise<string> {
  return withParameters(endpointUrl(config, "/hand_over"), { to, mark: await browser.mark(PURPOSE) });
}

/** Starts this host's session by a code, and answers the page that it was made for. `undefined`: the code is no good here. */
async function takeOver(visit: Visit, token: string | undefined): Promise<string | undefined> {
  const { services, call, browser } = visit;
  await countShowing(visit, "code", token, CODE_COST);
  // An app's code has neither `to` nor `mark`.
  const code = await findTicket<Partial<HandOver>>(visit, "code", token);
  const { to = "", mark, session_expires_at = 0 } = code?.contents ?? {};
  if (code && !to) throw startAgain("the code is an app's");
  const isForHere = URL.parse(to)?.hostname === call.host && (await browser.hasMark(PURPOSE, mark));
  if (!code || code.row.used_at !== null || !isForHere) return undefined;
  const ttl = Math.max(0, session_expires_at - services.clock.now());
  const session = await mintTicket(visit, "session", code.grant, ttl, code.lineage);
  if (!(await useTicket(visit, code, [session.insert]))) return undefined;
  browser.set("session", session.token, ttl);
  browser.clear("access");
  return to;
}

/**
 * A code is no good when it is old, or when another tab has replaced the cookie that it was tied to. The person is
 * then signed in here already, or sets out again. Only a browser that has twice come without the cookie is stopped.
 */
async function withoutCode(visit: Visit, path: string | undefined, isSecondTry: boolean): Promise<Response> {
  const { services, call, browser } = visit;
  const { config } = services;
  const origin = otherOwnOrigin(config, call);
  if (origin) {
    const here = origin + (path ?? "/");
    if (await currentSession(visit)) return redirect(here);
    if (path && (browser.cookie("browser") || !isSecondTry))
      return redirect(withParameters(await handOverUrl(config, browser, here), { again: "1" }));
  }
  throw startAgain("the code is not for this browser and host");
}

export function handOverEndpoints(config: Config): Endpoint[] {
  return [
    page(config, {
      method: "GET",
      path: "/hand_over",
      summary: "Carry a sign-in to another of the gateway's hosts",
      query: z.object({ to: z.string(), mark: z.string().check(z.maxLength(64)), again: typed }),
      statuses: [303],
      async handle(visit) {
        const { services, call, query } = visit;
        const to = URL.parse(query.to);
        if (!to || !isOtherOwnHost(config, to))
          throw invalid("to: is not on a host that a sign_in route names");
        const session = await currentSession(visit);
        if (!session)
          return redirect(
            pageUrl(config, "/sign_in", { next: `${config.base_path}/hand_over${call.query}` }),
          );
        await visit.writes.take(call, session.person.id);
        const claims = {
          to: to.href,
          mark: query.mark,
          session_expires_at: session.row.expires_at ?? 0,
        } satisfies HandOver;
        const grant = { ...session.grant, claims };
        const code = await mintTicket(visit, "code", grant, CODE_LIFE, session.lineage);
        await services.db.run(code.insert);
        const arrival = { code: code.token, next: to.pathname + to.search, again: query.again };
        return redirect(withParameters(`${to.origin}${config.base_path}/arrive`, arrival));
      },
    }),
    page(config, {
      method: "GET",
      path: "/arrive",
      summary: "Take over a sign-in from the issuer's host",
      query: z.object({ code: typed, next: nextField, again: typed }),
      statuses: [303],
      async handle(visit) {
        const { code, next, again } = visit.query;
        // This `next` is a path on this host, and so no way back on the issuer's.
        visit.onward = {};
        const to = await takeOver(visit, code).catch((error: unknown) => {
          if (error instanceof Refusal && ["rate_limited", "token_revoked"].includes(error.code))
            return undefined;
          throw error;
        });
        return to ? redirect(to) : withoutCode(visit, next, again !== undefined);
      },
    }),
  ];
}
