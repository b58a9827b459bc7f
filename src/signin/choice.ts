import * as z from "zod/mini";
import { findApp, isOutsideId } from "../apps/apps.ts";
import { MINUTE } from "../base/clock.ts";
import { Lru } from "../base/lru.ts";
import { perIsolate } from "../base/per-isolate.ts";
import { nextUrl, onwardFields, redirect } from "../browser/onward.ts";
import { render } from "../browser/pages/layout.ts";
import { currentSession } from "../browser/session.ts";
import { formView, page, type Visit } from "../browser/visit.ts";
import type { Config } from "../config/schema.ts";
import type { Endpoint } from "../http/endpoint.ts";
import type { Services } from "../services.ts";
import { type SignInView, signInPage } from "./choice-page.ts";

const NAME_LIFE = MINUTE;
/** Leaves a network five look-ups a minute. The page does without a name past that. */
const LOOK_UP_COST = 8;

const appNamesOf = perIsolate((_: Services) => new Lru<{ name: string | undefined; until: number }>(200));

/** The name comes from the app's record and not from the URL, so that no link can put words on the page. */
async function awaitingApp({ services, call, floods, onward }: Visit): Promise<string | undefined> {
  const { config, db, clock } = services;
  const { pathname, searchParams } = new URL(nextUrl(config, onward.next));
  const clientId = pathname === `${config.base_path}/authorize` && searchParams.get("client_id");
  // A stranger names their own app, and the consent page says so when it shows that name.
  if (!clientId || isOutsideId(clientId)) return undefined;
  const names = appNamesOf(services);
  const known = names.get(clientId);
  if ((known && clock.now() < known.until) || floods.isPast(call, "app name", LOOK_UP_COST))
    return known?.name;
  const name = await floods
    .spend(call, "app name", LOOK_UP_COST)
    .then(async () => (await findApp(db, clientId))?.name ?? "")
    .catch(() => undefined);
  if (name !== undefined) names.set(clientId, { name: name || undefined, until: clock.now() + NAME_LIFE });
  return name || undefined;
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
