import * as z from "zod";
import { checkSameSite } from "../access/credential.ts";
import { asRefusal, Refusal } from "../base/errors.ts";
import type { Config } from "../config/schema.ts";
import type { Endpoint, Exchange } from "../http/endpoint.ts";
import { Browser } from "./browser.ts";
import type { Onward } from "./onward.ts";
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
  handle(visit: Visit<QueryValues, Body>): Promise<Response>;
}

/** A form's field. Handlers check these themselves, to show what is wrong beside the field. */
export const typed = z.string().optional();

export function formOf<Shape extends z.ZodRawShape>(
  shape: Shape,
): z.ZodObject<Shape & { csrf: typeof typed }> {
  return z.object({ ...shape, csrf: typed });
}

export async function formView({ services, browser }: Visit): Promise<FormView> {
  return { config: services.config, csrf: await browser.mark("form") };
}

/** What is wrong with each field of a form. */
export function fieldErrors(error: z.ZodError): Record<string, string> {
  return Object.fromEntries(error.issues.map(({ path, message }) => [path[0], message]));
}

async function checkOwnForm({ services, call, browser, body }: Visit): Promise<void> {
  checkSameSite(call, services.config);
  if (await browser.hasMark("form", Object(body).csrf)) return;
  throw new Refusal("cross_site_request", "The form is not one that this browser was given.");
}

/** An endpoint that people see. Its forms are guarded against other sites, and its refusals are pages. */
export function page<QueryValues, Body>(
  config: Config,
  definition: PageEndpoint<QueryValues, Body>,
): Endpoint {
  const { takesForeignForms, handle, ...described } = definition;
  const endpoint: Endpoint<QueryValues, Body> = {
    ...described,
    isForm: true,
    refuse: (refusal, call, route) => troublePage(config, refusal, call, route),
    async handle(exchange) {
      const { next, fresh }: Onward = Object(exchange.body ?? exchange.query);
      const visit = { ...exchange, browser: new Browser(config, exchange.call), onward: { next, fresh } };
      try {
        if (described.method === "POST" && !takesForeignForms) await checkOwnForm(visit);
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
