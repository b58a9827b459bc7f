import * as z from "zod";
import { findApp } from "../apps/apps.ts";
import { nextUrl, onwardFields, redirect } from "../browser/onward.ts";
import { render } from "../browser/pages/layout.ts";
import { currentSession } from "../browser/session.ts";
import { formView, page, type Visit } from "../browser/visit.ts";
import type { Config } from "../config/schema.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { type SignInView, signInPage } from "./choice-page.ts";

/** The name comes from the app's record and not from the URL, so that no link can put words on the page. */
async function awaitingApp({ services: { config, db }, onward }: Visit): Promise<string | undefined> {
  const { pathname, searchParams } = new URL(nextUrl(config, onward.next));
  const clientId = pathname === `${config.base_path}/authorize` && searchParams.get("client_id");
  return clientId ? (await findApp(db, clientId))?.name : undefined;
}

export async function signInView(visit: Visit): Promise<SignInView> {
  return { ...(await formView(visit)), onward: visit.onward, appName: await awaitingApp(visit) };
}

export function choiceEndpoint(config: Config, path: string): Endpoint {
  return page(config, {
    method: "GET",
    path,
    summary: "Show the ways to sign in",
    query: z.object(onwardFields),
    statuses: [200, 303],
    async handle(visit) {
      const { next, fresh } = visit.onward;
      if (!fresh && (await currentSession(visit))) return redirect(nextUrl(config, next));
      return render(config, signInPage(await signInView(visit)));
    },
  });
}
