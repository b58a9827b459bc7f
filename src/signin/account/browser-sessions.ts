import { BUILT_IN_APP } from "../../apps/apps.ts";
import { liveSignInsOf, type SignInRow } from "../../people/provider-sessions.ts";
import type { PeopleContext } from "../../people/table.ts";

/** A browser in which a person is signed in. */
export interface BrowserSession {
  sid: string;
  device: string | undefined;
  provider: string | undefined;
  signedInAt: number;
  lastActiveAt: number;
}

function sessionOf(sid: string, rows: SignInRow[]): BrowserSession {
  const newestFirst = rows.toSorted((left, right) => right.signed_in_at - left.signed_in_at);
  return {
    sid,
    device: newestFirst.find(({ device }) => device)?.device ?? undefined,
    provider: newestFirst[0]?.provider ?? undefined,
    signedInAt: newestFirst[0]?.signed_in_at ?? 0,
    lastActiveAt: Math.max(...rows.map(({ last_issued_at }) => last_issued_at)),
  };
}

/** The last active comes first. A sid that only apps hold is no browser's, and is ended with its app. */
export async function browserSessions(context: PeopleContext, personId: string): Promise<BrowserSession[]> {
  return [...Map.groupBy(await liveSignInsOf(context, personId), ({ sid }) => sid)]
    .filter(([, rows]) => rows.some(({ client_id }) => client_id === BUILT_IN_APP.client_id))
    .map(([sid, rows]) => sessionOf(sid, rows))
    .toSorted((left, right) => right.lastActiveAt - left.lastActiveAt);
}
