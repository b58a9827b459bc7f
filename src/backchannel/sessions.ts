import { type Query, sql } from "../storage/database.ts";

/** A sign-in to an app that wants to hear of its end. */
export interface AppSession {
  sid: string;
  client_id: string;
  sub: string;
  /** The app's `backchannel_logout_uri`. */
  uri: string;
  /** The app's `id_token_signed_response_alg`. */
  algorithm: string | null | undefined;
  /** A head of the log at which the session still stood, such as its code's `position`. */
  position: number;
}

/** Run it in the batch that hands the app its ID token. */
export function noteAppSession(session: AppSession, now: number): Query {
  const { sid, client_id, sub, uri, algorithm, position } = session;
  return sql(
    `INSERT OR REPLACE INTO app_sessions (sid, client_id, sub, uri, algorithm, position, expires_at)
     VALUES (?, ?, ?, ?, ?, ?, ?)`,
    ...[sid, client_id, sub, uri, algorithm, position, now],
  );
}
