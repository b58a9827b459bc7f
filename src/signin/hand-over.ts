import * as z from "zod";
import { MINUTE } from "../base/clock.ts";
import type { Browser } from "../browser/browser.ts";
import { pageUrl, redirect, withParameters } from "../browser/onward.ts";
import { currentSession } from "../browser/session.ts";
import { startAgain } from "../browser/setback.ts";
import { page, typed } from "../browser/visit.ts";
import { coversHost } from "../config/route-pattern.ts";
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
const PURPOSE = "hand over";

/** Whether a `sign_in` route names this URL's host, which is then not foreign. */
export function isOtherOwnHost(config: Config, url: URL): boolean {
  const issuer = new URL(config.issuer);
  const isAlike =
    url.protocol === issuer.protocol && url.port === issuer.port && !url.username && !url.password;
  const isNamed = config.routes.some(
    ({ sign_in, host }) => sign_in && host && coversHost(host, url.hostname),
  );
  return isAlike && isNamed && url.hostname !== issuer.hostname;
}

export async function handOverUrl(config: Config, browser: Browser, to: string): Promise<string> {
  return withParameters(endpointUrl(config, "/hand_over"), { to, mark: await browser.mark(PURPOSE) });
}

export function handOverEndpoints(config: Config): Endpoint[] {
  return [
    page(config, {
      method: "GET",
      path: "/hand_over",
      summary: "Carry a sign-in to another of the gateway's hosts",
      query: z.object({ to: z.string(), mark: z.string().max(64) }),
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
        const claims = {
          to: to.href,
          mark: query.mark,
          session_expires_at: session.row.expires_at ?? 0,
        } satisfies HandOver;
        const code = await mintTicket(
          visit,
          "code",
          { ...session.grant, claims },
          CODE_LIFE,
          session.lineage,
        );
        await services.db.run(code.insert);
        return redirect(`${to.origin}${config.base_path}/arrive?code=${code.token}`);
      },
    }),
    page(config, {
      method: "GET",
      path: "/arrive",
      summary: "Take over a sign-in from the issuer's host",
      query: z.object({ code: typed }),
      statuses: [303],
      async handle(visit) {
        const { services, call, browser, query } = visit;
        // An app's code has neither `to` nor `mark`.
        const code = await findTicket<Partial<HandOver>>(visit, "code", query.code);
        const { to = "", mark, session_expires_at = 0 } = code?.contents ?? {};
        if (!code || URL.parse(to)?.hostname !== call.host || !(await browser.hasMark(PURPOSE, mark))) {
          throw startAgain("the code is not for this browser and host");
        }
        const ttl = Math.max(0, session_expires_at - services.clock.now());
        const session = await mintTicket(visit, "session", code.grant, ttl, code.lineage);
        if (!(await useTicket(visit, code, [session.insert]))) throw startAgain("the code has been used");
        browser.set("session", session.token, ttl);
        browser.clear("access");
        return redirect(to);
      },
    }),
  ];
}
