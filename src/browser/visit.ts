import * as z from "zod/mini";
import { checkSameSite } from "../access/credential.ts";
import type { Call } from "../base/call.ts";
import { asRefusal, Refusal } from "../base/errors.ts";
import { isObject } from "../config/claims.ts";
import type { Config } from "../config/schema.ts";
import type { Endpoint, Exchange } from "../http/endpoint.ts";
import { Browser } from "./browser.ts";
import { otherOwnOrigin } from "./hosts.ts";
import { nextField, type Onward, redirect } from "./onward.ts";
import type { FormView } from "./pages/form.ts";
import { troublePage } from "./pages/trouble.ts";

/** A browser's request for one of the gateway's pages. */
export interface Visit<QueryValues = unknown, Body = unknown> extends Exchange<QueryValues, Body> {
  browser: Browser;
  /** Where the person was going, so that no setback makes them lose their way. */
  onward: Onward;
}

interface PageEndpoint<QueryValues, Body>
  extends Pick<
    Endpoint<QueryValues, Body>,
    "method" | "path" | "summary" | "query" | "body" | "statuses" | "repeatable" | "largestBody" | "needs"
  > {
  /** Apps may post to it from their own sites, so its handler decides what such a request may do. */
  takesForeignForms?: boolean;
  /**
   * Its form may be the first that a browser gets. Tabs that open together each set the cookie that forms are tied
   * to, and only the last one's stays, so the browser's own word that the form is this site's is enough too.
   */
  mayComeFirst?: boolean;
  handle(visit: Visit<QueryValues, Body>): Promise<Response>;
}

/** A form's field. Handlers check these themselves, to show what is wrong beside the field. */
export const typed = z.optional(z.string());

export function formOf<Shape extends z.core.$ZodShape>(
  shape: Shape,
): z.ZodMiniObject<Shape & { csrf: typeof typed }> {
  return z.object({ ...shape, csrf: typed });
}

export async function formView({ services, browser }: Visit): Promise<FormView> {
  return { config: services.config, csrf: await browser.mark("form") };
}

/** What is wrong with each field of a form. */
export function fieldErrors(error: z.core.$ZodError): Record<string, string> {
  return Object.fromEntries(error.issues.map(({ path, message }) => [path[0], message]));
}

function textIn(fields: unknown, name: string): string | undefined {
  const value = isObject(fields) ? fields[name] : undefined;
  return typeof value === "string" ? value : undefined;
}

async function checkOwnForm({ services, call, browser, body }: Visit, mayComeFirst = false): Promise<void> {
  checkSameSite(call, services.config);
  const csrf = textIn(body, "csrf");
  if (await browser.hasMark("form", csrf)) return;
  const isOwnSites = call.headers.get("sec-fetch-site") === "same-origin";
  if (mayComeFirst && isOwnSites && csrf && browser.cookie("browser")) return;
  throw new Refusal("cross_site_request", "The form is not one that this browser was given.");
}

/** An app's scripts can use whatever its own host serves, so that host has only the pages that set and clear its cookies. */
const ON_EVERY_HOST = ["/arrive", "/logout"];

function toIssuer(config: Config, { method, path, query }: Call): Response {
  if (method === "POST") throw new Refusal("cross_site_request", "This form belongs on the issuer's host.");
  return redirect(new URL(config.issuer).origin + path + query);
}

/** An endpoint that people see. Its forms are guarded against other sites, and its refusals are pages. */
export function page<QueryValues, Body>(
  config: Config,
  definition: PageEndpoint<QueryValues, Body>,
): Endpoint {
  const { takesForeignForms, mayComeFirst, handle, ...described } = definition;
  const endpoint: Endpoint<QueryValues, Body> = {
    ...described,
    isForm: true,
    isPage: true,
    refuse: (refusal, call, route) => troublePage(config, refusal, call, route),
    async handle(exchange) {
      const fields = exchange.body ?? exchange.query;
      const onward = { next: nextField.parse(textIn(fields, "next")), fresh: textIn(fields, "fresh") };
      const visit = { ...exchange, browser: new Browser(config, exchange.call), onward };
      try {
        if (!ON_EVERY_HOST.includes(described.path) && otherOwnOrigin(config, visit.call))
          return toIssuer(config, visit.call);
        if (described.method === "POST" && !takesForeignForms) await checkOwnForm(visit, mayComeFirst);
        return visit.browser.finish(await handle(visit));
      } catch (error) {
        const route = config.base_path + described.path;
        return visit.browser.finish(
          await troublePage(config, asRefusal(error), visit.call, route, visit.onward),
        );
      }
    },
  };
  return endpoint;
}
